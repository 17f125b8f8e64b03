"""Loops over scikit-fem: the plain one, which assembles for each point, and an expert's.

They are the benchmarks' baselines and the tests' oracle, and share no numerics with mdfem.fem.
"""

import numpy as np
import skfem
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

from mdfem import PointValue
from mdfem.formula.spatial import spatial

ELEMENTS = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2, lambda: skfem.ElementLinePp(3),
        lambda: skfem.ElementLinePp(4)),
    2: (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}  # fmt: skip


@skfem.BilinearForm
def diffusion(u, v, w):
    return w.a * dot(grad(u), grad(v))


@skfem.LinearForm
def density(v, w):
    return w.f * v


class Loop:
    """G(u) at points y. The basis, the loads and the modes' values are computed once."""

    def __init__(self, problem, mesh, order, variables, quadrature=None):
        dim = len(mesh.p)
        self.basis = basis = skfem.Basis(mesh, ELEMENTS[dim][order - 1](), quadrature=quadrature)
        self.free = basis.complement_dofs(basis.get_dofs())
        self.x = np.asarray(basis.global_coordinates()).reshape(dim, -1)
        expansion = problem.field.on(problem.domain)
        self.lognormal = expansion.law == "lognormal"
        self.mean = expansion.mean(self.x)
        self.modes = np.array([expansion.mode(j, self.x) for j in variables])
        self.f = self._load(problem.source)
        if isinstance(problem.functional, PointValue):
            at = np.array(problem.functional.at, dtype=float)[:, None]
            self.g = basis.probes(at).toarray()[0, self.free]
        else:
            self.g = self._load(problem.functional.weight)

    def _load(self, formula):
        values = spatial(formula, "load", len(self.x))(self.x).reshape(self.basis.dx.shape)
        return density.assemble(self.basis, f=values)[self.free]

    def solve(self, y):
        a = (self.mean + y @ self.modes).reshape(self.basis.dx.shape)
        matrix = diffusion.assemble(self.basis, a=np.exp(a) if self.lognormal else a)
        return self.g @ _factors(matrix[self.free][:, self.free].T).solve(self.f)

    def __call__(self, points):
        return np.array([self.solve(y) for y in points])


class Expert(Loop):
    """For the uniform law, with each mode's matrix assembled once. It factorises for each point."""

    def __init__(self, problem, mesh, order, variables, quadrature=None):
        super().__init__(problem, mesh, order, variables, quadrature)
        basis, size = self.basis, len(self.free)
        number = np.full(basis.N, -1)
        number[self.free] = range(size)
        dofs = number[basis.element_dofs.T]
        rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
        inner = (rows >= 0) & (columns >= 0)
        keys, slots = np.unique(rows[inner] * size + columns[inner], return_inverse=True)
        # Asking scikit-fem for each matrix in turn would take most of a run.
        slopes = np.stack([shape[0].grad for shape in basis.basis]).transpose(2, 0, 1, 3)
        flat = slopes.reshape(*dofs.shape, -1).transpose(0, 2, 1)

        def entries(a):
            fluxes = slopes * (a.reshape(basis.dx.shape) * basis.dx)[:, None, None]
            return np.bincount(slots, (fluxes.reshape(*dofs.shape, -1) @ flat)[inner])

        self.entries = np.array([entries(a) for a in (self.mean, *self.modes)])
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self.matrix = csc_array((self.entries[0], keys % size, starts))

    def at(self, y):
        active = np.flatnonzero(y)
        rows = self.entries[1:] if len(active) == len(y) else self.entries[1 + active]
        self.matrix.data = self.entries[0] + y[active] @ rows
        return self.matrix

    def solve(self, y):
        return self.g @ _factors(self.at(y)).solve(self.f)


class Preconditioned(Expert):
    """Conjugate gradients from the solution at y = 0, with the factors there, for G(u) = ∫f·u.

    Each step adds to G(u), and the last is the one that adds about `tolerance`.
    """

    def __init__(self, *arguments, tolerance):
        super().__init__(*arguments)
        self.tolerance, self.inverse = tolerance, _factors(self.matrix).solve
        self.anchor = self.inverse(self.f)

    def solve(self, y):
        matrix = self.at(y)
        residual, direction, before = self.f - matrix @ self.anchor, 0, 1
        energy = self.anchor @ (self.f + residual)
        while (now := residual @ (guess := self.inverse(residual))) > self.tolerance:
            direction = guess + now / before * direction
            image = matrix @ direction
            step = now / (direction @ image)
            residual, before, energy = residual - step * image, now, energy + step * now
        return energy + now


def _factors(matrix):
    """SuperLU's symmetric mode is faster here than the default of `skfem.solve`."""
    return splu(
        matrix,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=4,
        options={"SymmetricMode": True},
    )
