"""Adds the statistics that were asked for to the result for the means."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mdfem.errors import InputError, UnavailableError
from mdfem.methods.core.run import Run
from mdfem.result import Result
from mdfem.result.findings import Fields, StatisticsResult
from mdfem.settings import Settings, Statistics
from mdfem.statistics.distribution import distribution
from mdfem.statistics.sobol import FIT, sobol_indices
from mdfem.statistics.study import Study
from mdfem.statistics.tails import Target
from mdfem.statistics.variance import VarianceEstimate, deviation_error, least_spread, spread
from mdfem.support.deadline import Exhausted

_SCALE_RTOL = 0.1
"""That of a variance which only sets the scale of other statistics."""
_SCALE_SOLVES = 2**21
"""After so many, a lower bound on it will do."""
_RESERVED = 0.25
"""The share of the budget left that each statistic leaves for those after it."""


def refuse_unavailable(wanted: Statistics, method: str, planned: bool, has_mesh: bool) -> None:
    for name in wanted.asked:
        if planned:
            raise InputError(
                f"statistics.{name}: method={method} plans for the mean alone. "
                "Use method=adaptive_mdfem."
            )
    if wanted.sobol and method != "adaptive_mdfem":
        raise InputError(
            f"statistics.sobol: method={method} has no surrogate to take the indices from. "
            "Use method=adaptive_mdfem."
        )
    if wanted.fields and not has_mesh:
        raise InputError("statistics.fields: only a PDE has a solution u. Leave it unset.")


def with_statistics(
    result: Result, mean: Run, wanted: Statistics, method: str, settings: Settings
) -> Result:
    """Whatever stops a statistic, the means and the statistics before it are kept."""
    study = Study(mean, method, wanted.rtol)
    run = _Run(study, wanted, result)
    reasons, stages = [], wanted.stages
    for number, names in enumerate(stages, start=1):
        study.progress = settings.stage(number, 1 + len(stages)).progress
        study.progress(0.0)
        try:
            with study.account.within(1 - _RESERVED * (number < len(stages))):
                reason = run.find(names[0])
        except (Exhausted, UnavailableError) as stop:
            reason = str(stop)
        if reason:
            reasons.append((names, reason.replace("epsilon", "statistics.rtol")))
    missed = " ".join(
        f"{', '.join(f'statistics.{n}' for names, r in reasons if r == reason for n in names)}: "
        f"{reason}"
        for reason in dict.fromkeys(reason for _, reason in reasons)
    )
    main, *others = (StatisticsResult(**entries) for entries in run.entries)
    return replace(
        result,
        statistics=main,
        outputs={
            name: replace(output, statistics=own)
            for (name, output), own in zip(result.outputs.items(), others, strict=True)
        },
        fields=run.fields,
        converged=result.converged and not missed,
        reason=" ".join(filter(None, [result.reason, missed])) or None,
        warnings=(*result.warnings, *dict.fromkeys(run.warnings)),
        solves=study.account.solves,
        cost=study.account.cost,
        check_cost=study.account.check_cost,
        sampled_cost=None if result.sampled_cost is None else study.account.sampled_cost,
    )


class _Run:
    """Each stage fills in entries of the results, and returns the reason if it fell short."""

    def __init__(self, study: Study, wanted: Statistics, result: Result) -> None:
        self._study, self._wanted = study, wanted
        self._means = [(result.estimate, result.error_estimate)]
        self._means += [(own.estimate, own.error_estimate) for own in result.outputs.values()]
        self.entries: list[dict[str, Any]] = [{"rtol": wanted.rtol} for _ in self._means]
        self.fields: Fields | None = None
        self.warnings: list[str] = []
        self._spread: VarianceEstimate | None = None
        self._reason: str | None = None

    def find(self, name: str) -> str | None:
        stages = {"variance": self._variance, "sobol": self._sobol, "fields": self._fields}
        return stages.get(name, self._distribution)()

    def _known(self) -> VarianceEstimate:
        """The variance, which every statistic of an output needs."""
        study, wanted = self._study, self._wanted
        if self._spread is None:
            rtol = wanted.rtol if wanted.variance or wanted.sobol else max(wanted.rtol, _SCALE_RTOL)
            terms_rtol = wanted.rtol * (1 if wanted.asked == ("variance",) else FIT)
            self._spread = spread(study, rtol, terms_rtol)
            for k in np.flatnonzero(self._spread.variance == 0).tolist():
                self.warnings.append(
                    f"{study.run.monitor.name(k)} did not vary at any point tried. Its variance is "
                    "taken to be 0, and it has no Sobol' indices."
                )
        return self._spread

    def _usable(self) -> VarianceEstimate:
        known = self._known()
        if (known.error > known.variance).any():
            raise Exhausted(known.reason or "The variance is not known.")
        return known

    def _scale(self) -> VarianceEstimate:
        """Heavy tails slow the variance far more than a quantile, and it may even be infinite."""
        with self._study.account.within(0.5, _SCALE_SOLVES), suppress(Exhausted):
            return self._usable()
        if least := least_spread(self._study, self._spread):
            return least
        self._spread = None
        with self._study.account.within(0.5):
            return self._usable()

    def _variance(self) -> str | None:
        known = self._known()
        errors = deviation_error(known.variance, known.error)
        for entries, variance, error, doubt in zip(
            self.entries,
            known.variance.tolist(),
            known.error.tolist(),
            errors.tolist(),
            strict=True,
        ):
            entries |= {"variance": variance, "variance_error": error}
            entries |= {
                "standard_deviation": math.sqrt(variance),
                "standard_deviation_error": doubt,
            }
        return known.reason

    def _sobol(self) -> str | None:
        known = self._usable()
        for entries, variance in zip(self.entries, known.variance, strict=True):
            if not variance:
                entries |= {f"sobol_{n}{e}": () for n in ("first", "total") for e in ("", "_error")}
        if not known.variance.any():
            return known.reason
        indices = sobol_indices(self._study, known)
        for k in np.flatnonzero(known.variance):
            for suffix, table in (("", indices.value), ("_error", indices.error)):
                first, total = np.split(table[:-1, k], 2)
                self.entries[k][f"sobol_first{suffix}"] = tuple(first.tolist())
                self.entries[k][f"sobol_total{suffix}"] = tuple(total.tolist())
                self.entries[k][f"sobol_rest{suffix}"] = float(table[-1, k])
        if indices.reason or (indices.error[:, known.variance > 0] <= self._wanted.rtol).all():
            return indices.reason
        return known.reason or "Their errors did not fall far enough."

    def _distribution(self) -> str | None:
        levels, thresholds = self._wanted.quantiles, self._wanted.above
        known = self._scale()
        asked = {
            (k, name): targets
            for k in range(len(self.entries))
            for name, targets in (
                ("quantiles", [Target(k, level) for level in levels]),
                ("above", [Target(k, None, t) for t in thresholds]),
            )
            if targets
        }
        every = dict.fromkeys(target for targets in asked.values() for target in targets)
        # An output that may jump could yet pass a threshold too rarely to have been seen to vary.
        rough = self._study.run.evidence.may_jump
        found = {t: _certain(t, *self._means[t.output]) for t in every}
        found = {
            t: own
            for t, own in found.items()
            if not known.variance[t.output] and (t.level or own[1] or not rough[t.output])
        }
        unsure = any(error == 1 for target, (_, error) in found.items() if target.level is None)
        reason = "A constant output is too close to a threshold to tell." if unsure else None
        if live := [target for target in every if target not in found]:
            sampled = distribution(self._study, known, live)
            found, reason = found | sampled.found, sampled.reason or reason
            for k, density in sampled.densities.items():
                self.entries[k]["density"] = density
        for (k, name), targets in asked.items():
            values, errors = zip(
                *(found.get(t, (math.nan, math.inf)) for t in targets), strict=True
            )
            self.entries[k] |= {name: values, f"{name}_error": errors}
            self.entries[k] |= {"levels": levels or None, "thresholds": thresholds or None}
        return reason

    def _fields(self) -> str | None:
        from mdfem.statistics.fields import fields  # It loads the compiled solvers.

        self.fields, reason, warnings = fields(self._study)
        self.warnings += warnings
        error = max(self.fields.mean_error, self.fields.standard_deviation_error)
        self.entries[0]["fields_error"] = error / (self.fields.norm or 1)
        return reason


def _certain(target: Target, mean: float, error: float | None) -> tuple[float, float]:
    """A quantile or probability of a constant, and its error."""
    if target.level is not None:
        return mean, error or 0.0
    return float(mean > target.threshold), float(0 < abs(mean - target.threshold) <= (error or 0))
