"""Figures made of panels, saved whole and panel by panel.

A panel draws itself and returns its caption, and a legend holds the keys that its panels added.
So neither can mention what is not drawn.
"""

import base64
import math
import re
import string
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from mdfem.display import style

Look = dict[str, Any]
"""The arguments of `Axes.plot` that tell a line from others."""


@dataclass(frozen=True)
class Panel:
    name: str
    draw: Callable[[Axes], str]


@dataclass(frozen=True)
class Drawing:
    """A figure that is yet to be drawn."""

    title: str
    panels: Sequence[Panel]
    sources: Mapping[str, Sequence[str]]
    """The ids of the runs behind each line."""
    height: float = 2.6
    """Of a panel, in inches."""


@dataclass(frozen=True)
class Plate:
    """A saved figure."""

    png: Path
    caption: str
    sources: Mapping[str, Sequence[str]]
    panels: Sequence[Path]
    """The files of the single panels, if it has several."""
    width: float

    @property
    def data(self) -> str:
        return base64.b64encode(self.png.read_bytes()).decode()


def add_key(axes: Axes, label: str, look: Look) -> None:
    """An entry of the legend. One without a colour is grey, and comes after the others."""
    grey: Look = {"color": style.GREY}
    axes.plot([], [], **grey | look, gid=label)


def save_plate(drawing: Drawing, stem: Path) -> Plate:
    """Write the figure as stem.png and stem.pdf, and each of several panels under panels/."""
    caption, width = save_panels(drawing, drawing.panels, stem)
    singles = []
    if len(drawing.panels) > 1:
        (folder := stem.parent / "panels").mkdir(exist_ok=True)
        names = stems([panel.name for panel in drawing.panels], "panel")
        for panel, name in zip(drawing.panels, names, strict=True):
            singles.append(folder / f"{stem.name}_{name}")
            save_panels(drawing, [panel], singles[-1])
    return Plate(stem.with_suffix(".png"), caption, drawing.sources, singles, width)


def run_note(sources: Mapping[str, Sequence[str]]) -> str:
    return f"MLflow runs: {' '.join(run_id for ids in sources.values() for run_id in ids)}"


def stems(names: Sequence[str], fallback: str) -> list[str]:
    """Distinct file names, whatever things are called."""
    found: list[str] = []
    for name in names:
        stem = re.sub("[^a-z0-9]+", "-", name.lower())[:40].strip("-") or fallback
        while stem in found:
            stem += f"-{len(found) + 1}"
        found.append(stem)
    return found


def save_panels(drawing: Drawing, panels: Sequence[Panel], stem: Path) -> tuple[str, float]:
    """Write one figure as stem.png and stem.pdf. Returns the caption and the width."""
    columns = 3 if len(panels) == 3 else min(2, len(panels))
    rows, width = math.ceil(len(panels) / columns), style.WIDTH if columns > 1 else 4.8
    figure, captions = style.new_figure(rows * drawing.height, width), []
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1)
        letter = f"({string.ascii_lowercase[number % 26]}) " if columns > 1 else ""
        captions.append(letter + panel.draw(axes))
        axes.set_title(letter + axes.get_title(loc="left"))
    if drawing.title:
        figure.suptitle(style.shorten(drawing.title, round(12 * width)), fontweight="bold")
    keys = {label: line for axes in figure.axes for line in axes.lines if (label := line.get_gid())}
    if labels := sorted(keys, key=lambda label: keys[label].get_color() == style.GREY):
        style.legend_below(figure, [keys[label] for label in labels], labels)
    style.save(figure, stem, run_note(drawing.sources))
    return " ".join(captions), width
