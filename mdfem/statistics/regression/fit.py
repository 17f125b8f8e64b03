"""A sparse polynomial, fitted to scattered values by forward selection and least squares.

Each step adds the candidate that is most correlated with the residual (orthogonal matching
pursuit). Its neighbours then become candidates, so that the basis grows only where the function
needs it. Of the fits with p = 1, 2, … terms, the one is taken that minimises

    log(leave-one-out error) + 2·p·log(P)/n,

for P candidates and n points. The second term is what choosing among P gains by chance alone, as in
the risk inflation criterion of Foster and George.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import solve_triangular

from mdfem.cubature.families import Family
from mdfem.support.deadline import check_time
from mdfem.types import Floats

Degrees = tuple[int, ...]
"""Those of a product of polynomials, in each variable."""

HIGHEST_DEGREE = 24
_MOST_TERMS, _MOST_CANDIDATES = 400, 4096
_ROUNDING = 1e-26
"""A mean square this far below that of the values is rounding error."""


def polynomial_table(family: Family, y: Floats) -> Floats:
    """The orthonormal polynomials up to `HIGHEST_DEGREE` at n values, of shape (degrees, n)."""
    (a, b), t = family.recurrence(HIGHEST_DEGREE + 1), family.argument(y)
    rows = [0 * t, np.ones_like(t)]
    for n in range(HIGHEST_DEGREE):
        rows.append(((t - a[n]) * rows[-1] - b[n] * rows[-2]) / b[n + 1])
    return np.array(rows[1:])


def sparse_fit(tables: Floats, values: Floats, weights: Floats) -> dict[Degrees, float]:
    """The coefficients that minimise Σ w·(S − F)², given each variable's `polynomial_table`."""
    dimension, count = len(tables), len(values)
    if not count:
        return {(0,) * dimension: 0.0}
    basis = _Basis(tables, np.sqrt(weights), values, max(1, min(count // 2, _MOST_TERMS)))
    basis.offer(_of_low_degree(dimension, count))
    floor = max(_ROUNDING * np.mean(weights * values**2), 1e-300)
    scores, best, place = list[float](), 1, 0
    while basis.select(place):
        check_time("fitting a polynomial")
        error, size = basis.leave_one_out(), len(basis.selected)
        scores.append(math.log(max(error, floor)) + 2 * size * math.log(len(basis.offered)) / count)
        best = 1 + int(np.argmin(scores))
        if size == basis.room or error <= floor or size > 1.25 * best + 16:
            break
        basis.offer(_neighbours(basis.selected[-1]))
        place = basis.most_correlated()
    return basis.coefficients(best)


class _Basis:
    """The candidates as weighted values at the points, and a QR factorisation of those selected."""

    def __init__(self, tables: Floats, roots: Floats, values: Floats, room: int) -> None:
        self._tables, self._roots, self.room = tables, roots, room
        self.offered: list[Degrees] = []
        self.selected: list[Degrees] = []
        self._known: set[Degrees] = set()
        self._columns = np.empty((_MOST_CANDIDATES, len(values)))
        self._norms = np.zeros(_MOST_CANDIDATES)
        self._q, self._r = np.empty((room, len(values))), np.zeros((room, room))
        self._residual, self._leverage = roots * values, np.zeros(len(values))
        self._projections: list[float] = []

    def offer(self, candidates: Iterable[Degrees]) -> None:
        start = len(self.offered)
        new = [own for own in candidates if own not in self._known][: _MOST_CANDIDATES - start]
        if not new:
            return
        self._known.update(new)
        self.offered += new
        rows, degrees = slice(start, len(self.offered)), np.array(new)
        columns = self._columns[rows]
        columns[:] = self._roots
        for j in np.flatnonzero(degrees.any(axis=0)).tolist():
            columns *= self._tables[j, degrees[:, j]]
        self._norms[rows] = np.einsum("ij,ij->i", columns, columns)

    def most_correlated(self) -> int:
        """A polynomial that is small at all the points, and so large elsewhere, gains nothing."""
        rows = slice(len(self.offered))
        norms = np.maximum(self._norms[rows], len(self._roots))
        return int(np.argmax((self._columns[rows] @ self._residual) ** 2 / norms))

    def select(self, place: int) -> bool:
        """Gram and Schmidt's step, taken twice. False if the candidate depends on the others."""
        k, vector = len(self.selected), self._columns[place].copy()
        for _ in range(2):
            parts = self._q[:k] @ vector
            vector -= parts @ self._q[:k]
            self._r[:k, k] += parts
        self._r[k, k] = np.linalg.norm(vector)
        if self._r[k, k] ** 2 <= 1e-10 * self._norms[place]:
            return False
        self._q[k] = q = vector / self._r[k, k]
        self._projections.append(q @ self._residual)
        self._residual -= self._projections[-1] * q
        self._leverage += q**2
        self.selected.append(self.offered[place])
        return True

    def leave_one_out(self) -> float:
        """The mean of (r_i/(1 − h_i))², for the residuals r and the leverages h."""
        return float(np.mean((self._residual / np.maximum(1 - self._leverage, 1e-9)) ** 2))

    def coefficients(self, size: int) -> dict[Degrees, float]:
        """Those of the fit with the first `size` polynomials."""
        found = solve_triangular(self._r[:size, :size], self._projections[:size])
        return dict(zip(self.selected, found.tolist(), strict=False))


def _of_low_degree(dimension: int, count: int) -> Iterator[Degrees]:
    """All up to the highest total degree, at least 1, of which there are at most `count`."""
    for total in range(HIGHEST_DEGREE + 1):
        if total > 1 and math.comb(dimension + total, total) > count:
            return
        for factors in combinations_with_replacement(range(dimension), total):
            yield tuple(map(factors.count, range(dimension)))


def _neighbours(degrees: Degrees) -> Iterator[Degrees]:
    """One degree higher or lower in one variable, or two higher, for a function even in it."""
    for j, own in enumerate(degrees):
        for other in (own - 1, own + 1, own + 2):
            if 0 <= other <= HIGHEST_DEGREE:
                yield (*degrees[:j], other, *degrees[j + 1 :])
