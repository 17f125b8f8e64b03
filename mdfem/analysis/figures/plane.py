"""The (p*, d′/τ) plane, and where in it the paper's exponents favour the MDFEM."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from mdfem.analysis.figures.panels import Drawing, Look, add_key
from mdfem.analysis.study.labels import grouped
from mdfem.analysis.study.series import Series
from mdfem.display import style

_MOST_NAMED = 16


def plane_drawing(series: list[Series]) -> Drawing | None:
    """Of the series that have a place in the plane, which are the planned ones with a mesh."""
    placed = [one for one in series if one.theory["p_star"] > 0 and one.theory["d_prime"] > 0]
    sources = {one.label: one.run_ids for one in placed}
    return Drawing("", {"plane": partial(_draw, series=placed)}, sources, 3.6) if placed else None


def _draw(axes: Axes, series: list[Series]) -> str:
    cases = sorted(grouped(series, _place), key=lambda case: _place(case[0]))
    places = np.array([_place(case[0]) for case in cases])
    right, top = np.maximum([0.6, 0.65], 1.12 * places.max(axis=0))

    # a_SL > a_MDFEM to the left of p* = 1/3 − 2r/3, and λ = (1 − p*)/(p*(1 + r)), for r = d′/τ.
    axes.fill([0, 1 / 3, 0], [0, 0, 1 / 2], color=style.colour(0), alpha=0.13, linewidth=0)
    axes.plot([1 / 3, 0], [0, 1 / 2], color=style.colour(0), gid="p* = 1/3 − 2d′/(3τ)")
    r = np.linspace(0, top, 50)
    for rate, dashes, label in (
        (1, "--", "λ = 1: shifted rules beyond"),
        (0.5, ":", "λ = ½: no theorem beyond"),
    ):
        axes.plot(1 / (1 + rate * (1 + r)), r, dashes, color=style.GREY, gid=label)
    axes.text(0.008, 0.015, "theory favours the MDFEM", color=style.colour(0))

    dots: Look = {"marker": "o", "color": "black", "linestyle": ""}
    axes.plot(*places.T, **dots)
    for number, case in enumerate(cases[:_MOST_NAMED], 1):
        axes.annotate(str(number), _place(case[0]), (4, -2.5), textcoords="offset points")
        names = list(dict.fromkeys(_name(one) for one in case))
        shown = names if len(names) <= 2 else [names[0], f"and {len(names) - 1} more"]
        add_key(axes, f"{number}: {'; '.join(shown)}", dots)
    axes.set(xlim=(0, min(right, 1)), ylim=(0, top), xlabel="summability p*", ylabel="d′/τ")
    caption = "The cases studied. Left of the boundary, a_MDFEM is smaller than a_SL."
    proven = " In brackets: the lower τ that the paper proves for a case."
    return caption + proven * any(one.beyond_proof for one in series)


def _name(one: Series) -> str:
    proven = f" ({one.theory['tau_proven']:.3g})" if one.beyond_proof else ""
    return f"{style.shorten(one.problem, 44)}, τ = {one.theory['tau']:.3g}{proven}"


def _place(one: Series) -> tuple[float, float]:
    ratio = one.theory["d_prime"] / one.theory["tau"]
    return round(one.theory["p_star"], 6), round(0 if math.isnan(ratio) else ratio, 6)
