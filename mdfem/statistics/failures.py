"""Answers given that a model does not fail, and the account of where it does."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy.special import ndtr

from mdfem.cubature.pointsets import PointSets
from mdfem.errors import IntegrandError
from mdfem.inputs.uncertainty import Realisations
from mdfem.integrand.base import Integrand
from mdfem.integrand.named import NamedIntegrand
from mdfem.integrand.outside import OutsideModel
from mdfem.integrand.wrapper import Wrapper
from mdfem.methods.core.account import Account
from mdfem.methods.core.confidence import CONFIDENCE
from mdfem.methods.core.points import RandomisedRule
from mdfem.methods.core.run import Run
from mdfem.parallel.workers import View, Workers
from mdfem.result import ErrorParts, OutputResult, Result
from mdfem.settings import Settings, Tolerance
from mdfem.statistics.samples import interleaved, values_or_nan
from mdfem.types import Floats, Mask, Variables

_MOST_LISTED = 1000
_PILOT = 32
_FAILED = "(failed)"
"""The name of the column that marks a failure, which no output can have."""


def with_failures(
    result: Result, model: OutsideModel, share: float, variables: Variables, y: Floats
) -> Result:
    """With the `share` of failures, and the inputs at the points `y` where some were met."""
    inputs = model.uncertainty.at(np.array(variables), y[:_MOST_LISTED]).inputs
    columns = {name: inputs[name].tolist() for name in model.uncertainty.laws}
    listed = tuple(
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    )
    result = replace(result, failed_share=share, failed_inputs=listed)
    if not (share or len(y)):
        return result
    warning = (
        f"The model failed on {100 * share:.2g}% of its inputs, and every answer is conditional "
        f"on that it works. {_where(model, inputs)}"
    ).rstrip()
    if result.statistics and result.statistics.sobol_by_name:
        warning += " For the Sobol' indices, a polynomial stands in for the model where it fails."
    return replace(result, warnings=(*result.warnings, warning))


def _where(model: OutsideModel, inputs: dict[str, Floats]) -> str:
    """The inputs in which the failures lie closer together than chance allows.

    n independent values lie within a range of probability s with a chance below n·s^(n − 1).
    """
    ranges, count, laws = [], 0, model.uncertainty.laws
    for name, law in laws.items():
        if count := len(own := inputs[name]):
            ends = np.array([own.min(), own.max()])
            span = float(np.diff(ndtr(law.score(ends)))[0])
            if count * span ** (count - 1) * len(laws) < 1 - CONFIDENCE:
                ranges.append((span, f"{name} from {ends[0]:.4g} to {ends[1]:.4g}"))
    if not ranges:
        return "No one input sets the failures apart; see failed_inputs." * bool(count)
    shown = " and ".join(text for _, text in sorted(ranges)[:3])
    return f"The failures have {shown}; see failed_inputs."


class Filled(NamedIntegrand, Wrapper):
    """A model with the constants `fill` where it fails, and a last column that is 1 there."""

    inner: OutsideModel

    def __init__(self, fill: Floats, model: Integrand) -> None:
        Wrapper.__init__(self, model)
        self._fill, self.outputs = fill, (*model.outputs, _FAILED)
        # Each task makes a new one of these, so the model keeps their anchors.
        self.uncertainty, self._anchors = self.inner.uncertainty, self.inner.filled_anchors
        self.field_points = self.inner.field_points  # type: ignore[method-assign]
        self.survey_level = self.inner.survey_level  # type: ignore[method-assign]

    @property
    def rough(self) -> Mask:
        return np.ones(self.columns, dtype=bool)

    def evaluate(self, realisations: Realisations, level: int, tolerance: Floats) -> Floats:
        values = self.inner.evaluate(realisations, level, tolerance[:-1])
        failed = ~np.isfinite(values).all(axis=1, keepdims=True)
        return np.hstack([np.where(failed, self._fill, values), failed])


def conditional_means(
    method: Callable[[Run], Result],
    workers: Workers,
    account: Account,
    tolerance: Tolerance,
    settings: Settings,
    report: Callable[[Result], None],
) -> Result:
    """E[F | F works] by any method, for a model with meshes, fields or many inputs.

    The method finds the mean m of F with a constant c in the place of each failure, and the share
    q of failures. The answer is θ = c + (m − c)/(1 − q). Its error is (e_m + |θ − c|·e_q)/(1 − q).
    A pilot's mean serves as c, so that |θ − c| is well below the pilot's standard deviation σ.
    """
    model = cast(OutsideModel, workers.integrand)
    variables = tuple(range(1, 1 + min(model.lookahead, model.dimension or model.lookahead)))
    rule = RandomisedRule(PointSets("sobol", model.measure, settings.seed))
    y, level = interleaved(rule, len(variables), range(_PILOT))[0], model.first_level()
    account.require(_PILOT)
    values = np.vstack([*workers.map(values_or_nan, ((variables, own[None], level) for own in y))])
    account.charge(model, _PILOT, level, len(variables))
    if (failed := np.isnan(values[:, 0])).all():
        raise IntegrandError(
            f"The model failed at all {_PILOT} points. With failures=stop, the error shows why."
        )
    fill, spread = values[~failed].mean(axis=0), values[~failed].std(axis=0)
    room = 1 - failed.mean()
    if level < model.finest_level:  # The mesh error sets the mean apart from the pilot's too.
        finer = values_or_nan(model, (variables, y[~failed][:1], level + 1))[0]
        account.charge(model, 1, level + 1, len(variables))
        spread = spread + 4 * np.nan_to_num(np.abs(finer - values[~failed][0]))
    with np.errstate(all="ignore"):
        for_share = np.fmin.reduce(tolerance.at(fill) / spread, initial=0.2) or 0.2
    # The mean of the pilot is within σ/2, so m can have 2/3 of the tolerance and q the rest.
    absolute = room * np.append(2 / 3 * tolerance.absolute, for_share / 2)
    own = Tolerance(absolute, room * np.append(2 / 3 * tolerance.relative, 0))
    run = Run(View(workers, partial(Filled, fill)), own, settings, account)

    def finish(filled: Result) -> Result:
        result, share = _conditional(filled, fill, tolerance)
        if (search := run.search_sample) is None:
            return with_failures(result, model, share, variables, y[failed])
        used = search.solved[0]
        marks = search.values[0, -1].ravel() + run.integrand.anchor(used.level)[-1]
        points = search.points().reshape(len(marks), -1)[marks > 0.5][:, used.coordinates]
        return with_failures(result, model, share, tuple(used.variables.tolist()), points)

    run.monitor.report = lambda so_far: report(finish(so_far))
    return finish(method(run))


def _conditional(filled: Result, fill: Floats, tolerance: Tolerance) -> tuple[Result, float]:
    """The result for the model itself, and the share of failures."""
    *answers, marks = filled, *filled.outputs.values()
    share, doubt = min(max(marks.estimate, 0.0), 1 - 1e-9), marks.error_estimate or 0.0
    means = fill + (np.array([own.estimate for own in answers]) - fill) / (1 - share)
    factor, found = 1 / (1 - share - doubt) if share + doubt < 1 else math.inf, []
    for own, mean, c, allowed in zip(answers, means, fill, tolerance.at(means), strict=True):
        parts = dict(vars(own.error_parts))
        parts["cubature"] += abs(mean - c) * doubt
        scaled = ErrorParts(**{name: float(x and x * factor) for name, x in parts.items()})
        found.append(OutputResult(float(mean), scaled.total, float(allowed), scaled))
    reason = filled.reason and filled.reason.replace(f"outputs.{_FAILED}", "The share of failures")
    if not reason and any(own.error_estimate > own.epsilon for own in found):
        reason = "The share of failures is known too roughly. Lower the tolerance."
    main = {key: vars(found[0])[key] for key in ("estimate", "error_estimate", "error_parts")}
    outputs = dict(zip(filled.outputs, found[1:], strict=False))
    result = replace(filled, **main, epsilon=found[0].epsilon, outputs=outputs)
    return replace(result, converged=not reason, reason=reason), share
