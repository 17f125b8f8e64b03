"""When sampling F less the surrogate is cheaper than computing more terms."""

import numpy as np

from mdfem.methods.adaptive.checks import Residual
from mdfem.methods.adaptive.grid import SparseGrid
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.intervals import ConfidenceInterval
from mdfem.methods.core.run import Run
from mdfem.types import Floats

_LEAST_SECONDS, _LEAST_SOLVES = 0.01, 500
"""What sampling takes at any tolerance, for its pilots."""
_SAMPLING_RATE = 2 / 3
"""Its error is taken to fall like n^−rate: between Monte Carlo and the best of QMC."""
_PATIENCE = 0.2
"""Terms get this share of the time that sampling would take, since their decay may yet set in."""


class Handover:
    """All times are by the integrand's fixed model, so that a seed fixes every decision."""

    def __init__(self, run: Run, grid: SparseGrid) -> None:
        self._run, self._grid = run, grid
        self._marks: list[tuple[float, Floats]] = []
        """The time and the error of the terms after each round."""
        self._least = _LEAST_SECONDS + _LEAST_SOLVES * run.integrand.seconds(run.base)
        self._next = _PATIENCE * self._least

    @property
    def round_seconds(self) -> float:
        """The most that one round may take: one wild forecast must not commit the run."""
        return max(2 * self._grid.seconds, _PATIENCE * self._least)

    def note_round(self) -> None:
        self._marks.append((self._grid.seconds, self._run.monitor.errors.stochastic))

    def comparison_due(self) -> bool:
        """Whether it is time to compare terms with sampling again, which takes random points."""
        spent = self._grid.seconds
        return spent >= self._next and self._terms_seconds() > max(self._least, spent)

    def pays(self, residual: Residual | None) -> bool:
        """Whether to sample. That needs a `residual` to judge by, and room in the budget."""
        spent, account = self._grid.seconds, self._run.account
        seconds, solves = self._sampling_work(residual) if residual else (np.inf, np.inf)
        patience = _PATIENCE * min(seconds, account.budget.seconds)
        self._next = max(2 * spent, min(patience / 2, 16 * spent))
        # If sampling cannot finish on the solves left, the terms go on until a tenth remains.
        hopeless = solves > account.solves_left > account.budget.solves / 10
        return spent >= patience and self._terms_seconds() > seconds and not hopeless

    def _sampling_work(self, residual: Residual) -> tuple[float, float]:
        """The seconds and the solves that sampling needs, with the surrogate or without it."""
        integrand, base, sample = self._run.integrand, self._run.base, residual.sample
        # A sample on the coarsest mesh brings about as much work again on finer ones.
        each = integrand.seconds(base) * (2 if integrand.finest_level else 0.5)
        each += integrand.variable_seconds(base, sample.dimension)
        options = []
        for interval, extra in (
            (residual.interval, residual.surrogate_seconds),
            (ConfidenceInterval.of(sample), 0),
        ):
            excess = quotient(interval.student, self._run.monitor.allowed).max()
            points = sample.weights.size * excess ** (1 / _SAMPLING_RATE)
            options.append((self._least + points * (each + extra), _LEAST_SOLVES + points))
        return min(options)

    def _terms_seconds(self) -> float:
        """The time that the terms still need, at their rate over the last half of the work."""
        (spent, error), allowed = self._marks[-1], self._run.monitor.allowed
        earlier, over = [mark for mark in self._marks if 0 < 2 * mark[0] <= spent], error > allowed
        if not (over.any() and earlier):
            return 0.0
        then, before = earlier[-1]
        with np.errstate(all="ignore"):
            rate = np.maximum(np.log(before / error), 1e-3) / np.log(spent / then)
            return float(spent * np.expm1(np.log(error / allowed) / rate)[over].max())
