"""Which series share a figure, and the colour, marker and dashes of each line."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from mdfem.analysis.figures.panels import Drawing, Look, add_key
from mdfem.analysis.study.labels import grouped
from mdfem.analysis.study.series import Series
from mdfem.display import style
from mdfem.display.colours import method_colour, method_index

_MOST_ACROSS_PROBLEMS = 6
"""An experiment with no more series than this keeps all its problems in one figure."""
_MOST_SERIES = 12
_DASHES = ("-", "--", "-.")

GUIDE: Look = {"linestyle": ":", "linewidth": 1.0, "zorder": 1}
"""The look of what theory says."""
HOLLOW: Look = {"linestyle": "", "markerfacecolor": "white"}


@dataclass(frozen=True)
class SeriesGroup:
    """The series that are drawn together in each panel of one figure."""

    series: list[Series]

    @cached_property
    def title(self) -> str:
        problems = {one.problem for one in self.series}
        return problems.pop() if len(problems) == 1 else ""

    @cached_property
    def looks(self) -> dict[Series, Look]:
        lines = [(one.method, one.settings.get("cubature")) for one in self.series]
        return dict(zip(self.series, looks_of(lines), strict=True))

    def plot(self, axes: Axes, one: Series, x: ArrayLike, y: ArrayLike, **changes: Any) -> bool:
        """Draw a series and add it to the legend. False if it has nothing to draw."""
        if not np.isfinite(y).any():
            return False
        axes.plot(x, y, **self.looks[one] | changes)
        label = one.variant if self.title else one.label
        add_key(axes, label + " (cost with checks)" * one.fits_checks, self.looks[one])
        return True

    def guide(self, axes: Axes, one: Series, x: ArrayLike, y: ArrayLike) -> bool:
        """Draw what theory says of a series. False if it says nothing."""
        if np.isfinite(y).sum() < 2:
            return False
        axes.plot(x, y, color=self.looks[one]["color"], **GUIDE)
        add_key(axes, "theory", GUIDE)
        return True

    def drawing(self, draws: Mapping[str, Callable[..., str]]) -> Drawing:
        """A figure of these series, with a panel for each function."""
        panels = {name: partial(draw, group=self) for name, draw in draws.items()}
        return Drawing(self.title, panels, {one.label: one.run_ids for one in self.series})


def looks_of(lines: Sequence[tuple[str, Hashable]]) -> list[Look]:
    """A look for each pair of a method and a rule: the method's colour and the rule's dashes.

    Markers tell the rest apart, and dashes too where a method has only one rule.
    """
    looks = []
    for place, (method, rule) in enumerate(lines):
        rules = list(dict.fromkeys(other for name, other in lines if name == method))
        before = sum(name == method for name, _ in lines[:place])
        dashes = rules.index(rule) if len(rules) > 1 else before
        looks.append(
            {
                "color": method_colour(method),
                "marker": style.marker(method_index(method) + before),
                "linestyle": _DASHES[dashes % len(_DASHES)],
            }
        )
    return looks


def series_groups(series: list[Series]) -> list[SeriesGroup]:
    """Split the series of one experiment into figures that can still be read."""
    found = []
    for kind in grouped(series, lambda one: one.is_plan):
        few = len(kind) <= _MOST_ACROSS_PROBLEMS
        for same in [kind] if few else grouped(kind, lambda one: one.problem):
            found += [
                SeriesGroup(same[i : i + _MOST_SERIES]) for i in range(0, len(same), _MOST_SERIES)
            ]
    return found
