"""E[G(u)] for the field of `cosine_2d_slow`, by sparse grids and with no solver of mdfem.

    python -m experiments.bench.reference square POINTS FUNCTIONS
    python -m experiments.bench.reference lshape POINTS HALVINGS

The L-shape takes P4 elements of scikit-fem on a graded mesh. The square takes a spectral method.
With t = 2x − 1, the solution is even along each axis. So the basis is the products of even
Legendre polynomials that vanish at ±1, and the Laplacian, diagonalised, is the preconditioner.
"""

import sys

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh
from skfem import MeshTri

from experiments.bench import grid
from experiments.bench.cases import SLOW
from experiments.bench.loop import Preconditioned
from mdfem import LShape, Problem


class Spectral:
    """G(u) at points y, with so many functions along each axis."""

    def __init__(self, functions):
        t, w = (half[3 * functions // 2 :] for half in legendre.leggauss(3 * functions // 2 * 2))
        series = np.eye(2 * functions + 1)
        series = series[:, :-2:2] - series[:, 2::2]
        values = np.sqrt(w)[:, None] * legendre.legval(t, series).T
        slopes = np.sqrt(w)[:, None] * 2 * legendre.legval(t, legendre.legder(series)).T
        masses, vectors = eigh(values.T @ values, slopes.T @ slopes)
        self.values, self.slopes = values @ vectors, slopes @ vectors
        self.laplacian = np.add.outer(masses, masses)
        self.load = np.outer(*[np.sqrt(w) @ self.values] * 2)
        self.x = (t + 1) / 2

    def __call__(self, points):
        j = np.arange(1, points.shape[1] + 1)
        k = (np.sqrt(8 * j + 1).astype(int) - 1) // 2
        first = j - k * (k + 1) // 2
        along, across = (np.cos(2 * np.pi * np.outer(b, self.x)) for b in (first, k - first))
        along *= grid.AMPLITUDE / j[:, None] ** grid.DECAY
        return [self._energy(1 + (along[y != 0].T * y[y != 0]) @ across[y != 0]) for y in points]

    def _energy(self, a):
        """By conjugate gradients, each of whose steps adds to G(u)."""
        v, d = self.values, self.slopes
        residual, direction, before, energy = self.load, 0, 1, 0
        while (now := np.vdot(residual, residual / self.laplacian)) > 1e-19:
            direction = p = residual / self.laplacian + now / before * direction
            image = d.T @ (a * (d @ p @ v.T)) @ v + v.T @ (a * (v @ p @ d.T)) @ d
            step = now / np.vdot(p, image)
            residual, before, energy = residual - step * image, now, energy + step * now
        return energy


def graded(halvings):
    """The same on the L-shape, with cells that shrink towards its corners."""
    problem = Problem(LShape(), SLOW.field)
    coarse = problem.domain.mesh()
    mesh = MeshTri(coarse.points.copy(), coarse.cells.copy()).refined(halvings)
    corners = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [1, -1], [-1, -1]])
    for step in range(18):
        near = mesh.p[:, mesh.t, None] - corners[: 6 if step < 2 else 1].T[:, None, None]
        distances = np.linalg.norm(near, axis=0).min(axis=(0, 2))
        mesh = mesh.refined(np.flatnonzero(distances < 2.0 ** -(1 + halvings + step)))
    mesh = MeshTri(mesh.p, mesh.t)  # Sorts each cell's vertices, as P4 needs.
    return lambda points: Preconditioned(
        problem, mesh, 4, range(1, points.shape[1] + 1), tolerance=1e-12
    )(points)


def main(domain, points, fineness):
    """Print the sums over grids that double in size."""
    indices = grid.promising(points)
    surplus = grid.surpluses({"square": Spectral, "lshape": graded}[domain](fineness), indices)
    sizes = np.cumsum([grid.size(index) for index in indices])
    sums = np.cumsum([surplus[index] for index in indices[::-1]])[::-1]
    for last in np.searchsorted(sizes, points // 2 ** np.arange(5, -1, -1)):
        later = sums[last + 1] if last + 1 < len(sums) else 0
        print(f"{sizes[last]:,} points: {sums[0] - later:.14f}")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
