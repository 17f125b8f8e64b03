"""Figures of the active set: its growth, its make-up, and its terms against their bounds."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mdfem.analysis.costs import EPSILON
from mdfem.analysis.series import Series
from mdfem.analysis.sheets import GUIDE, Sheet
from mdfem.display import style

_MOST_DOTS = 3000


def active_set_figure(sheet: Sheet, terms: Mapping[Series, pd.DataFrame]) -> Figure:
    """`terms` holds the terms of each series' finest run, where they were recorded."""
    recorded = {one: terms[one] for one in sheet.series if one in terms}
    bounded = {one: table for one, table in recorded.items() if len(bounded_terms(table))}
    count = 2 + bool(recorded) + bool(bounded)
    figure = style.new_figure(5.2 if count == 4 else 2.7)
    panels = figure.subplots(*((2, 2) if count == 4 else (1, count))).ravel()
    _size(panels[0], sheet)
    _cardinality(panels[1], sheet)
    if recorded:
        _make_up(panels[2], sheet, recorded)
    if bounded:
        _against_bounds(panels[3], sheet, bounded)
    planned = any(one.method == "mdfem" for one in sheet.series)
    return sheet.finish(figure, {"the paper's bound or order": GUIDE} if planned else {})


def bounded_terms(terms: pd.DataFrame) -> pd.DataFrame:
    """The computed terms, other than the empty set, that have an a-priori size γ_u·M_u."""
    return terms[(terms.cardinality > 0) & (terms.bound > 0) & (terms.value.abs() > 0)]


def _size(axes: Axes, sheet: Sheet) -> None:
    for one in sheet.series:
        sheet.plot(axes, one, one.points.epsilon, one.points.active_set_size)
        sheet.guide(axes, one, one.points.epsilon, one.points.size_bound)
    axes.set_title("Size of the active set")
    style.log_axes(axes, EPSILON, "|U|")


def _cardinality(axes: Axes, sheet: Sheet) -> None:
    for one in sheet.series:
        sheet.plot(axes, one, one.points.epsilon, one.points.largest_cardinality)
        # The paper gives only the order, ln(1/ε)/ln ln(1/ε), which grows from ε = e^−e on.
        small = one.points[one.points.epsilon < np.exp(-np.exp(1))]
        if one.method == "mdfem" and len(small) > 1:
            order = -np.log(small.epsilon) / np.log(-np.log(small.epsilon))
            scale = (small.largest_cardinality / order).max()
            sheet.guide(axes, one, small.epsilon, scale * order)
    axes.set(title="Largest term", ylabel="max |u|", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    style.log_axes(axes, EPSILON, None)


def _make_up(axes: Axes, sheet: Sheet, terms: Mapping[Series, pd.DataFrame]) -> None:
    for one, table in terms.items():
        sheet.plot(axes, one, *np.unique(table.cardinality, return_counts=True))
    axes.set(title="Make-up at the smallest ε", xlabel="variables in a term, |u|")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    style.log_axes(axes, None, "terms")


def _against_bounds(axes: Axes, sheet: Sheet, terms: Mapping[Series, pd.DataFrame]) -> None:
    dots = {"linestyle": "", "markersize": 2.2, "markeredgewidth": 0, "alpha": 0.7}
    for one, table in terms.items():
        shown = bounded_terms(table).sort_values("bound", ascending=False)
        shown = shown[:: 1 + len(shown) // _MOST_DOTS]
        sheet.plot(axes, one, shown.bound, shown.value.abs(), rasterized=True, **dots)
    axes.plot(axes.dataLim.intervalx, axes.dataLim.intervalx, color=style.GREY, **GUIDE)
    axes.set_title("Computed terms against their bounds")
    style.log_axes(axes, "a-priori size γᵤ·Mᵤ", "|computed term|")
    floor = np.finfo(float).eps * max(abs(table.value.sum()) for table in terms.values())
    if (bottom := axes.get_ylim()[0]) < floor / 1e3:
        axes.set_autoscale_on(False)
        axes.axhspan(bottom, floor, color="black", alpha=0.06, linewidth=0)
        note = "under the rounding of the sum"
        axes.text(0.02, 0.03, note, color=style.GREY, fontsize=7, transform=axes.transAxes)
