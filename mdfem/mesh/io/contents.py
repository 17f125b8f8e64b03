"""What a mesh file holds, in one form for all formats."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from mdfem.mesh.io.groups import Group
from mdfem.support.text import check_file
from mdfem.types import Floats, Ints

KEY = "domain.path"
MAX_BYTES = 2**30
MAX_CELLS = 5_000_000

SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, None),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "prism": (3, 6),
    "hexahedron": (3, 8),
}
"""The dimension and the number of corners of each shape. All nodes of a polygon are corners."""


class UnusableMesh(Exception):
    """What is wrong with a mesh and what to do, without the file's name."""


class CellBlock(NamedTuple):
    """Cells of one shape."""

    shape: str
    nodes: Ints
    """Indices of points, a row for each cell, with the corners first and in Gmsh's order."""
    ids: Ints
    """The indices by which the piece's groups and data refer to these cells."""

    @property
    def dim(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : SHAPES[self.shape][1]]


class Piece:
    """Cells of any dimension on one array of points, of shape (nodes, 3), with groups and data.

    A group is a list of index arrays. Data are a list of index arrays, each with its values.
    """

    def __init__(self, points: Any) -> None:
        points = np.asarray(points, dtype=float)
        self.points: Floats = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        self.count = 0
        self.blocks: list[CellBlock] = []
        self.groups: dict[Group, list[Ints]] = defaultdict(list)
        self.node_sets: dict[Group, list[Ints]] = defaultdict(list)
        self.cell_data: dict[str, list[tuple[Ints, Floats]]] = defaultdict(list)
        self.node_data: dict[str, list[tuple[Ints, Floats]]] = defaultdict(list)

    def reserve(self, count: int) -> Ints:
        """The ids for `count` further cells."""
        self.count += count
        return np.arange(self.count - count, self.count)

    def add(self, shape: str, nodes: Any, ids: Ints | None = None) -> Ints:
        """Add cells of one shape, and return their ids."""
        nodes = np.asarray(nodes, dtype=np.int64)
        ids = self.reserve(len(nodes)) if ids is None else ids
        if len(nodes):
            if nodes.shape[1] < (SHAPES[shape][1] or 3):
                raise UnusableMesh(f"a {shape} cell has {nodes.shape[1]} nodes. Export it again")
            if nodes.min() < 0 or nodes.max() >= len(self.points):
                raise UnusableMesh("a cell names a node that the file lacks. Export it again")
            self.blocks.append(CellBlock(shape, nodes, ids))
        return ids

    def add_sides(self, ids: Ints, sides: Ints, tables: dict[str, str]) -> Ints:
        """Add the faces numbered `sides` (from 1) of the cells `ids`, and return their own ids.

        For each shape, `tables` lists the corners of each face, as in "12 23 31". Side 0 is the
        cell itself, as the face of a shell is.
        """
        added, found = [ids[sides == 0]], sides == 0
        for block in [block for block in self.blocks if block.shape in tables]:
            own = np.isin(ids, block.ids)
            for side, face in enumerate(tables[block.shape].split() if own.any() else (), 1):
                nodes = block.nodes[np.isin(block.ids, ids[sides == side])]
                shape = ("vertex", "line", "triangle", "quad")[len(face) - 1]
                added.append(self.add(shape, nodes[:, [int(corner) - 1 for corner in face]]))
                found |= own & (sides == side)
        if not found.all():
            raise ValueError("it names a side that its cell does not have")
        return np.concatenate(added)

    def label(self, kind: str, ids: Ints, labels: Any) -> None:
        """Put each cell into the group of this kind whose name or number is the cell's label."""
        for label, members in by_value(labels):
            group = Group(kind, label) if isinstance(label, str) else Group(kind, number=label)
            self.groups[group].append(ids[members])

    def attach(self, name: str, values: Any, at: Ints, on_nodes: bool) -> None:
        """Add data with a row for each index in `at`. Several columns become NAME[0], NAME[1]…"""
        if len(at):
            columns = np.asarray(values, dtype=float).reshape(len(at), -1).T
            for k, column in enumerate(columns[:81]):
                key = name if len(columns) == 1 else f"{name}[{k}]"
                (self.node_data if on_nodes else self.cell_data)[key].append((at, column))


class Contents:
    """What the readers gather from a file and from those that it points to."""

    def __init__(self, file: Path) -> None:
        self.files = [file]
        self.pieces: list[Piece] = []
        self.warnings: list[str] = []
        self.declared: list[Group] = []
        """Groups that the file defines, but of which the pieces may hold no member."""

    def piece(self, points: Any) -> Piece:
        self.pieces.append(Piece(points))
        return self.pieces[-1]

    def companion(self, file: Path, name: str) -> Path:
        """Find the file that `file` refers to as `name`, from its own folder or the main file's.

        An absolute path from another machine means the file of that name beside `file`.
        """
        path = PureWindowsPath(name.strip())
        places = [folder / path.as_posix() for folder in (file.parent, self.files[0].parent)]
        places += [file.parent / path.name] if path.root else []
        if not (other := next(filter(Path.is_file, places), None)):
            folder = places[-1].parent
            raise UnusableMesh(f"it needs {name[:200]}, which is missing. Put it in {folder}/")
        if other not in self.files:
            self.files.append(check_file(other, KEY, MAX_BYTES))
        return other

    def keep(self, arrays: dict[str, Any], name: str, values: Any) -> None:
        """Set `arrays[name]`, with a warning if that replaces other values."""
        if name in arrays and arrays[name].tobytes() != values.tobytes():
            self.warnings.append(f"it has several arrays named {name!r}, and the last is taken")
        arrays[name] = values

    @contextmanager
    def optional(self, what: str) -> Iterator[None]:
        """Turn a failure to read `what` into a warning, since most runs need only the cells."""
        try:
            yield
        except Exception as error:
            self.warnings.append(f"its {what} cannot be read, and is left out ({detail(error)})")


class Numbering:
    """Turns a file's own numbers, which may have gaps, into indices."""

    def __init__(self, tags: Any, what: str = "node") -> None:
        self._order = np.argsort(tags, kind="stable")
        self._sorted, self._what = np.asarray(tags)[self._order], what

    def __call__(self, tags: Any) -> Ints:
        indices, known = self.find(tags)
        if not known.all():
            tag = np.asarray(tags)[~known][0]
            raise UnusableMesh(f"it names the {self._what} {tag}, which it lacks. Export it again")
        return indices

    def find(self, tags: Any) -> tuple[Ints, Any]:
        """The indices, and whether each tag exists."""
        at = np.searchsorted(self._sorted, tags, side="right") - 1
        if not len(self._sorted):
            return at, at >= 0
        return self._order[at], self._sorted[at] == tags


def by_value(values: Any) -> Iterator[tuple[Any, Ints]]:
    """Each distinct value, with the indices at which it stands."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(np.asarray(values)[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise UnusableMesh(f"it has {cells:,} cells. Give at most {MAX_CELLS:,}")


def detail(error: Exception) -> str:
    """The cause of a failure in a few words."""
    own = isinstance(error, ValueError | UnusableMesh)
    return (str(error) if own else f"{type(error).__name__}: {error}")[:200]
