"""Figures of a run's statistics: densities, Sobol' indices beside their modes, and the fields."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mdfem.analysis.figures.panels import Drawing, Look, Panel, add_key, save_panels
from mdfem.analysis.figures.pictures import shade
from mdfem.display import style
from mdfem.display.digits import with_error
from mdfem.display.vtu import read_vtu
from mdfem.result.findings import ShownIndex, correlation_note, leading_indices, quantity
from mdfem.tracking.record import FIELDS, MODES, PICTURES, Record, statistics_of
from mdfem.types import Floats, Ints

_MOST_OUTPUTS = 6
_FIRST, _TOTAL = style.COLOURS[:2]
_QUANTILE: Look = {"color": style.COLOURS[1], "linewidth": 0.9}
_THRESHOLD: Look = {"color": "black", "linewidth": 0.9, "linestyle": "--"}
_FIELDS = {"mean": "magma", "standard_deviation": "viridis"}
_MODE_ROOM = 0.3
"""The width of a mode's picture, where an index of 1 has a width of 1."""


def draw_statistics(record: Record, folder: Path) -> list[Path]:
    """Add the figures of its statistics to the pictures in a run's folder, and list the files."""
    files = []
    with style.styled():
        for name, drawing in statistics_drawings(record, folder):
            save_panels(drawing, folder / PICTURES / name)
            files += [folder / PICTURES / f"{name}.{kind}" for kind in ("png", "pdf")]
    return files


def statistics_drawings(
    record: Record, folder: Path, title: str = ""
) -> Iterator[tuple[str, Drawing]]:
    """The figures that a record and its files in `folder` allow, each with a name."""
    modes = pd.read_csv(folder / MODES) if (folder / MODES).is_file() else pd.DataFrame()
    densities, indices, rows = dict[str, Panel](), dict[str, Panel](), 0
    for key, found in statistics_of(record).items():
        answer = record["outputs"][key] if key else record
        name = style.shorten(answer.get("label") or key, 32) or "the answer"
        if "density" in found:
            densities[key] = partial(_density, found=found, name=name, unit=answer.get("unit"))
        if leading := leading_indices(found):
            indices[key] = partial(_indices, leading=leading, modes=modes, name=name)
            rows = max(rows, len(leading))
    sources = {record["name"]: [record["run_id"] or ""]}
    for stem, draws, height in (("density", densities, 2.6), ("sobol", indices, 0.9 + 0.42 * rows)):
        panels = dict(islice(draws.items(), _MOST_OUTPUTS))
        if panels:
            yield stem, Drawing(title, panels, sources, height)
    if (folder / FIELDS).is_file():
        points, cells, arrays = read_vtu(folder / FIELDS)
        field = partial(_field, points=points, cells=cells)
        panels = {name: partial(field, values=arrays[name], name=name) for name in _FIELDS}
        across, up = np.ptp(points, axis=1)[_axes(points, 2)]
        height = min(3.0, 1.5 + 3 * up / across) if len(cells) > 2 else 2.6
        yield "moments", Drawing(title, panels, sources, height)


def _density(axes: Axes, found: Record, name: str, unit: str | None) -> str:
    edges, heights = (np.array(found["density"][key], dtype=float) for key in ("edges", "heights"))
    axes.stairs(heights, edges, fill=True, color=_FIRST, alpha=0.35)
    axes.stairs(heights, edges, color=_FIRST, linewidth=0.7)
    marks = [
        (value, f"{100 * level:.6g}%", "quantile", _QUANTILE)
        for level, value in zip(found.get("levels", ()), found.get("quantiles", ()), strict=True)
        if value is not None
    ]
    reach, text = (edges[-1] - edges[0]) / 2, f"The density of {name}, as a histogram."
    for k, threshold in enumerate(found.get("thresholds", ())):
        if (p := found["above"][k]) is None:
            continue
        event = quantity(f"> {threshold:.6g}", unit)
        text += f" P({event}) = {with_error(p, found['above_error'][k])}."
        if edges[0] - reach < threshold < edges[-1] + reach:
            marks.append((threshold, f"P = {p:.3g}", "threshold", _THRESHOLD))
    # Labels stand at three heights in turn, so that neighbours stay apart.
    for k, (value, label, kind, look) in enumerate(sorted(marks, key=lambda mark: mark[0])):
        top = 0.94 - 0.07 * (k % 3)
        axes.axvline(value, ymax=top, **look)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        place = axes.get_xaxis_transform()
        axes.text(value, top + 0.015, label, ha="center", size=7, transform=place, bbox=box)
        add_key(axes, kind, look)
    axes.set(
        title=f"The distribution of {name}", xlabel=style.axis_label(name, unit), ylabel="density"
    )
    axes.set_ylim(0, 1.35 * heights.max() or 1)
    style.value_axis(axes.xaxis)
    return text


def _indices(axes: Axes, leading: list[ShownIndex], modes: pd.DataFrame, name: str) -> str:
    variables = [index.variable for index in leading]
    rows = np.arange(len(variables))
    for order, label, colour, shift in (
        ("first", "first-order index", _FIRST, -0.19),
        ("total", "total index", _TOTAL, 0.19),
    ):
        values, errors = (
            np.array([getattr(index, order + end) for index in leading], dtype=float)
            for end in ("", "_error")
        )
        axes.barh(rows + shift, values, 0.36, xerr=errors, color=colour, error_kw={"lw": 0.7})
        for row, value, error in zip(rows + shift, values, errors, strict=True):
            axes.text(min(value + error, 1) + 0.015, row, f"{value:.3f}", va="center", size=6.5)
        add_key(axes, label, {"color": colour, "linewidth": 5})
    drawn = [row for row, j in enumerate(variables) if f"mode_{j}" in modes]
    for row in drawn:
        box = (-_MODE_ROOM - 0.03, row - 0.44, _MODE_ROOM, 0.88)
        _mode(axes.inset_axes(box, transform=axes.transData), modes, f"mode_{variables[row]}")
    names = [
        style.shorten(index.name, 18) + "\n(correlated)" * bool(correlation_note([index.name]))
        for index in leading
    ]
    axes.set_yticks(rows, names)
    axes.set_xticks(np.linspace(0, 1, 5))
    axes.set(xlim=(-(_MODE_ROOM + 0.05) * bool(drawn), 1.14), ylim=(len(rows) - 0.5, -0.5))
    axes.set(title=f"Sobol' indices of {name}", xlabel="share of the variance")
    axes.grid(False, axis="y")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    text = f"The leading Sobol' indices of {name}, with their error estimates."
    if note := correlation_note(index.name for index in leading):
        text += f" The {note}."
    if drawn:
        text += " Beside each is its mode on a scale of its own"
        text += ", red where positive" * ("y" in modes)
        text += f", at z = {modes.z[0]:.3g}." if "z" in modes else "."
    return text


def _mode(axes: Axes, modes: pd.DataFrame, column: str) -> None:
    size = 1.05 * np.nan_to_num(modes[column].abs().max()) or 1
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    if "y" not in modes:
        axes.axhline(0, color=style.GREY, linewidth=0.4)
        axes.plot(modes.x, modes[column], color="black", linewidth=0.7)
        axes.set_ylim(-size, size)
        return
    image = modes.pivot(index="y", columns="x", values=column)
    axes.imshow(image, cmap="coolwarm", vmin=-size, vmax=size, origin="lower", aspect="auto")
    axes.set_box_aspect(np.clip(np.ptp(modes.y) / np.ptp(modes.x), 0.25, 2))


def _axes(points: Floats, count: int) -> Ints:
    """The first `count` coordinate axes, of which those with no extent come last."""
    return np.argsort(np.ptp(points, axis=1) == 0, kind="stable")[:count]


def _field(axes: Axes, points: Floats, cells: Ints, values: Floats, name: str) -> str:
    title, dim = f"The {name.replace('_', ' ')} of u", len(cells) - 1
    axes.set_title(title)
    own = _axes(points, dim)
    columns, names = np.vstack([points[own], values]), "".join("xyz"[axis] for axis in own)
    if dim == 1:
        axes.plot(*columns[:, columns[0].argsort()], color=_FIRST)
        axes.set_xlabel(names[0])
        return f"{title}."
    image, plane = shade(axes, columns, cells, names, cmap=_FIELDS[name])
    axes.set_title(title := f"{title} at {plane}" if plane else title)
    wide = axes.dataLim.width > 2 * axes.dataLim.height
    axes.figure.colorbar(image, ax=axes, shrink=0.85, location="bottom" if wide else "right")
    return f"{title}."
