"""Conjugate gradients for another system in each lane.

They give rᵀA⁻¹r as the sum Σ α_k·ρ_k, whose error is the squared energy error of the solution
(Strakoš and Tichý, "On error estimation in the conjugate gradient method").
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from mdfem.fem.linalg.sparse import Rows, dot, symmetric_product
from mdfem.support import lanes
from mdfem.support.deadline import check_time, timely
from mdfem.support.lanes import WIDTH, kernel, load, spread, store
from mdfem.support.sharing import per_thread
from mdfem.types import Floats

_TINY = float(np.finfo(float).tiny)
_USUAL = 30
_RHO, _FORM, _REACH, _ALPHA = range(4)


class Inverse(Protocol):
    def apply(self, b: Floats, x: Floats) -> None:
        """x ≈ A⁻¹b in each lane, by a fixed symmetric positive definite map."""


class Task(NamedTuple):
    """A·x = r, until the squared energy error of x is below goal + relative·rᵀA⁻¹r.

    Steps are added to x, which may be empty, and their share of rᵀA⁻¹r to `form`. r follows them
    as the residual, so one method can take over where another gave up.
    """

    r: Floats
    x: Floats
    goal: float
    relative: float
    form: Floats


class ConjugateGradients:
    def __init__(self, pattern: Rows) -> None:
        self._pattern = pattern

    @per_thread
    def _work(self) -> tuple[Floats, ...]:
        return tuple(lanes.zeros(3, len(self._pattern.starts) - 1))

    def run(self, entries: Floats, inverse: Inverse, task: Task, most: int) -> int:
        """The iterations that it took, or 0 if `most` were too few or A is not definite."""
        z, p, product = self._work
        r, x, goal, relative, form = task
        inverse.apply(r, p)
        state = np.zeros((4, WIDTH))
        state[_RHO], state[_FORM], state[_REACH] = dot(r, p), form, 2.0
        for count in _counts(most):
            check_time("solving")
            if not _advance(self._pattern, entries, p, product, r, x, state):
                break
            inverse.apply(r, z)
            if _turn(r, z, p, state, goal, relative):
                form[:] = state[_FORM] + state[_ALPHA] * state[_RHO]
                return count
        form[:] = state[_FORM]
        return 0

    def finish(self, inverse: Inverse, task: Task, lane: int | slice = slice(None)) -> None:
        """One step with the exact inverse, in some lanes."""
        z = self._work[0]
        inverse.apply(task.r, z)
        task.form[lane] += dot(task.r, z)[lane]
        task.x[:, lane] += z[: len(task.x), lane]
        task.r[:, lane] = 0


def _counts(most: int) -> Iterator[int]:
    """From 1 to `most`. Past the usual number, iterations are held to the time budget."""
    yield from range(1, min(most, _USUAL) + 1)
    yield from timely(range(_USUAL + 1, most + 1), "iterating on a badly conditioned matrix")


@kernel
def _advance(
    pattern: Rows, entries: Floats, p: Floats, product: Floats, r: Floats, x: Floats, state: Floats
) -> bool:
    """Step along p. False, with no step taken, if some matrix is not positive definite."""
    symmetric_product(pattern, entries, p, product, 0)
    curvature = dot(p, product)
    for lane in range(WIDTH):
        if not (curvature[lane] >= 0 and state[_RHO, lane] >= 0):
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
def _turn(r: Floats, z: Floats, p: Floats, state: Floats, goal: float, relative: float) -> bool:
    """Choose the next direction p from the preconditioned residual z. True if none is needed."""
    previous, rho, done = load(state, _RHO), dot(r, z), True
    for lane in range(WIDTH):
        # What is left is at most ρ/λ_min, and the longest step α stands in for 1/λ_min.
        reach = max(state[_REACH, lane], 2 * state[_ALPHA, lane])
        state[_RHO, lane], state[_REACH, lane] = rho[lane], reach
        done &= reach * abs(rho[lane]) <= goal + relative * state[_FORM, lane]
    if not done:
        beta = load(state, _RHO) / (previous + spread(_TINY))
        for row in range(len(p)):
            store(p, row, load(z, row) + beta * load(p, row))
    return done
