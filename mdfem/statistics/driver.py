"""Runs the mean and then each statistic that was asked for, and shares the budget among them."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.methods.adaptive.mdfem import Refinement, adaptive_mdfem
from mdfem.methods.core.run import SEARCH_POINTS, Run
from mdfem.result import OutputResult, Result
from mdfem.result.findings import Fields, StatisticsResult
from mdfem.settings import Settings, Statistics
from mdfem.statistics.derived import Estimate
from mdfem.statistics.distribution import Distribution
from mdfem.statistics.groundwork import Groundwork
from mdfem.statistics.groups import Indices
from mdfem.statistics.nodes import RememberingSolver
from mdfem.statistics.request import Request
from mdfem.statistics.rough import RoughValues
from mdfem.statistics.sobol import FIT, sobol_indices
from mdfem.statistics.sources import source_names
from mdfem.statistics.tails import Target
from mdfem.statistics.variance import deviation_error, variance
from mdfem.support.deadline import Exhausted

_RESERVED = 0.25
"""The share of the budget that the mean leaves, and the most that is kept for rough values."""


class Stages:
    """Finds each statistic in turn, and makes the results of what has been found."""

    def __init__(self, groundwork: Groundwork, request: Request, mean: Result) -> None:
        self.groundwork, self._wanted = groundwork, request.overall
        self._by_output = request.by_output(groundwork.integrand.columns)
        self._means: list[Result | OutputResult] = [mean, *mean.outputs.values()]
        self._rough, self._distribution = RoughValues(groundwork), Distribution(groundwork)
        self._variance: Estimate | None = None
        self._indices: Indices | None = None
        self.fields: Fields | None = None
        self.warnings = [
            f"{groundwork.run.monitor.name(k)} did not vary at any point tried. Its variance is "
            "taken to be 0, and it has no Sobol' indices."
            for k in np.flatnonzero(~groundwork.varies).tolist()
            if self._by_output[k].asked not in ((), ("fields",))
        ]

    def find(self, name: str) -> str | None:
        """Carry out a stage. Returns the reason if it falls short."""
        groundwork, rtol = self.groundwork, self._wanted.rtol
        if name == "variance":
            alone = self._wanted.asked == ("variance",)
            self._variance = variance(groundwork, rtol, rtol if alone else FIT * rtol)
            return self._variance.reason
        if name == "sobol":
            return self._sobol() if groundwork.varies.any() else None
        if name == "fields":
            from mdfem.statistics.fields import fields  # It loads the compiled solvers.

            self.fields, reason, warnings = fields(groundwork)
            self.warnings += warnings
            return reason
        return self._quantiles_and_probabilities()

    def fill_in(self, names: Collection[str]) -> None:
        """Give these statistics their rough values, where they have none or a worse one."""
        rough, found = self._rough, self._distribution.found
        if "variance" in names:
            self._variance = (self._variance or rough.variance()).or_else(rough.variance())
        if "sobol" in names:
            both = filter(None, [self._indices, rough.indices()])
            self._indices = min(both, key=lambda indices: indices.error)
        for target in self._targets if {"quantiles", "above"} & {*names} else ():
            found[target] = found.get(target, own := rough.target(target)).or_else(own)

    def result(self, k: int) -> StatisticsResult:
        """That of the k-th output."""
        wanted, entries = self._by_output[k], dict[str, Any]()

        def enter(name: str, value: Any, error: Any) -> None:
            for key, own in ((name, np.array(value)), (f"{name}_error", np.array(error))):
                entries[key] = tuple(own.tolist()) if own.ndim else float(own)

        if self._variance:
            value, error = self._variance.value[k], self._variance.error[k]
            enter("variance", value, error)
            enter("standard_deviation", math.sqrt(value), deviation_error(value, error))
        if wanted.sobol and not self.groundwork.varies[k]:
            enter("sobol_first", (), ())
            enter("sobol_total", (), ())
            entries["sobol_by_name"] = {} if self.groundwork.integrand.groups else None
        elif self._indices:
            entries |= self._indices.entries(self.groundwork.integrand, k)
        for name, key, targets in (
            ("quantiles", "levels", [Target(k, level) for level in wanted.quantiles]),
            ("above", "thresholds", [Target(k, None, t) for t in wanted.above]),
        ):
            if found := [self._distribution.found[target] for target in targets]:
                enter(name, [own.value for own in found], [own.error for own in found])
                entries[key] = getattr(wanted, name)
        if self.fields and not k:
            error = max(self.fields.mean_error, self.fields.standard_deviation_error)
            entries["fields_error"] = error / (self.fields.norm or 1)
        return StatisticsResult(wanted.rtol, density=self._distribution.densities.get(k), **entries)

    @cached_property
    def _targets(self) -> list[Target]:
        outputs = list(enumerate(self._by_output))
        quantiles = [Target(k, level) for k, wanted in outputs for level in wanted.quantiles]
        return quantiles + [Target(k, None, t) for k, wanted in outputs for t in wanted.above]

    def _sobol(self) -> str | None:
        """The variance only scales corrections of about √rtol, so it need be no more accurate."""
        groundwork, rtol = self.groundwork, self._wanted.rtol
        if len(source_names(groundwork.integrand)) == 1:
            self._indices = Indices.of_one_source(groundwork.varies)
            return None
        with groundwork.account.within(0.5):
            known = self._variance or variance(groundwork, max(rtol, rtol**0.5 / 2), FIT * rtol)
        if (known.error > known.value).any():
            return known.reason
        self._indices = indices = sobol_indices(groundwork, known)
        reason = indices.reason or known.reason or "Their errors did not fall far enough."
        return reason if indices.error > rtol else None

    def _quantiles_and_probabilities(self) -> str | None:
        """Those of a constant follow from its mean. One that may jump may yet pass a threshold."""
        groundwork, found, reason = self.groundwork, self._distribution.found, None
        for target in (own for own in self._targets if not groundwork.varies[own.output]):
            mean = self._means[target.output]
            error, distance = mean.error_estimate or 0.0, mean.estimate - target.threshold
            if target.level is not None:
                found[target] = Estimate(np.array(mean.estimate), np.array(error))
            elif 0 < abs(distance) <= error:
                found[target] = Estimate(np.array(float(distance > 0)), np.array(1.0))
                reason = "A constant output is too close to a threshold to tell."
            elif not groundwork.integrand.rough[target.output]:
                found[target] = Estimate(np.array(float(distance > 0)), np.array(0.0))
        live = [target for target in self._targets if target not in found]
        return (self._distribution.find(live) if live else None) or reason


def mean_first(run: Run, method: Callable[[Run], Result]) -> tuple[Result, Refinement | None]:
    """Find the means with a part of the budget. The adaptive MDFEM hands on its sparse grid."""
    with run.account.within(1 - _RESERVED):
        if method is not adaptive_mdfem:
            return method(run), None
        refinement = Refinement(run)
        refinement.grid.solver = RememberingSolver(run)
        return refinement.estimate(), refinement


def with_statistics(
    result: Result,
    run: Run,
    refinement: Refinement | None,
    request: Request,
    method: str,
    settings: Settings,
) -> Result:
    """Whatever stops a statistic, the means and the other statistics are kept."""
    account, wanted = run.account, request.overall
    solver = cast(RememberingSolver, refinement.grid.solver) if refinement else None
    stages = None
    try:
        while stages is None or (stages.groundwork.seen_to_vary() > stages.groundwork.varies).any():
            # If an output that seemed constant has moved, all starts again with that evidence.
            groundwork = Groundwork(run, wanted.rtol, solver, method != "adaptive_single_level")
            groundwork.surrogate = refinement.forecast.surrogate() if refinement else None
            reasons = _carry_out(stages := Stages(groundwork, request, result), wanted, settings)
    except (Exhausted, UnavailableError) as stop:
        reasons = dict.fromkeys(wanted.asked, str(stop))
    missed = " ".join(
        f"{', '.join(f'statistics.{name}' for name in reasons if reasons[name] == reason)}: "
        f"{reason.replace('epsilon', 'statistics.rtol')}"
        for reason in dict.fromkeys(reasons.values())
    )
    main, *others = (
        (stages.result(k) if stages else StatisticsResult(own.rtol)) if own.asked else None
        for k, own in enumerate(request.by_output(run.integrand.columns))
    )
    return replace(
        result,
        statistics=main,
        outputs={
            name: replace(output, statistics=own)
            for (name, output), own in zip(result.outputs.items(), others, strict=True)
        },
        fields=stages.fields if stages else None,
        converged=result.converged and not missed,
        reason=" ".join(filter(None, [result.reason, missed])) or None,
        warnings=(*result.warnings, *(stages.warnings if stages else ())),
        solves=account.solves,
        cost=account.cost,
        check_cost=account.check_cost,
        sampled_cost=None if result.sampled_cost is None else account.sampled_cost,
    )


def _carry_out(stages: Stages, wanted: Statistics, settings: Settings) -> dict[str, str]:
    """Returns the reason for each statistic that fell short.

    A stage with n others after it may take 3/(3 + n) of the budget left. Enough is kept back to
    raise the pilot to the size of a search, which gives rough values to those that fall short.
    """
    groundwork, reasons, count = stages.groundwork, dict[str, str](), len(wanted.stages)
    account, pilot = groundwork.account, groundwork.pilot
    lacking = max(0, SEARCH_POINTS - pilot.size) / max(1, account.affordable(pilot.point_seconds))
    with account.within(1 - min(2 * lacking, _RESERVED)):
        for number, names in enumerate(wanted.stages, start=1):
            groundwork.run.settings = settings.stage(number, 1 + count)
            groundwork.run.settings.progress(0.0)
            try:
                with account.within(3 / (3 + count - number)):
                    reason = stages.find(names[0])
            except (Exhausted, UnavailableError) as stop:
                reason = str(stop)
            reasons |= dict.fromkeys(names, reason) if reason else {}
    if reasons.keys() - {"fields"}:
        with suppress(UnavailableError):
            groundwork.grow_pilot(SEARCH_POINTS, 1.0)
        stages.fill_in(reasons.keys())
    return reasons
