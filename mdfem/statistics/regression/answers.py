"""What is wanted of one output, read from its cross-fit and compared with the tolerances."""

import math
from typing import Any

import numpy as np

from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.confidence import UNSEEN
from mdfem.result.findings import StatisticsResult
from mdfem.settings import Statistics
from mdfem.statistics.derived import Estimate
from mdfem.statistics.groups import Indices, SourceGroups
from mdfem.statistics.regression.crossfit import CrossFit
from mdfem.statistics.regression.distribution import FittedLaw
from mdfem.statistics.tails import RAREST
from mdfem.statistics.variance import deviation_error

_FEW, _MANY = 13, 17
"""Each polynomial is sampled at 2^m points: few, or many if that can meet the tolerance."""


class Answers:
    """In the output's own units. `smooth` says whether it is taken to have no rare events."""

    def __init__(self, fit: CrossFit, wanted: Statistics, smooth: bool) -> None:
        self._fit, self._wanted = fit, wanted
        self.mean = float(fit.offset + fit.scale * fit.mean.value)
        self.error = float(fit.scale * fit.mean.error)
        self._unseen = 0.0 if smooth else UNSEEN / fit.works.sum()
        if not fit.varies:  # It may be the indicator of an event that no point has met.
            self.error += self._unseen
        self.excess: dict[str, float] = {}
        """For each statistic, its error over its tolerance."""
        self._entries: dict[str, Any] = {}
        if wanted.variance:
            self._variance()
        if wanted.sobol:
            self._indices()
        if (wanted.quantiles or wanted.above) and not fit.varies:
            self._distribution_of_constant()
        elif wanted.quantiles or wanted.above:
            law = FittedLaw(fit, _FEW, smooth)
            law.counts_sampling = False
            in_reach, law.counts_sampling = self._distribution(law) <= 1, True
            if self._distribution(law) > 1 and in_reach:
                self._distribution(FittedLaw(fit, _MANY, smooth))

    @property
    def statistics(self) -> StatisticsResult | None:
        return StatisticsResult(self._wanted.rtol, **self._entries) if self._wanted.asked else None

    def _enter(self, name: str, value: Any, error: Any, allowed: Any = None) -> None:
        for key, own in ((name, np.array(value)), (f"{name}_error", np.array(error))):
            self._entries[key] = tuple(own.tolist()) if own.ndim else float(own)
        if allowed is not None:
            excess = quotient(np.array(error), self._wanted.rtol * np.array(allowed), math.inf)
            self.excess[name] = float(np.where(np.array(error) > 0, excess, 0).max())

    def _variance(self) -> None:
        fit = self._fit
        value, error = (own * fit.varies for own in fit.variance[:2])
        unit = np.square(fit.scale)
        self._enter("variance", unit * value, unit * error, unit * (value - error))
        deviation = np.sqrt(value), deviation_error(value, error)
        self._enter("standard_deviation", *(fit.scale * own for own in deviation))

    def _indices(self) -> None:
        fit, model = self._fit, self._fit.points.model
        if not fit.varies:
            self._enter("sobol_first", (), ())
            self._enter("sobol_total", (), ())
            self._entries["sobol_by_name"] = {}
            return
        count = len(model.groups)
        if count == 1:
            indices = Indices.of_one_source(np.array([True]))
        else:  # The last group of `SourceGroups` is for those that are not listed, and is empty.
            members = model.group_of(np.array(fit.points.variables)) == np.c_[: count + 1]
            value, error, _ = fit.indices(members)
            listed = np.tile(members.any(axis=1), 2)
            both = Estimate((value * listed)[:, None], (error * listed)[:, None])
            indices = Indices.of(SourceGroups(np.arange(count)), both)
        self._entries |= indices.entries(model, 0)
        self.excess["sobol"] = indices.error / self._wanted.rtol

    def _distribution(self, law: FittedLaw) -> float:
        """Returns the largest error over its tolerance."""
        fit, wanted = self._fit, self._wanted
        if wanted.quantiles:
            value, error = np.transpose([law.quantile(level)[:2] for level in wanted.quantiles])
            least = fit.scale * np.sqrt(np.maximum(fit.variance.value - fit.variance.error, 0))
            self._enter("quantiles", fit.offset + fit.scale * value, fit.scale * error, least)
            self._entries["levels"] = wanted.quantiles
        if wanted.above:
            places = (np.array(wanted.above) - fit.offset) / fit.scale
            self._probabilities(*np.transpose([law.above(t)[:2] for t in places]))
        self._entries["density"] = law.density()
        return max(self.excess.get(name, 0) for name in ("quantiles", "above"))

    def _distribution_of_constant(self) -> None:
        wanted, rounding = self._wanted, self._fit.rounding
        if levels := np.array(wanted.quantiles).tolist():
            errors = [rounding if min(p, 1 - p) > self._unseen else math.inf for p in levels]
            self._enter("quantiles", [self.mean] * len(levels), errors)
            self._entries["levels"] = wanted.quantiles
            self.excess["quantiles"] = 0.0 if max(errors) <= rounding else math.inf
        if wanted.above:
            distances = self._fit.offset - np.array(wanted.above)
            close = (distances != 0) & (np.abs(distances) <= rounding)
            self._probabilities(1.0 * (distances > 0), np.where(close, 1, min(self._unseen, 1)))

    def _probabilities(self, p: np.ndarray, error: np.ndarray) -> None:
        self._enter("above", p, error, np.maximum(np.minimum(p, 1 - p) - error, RAREST))
        self._entries["thresholds"] = self._wanted.above
