"""Solves with batches of matrices A = A₀ + ΔA, by conjugate gradients preconditioned with A₀."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mdfem.fem import lanes
from mdfem.fem.balance import balance
from mdfem.fem.lanes import WIDTH, kernel, load, spread, store
from mdfem.fem.preconditioners import Preconditioner
from mdfem.fem.sparse import Rows, add_to_lanes, dot, symmetric_product
from mdfem.types import Floats

_MOST_ITERATIONS = 300
"""About what it costs to give each matrix of a batch a preconditioner of its own."""
_TINY = float(np.finfo(float).tiny)
_RHO, _FORM, _REACH, _ALPHA = range(4)


class Solver:
    """`pattern` is the lower triangle over the unknowns, and `mean` has the entries of A₀."""

    def __init__(
        self, pattern: Rows, mean: Floats, invert: Callable[[sparse.csr_array], Preconditioner]
    ) -> None:
        self._pattern, self._mean, self._invert = pattern, mean, invert
        self._size = len(pattern.starts) - 1
        self.inverse = self._inverse_of(mean)
        self._work = lanes.zeros(4, self._size)
        self._entries = lanes.zeros(0)
        self._scaled = False

    def _inverse_of(self, entries: Floats) -> Preconditioner:
        starts, columns = (index.astype(np.int32) for index in self._pattern[:2])
        lower = sparse.csr_array((entries[: len(columns)], columns, starts), (self._size,) * 2)
        return self._invert(lower + lower.T - sparse.diags_array(lower.diagonal()))

    def take(self, delta: Floats, edges: Rows) -> Floats:
        """Turn ΔA into A for the solves that follow. `edges` guides `balance`.

        Gives, for each lane, about the greatest Δa²/(a·a₀) in the domain.
        """
        add_to_lanes(self._mean, delta)
        self._entries, contrast = delta, np.empty(WIDTH)
        self._scaled = balance(edges, self._mean, delta, self._work[3], contrast)
        return contrast

    def solve(self, r: Floats, goal: Floats, relative: float, x: Floats) -> Floats:
        """rᵀA⁻¹r in each lane, or NaN unless A is positive definite.

        Unless it is empty, x becomes A⁻¹r and r the residual. The squared energy error of x, which
        is also the error of rᵀA⁻¹r, stays below goal + relative·rᵀA⁻¹r.
        """
        scales = self._work[3]
        if self._scaled:
            r *= scales
        x[:] = 0
        form = self._iterate(r, goal, relative, x)
        if self._scaled and len(x):
            x *= scales
            r /= scales
        return form

    def _iterate(self, r: Floats, goal: Floats, relative: float, x: Floats) -> Floats:
        z, p, product = self._work[:3]
        self.inverse.apply(r, p)
        state = np.zeros((4, WIDTH))
        state[_RHO], state[_REACH] = dot(r, p), 2.0
        for _ in range(_MOST_ITERATIONS):
            if not _advance(self._pattern, self._entries, p, product, r, x, state):
                break
            self.inverse.apply(r, z)
            if _turn(r, z, p, state, goal, relative):
                return state[_FORM] + state[_ALPHA] * state[_RHO]
        return state[_FORM] + self._solve_alone(r, x)

    def _solve_alone(self, r: Floats, x: Floats) -> Floats:
        """Finish the solves with matrices too far from A₀."""
        forms = np.zeros(WIDTH)
        for lane in np.flatnonzero(r.any(axis=0)):
            try:
                step = self._inverse_of(self._entries[:, lane].copy()).solve(r.T[[lane]])[0]
            except np.linalg.LinAlgError:
                step = np.full(len(r), np.nan)
            forms[lane], r[:, lane] = r[:, lane] @ step, 0
            x[:, lane] += step[: len(x)]
        return forms


@kernel
def _advance(
    pattern: Rows, entries: Floats, p: Floats, product: Floats, r: Floats, x: Floats, state: Floats
) -> bool:
    """Step along p. False, with no step taken, if some matrix is not positive definite."""
    symmetric_product(pattern, entries, p, product, 0)
    curvature = dot(p, product)
    for lane in range(WIDTH):
        if curvature[lane] < 0:
            return False
        state[_ALPHA, lane] = state[_RHO, lane] / max(curvature[lane], _TINY)
    alpha = load(state, _ALPHA)
    store(state, _FORM, load(state, _FORM) + alpha * load(state, _RHO))
    for row in range(len(r)):
        store(r, row, load(r, row) - alpha * load(product, row))
    for row in range(len(x)):
        store(x, row, load(x, row) + alpha * load(p, row))
    return True


@kernel
def _turn(r: Floats, z: Floats, p: Floats, state: Floats, goal: Floats, relative: float) -> bool:
    """Choose the next direction p from the preconditioned residual z. True if none is needed."""
    previous, rho, done = load(state, _RHO), dot(r, z), True
    for lane in range(WIDTH):
        # What is left is at most ρ/λ_min, and the longest step α stands in for 1/λ_min.
        reach = max(state[_REACH, lane], 2 * state[_ALPHA, lane])
        state[_RHO, lane], state[_REACH, lane] = rho[lane], reach
        done &= reach * rho[lane] <= goal[lane] + relative * state[_FORM, lane]
    if not done:
        beta = load(state, _RHO) / (previous + spread(_TINY))
        for row in range(len(p)):
            store(p, row, load(z, row) + beta * load(p, row))
    return done
