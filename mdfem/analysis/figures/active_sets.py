"""Figures of the active set: its growth, its make-up, and its terms against their bounds."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mdfem.analysis.figures.costs import EPSILON
from mdfem.analysis.figures.lines import GUIDE, SeriesGroup
from mdfem.analysis.figures.panels import Drawing, add_key
from mdfem.analysis.study.series import Series
from mdfem.display import style

_MOST_DOTS = 3000

ReadTerms = Callable[[str], pd.DataFrame | None]
"""The table of terms of the run with a given id, or None if it has none."""


def active_set_drawing(group: SeriesGroup, read_terms: ReadTerms) -> Drawing | None:
    """Of those series that have an active set, with the terms of the finest run of each."""
    group = SeriesGroup([one for one in group.series if one.points.active_set_size.notna().any()])
    tables = {one: read_terms(one.run_ids[-1]) for one in group.series if not one.is_plan}
    terms = {one: table for one, table in tables.items() if table is not None}
    panels: dict[str, Callable[..., str]] = {"size": _size}
    if any(one.points.largest_cardinality.notna().any() for one in group.series):
        panels["largest"] = _cardinality
    if terms:
        panels["make-up"] = partial(_make_up, terms=terms)
    if bounded := {one: table for one, table in terms.items() if len(_bounded(table))}:
        panels["bounds"] = partial(_against_bounds, terms=bounded)
    return group.drawing(panels) if group.series else None


def _bounded(terms: pd.DataFrame) -> pd.DataFrame:
    """The computed terms, other than the empty set, that have an a-priori bound."""
    return terms[(terms.cardinality > 0) & (terms.bound > 0) & (terms.value.abs() > 0)]


def _size(axes: Axes, group: SeriesGroup) -> str:
    guided = False
    for one in group.series:
        group.plot(axes, one, one.points.epsilon, one.points.active_set_size)
        guided |= group.guide(axes, one, one.points.epsilon, one.points.size_bound)
    axes.set_title("Size of the active set")
    style.log_axes(axes, EPSILON, "|U|")
    return "The terms in the active set U." + " Dotted: the paper's bound." * guided


def _cardinality(axes: Axes, group: SeriesGroup) -> str:
    guided = False
    for one in group.series:
        group.plot(axes, one, one.points.epsilon, one.points.largest_cardinality)
        # The paper gives only the order, ln(1/ε)/ln ln(1/ε), which grows from ε = e^−e on.
        small = one.points[one.points.epsilon < np.exp(-np.exp(1))]
        if one.method == "mdfem" and len(small) > 1:
            growth = -np.log(small.epsilon) / np.log(-np.log(small.epsilon))
            scale = (small.largest_cardinality / growth).max()
            guided |= group.guide(axes, one, small.epsilon, scale * growth)
    axes.set(title="Largest term", ylabel="max |u|", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    style.log_axes(axes, EPSILON, None)
    order = " Dotted: the paper's order ln(1/ε)/ln ln(1/ε), scaled to touch the data."
    return "The most variables in a term." + order * guided


def _make_up(axes: Axes, group: SeriesGroup, terms: Mapping[Series, pd.DataFrame]) -> str:
    for one, table in terms.items():
        group.plot(axes, one, *np.unique(table.cardinality, return_counts=True))
    axes.set(title="Make-up at the smallest ε", xlabel="variables in a term, |u|")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    style.log_axes(axes, None, "terms")
    return "The terms of the finest run, by their number of variables."


def _against_bounds(axes: Axes, group: SeriesGroup, terms: Mapping[Series, pd.DataFrame]) -> str:
    dots = {"linestyle": "", "markersize": 2.2, "markeredgewidth": 0, "alpha": 0.7}
    for one, table in terms.items():
        shown = _bounded(table).sort_values("bound", ascending=False)
        shown = shown[:: 1 + len(shown) // _MOST_DOTS]
        group.plot(axes, one, shown.bound, shown.value.abs(), rasterized=True, **dots)
    axes.plot(axes.dataLim.intervalx, axes.dataLim.intervalx, color=style.GREY, **GUIDE)
    add_key(axes, "theory", GUIDE)
    axes.set_title("Computed terms against their bounds")
    style.log_axes(axes, "a-priori bound γᵤ·Mᵤ·‖F‖", "|computed term|")
    floor = np.finfo(float).eps * max(abs(table.value.sum()) for table in terms.values())
    if (bottom := axes.get_ylim()[0]) < floor / 1e3:
        axes.set_autoscale_on(False)
        axes.axhspan(bottom, floor, color="black", alpha=0.06, linewidth=0)
        note = "under the rounding of the sum"
        axes.text(0.02, 0.03, note, color=style.GREY, fontsize=7, transform=axes.transAxes)
    return "A dot for each term of the finest run. Dotted: a term equal to its bound."
