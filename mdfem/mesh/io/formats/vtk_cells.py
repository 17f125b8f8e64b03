"""Cells and arrays in VTK's numbering and naming, for the VTK and XDMF readers."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdfem.mesh.io.contents import Piece, UnusableMesh, by_value, check_size
from mdfem.types import Floats, Ints

POLYVERTEX, POLYLINE, STRIP, POLYGON, PIXEL, VOXEL = 2, 4, 6, 7, 8, 11
_TYPES = {
    "vertex": (1,),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (9, 23, 28, 30, 70, 77),
    "polygon": (POLYGON,),
    "tetra": (10, 24, 71, 78),
    "pyramid": (14, 27, 37, 74, 81),
    "prism": (13, 26, 31, 32, 73, 80),
    "hexahedron": (12, 25, 29, 33, 72, 79),
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds}
_BOXES = (
    ("vertex", [0]),
    ("line", [0, 1]),
    ("quad", [0, 1, 3, 2]),
    ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
)
"""By dimension, a box and its corners in the order in which x runs fastest."""
_MATERIAL = re.compile(
    r"(material|mat|region|subdomain|zone|marker|attribute|label)s?[ _]?(ids?)?|gmsh:physical|"
    r"cellentityids|\w+:ref|(cell|facet)_?(tags|markers)|objectid|elementblockids",
    re.IGNORECASE,
)
_GHOSTS, _DUPLICATE, _HIDDEN_POINT, _HIDDEN = "vtkGhostType", 1, 2, 32


def add_cells(piece: Piece, kinds: Ints, starts: Ints, sizes: Ints, nodes: Ints) -> Ints:
    """Add cells of VTK's types `kinds`. Cell i has `sizes[i]` of `nodes` from `starts[i]` on."""
    if not len(kinds) == len(starts) == len(sizes):
        raise ValueError("its cells and their types differ in number")
    if (starts < 0).any() or (sizes < 0).any() or (sizes > len(nodes) - starts).any():
        raise ValueError("its cells do not fit their offsets")
    ids = piece.reserve(len(kinds))
    for kind, chosen in by_value(kinds):
        for size, members in by_value(sizes[chosen]):
            own = chosen[members]
            if kind:  # Type 0 is the empty cell.
                _add(piece, kind, nodes[starts[own, None] + np.arange(size)], ids[own])
    return ids


def _add(piece: Piece, kind: int, rows: Ints, ids: Ints) -> None:
    if kind in (POLYVERTEX, POLYLINE, STRIP):
        shape, width = {POLYVERTEX: ("vertex", 1), POLYLINE: ("line", 2)}.get(kind, ("triangle", 3))
        windows = np.lib.stride_tricks.sliding_window_view(rows, width, axis=1)
        rows, ids = windows.reshape(-1, width), ids.repeat(windows.shape[1])
        proper = np.diff(np.sort(rows)).all(axis=1)  # A strip turns by repeating a node.
        piece.add(shape, rows[proper], ids[proper])
    elif kind in (PIXEL, VOXEL):
        shape, corners = _BOXES[2 + (kind == VOXEL)]
        piece.add(shape, rows[:, corners], ids)
    elif kind in _SHAPES:
        piece.add(_SHAPES[kind], rows, ids)
    else:
        what = "polyhedra" if kind in (15, 16, 41, 42) else f"cells of VTK's type {kind}"
        raise UnusableMesh(f"it has {what}. Cut them up, as with ParaView's Tetrahedralize")


def add_structured_cells(piece: Piece, counts: Sequence[int]) -> Ints:
    """Add the cells of a structured grid with `counts` points by axis, x running fastest."""
    if min(counts) < 1 or math.prod(counts) != len(piece.points):
        raise ValueError("its points do not fit its dimensions")
    rows = np.arange(len(piece.points)).reshape([n for n in reversed(counts) if n > 1])
    shape, corners = _BOXES[rows.ndim]
    boxes = np.lib.stride_tricks.sliding_window_view(rows, (2,) * rows.ndim)
    return piece.add(shape, boxes.reshape(-1, len(corners))[:, corners])


def structured_points(axes: Sequence[Any]) -> Floats:
    """The points of a grid with these coordinates or, for a `range`, indices along each axis."""
    dim = sum(len(axis) > 1 for axis in axes)
    check_size(math.factorial(dim) * math.prod(max(len(axis) - 1, 1) for axis in axes))
    grids = np.meshgrid(*reversed(axes), indexing="ij")
    return np.stack([grid.ravel() for grid in reversed(grids)], axis=1).astype(float)


def add_arrays(piece: Piece, ids: Ints, cells: Mapping[str, Any], nodes: Mapping[str, Any]) -> None:
    """Add arrays with a row for each cell or node. Texts and material ids also make groups."""
    _drop_ghosts(piece, ids, cells.get(_GHOSTS), nodes.get(_GHOSTS))
    for name, values in nodes.items():
        if values.dtype.kind != "U" and name != _GHOSTS:
            piece.attach(name, values, np.arange(len(piece.points)), on_nodes=True)
    labels = {}
    for name, values in cells.items():
        if values.dtype.kind != "U" and name != _GHOSTS:
            piece.attach(name, values, ids, on_nodes=False)
        if values.size == len(ids) and not name.startswith("vtk"):
            labels[name] = values.ravel()
    numeric = {name: values for name, values in labels.items() if values.dtype.kind != "U"}
    named = [name for name in numeric if _MATERIAL.fullmatch(name)]
    # DOLFIN saves its markers as floats.
    whole = [name for name, v in numeric.items() if v.dtype.kind in "iu" or len(numeric) == 1]
    for name in [name for name in labels if name not in numeric]:
        piece.label(name, ids, labels[name])
    for name in named or whole[: len(whole) == 1]:
        if (numeric[name] % 1 == 0).all() and len(np.unique(numeric[name])) <= 10_000:
            piece.label(name, ids, numeric[name].astype(np.int64))


def _drop_ghosts(piece: Piece, ids: Ints, cells: Any, nodes: Any) -> None:
    """Copies of another piece's cells, and blanked cells, are no part of the domain."""
    for k, block in enumerate(piece.blocks if cells is not None or nodes is not None else ()):
        keep = np.ones(len(block.ids), dtype=bool)
        if cells is not None:
            keep &= ~np.isin(block.ids, ids[cells.ravel().astype(int) & (_DUPLICATE | _HIDDEN) > 0])
        if nodes is not None:
            keep &= ~(nodes.ravel().astype(int) & _HIDDEN_POINT)[block.nodes].any(axis=1)
        piece.blocks[k] = block._replace(nodes=block.nodes[keep], ids=block.ids[keep])


def as_rows(values: Any, rows: int) -> Any:
    """The values as a table of so many rows, or an error if they do not fill one."""
    if not rows or not values.size or values.size % rows:
        raise ValueError(f"it has {values.size:,} values for {rows:,} places")
    return values.reshape(rows, -1)
