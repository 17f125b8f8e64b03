"""Pictures of one run: a sample of the field, the solution at the mean, meshes and terms."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from mdfem.display import style
from mdfem.fem.picture import Picture, PicturedMesh
from mdfem.result import Term
from mdfem.types import Floats, Ints

_BARS = 14
# A plane cuts a tetrahedron, whose corners are sorted by height, in one or two triangles. These
# are the edges on which their corners lie, by the number of corners under the plane.
_CUTS = (
    (1, ((0, 1), (0, 2), (0, 3))),
    (2, ((0, 2), (0, 3), (1, 3))),
    (2, ((0, 2), (1, 3), (1, 2))),
    (3, ((0, 3), (1, 3), (2, 3))),
)


def draw_pictures(picture: Picture | None, terms: Sequence[Term], folder: Path) -> list[Path]:
    """Write field, solution, meshes and terms, those there are, as PNG and PDF. List the files."""
    folder.mkdir(parents=True, exist_ok=True)
    figures = {}
    with style.styled():
        if picture is not None:
            figures["field"] = _on_mesh(
                picture, picture.coefficient, "A sample of the coefficient", "a", "viridis"
            )
            figures["solution"] = _on_mesh(
                picture, picture.solution, "The solution at y = 0", "u", "magma"
            )
            if picture.meshes:
                figures["meshes"] = _meshes(picture.meshes)
        if any(term.value for term in terms):
            figures["terms"] = _contributions([term for term in terms if term.value])
        return [file for name in figures for file in style.save(figures[name], folder / name)]


def section(columns: Floats, cells: Ints, axis: int, height: float) -> Floats:
    """Cut tetrahedra with the plane on which row `axis` of `columns` equals `height`.

    `columns` holds coordinates and values, a column for each vertex, and `cells` has the shape
    (4, cells). The result has the same rows, and three columns for each triangle of the cut.
    """
    above = columns[axis] - height
    corners = np.take_along_axis(cells, above[cells].argsort(axis=0), axis=0)
    under = (above[corners] < 0).sum(axis=0)
    pieces = []
    for count, edges in _CUTS:
        low, high = (corners[:, under == count][ends].T.ravel() for ends in np.transpose(edges))
        share = above[low] / (above[low] - above[high])
        pieces.append((1 - share) * columns[:, low] + share * columns[:, high])
    return np.hstack(pieces)


def shade(
    axes: Axes,
    columns: Floats,
    cells: Ints,
    names: str,
    normal: int = 2,
    height: float | None = None,
    **look: Any,
) -> tuple[Collection, str]:
    """Colour triangles by nodal values, or else a section of tetrahedra across the axis `normal`.

    `columns` and `cells` are as for `section`, and `names` has a letter for each coordinate.
    Returns the image, and the equation of the section's plane if there is one.
    """
    plane, triangles = "", cells.T
    if len(cells) == 4:
        if height is None:  # The middle of the bounding box could lie in a gap of the domain.
            height = np.sort(columns[normal][cells].mean(axis=0))[len(cells.T) // 2]
        columns = np.delete(section(columns, cells, normal, height), normal, axis=0)
        triangles = np.arange(columns.shape[1]).reshape(-1, 3)
        plane, names = f"{names[normal]} = {height:.3g}", names.replace(names[normal], "")
    across, up, values = columns
    look.setdefault("shading", "gouraud")
    image = axes.tripcolor(Triangulation(across, up, triangles), values, rasterized=True, **look)
    axes.set(aspect="equal", xlabel=names[0], ylabel=names[1])
    axes.margins(0)
    axes.grid(False)
    return image, plane


def _on_mesh(picture: Picture, values: Floats, title: str, symbol: str, colours: str) -> Figure:
    points = picture.points
    steep = symbol == "a" and 0 < 200 * values.min() < values.max()
    figure = style.new_figure(*{1: (2.6, 3.6), 2: (3.1, 3.8), 3: (2.5, style.WIDTH)}[len(points)])
    figure.suptitle(title)
    panels = figure.subplots(1, 3 if len(points) == 3 else 1, squeeze=False)[0]
    if len(points) == 1:
        order = points[0].argsort()
        panels[0].plot(points[0, order], values[order], color=style.COLOURS[0])
        panels[0].set(xlabel="x", ylabel=symbol)
        style.log_axes(panels[0], None, symbol if steep else None)
        return figure
    columns = np.vstack([points, values])
    norm = (LogNorm if steep else Normalize)(values.min(), values.max())
    for axes, normal in zip(panels, (2, 1, 0), strict=False):
        image, plane = shade(axes, columns, picture.cells, "xyz", normal, norm=norm, cmap=colours)
        axes.set_title(plane)
    bar = figure.colorbar(image, ax=panels, label=symbol, shrink=0.85)
    if steep:
        style.label_decades(bar.ax.yaxis, 7)
    return figure


def _meshes(meshes: Sequence[PicturedMesh]) -> Figure:
    figure = style.new_figure(2.6, min(style.WIDTH, 0.8 + 2.6 * len(meshes)))
    figure.suptitle("The meshes")
    panels = figure.subplots(1, len(meshes), squeeze=False, sharey=True)[0]
    sizes = [np.ptp(mesh.points[:, mesh.cells], axis=1).max(axis=0) for mesh in meshes]
    norm = LogNorm(min(map(np.min, sizes)) / 2, max(map(np.max, sizes)) * 2)
    for axes, mesh, size in zip(panels, meshes, sizes, strict=True):
        axes.set_title(f"ℓ = {mesh.level}: {len(size):,} cells, P{mesh.order}")
        if len(mesh.points) == 1:
            axes.stairs(size, mesh.points[0], baseline=None, color=style.COLOURS[0])
            axes.set(xlabel="x", ylim=(norm.vmin, norm.vmax))
            style.log_axes(axes, None, "cell size")
        else:
            image = _cells(axes, mesh, size, norm)
        axes.label_outer()
    if len(meshes[0].points) > 1:
        bar = figure.colorbar(image, ax=panels, label="cell size", shrink=0.7)
        style.label_decades(bar.ax.yaxis, 7)
    return figure


def _cells(axes: Axes, mesh: PicturedMesh, size: Floats, norm: Normalize) -> Collection:
    """Triangles shaded by their size, or in 3D a section through the smallest cell."""
    corners = len(mesh.cells)
    columns = np.vstack([mesh.points[:, mesh.cells.T.ravel()], np.repeat(size, corners)])
    apart = np.arange(mesh.cells.size).reshape(-1, corners).T
    height = mesh.points[-1, mesh.cells[:, size.argmin()]].mean()
    look: dict[str, Any] = {
        "shading": "flat",
        "norm": norm,
        "cmap": "YlOrRd_r",
        "edgecolors": "black",
    }
    image, plane = shade(axes, columns, apart, "xyz", height=height, **look)
    image.set_linewidth(min(0.4, 6 / len(image.get_paths()) ** 0.5))
    axes.set_title(f"{axes.get_title('left')}\n{plane}".strip())
    return image


def _contributions(terms: list[Term]) -> Figure:
    figure = style.new_figure(3.0)
    largest, every = figure.subplots(1, 2)
    terms = sorted(terms, key=lambda term: -abs(term.value))
    _largest(largest, terms[:_BARS])

    sizes = np.abs([term.value for term in terms])
    counts = np.array([len(term.variables) for term in terms])
    for index, count in enumerate(np.unique(counts)):
        (ranks,) = np.nonzero(counts == count)
        look = {"color": style.colour(index), "marker": style.marker(index), "markersize": 2.6}
        every.plot(ranks + 1, sizes[ranks], linestyle="", label=count, rasterized=True, **look)
    style.log_axes(every, "rank", "|contribution|", falling=False)
    every.set_title(f"Terms that are not zero: {len(terms):,}")
    every.legend(title="variables", loc="lower left", ncols=1 + len(set(counts)) // 7)
    return figure


def _largest(axes: Axes, terms: list[Term]) -> None:
    signs = {"positive": style.COLOURS[0], "negative": style.COLOURS[1]}
    sizes = [abs(term.value) for term in terms]
    colours = [signs["positive" if term.value > 0 else "negative"] for term in terms]
    axes.barh(range(len(terms)), sizes, color=colours, log=True)
    axes.set_yticks(range(len(terms)), [f"{_braces(term)}, ℓ = {term.level}" for term in terms])
    axes.set(title="The largest terms: variables and mesh level", ylim=(_BARS - 0.4, -0.6))
    axes.set_xlim(left=min(sizes) / 10)
    axes.grid(False, axis="y")
    style.log_axes(axes, "|contribution|", None, falling=False)
    axes.legend([Patch(color=colour) for colour in signs.values()], signs, loc="lower right")


def _braces(term: Term) -> str:
    names = [str(j) for j in term.variables]
    return "{" + ", ".join(names if len(names) < 6 else [*names[:2], "…", names[-1]]) + "}"
