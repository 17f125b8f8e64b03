"""Solves with batches of matrices A = A₀ + ΔA, each batch in the way that a cost model favours.

Near A₀ that is conjugate gradients with A₀ as the preconditioner, which need no set-up. Far from
it, each matrix gets a factorisation or a multigrid cycle of its own. Costs are in nanoseconds for
a batch: a fixed model, so that a batch gives the same bits anywhere.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdfem.errors import IntegrandError
from mdfem.fem.element import Element
from mdfem.fem.linalg import lanes
from mdfem.fem.linalg.cholesky import Cholesky
from mdfem.fem.linalg.diagonal_scaling import compare_diagonals, conditions, rescale
from mdfem.fem.linalg.elimination import Elimination
from mdfem.fem.linalg.krylov import ConjugateGradients, Inverse, Task
from mdfem.fem.linalg.lanes import WIDTH
from mdfem.fem.linalg.multigrid import Coarsening, Multigrid
from mdfem.fem.linalg.patches import Patch, PatchedCycle
from mdfem.fem.linalg.sparse import Rows, add_to_lanes
from mdfem.support.deadline import admit
from mdfem.types import Floats, Ints

MOST_FACTORISED = {2: (20_000, 20_000, 100_000, 300_000), 3: (2000, 2000, 2000, 2000)}
"""By dimension and order, the unknowns beyond which a cycle that converges well is cheaper."""
_MOST_UNKNOWNS, _MOST_ENTRIES, _MOST_WORK = 400_000, 5e7, 2e10
"""What a factorisation may take where multigrid fails: 400 MB and some seconds."""
_MOST_IN_LANES = 3e6
"""The most entries of a factor that is held for each lane: 200 MB."""
_PATIENCE, _MOST_ITERATIONS = 100, 5000
_ASPECTS = 10, 30, 100, 1000
_PRECISE = 1e-24
_CALL = 4e4
"""What it costs to weigh the ways, and to drive a few iterations from Python."""


class _Plan(NamedTuple):
    """For one batch: the most iterations with A₀, or else an inverse of its own."""

    most: int = 0
    scaled: bool = False
    own: Cholesky | Multigrid | None = None


class Solver:
    """`pattern` is the lower triangle over the unknowns, and `mean` has the entries of A₀.

    `flat` gives the unknowns of the cells beyond an aspect ratio.
    """

    def __init__(
        self,
        pattern: Rows,
        mean: Floats,
        element: Element,
        from_linear: Callable[[], sparse.csr_array],
        flat: Callable[[float], Ints],
    ) -> None:
        self._pattern, self._mean, self._from_linear = pattern, mean, from_linear
        self.size, self._iteration = len(pattern.starts) - 1, ConjugateGradients(pattern)
        self._scales, self._entries = lanes.empty(self.size), lanes.empty(0)
        self._factorised = self.size <= MOST_FACTORISED[element.dim][element.order - 1]
        self._order, self._gain = element.order, 0.0
        self._plan: _Plan | None = None
        self._flat = flat
        self._patched: PatchedCycle | None = None
        self._own: dict[bool, Cholesky | Multigrid] = {}

    def solve_mean(self, rights: Floats) -> Floats:
        """A₀⁻¹ applied to each row."""
        out = np.empty_like(rights)
        for start in range(0, len(rights), WIDTH):
            some = rights[start : start + WIDTH]
            task = self._precise_task(some)
            if not self._factorised:
                count = self._iteration.run(self._mean, self._shared, task, _PATIENCE)
                self._gain = self._gain or _gain(count)
                self._factorised = not count and self._affordable
                if not (count or self._factorised):
                    self._patched = self._patched or self._patch()
                    self._persist(self._mean, self._shared, task)
            if self._factorised:
                self._iteration.finish(self._factor, task)
            out[start : start + WIDTH] = task.x.T[: len(some)]
        return out

    def take(self, delta: Floats) -> float:
        """Turn ΔA into A for the solves that follow. Gives about the greatest Δa²/(a·a₀)."""
        add_to_lanes(self._mean, delta)
        self._entries, self._range, self._plan = delta, np.empty((2, WIDTH)), None
        return compare_diagonals(self._pattern, self._mean, delta, self._scales, self._range)

    def solve(self, task: Task, edges: Rows | None, reduction: float) -> None:
        """Carry out a task, whose form becomes NaN where A is not positive definite.

        `reduction` is about the factor by which the squared error must fall. `edges` guides the
        scaling of `balance`. With none, the entries stay as they are.
        """
        if self._patched:
            self._persist(self._entries, self._patched, task)
            return
        digits = -math.log(min(reduction, 0.1))
        self._plan = self._plan or self._choose(edges, digits)
        if self._plan.own is None:
            if self._solve_together(task, self._plan):
                return
            if self._plan.scaled:
                rescale(self._pattern, self._entries, 1 / self._scales)
        own = self._plan.own or self._invert(self._cheapest_apart(digits)[0])
        self._plan = _Plan(own=own)
        self._solve_apart(task, own)

    def _choose(self, edges: Rows | None, digits: float) -> _Plan:
        if self._direct_cost < _CALL + 2 * self._iteration_cost:
            return _Plan(own=self._invert(True))
        if edges is None:
            condition, scaled = float((self._range[1] / self._range[0]).max()) ** 2, False
        else:
            condition, scaled = conditions(edges, self._scales, self._range)
        if not self._factorised:
            condition *= math.tanh(self._cycle_gain / 4) ** -2
        count = 1 + digits / (4 * math.atanh(min(condition**-0.5, 0.999)) + 1e-9)
        together = count * self._iteration_cost
        direct, apart = self._cheapest_apart(digits, together)
        if apart < together:
            return _Plan(own=self._invert(direct))
        if scaled:
            rescale(self._pattern, self._entries, self._scales)
        return _Plan(int(2 * count) + 6, scaled)

    def _cheapest_apart(self, digits: float, rival: float = math.inf) -> tuple[bool, float]:
        """Whether a factor for each matrix is cheaper than a cycle for each, and the lesser cost.

        A cycle is built and tried only if, at its best, it beats the factors and the `rival` cost.
        """
        direct = self._direct_cost

        def cycles(gain: float) -> float:
            return (3 + 1.2 * digits / gain) * self._cycle_cost + 3e5

        if min(direct, rival) < cycles(10 / max(self._order, 2)):
            return True, direct
        return direct < cycles(self._cycle_gain), min(direct, cycles(self._cycle_gain))

    def _invert(self, direct: bool) -> Cholesky | Multigrid:
        if direct in self._own:
            self._own[direct].update(self._entries)
        elif direct:
            self._own[direct] = Cholesky(self._elimination, self._entries)
        else:
            self._own[direct] = Multigrid(self._coarsening, self._entries)
        return self._own[direct]

    def _solve_together(self, task: Task, plan: _Plan) -> bool:
        if plan.scaled:
            task.r[:] *= self._scales
        done = self._iteration.run(self._entries, self._shared, task, plan.most) > 0
        if plan.scaled and (len(task.x) or not done):
            task.r[:] /= self._scales
            task.x[:] *= self._scales[: len(task.x)]
        return done

    def _solve_apart(self, task: Task, inverse: Cholesky | Multigrid) -> None:
        if isinstance(inverse, Cholesky):
            if len(task.x):
                self._iteration.finish(inverse, task)
            else:
                task.form[:] += inverse.form(task.r)
            task.form[~inverse.definite] = np.nan
        elif not self._iteration.run(self._entries, inverse, task, 3 * _PATIENCE):
            if not self._affordable:
                self._persist(self._entries, inverse, task)
                return
            for lane in range(WIDTH):
                factor = Cholesky(self._elimination, self._entries[:, lane].copy())
                self._iteration.finish(factor, task, lane)
                task.form[lane] += 0 if factor.definite else np.nan

    def _persist(self, entries: Floats, cycle: Inverse, task: Task) -> None:
        if not self._iteration.run(entries, cycle, task, _MOST_ITERATIONS):
            raise IntegrandError(
                f"Multigrid did not converge on a mesh with {self.size} unknowns. Check the mesh "
                "for very flat cells, and the coefficient for extreme contrasts or negative values."
            )

    def _patch(self) -> PatchedCycle | None:
        """With as many of the flat cells as can be factorised."""
        for aspect in _ASPECTS:
            if 0 < len(unknowns := self._flat(aspect)) <= min(_MOST_UNKNOWNS, self.size - 1):
                patch = Patch(self._pattern, unknowns)
                if _is_affordable(patch.elimination):
                    _admit(patch.elimination)
                    return PatchedCycle(patch, self._mean, self._cycle)
        return None

    def _precise_task(self, rights: Floats) -> Task:
        r, x = lanes.zeros(2, self.size)
        r[:, : len(rights)] = rights.T
        return Task(r, x, 0.0, _PRECISE, np.zeros(WIDTH))

    @property
    def _shared(self) -> Inverse:
        return self._factor if self._factorised else self._patched or self._cycle

    @property
    def _direct_cost(self) -> float:
        if self._factorised and self._elimination.size <= _MOST_IN_LANES:
            return 0.7 * self._elimination.work + 23 * self._elimination.size
        return math.inf

    @property
    def _iteration_cost(self) -> float:
        if self._factorised:
            return 2 * self._elimination.size + 3 * len(self._pattern.columns) + 20 * self.size
        return self._cycle_cost

    @property
    def _cycle_cost(self) -> float:
        return 8 * len(self._pattern.columns) + 60 * self.size

    @property
    def _cycle_gain(self) -> float:
        """What an iteration with the V-cycle gains in the logarithm of the squared error."""
        if not self._gain:
            task = self._precise_task(np.ones((1, self.size)))
            self._gain = _gain(self._iteration.run(self._mean, self._cycle, task, _PATIENCE))
        return self._gain

    @property
    def _affordable(self) -> bool:
        return self.size <= _MOST_UNKNOWNS and _is_affordable(self._elimination)

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self._pattern)

    @cached_property
    def _factor(self) -> Cholesky:
        _admit(self._elimination)
        factor = Cholesky(self._elimination, self._mean)
        if not factor.definite:
            raise IntegrandError(
                f"At y = 0 the matrix with {self.size} unknowns is singular to rounding. Check "
                "that the coefficient is positive, that its contrast is below 1e14, and that a "
                "transfer which alone fixes u is not vanishingly small."
            )
        return factor

    @cached_property
    def _coarsening(self) -> Coarsening:
        return Coarsening(self._pattern, self._mean, self._from_linear())

    @cached_property
    def _cycle(self) -> Multigrid:
        return Multigrid(self._coarsening, self._mean)


def _is_affordable(elimination: Elimination) -> bool:
    return elimination.size <= _MOST_ENTRIES and elimination.work <= _MOST_WORK


def _admit(elimination: Elimination) -> None:
    admit("Factorising a matrix on which multigrid fails", 5e-10 * elimination.work)


def _gain(iterations: int) -> float:
    return -math.log(_PRECISE) / (iterations or 5 * _PATIENCE)
