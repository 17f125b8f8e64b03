"""Figures made of panels, saved whole and panel by panel.

Each panel returns its own caption and adds its own keys to the legend, so neither can mention what
is not drawn.
"""

import base64
import math
import re
import string
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from mdfem.display import style

Look = dict[str, Any]
"""The arguments of `Axes.plot` that tell a line from others."""
Panel = Callable[[Axes], str]
"""Draws into the axes, and returns its caption."""


@dataclass(frozen=True)
class Drawing:
    """A figure that is yet to be drawn."""

    title: str
    panels: Mapping[str, Panel]
    """By a name, which ends the name of the panel's own file."""
    sources: Mapping[str, Sequence[str]]
    """The ids of the runs behind each line."""
    height: float = 2.6
    """Of a panel, in inches."""


@dataclass(frozen=True)
class SavedFigure:
    """A saved figure."""

    png: Path
    caption: str
    sources: Mapping[str, Sequence[str]]
    panels: Sequence[str]
    """The file names of the single panels, if it has several."""
    width: float

    @property
    def data(self) -> str:
        return base64.b64encode(self.png.read_bytes()).decode()


def add_key(axes: Axes, label: str, look: Look) -> None:
    """An entry of the legend. One without a colour is grey, and comes after the others."""
    grey: Look = {"color": style.GREY}
    axes.plot([], [], **grey | look, gid=label)


def save_figure(drawing: Drawing, stem: Path) -> SavedFigure:
    """Write the figure as stem.png and stem.pdf, and each of several panels under panels/."""
    caption, width = save_panels(drawing, stem)
    singles = []
    if len(drawing.panels) > 1:
        (folder := stem.parent / "panels").mkdir(exist_ok=True)
        singles = [f"{stem.name}_{name}" for name in stems(drawing.panels, "answer")]
        for name, panel in zip(singles, drawing.panels.values(), strict=True):
            save_panels(replace(drawing, panels={name: panel}), folder / name)
    return SavedFigure(stem.with_suffix(".png"), caption, drawing.sources, singles, width)


def stems(names: Iterable[str], fallback: str) -> list[str]:
    """Distinct file names, whatever things are called."""
    found: list[str] = []
    for name in names:
        stem = re.sub("[^a-z0-9]+", "-", name.lower())[:40].strip("-") or fallback
        while stem in found:
            stem += f"-{len(found) + 1}"
        found.append(stem)
    return found


def save_panels(drawing: Drawing, stem: Path) -> tuple[str, float]:
    """Write one figure as stem.png and stem.pdf. Returns the caption and the width."""
    panels = drawing.panels.values()
    columns = 3 if len(panels) == 3 else min(2, len(panels))
    rows, width = math.ceil(len(panels) / columns), style.WIDTH if columns > 1 else 4.8
    figure, captions = style.new_figure(rows * drawing.height, width), []
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1)
        letter = f"({string.ascii_lowercase[number % 26]}) " if columns > 1 else ""
        captions.append(letter + panel(axes))
        axes.set_title(letter + axes.get_title(loc="left"))
    if drawing.title:
        figure.suptitle(style.shorten(drawing.title, round(12 * width)), fontweight="bold")
    keys = {label: line for axes in figure.axes for line in axes.lines if (label := line.get_gid())}
    if labels := sorted(keys, key=lambda label: keys[label].get_color() == style.GREY):
        style.legend_below(figure, [keys[label] for label in labels], labels)
    run_ids = " ".join(run_id for ids in drawing.sources.values() for run_id in ids)
    style.save(figure, stem, f"MLflow runs: {run_ids}")
    return " ".join(captions), width
