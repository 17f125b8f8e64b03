"""G(u) for given coefficients, by routes that share nothing with mdfem's finite elements.

A model takes the sum s = mean + Σ y_j φ_j at its own points, of shape (samples, points).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from experiments.reliability.case import Case
from mdfem import Integral, LShape
from mdfem.formula.spatial import spatial
from mdfem.types import Floats


class Model(ABC):
    """Quadrature points x with weights w, and the field's mean and leading modes at them."""

    finest: int
    """The last refinement that is affordable."""
    scale: float
    """About (G(u)·G(z))^½ for the primal and adjoint problems at y = 0, which cannot cancel."""

    def __init__(self, case: Case, x: Floats, w: Floats) -> None:
        expansion = case.problem.field.on(case.problem.domain)
        self.x, self.w = x, w
        self.uniform, self.endless = expansion.law == "uniform", expansion.count is None
        self.variance = 1 / 12 if self.uniform else 1.0
        self.mean = expansion.mean(x)
        count = expansion.count or case.modes
        self.modes = np.array([expansion.mode(j + 1, x) for j in range(count)])

    @abstractmethod
    def values(self, s: Floats) -> Floats: ...


class Flux(Model):
    """The closed form on (0, 1). With b = 1/a, F = ∫f and W the integral of G's weight,

    G(u) = ∫ b·p·r dx,        p = F − ∫bF/∫b,        r = W − ∫bW/∫b.
    """

    finest = 6

    def __init__(self, case: Case, refinement: int) -> None:
        endless = case.problem.field.on(case.problem.domain).count is None
        panels = ((case.modes + 1) // 2 if endless else 16) << refinement
        ends = np.union1d(np.linspace(0, 1, panels + 1), case.breaks[0])
        t, weights = legendre.leggauss(8)
        half = np.diff(ends)[:, None] / 2
        x = (ends[:-1, None] + half * (t + 1)).reshape(1, -1)
        super().__init__(case, x, (half * weights).ravel())
        running = legendre.legval(t, legendre.legint(np.eye(8), lbnd=-1)).T
        running = running @ np.linalg.inv(legendre.legvander(t, 7))

        def integral(formula: object) -> Floats:
            values = spatial(formula, "data", 1)(x).reshape(-1, 8) * half
            whole = values @ weights
            return ((np.cumsum(whole) - whole)[:, None] + values @ running.T).ravel()

        functional = case.problem.functional
        f = integral(case.problem.source)
        g = (
            integral(functional.weight)
            if isinstance(functional, Integral)
            else x[0] > functional.at[0]
        )
        self._f, self._g = f - self.w @ f, g - self.w @ g
        self._moments = (self.w * [self._f**0, self._f, self._g, self._f * self._g]).T
        b = self._reciprocal(self.mean) * self.w
        self.scale = math.sqrt((b @ self._f**2) * (b @ self._g**2))

    def _reciprocal(self, s: Floats) -> Floats:
        return 1 / s if self.uniform else np.exp(-s)

    def values(self, s: Floats) -> Floats:
        one, f, g, both = (self._reciprocal(s) @ self._moments).T
        return both - f * g / one

    def quadratic(self, s: Floats, modes: Floats, y: Floats, t: Floats) -> tuple[Floats, Floats]:
        """The second-order term of G(s + t) for t = y·modes, and each mode's share of its mean.

        It follows from G(b + δ) − G(b) = ∫δpr − ∫δp·∫δr/∫(b + δ).
        """
        b = self._reciprocal(s)
        one, f, g, _ = (b @ self._moments).T[..., None]
        p, r = self._f - f / one, self._g - g / one
        first = (b * b if self.uniform else b) * self.w
        density = first * (b if self.uniform else 0.5) * p * r
        left, right = (first * p) @ modes.T, (first * r) @ modes.T / one
        term = np.einsum("nx,nx,nx->n", density, t, t) - (left * y).sum(1) * (right * y).sum(1)
        shares = modes**2 @ density.mean(axis=0) - (left * right).mean(axis=0)
        return term, self.variance * shares


class Spectral(Model):
    """Galerkin's method with products of piecewise integrated Legendre polynomials.

    Panels end where the data jump, and shrink geometrically towards the L-shape's corner.
    """

    finest = 4

    def __init__(self, case: Case, refinement: int) -> None:
        corner = isinstance(case.problem.domain, LShape)
        graded = 0.17 ** np.arange(refinement + 4)
        ends = [np.unique([0, *graded, *-graded] if corner else [0, 1, *b]) for b in case.breaks]
        degree = (6 if corner else 14) * 1.35**refinement
        (x, wx, self._vx, self._dx), (y, wy, self._vy, self._dy) = (_axis(e, degree) for e in ends)
        points = np.reshape(np.meshgrid(x, y, indexing="ij"), (2, -1))
        super().__init__(case, points, np.outer(wx, wy).ravel())
        self._shape = (len(x), len(y))
        # A basis function is left out if it reaches into the quadrant that the L-shape lacks.
        reaches = np.outer(self._vx[x > 0].any(axis=0), self._vy[y > 0].any(axis=0))
        self._free = np.flatnonzero(~(reaches & corner))
        mx, kx, my, ky = (
            sparse.csr_array(
                (m.T * w @ m) * (np.abs(m.T * w @ m) > 1e-13 * (np.abs(m.T) * w @ np.abs(m)))
            )
            for m, w in ((self._vx, wx), (self._dx, wx), (self._vy, wy), (self._dy, wy))
        )
        laplacian = (sparse.kron(kx, my) + sparse.kron(mx, ky)).tocsr()[self._free][:, self._free]
        self._laplacian = splu(laplacian.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        self._loads = [
            (
                self._vx.T
                @ (self.w * spatial(f, "data", 2)(points)).reshape(self._shape)
                @ self._vy
            ).ravel()[self._free]
            for f in (case.problem.source, case.problem.functional.weight)
        ]
        self.scale = math.sqrt(math.prod(f @ self._laplacian.solve(f) for f in self._loads))

    def _apply(self, a: Floats, u: Floats) -> Floats:
        full = np.zeros((len(u), self._vx.shape[1], self._vy.shape[1]))
        full.reshape(len(u), -1)[:, self._free] = u
        result = sum(
            left.T @ (a * (left @ full @ right.T)) @ right
            for left, right in ((self._dx, self._vy), (self._vx, self._dy))
        )
        return result.reshape(len(u), -1)[:, self._free]

    def values(self, s: Floats) -> Floats:
        """Conjugate gradients on all samples at once, preconditioned by the Laplacian."""
        a = ((s if self.uniform else np.exp(s)) * self.w).reshape(-1, *self._shape)
        residual = np.tile(self._loads[0], (len(s), 1))
        u, direction, before, first = np.zeros_like(residual), 0.0, np.inf, None
        for _ in range(2000):
            z = self._laplacian.solve(residual.T).T
            size = (z * residual).sum(axis=1, keepdims=True)
            first = size if first is None else first
            if (size < 1e-21 * first).all():
                return u @ self._loads[1]
            size += 1e-100  # Samples that are solved exactly must not divide 0 by 0.
            direction = z + size / before * direction
            image = self._apply(a, direction)
            step = size / ((direction * image).sum(axis=1, keepdims=True) + 1e-100)
            u, residual, before = u + step * direction, residual - step * image, size
        raise ArithmeticError("The reference's conjugate gradients did not converge.")


def _axis(ends: Sequence[float], degree: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Points, weights, and the basis and its derivative at the points, with zero end values."""
    points, weights, values, slopes = [], [], [], []
    for low, high in pairwise(ends):
        half = (high - low) / 2
        p = math.ceil(degree * (high - low) ** 0.35) + 1
        t, w = legendre.leggauss(p + p // 3 + 2)
        bubbles = legendre.legint(np.eye(p)[:, 1:], lbnd=-1)
        lines = np.zeros((p + 1, 2))
        lines[:2] = [[0.5, 0.5], [-0.5, 0.5]]
        series = np.hstack([lines[:, :1], bubbles, lines[:, 1:]])
        points.append(low + half * (t + 1))
        weights.append(half * w)
        values.append(legendre.legval(t, series).T)
        slopes.append(legendre.legval(t, legendre.legder(series)).T / half)
    return np.concatenate(points), np.concatenate(weights), _join(values), _join(slopes)


def _join(blocks: list[Floats]) -> Floats:
    """Put blocks on a diagonal, each sharing a column with the next, less the outer columns."""
    shapes = np.array([block.shape for block in blocks]) - (0, 1)
    joined = np.zeros(shapes.sum(axis=0) + np.array([0, 1]))
    for (row, column), block in zip(np.cumsum(shapes, axis=0) - shapes, blocks, strict=True):
        joined[row : row + len(block), column : column + block.shape[1]] = block
    return joined[:, 1:-1]
