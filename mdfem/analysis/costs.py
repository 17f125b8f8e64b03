"""Figures of cost and time against the tolerance and the error."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mdfem.analysis.series import Series
from mdfem.analysis.sheets import GUIDE, Sheet
from mdfem.analysis.verdicts import Verdict
from mdfem.display import style

EPSILON = "requested tolerance ε"
_HOLLOW = {"linestyle": "", "markerfacecolor": "white"}


def cost_figure(sheet: Sheet, verdicts: list[Verdict]) -> Figure:
    """Cost against ε and its local slopes; then cost and time against the error, or for plans,
    which have neither, the ratio of the costs."""
    keys = {}
    if any(not math.isnan(one.theory_exponent) for one in sheet.series):
        keys["exponent in theory"] = GUIDE
    if sheet.series[0].is_plan:
        pairs = [verdict for verdict in verdicts if verdict.first in sheet.series]
        figure = style.new_figure(2.7)
        cost, slope, *rest = figure.subplots(1, 3 if pairs else 2)
        if pairs:
            draw_ratios(rest[0], sheet, pairs)
    else:
        figure = style.new_figure(5.2)
        (cost, slope), (achieved, time) = figure.subplots(2, 2)
        draw_against_error(achieved, sheet, "cost")
        draw_against_error(time, sheet, "seconds")
        if any(len(_unresolved(one)) for one in sheet.series):
            keys["error too small to resolve; not fitted"] = _HOLLOW | {"marker": "o"}
    draw_against_epsilon(cost, sheet)
    draw_slopes(slope, sheet)
    return sheet.finish(figure, keys)


def draw_against_epsilon(axes: Axes, sheet: Sheet) -> None:
    for one in sheet.series:
        sheet.plot(axes, one, one.points.epsilon, one.points.cost)
        _theory(axes, sheet, one, one.points.epsilon, one.points.cost)
    axes.set_title("Cost against ε")
    style.log_axes(axes, EPSILON, "cost")


def draw_against_error(axes: Axes, sheet: Sheet, work: str) -> None:
    """The work-precision diagram; `work` is cost or seconds."""
    for one in sheet.series:
        known, unknown = one.resolved, _unresolved(one)
        sheet.plot(axes, one, known.error, known[work])
        sheet.plot(axes, one, unknown.error, unknown[work], **_HOLLOW)
        if work == "cost":
            _theory(axes, sheet, one, known.error, known.cost)
    axes.set_title(f"{'Cost' if work == 'cost' else 'Time'} against error")
    marked = " †" if any(one.stand_in for one in sheet.series) else ""
    style.log_axes(axes, f"achieved error{marked}", work, empty="No error is known.")


def draw_slopes(axes: Axes, sheet: Sheet) -> None:
    for one in sheet.series:
        sheet.plot(axes, one, *one.slopes)
        if len(one.slopes[0]) and not math.isnan(one.theory_exponent):
            sheet.guide(axes, one, one.points.epsilon.iloc[[0, -1]], [one.theory_exponent] * 2)
    axes.set(title="Local slopes", ylabel="Δ log cost / Δ log 1/ε")
    style.log_axes(axes, EPSILON, None, empty="A slope takes two tolerances.")


def draw_ratios(axes: Axes, sheet: Sheet, verdicts: list[Verdict]) -> None:
    for verdict in verdicts:
        sheet.plot(axes, verdict.first, verdict.at_epsilon.tolerances, verdict.at_epsilon.values)
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    axes.set_title("Ratio of the costs")
    style.log_axes(axes, EPSILON, "mdfem / single_level", empty="No common tolerance.")


def _unresolved(one: Series) -> pd.DataFrame:
    return one.points[(one.points.unresolved != "") & (one.points.error > 0)]


def _theory(axes: Axes, sheet: Sheet, one: Series, tolerance: pd.Series, cost: pd.Series) -> None:
    """A line of the theory's slope through the last point, over the last part of the series."""
    if len(cost) < 2 or not one.theory_exponent > 0:
        return
    rise = 0.6 * min(
        one.theory_exponent * math.log(tolerance.max() / tolerance.iloc[-1]),
        abs(math.log(cost.iloc[-1] / max(cost.min(), 1))),
    )
    x = tolerance.iloc[-1] * np.exp([rise / one.theory_exponent, 0])
    sheet.guide(axes, one, x, cost.iloc[-1] * np.exp([-rise, 0]))
