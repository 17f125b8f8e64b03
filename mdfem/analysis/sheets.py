"""Sheets: the series that share a figure, each with a look of its own."""

import string
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from mdfem.analysis.series import Series, grouped, method_index
from mdfem.display import style

_TOGETHER = 6
"""An experiment with no more series than this keeps all its problems on one sheet."""
_MOST = 12
_DASHES = ("-", "--", "-.")

Look = dict[str, Any]
GUIDE: Look = {"linestyle": ":", "linewidth": 1.0, "zorder": 1}
"""The look of what theory says."""


@dataclass(frozen=True)
class Sheet:
    series: list[Series]

    @property
    def title(self) -> str:
        problems = {one.problem for one in self.series}
        return problems.pop() if len(problems) == 1 else ""

    @cached_property
    def looks(self) -> dict[Series, Look]:
        """Colour shows the method, or else the rule; dashes or markers tell the rest apart."""
        methods = [method_index(one.method) for one in self.series]
        rules = [one.settings.get("cubature") for one in self.series]
        by_method = len(set(methods)) > 1
        colours = methods if by_method else [list(dict.fromkeys(rules)).index(r) for r in rules]
        if len(set(colours)) == 1:
            colours = list(range(len(self.series)))
        looks = {}
        for place, (one, colour) in enumerate(zip(self.series, colours, strict=True)):
            before = colours[:place].count(colour)
            if by_method or len(set(colours)) == len(colours):
                marker, dashes = colour + before // len(_DASHES), _DASHES[before % len(_DASHES)]
            else:
                marker, dashes = before, _DASHES[0]
            looks[one] = {
                "color": style.colour(colour),
                "marker": style.marker(marker),
                "linestyle": dashes,
            }
        return looks

    def plot(self, axes: Axes, one: Series, x: ArrayLike, y: ArrayLike, **changes: Any) -> None:
        axes.plot(x, y, **self.looks[one] | changes)

    def guide(self, axes: Axes, one: Series, x: ArrayLike, y: ArrayLike, **changes: Any) -> None:
        self.plot(axes, one, x, y, **GUIDE | {"marker": ""} | changes)

    def finish(self, figure: Figure, keys: dict[str, Look]) -> Figure:
        """Letter the panels, and add a legend of the series and of further `keys`."""
        for letter, axes in zip(string.ascii_lowercase, figure.axes, strict=False):
            axes.set_title(f"({letter}) {axes.get_title(loc='left')}")
        if self.title:
            figure.suptitle(style.shorten(self.title, 100), fontweight="bold")
        entries = {one.variant if self.title else one.label: self.looks[one] for one in self.series}
        entries |= {name: {"color": style.GREY} | look for name, look in keys.items()}
        handles = [Line2D([], [], **look) for look in entries.values()]
        style.legend_below(figure, handles, list(entries))
        return figure


def sheets(study: list[Series]) -> list[Sheet]:
    """Split the series of one experiment into figures that can still be read."""
    found = []
    # A lone run that serves as the reference has no error to draw, and would stretch the axes.
    drawn = [one for one in study if one.run_ids != (one.stand_in,)] or study
    for kind in grouped(drawn, lambda one: one.is_plan):
        for same in [kind] if len(kind) <= _TOGETHER else grouped(kind, lambda one: one.problem):
            found += [Sheet(same[i : i + _MOST]) for i in range(0, len(same), _MOST)]
    return found
