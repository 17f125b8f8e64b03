"""The look that all figures share. Nothing here needs a display or changes global state."""

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator, ScalarFormatter

from mdfem.display.colours import COLOURS, GREY
from mdfem.display.tables import printable

WIDTH = 7.2
"""Inches: the text width of a two-column journal page."""

_MARKERS = "os^DvP<X>*"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS = {
    # Labels hold users' names and formulas, in which $ and \ must stay what they are.
    "text.parse_math": False,
    "font.size": 8,
    "figure.titlesize": 9,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ebebeb",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
    "savefig.dpi": 200,
    # Many journals refuse the default Type 3 fonts.
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    """The context in which to draw and save figures, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def log_axes(axes: Axes, x: str | None, y: str | None, *, falling: bool = True) -> None:
    """Make the axes that are given a label logarithmic. Call it after plotting.

    With `falling`, x decreases to the right, so that a cost exponent is a rising slope. A panel
    with nothing to show says so.
    """
    least = axes.dataLim.minposx, axes.dataLim.minposy
    if (x is not None and np.isinf(least[0])) or (y is not None and np.isinf(least[1])):
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No data.", ha="center", color=GREY, transform=axes.transAxes)
        return
    box = axes.dataLim
    if x is not None:
        axes.set(xmargin=_margin(least[0], box.x1), xscale="log", xlabel=x)
        label_decades(axes.xaxis, 5)
        axes.xaxis.set_inverted(falling)
    if y is not None:
        axes.set(ymargin=_margin(least[1], box.y1), yscale="log", ylabel=y)
        label_decades(axes.yaxis, 7)


def value_axis(axis: Axis) -> None:
    """Label a linear axis with whole values. An offset in the corner is easy to overlook."""
    axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(formatter := ScalarFormatter(useOffset=False))
    formatter.set_powerlimits((-4, 6))


def shorten(text: str, width: int = 60) -> str:
    """One printable line of at most `width` characters, cut in the middle."""
    line = " ".join(printable(text).split())
    return line if len(line) <= width else f"{line[: width // 2]}…{line[1 - width // 2 :]}"


def axis_label(name: str, unit: str | None) -> str:
    """Such as `head [m]`. The name is cut short, so that the unit keeps its room."""
    return f"{shorten(name, 40)} [{shorten(unit, 20)}]".lstrip() if unit else shorten(name, 48)


def legend_below(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Add a legend in as many columns as fit, and make the figure taller to hold it."""
    room = round(16.5 * figure.get_figwidth())
    lines = [textwrap.fill(shorten(label, 200), room - 10) for label in labels]
    columns = max(1, min(len(lines), room // (max(map(len, lines)) + 8)))
    rows = math.ceil(len(lines) / columns) + sum(line.count("\n") for line in lines)
    figure.set_figheight(figure.get_figheight() + 0.17 * rows + 0.1)
    figure.legend(handles, lines, loc="outside lower center", ncols=columns, handlelength=2.8)


def save(figure: Figure, stem: Path, note: str = "") -> list[Path]:
    """Write stem.png and stem.pdf, with `note` in their metadata."""
    png, pdf = stem.with_suffix(".png"), stem.with_suffix(".pdf")
    figure.savefig(png, metadata={"Description": note})
    figure.set_layout_engine("none")  # The layout is half of the time, and is now known.
    figure.savefig(pdf, metadata={"Subject": note, "CreationDate": None})
    return [png, pdf]


def label_decades(axis: Axis, most: int) -> None:
    """Label powers of ten, and their doubles and halves where the data span few of them.

    Matplotlib's own ticks overflow on the hundreds of decades that plans cover.
    """
    low, high = np.log10(sorted(axis.get_view_interval()))
    stride = next(s for s in (1, 2, 3, 4, 5, 10, 20, 25, 50, 100, 200) if high - low <= s * most)
    digits = [1] if high - low > 1.8 else [1, 2, 5] if high - low > 0.6 else range(1, 10)
    decades = np.arange(low // stride * stride, high + 1, stride)
    logs = np.add.outer(decades, np.log10(digits)).ravel()
    ticks = 10 ** logs[(low <= logs) & (logs <= high)]
    axis.set_major_locator(FixedLocator(list(ticks)) if len(ticks) > 1 else MaxNLocator(3))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_power))


def _margin(low: float, high: float) -> float:
    """The usual margin of a logarithmic axis, or less if that would leave the range of floats."""
    logs = np.log10([low, high])
    return float(np.clip((307 - np.abs(logs).max()) / (np.ptp(logs) + 1), 0, 0.05))


def _power(value: float, _position: int | None = None) -> str:
    digits, exponent = f"{value:.2e}".split("e")
    if -1 <= int(exponent) <= 2:
        return f"{value:.3g}"
    factor = "" if float(digits) == 1 else f"{float(digits):g}·"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
