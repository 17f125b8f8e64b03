"""Figures of cost and time against the tolerance and the error."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mdfem.analysis.figures.lines import HOLLOW, SeriesGroup
from mdfem.analysis.figures.panels import Drawing, Look, add_key
from mdfem.analysis.study.series import Series
from mdfem.analysis.study.verdicts import Verdict
from mdfem.display import style

EPSILON = "requested tolerance ε"
_WITH_CHECKS: Look = {"marker": "", "linestyle": "-", "linewidth": 2.4, "alpha": 0.25}


def cost_drawing(group: SeriesGroup, verdicts: list[Verdict]) -> Drawing:
    """Cost against ε and its local slopes, and cost and time against the error.

    Plans have no error and no time, so the ratio of their costs is drawn instead.
    """
    panels: dict[str, Callable[..., str]] = {"epsilon": draw_against_epsilon, "slopes": _slopes}
    if any((one.points.error > 0).any() for one in group.series):
        panels["error"] = partial(_against_error, work="cost")
        panels["time"] = partial(_against_error, work="seconds")
    pairs = [v for v in verdicts if v.first in group.series and len(v.at_epsilon.values)]
    if pairs and group.series[0].is_plan:
        panels["ratio"] = partial(_ratios, verdicts=pairs)
    return group.drawing(panels)


def draw_against_epsilon(axes: Axes, group: SeriesGroup) -> str:
    caption = _costs(axes, group, "epsilon")
    axes.set_title("Cost against ε")
    style.log_axes(axes, EPSILON, "cost")
    planned = "The cost that the plans ask for; nothing was solved."
    return (planned if group.series[0].is_plan else "Lower is cheaper.") + caption


def _against_error(axes: Axes, group: SeriesGroup, work: str) -> str:
    """The work-precision diagram; `work` is cost or seconds."""
    for one in group.series:
        if work == "seconds":
            group.plot(axes, one, one.resolved.error, one.resolved.seconds)
        unknown = one.points[(one.points.unresolved != "") & (one.points.error > 0)]
        heights = unknown.fitted_cost if work == "cost" else unknown.seconds
        if group.plot(axes, one, unknown.error, heights, **HOLLOW):
            add_key(axes, "error too small to resolve; not fitted", HOLLOW | {"marker": "o"})
    caption = "Wall time, set-up and checks included."
    if work == "cost":
        caption = "Accuracy grows to the right." + _costs(axes, group, "error")
    axes.set_title(f"{'Cost' if work == 'cost' else 'Time'} against error")
    label = "achieved error"
    if any(one.stand_in for one in group.series):
        label = "error estimate †" if all(one.estimated for one in group.series) else "error †"
    style.log_axes(axes, label, work)
    return caption


def _costs(axes: Axes, group: SeriesGroup, against: str) -> str:
    """Draw both costs and the theory against `epsilon` or `error`, and return their caption."""
    guided, caption = False, ""
    for one in group.series:
        points = one.points if against == "epsilon" else one.resolved
        group.plot(axes, one, points[against], points.fitted_cost)
        guided |= _theory(axes, group, one, points[against], points.fitted_cost)
        if one.has_two_costs and len(points):
            axes.plot(points[against], points.cost, **group.looks[one] | _WITH_CHECKS)
            add_key(axes, "cost with the checks", _WITH_CHECKS)
            caption = " Markers: the cost that is fitted. Pale: the cost with the checks."
    return caption + " Dotted: the slope in theory, through the last point." * guided


def _slopes(axes: Axes, group: SeriesGroup) -> str:
    guided = False
    for one in group.series:
        group.plot(axes, one, *one.slopes)
        guided |= group.guide(
            axes, one, one.points.epsilon.iloc[[0, -1]], [one.theory_exponent] * 2
        )
    axes.set(title="Local slopes", ylabel="Δ log cost / Δ log 1/ε")
    style.log_axes(axes, EPSILON, None)
    return "The exponent between nearby tolerances." + " Dotted: that in theory." * guided


def _ratios(axes: Axes, group: SeriesGroup, verdicts: list[Verdict]) -> str:
    for verdict in verdicts:
        group.plot(axes, verdict.first, verdict.at_epsilon.tolerances, verdict.at_epsilon.values)
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.set_title("Ratio of the costs")
    style.log_axes(axes, EPSILON, "mdfem / single_level")
    return "Under the grey line the MDFEM is cheaper."


def _theory(
    axes: Axes, group: SeriesGroup, one: Series, tolerance: pd.Series, cost: pd.Series
) -> bool:
    """A line of the theory's slope through the last point, over the last part of the series."""
    if len(cost) < 2 or not one.theory_exponent > 0:
        return False
    rise = 0.6 * min(
        one.theory_exponent * math.log(tolerance.max() / tolerance.iloc[-1]),
        abs(math.log(cost.iloc[-1] / max(cost.min(), 1))),
    )
    x = tolerance.iloc[-1] * np.exp([rise / one.theory_exponent, 0])
    return rise > 0 and group.guide(axes, one, x, cost.iloc[-1] * np.exp([-rise, 0]))
