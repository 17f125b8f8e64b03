"""The steps of one call of `estimate`: the means, the statistics and the samples, on one budget."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from mdfem.errors import BudgetError, InputError, UnavailableError
from mdfem.integrand.outside import OutsideModel
from mdfem.methods.adaptive.mdfem import Refinement, adaptive_mdfem
from mdfem.methods.core.account import Account
from mdfem.methods.core.monitor import UNFINISHED
from mdfem.methods.core.run import Run
from mdfem.methods.thresholds import scan_transforms
from mdfem.parallel.workers import Workers
from mdfem.result import Result, Step
from mdfem.result.findings import Surrogate
from mdfem.settings import Samples, Settings, Tolerance
from mdfem.statistics.driver import mean_first, with_statistics
from mdfem.statistics.failures import conditional_means
from mdfem.statistics.regression.driver import Regression, suits
from mdfem.statistics.request import Request
from mdfem.statistics.samples import Sampler
from mdfem.support.deadline import Exhausted

Method = Callable[[Run], Result]


class Estimation:
    """`report`, if there is one, is given the result so far whenever that has changed."""

    def __init__(
        self,
        workers: Workers,
        request: Request,
        settings: Settings,
        report: Callable[[Result], None] | None,
    ) -> None:
        self._workers, self._request, self._settings = workers, request, settings
        self._wanted, self._account, self._listener = request.overall, Account(settings), report
        self._run: Run | None = None
        self._refinement: Refinement | None = None
        self._regression: Regression | None = None
        self._fitted: Result | None = None
        """What a regression had found when it handed over."""
        self._history: tuple[Step, ...] = ()
        """The rounds that have been reported since then."""
        self.surrogate: Surrogate | None = None
        """That of a regression whose answer stands."""

    def leaving_room_for(self, samples: Samples) -> AbstractContextManager[None]:
        """Keep back the solves that the samples take, up to half of the budget."""
        left = self._account.solves_left
        return self._account.within(solves=max(left - samples.count - samples.fields, left / 2))

    def means(self, method: Method, tolerance: Tolerance) -> Result:
        """With the statistics too, if a regression finds them along with the means."""
        try:
            return self._means(method, tolerance)
        except (Exhausted, UnavailableError) as stop:
            if self._fitted:
                return self._by_regression(str(stop))
            if isinstance(stop, UnavailableError):
                raise
            raise BudgetError(str(stop)) from None

    def _means(self, method: Method, tolerance: Tolerance) -> Result:
        workers, account, settings = self._workers, self._account, self._settings
        model, wanted = workers.integrand, self._wanted
        by_default = method is adaptive_mdfem and settings.cubature.rule == "auto"
        if by_default and suits(model, wanted, account.solves_left):
            regression = Regression(workers, account, tolerance, wanted, settings, self._report)
            self._regression, result = regression, regression.estimate()
            if not regression.handed_over:
                self.surrogate = regression.surrogate()
                return result
            self._fitted = result
        elif isinstance(model, OutsideModel) and model.skips:
            if wanted.asked:
                raise InputError(
                    f"statistics.{wanted.asked[0]}: with failures=skip, only a model with no "
                    "levels, domain or fields and at most 64 inputs has statistics, and only by "
                    "the default method and rule. Ask for means, or for samples.count."
                )
            return conditional_means(method, workers, account, tolerance, settings, self._report)
        run = Run(workers, tolerance, settings.stage(0, 1 + len(wanted.stages)), account)
        if self._regression:  # What its points have shown of rare events binds the checks.
            points = self._regression.points
            changes = (points.values - model.anchor(0)).T
            run.evidence.note_range(changes)
            run.evidence.note_sample(changes, points.weights)
        run.monitor.report = self._listener and self._report
        scan_transforms(run)
        if wanted.asked:
            result, self._refinement = mean_first(run, method)
        else:
            result = method(run)
        self._run, run.monitor.report = run, None
        return result

    def with_statistics(self, result: Result, method: str) -> Result:
        if self._run is None:
            return result
        if self._wanted.asked:
            self._report(replace(result, converged=False, reason=UNFINISHED))
            steps = self._run, self._refinement, self._request, method, self._settings
            result = with_statistics(result, *steps)
        if not (fitted := self._fitted):
            return result
        if result.reason and _is_better(fitted, result):
            return self._by_regression(result.reason)
        return self._after_regression(result)

    def with_samples(self, result: Result, samples: Samples) -> Result:
        if not (samples.count or samples.fields):
            return result
        self._report(replace(result, converged=False, reason=UNFINISHED), final=True)
        level = max((term.level for term in result.terms), default=0)
        ranking, seed = self._run.ranking if self._run else None, self._settings.seed
        sampler = Sampler(self._workers, self._account, seed, level, ranking)
        if self._regression and np.all(self._regression.points.weights == 1):
            sampler.known = self._regression.points.values
        return sampler.add_to(result, samples)

    def _by_regression(self, reason: str) -> Result:
        assert self._regression
        self.surrogate = self._regression.surrogate()
        result = self._regression.result(reason)
        return replace(
            result, history=max(result.history, self._history + result.history[-1:], key=len)
        )

    def _after_regression(self, result: Result) -> Result:
        assert self._fitted and self._regression
        history = self._fitted.history + result.history
        warnings = (*self._regression.warnings, *result.warnings)
        return replace(result, history=history, warnings=warnings)

    def _report(self, result: Result, final: bool = False) -> None:
        """After a handover, the first rounds are worse than what the regression had found."""
        if self._listener and (final or not self._fitted):
            self._listener(result)
        elif self._listener and self._fitted and not _is_better(self._fitted, result):
            self._listener(result := self._after_regression(result))
            self._history = result.history


def _is_better(one: Result, other: Result) -> bool:
    return (one.error_estimate or 0) < (other.error_estimate or 0)
