"""Adds points until the mean and every statistic are within their tolerances.

It serves an outside model with a few inputs and no mesh in three cases: the user vouches that it is
smooth, the allowance is too small for the other methods, or its failures are to be skipped.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.integrand.base import Integrand
from mdfem.integrand.outside import OutsideModel
from mdfem.methods.core.account import Account
from mdfem.methods.core.confidence import UNSEEN
from mdfem.methods.core.monitor import UNFINISHED, Errors, Monitor
from mdfem.methods.core.run import REPLICATIONS, SEARCH_POINTS
from mdfem.parallel.workers import Workers
from mdfem.result import Result
from mdfem.settings import Settings, Statistics, Tolerance
from mdfem.statistics.failures import with_failures
from mdfem.statistics.regression.answers import Answers
from mdfem.statistics.regression.crossfit import MOST_FITTED, CrossFit
from mdfem.statistics.regression.points import Evaluated
from mdfem.statistics.regression.surrogate import FittedSurrogate
from mdfem.statistics.samples import MOST_POINTS
from mdfem.support.deadline import GRACE_SECONDS, Exhausted, deadline, note_estimate
from mdfem.types import Floats

_MOST_INPUTS = 64
_LEAST, _FIRST, _GROWTH = 4, 32, 1.2
"""The fewest values that give an estimate, the first round's, and the factor between rounds."""
_STALLED = 0.5
"""With four times the points, the residual of a jump or of noise falls by less than this factor.

At a jump the error of a polynomial of degree p falls like p^(−1/2), and p grows at most like the
points. At a kink it falls like p^(−3/2), which so few points cannot tell from a smooth function.
"""


def suits(integrand: Integrand, wanted: Statistics, solves: float) -> bool:
    """Whether this is the method for an integrand, given the solves that the budget allows."""
    if not isinstance(integrand, OutsideModel) or integrand.finest_level:
        return False
    uncertainty = integrand.uncertainty
    if uncertainty.fields or not 0 < len(uncertainty.laws) <= _MOST_INPUTS:
        return False
    return integrand.skips or not integrand.rough.any() or _is_small(solves, wanted)


def _is_small(solves: float, wanted: Statistics) -> bool:
    """The other methods take a search for the mean, and as much for each kind of statistic."""
    return solves <= SEARCH_POINTS * (1 + len(wanted.stages))


class _Round(NamedTuple):
    size: int
    excess: float
    """The largest error over its tolerance."""
    residuals: Floats
    """For each output, the root mean square of F − S over the standard deviation."""


class Regression:
    """`report` is given the result so far after each round."""

    def __init__(
        self,
        workers: Workers,
        account: Account,
        tolerance: Tolerance,
        wanted: Statistics,
        settings: Settings,
        report: Callable[[Result], None],
    ) -> None:
        model = cast(OutsideModel, workers.integrand)
        self._model, self._account, self._wanted = model, account, wanted
        self._settings, self._report = settings, report
        self.points = Evaluated(model, workers, account, settings)
        self._monitor = Monitor(model, tolerance, account, lambda fraction: None)
        self._fits: list[CrossFit] = []
        self._answers: list[Answers] = []
        self._rounds: list[_Round] = []
        self.warnings: list[str] = []
        self.handed_over = False
        """Whether the other methods are likely to reach the tolerance with fewer evaluations."""
        account.charge(model, model.calls_made, 0, 1)

    @property
    def _smooth(self) -> bool:
        return not self._model.rough.any()

    def estimate(self) -> Result:
        try:
            while not self._converged() and not self.handed_over:
                self._round()
        except (Exhausted, UnavailableError) as stop:
            self._read_the_rest()
            if not self._rounds:
                raise
            met = isinstance(stop, Exhausted) and self._within_tolerance()
            return self.result(None if met else str(stop))
        return self.result("It was left to the other methods." if self.handed_over else None)

    def _read_the_rest(self) -> None:
        """The values of an unfinished round were dear, so their fit gets a short grace."""
        if self._enough() and len(self.points) > (self._rounds[-1].size if self._rounds else 0):
            with deadline(time.perf_counter(), GRACE_SECONDS), suppress(Exhausted):
                if self._rounds:
                    note_estimate()
                self._read()

    def _within_tolerance(self) -> bool:
        return bool(self._rounds) and self._rounds[-1].excess <= 1 and len(self.points) >= _FIRST

    def _converged(self) -> bool:
        """A smooth model must pass in two rounds running, since one may have missed a corner.

        For any other, the points must be enough for a search for rare events.
        """
        twice = len(self._rounds) > 1 and self._rounds[-2].excess <= 1
        searched = len(self.points) >= SEARCH_POINTS
        return self._within_tolerance() and (searched or (self._smooth and twice))

    def _enough(self) -> bool:
        return np.isfinite(self.points.values[:MOST_FITTED, 0]).sum() >= _LEAST

    def _round(self) -> None:
        size, account = len(self.points), self._account
        if size >= MOST_POINTS:
            raise Exhausted(f"The rule has only {MOST_POINTS:,} points. Raise the tolerance.")
        wanted = max(_FIRST, REPLICATIONS * math.ceil(_GROWTH * size / REPLICATIONS))
        wanted = 2 * size if size >= MOST_FITTED else min(wanted, MOST_FITTED)
        if size or account.solves_left < _LEAST:
            numbers = 8 * wanted * (2 * len(self.points.variables) + 16 * self._model.columns)
            account.require(1 if size else _LEAST, numbers)
        self.points.grow(int(min(wanted, size + account.solves_left)))
        new = np.isfinite(self.points.values[:, 0])
        if len(new) >= _FIRST and not new[-_FIRST:].any():
            raise UnavailableError(self._why_all_fail())
        if self._enough():
            self._read()
            self._judge()

    def _why_all_fail(self) -> str:
        """The last points are dropped, since it is the model that has broken and not its inputs."""
        points = self.points
        last = self._model.uncertainty.describe(np.array(points.variables), points.y[-1])
        size = 1 + np.flatnonzero(np.isfinite(points.values[:, 0])).max(initial=-1)
        points.truncate(size)
        self._rounds = [own for own in self._rounds if own.size < size]
        return (
            f"The model failed at {_FIRST} points in a row, the last being {last}. "
            "With failures=stop, the error shows why."
        )

    def _read(self) -> None:
        """Fit every output anew, and record what follows."""
        fits = [
            CrossFit(self.points, k, *self._fits[k : k + 1]) for k in range(self._model.columns)
        ]
        smooth = self._smooth and not self._model.skips
        answers = [Answers(fit, self._wanted, smooth) for fit in fits]
        self._fits, self._answers, monitor = fits, answers, self._monitor
        means, errors = np.transpose([(own.mean, own.error) for own in answers])
        rounding = np.array([fit.rounding for fit in fits])
        monitor.record(means, Errors(0 * errors, errors, 0 * errors, rounding))
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(monitor.error / monitor.allowed, posinf=np.inf).max()
            residuals = np.sqrt([fit.square / fit.variance.value * fit.varies for fit in fits])
        excess = max(excess, *(max(own.excess.values(), default=0) for own in answers))
        self._rounds.append(_Round(len(self.points), excess, np.nan_to_num(residuals)))
        self._report(self.result(UNFINISHED))
        first = next((own.excess for own in self._rounds if own.excess < math.inf), 0)
        self._settings.progress(1 - math.log(excess, first) if 1 < excess < first else 0.0)

    def _judge(self) -> None:
        """Compare with a quarter of the points: is the model smooth, and the tolerance in reach?"""
        now, model = self._rounds[-1], self._model
        # With fewer points, a smooth model may not yet have shown its leading terms.
        early = now.size < 32 * max(8, len(self.points.variables))
        if early or now.excess <= 1 or not self._smooth:
            return
        before = min(self._rounds, key=lambda own: abs(own.size - now.size / 4))
        # A residual that is only rounding, or is below every tolerance, says nothing.
        sizes, rounding = np.transpose([(f.scale * f.square**0.5, f.rounding) for f in self._fits])
        matters = sizes > self._monitor.allowed
        matters |= bool(self._wanted.asked) & (now.residuals > self._wanted.rtol)
        stalled = matters & (sizes > 1e3 * rounding) & (now.residuals > _STALLED * before.residuals)
        for k in np.flatnonzero(stalled).tolist():
            model.smooth = False
            self.warnings.append(
                f"smooth: {self._monitor.name(k)} does not behave as a smooth function does. "
                f"Polynomials missed it by {before.residuals[k]:.2g} standard deviations with "
                f"{before.size} evaluations, and by {now.residuals[k]:.2g} with {now.size}. It may "
                "have a jump, a kink or noise, so the run went on as if smooth were not set."
            )
        if not self._smooth:
            self._rounds.pop()
            self._read()
        # The error is taken to go on falling as a power of the points, and at least like 1/n.
        with np.errstate(all="ignore"):
            rate = np.fmax(np.log(before.excess / now.excess) / np.log(now.size / before.size), 1)
        needed = now.size * now.excess ** (1 / min(rate, 16))
        hopeless = not self._smooth or needed > 2 * MOST_FITTED or now.size >= MOST_FITTED
        small = _is_small(self._account.solves_left, self._wanted)
        self.handed_over = hopeless and not (small or model.skips)

    def result(self, reason: str | None) -> Result:
        """It has converged unless there is a `reason` why not."""
        monitor, answers, points = self._monitor, self._answers, self.points
        if reason and monitor.within_tolerance:
            missed = {name: 0 for own in answers for name, e in own.excess.items() if e > 1}
            names = ", ".join(f"statistics.{name}" for name in missed)
            reason = f"{names}: {reason}" if missed else reason
        result, warnings, unseen = monitor.result(reason, ()), [*self.warnings], None
        for k, fit in enumerate(self._fits):
            if self._wanted.asked and not fit.varies:
                warnings.append(
                    f"{monitor.name(k)} did not vary at any point tried. Its variance is taken to "
                    "be 0, and it has no Sobol' indices."
                )
        if self._model.skips or not self._smooth:
            # Widened points are as likely to meet an event as 1/max(weight) as many plain ones.
            unseen = float(-np.expm1(-UNSEEN * points.weights.max() / len(points)))
            if not self._smooth and len(points) < SEARCH_POINTS and not reason:
                warnings.append(
                    f"The budget left room for {len(points)} of the usual {SEARCH_POINTS} random "
                    f"points, so a jump or a loss with a probability below {unseen:.2g} can have "
                    "been missed. To look further, try twice the budget."
                )
        outputs = {
            name: replace(output, statistics=own.statistics)
            for (name, output), own in zip(result.outputs.items(), answers[1:], strict=True)
        }
        result = replace(
            result,
            statistics=answers[0].statistics,
            outputs=outputs,
            warnings=tuple(warnings),
            unseen_probability=unseen,
            sampled_cost=result.cost,
        )
        if not self._model.skips:
            return result
        failed = np.isnan(points.values[:, 0])
        share = float(np.average(failed, weights=points.weights))
        return with_failures(result, self._model, share, points.variables, points.y[failed])

    def surrogate(self) -> FittedSurrogate:
        return FittedSurrogate(self._fits)
