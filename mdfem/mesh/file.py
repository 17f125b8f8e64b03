"""A domain from the user's own mesh."""

import math
import re
import warnings
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.errors import InputError, MdfemWarning
from mdfem.mesh.domain import Domain, Simplices
from mdfem.mesh.formats import KEY, MAX_CELLS, UnusableMesh, read_mesh
from mdfem.types import Floats, Ints

_CORNERS = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "tetra": [[0, 1, 2, 3]],
}
"""The simplices of each kind of cell."""
_SAME = 1e-10
"""Nodes closer than this share of the domain's size are one."""


@dataclass(frozen=True, eq=False)
class MeshFile(Domain):
    """The cells of highest dimension in a Gmsh, VTK or XDMF file, which is read at once.

    Boundary cells, physical groups, data and unused nodes are ignored; nodes that coincide are
    merged. The width h is that of as many equal cells in a unit box, so that costs do not depend
    on the unit of length.
    """

    path: str | Path
    _mesh: Simplices = field(init=False, repr=False)
    _files: tuple[Path, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | PathLike):
            raise InputError(f"{KEY}={self.path}: give the path of a mesh file.")
        try:
            contents = read_mesh(self.path)
            points, cells, curved = _simplices(contents.mesh)
            points, cells = _merge(_flatten(points, len(cells) - 1), cells)
            _check_conforming(points, cells)
        except UnusableMesh as error:
            raise InputError(f"{KEY}={self.path}: {error}.") from error.__cause__
        if curved:
            message = f"{KEY}={self.path}: it has curved cells, which are taken as straight."
            warnings.warn(message, MdfemWarning, stacklevel=3)
        width = (math.factorial(len(points)) / cells.shape[1]) ** (1 / len(points))
        object.__setattr__(self, "_mesh", Simplices(points, cells, width))
        object.__setattr__(self, "_files", contents.files)

    def mesh(self) -> Simplices:
        return self._mesh

    def files(self) -> tuple[Path, ...]:
        """The file itself, and then those that it points to."""
        return self._files


def _simplices(mesh: Any) -> tuple[Floats, Ints, bool]:
    """The used nodes and the cells, a column each, and whether any cell was curved."""
    blocks = [block for block in mesh.cells if len(block.data)]
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise UnusableMesh("it has no cells. Mesh the geometry before saving")
    points, parts, curved = np.asarray(mesh.points, dtype=float), [], False
    for block in (block for block in blocks if block.dim == dim):
        kind = re.sub(r"\d+$", "", block.type)
        if kind not in _CORNERS:
            raise UnusableMesh(f"it has {block.type} cells. Mesh with triangles or tetrahedra")
        nodes, corners = np.asarray(block.data, dtype=np.int64), np.max(_CORNERS[kind]) + 1
        whole = nodes.ndim == points.ndim == 2 and nodes.shape[1] >= corners
        if not whole or nodes.min() < 0 or nodes.max() >= len(points):
            raise UnusableMesh("a cell names a node that the file lacks. Export it again")
        if nodes.shape[1] > corners:
            # The further nodes of a straight cell lie symmetrically about its centre.
            bulge = points[nodes].mean(axis=1) - points[nodes[:, :corners]].mean(axis=1)
            curved |= np.abs(bulge).max() > 1e-6 * np.ptp(points, axis=0).max()
        parts.append(nodes[:, _CORNERS[kind]].reshape(-1, dim + 1))
    if (count := sum(map(len, parts))) > MAX_CELLS:
        raise UnusableMesh(f"it has {count:,} cells. Give at most {MAX_CELLS:,}")
    used, cells = np.unique(np.vstack(parts), return_inverse=True)
    if not (np.abs(points[used]) < 1e50).all():
        raise UnusableMesh("a node's coordinates are not finite. Export it again")
    return points[used].T, cells.reshape(-1, dim + 1).T, curved


def _flatten(points: Floats, dim: int) -> Floats:
    """Drop the coordinates beyond the cells' dimension, which must be constant."""
    sides = np.ptp(points, axis=1)
    if len(points) < dim or (sides[dim:] > _SAME * sides.max()).any():
        remedy = {
            1: "it has only lines, and they are not along x. In Gmsh, add a Physical Surface",
            2: "it has only surface cells, and z is not constant. Lay a 2D mesh in the x–y "
            "plane; for a 3D one in Gmsh, add a Physical Volume",
            3: "its tetrahedra lack the coordinate z. Export it again",
        }
        raise UnusableMesh(remedy[dim])
    return points[:dim]


def _merge(points: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """Each node and each cell once, in an order that does not depend on the file's numbering."""
    from scipy.spatial import KDTree

    distinct, rank = np.unique(points.T, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(
        _SAME * np.ptp(points, axis=1).max(), output_type="ndarray"
    )
    first = np.arange(len(distinct))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    used, cells = np.unique(first[rank.ravel()[cells]], return_inverse=True)
    cells = np.unique(np.sort(cells.reshape(len(points) + 1, -1), axis=0), axis=1)
    return np.ascontiguousarray(distinct[used].T), np.ascontiguousarray(cells)


def _check_conforming(points: Floats, cells: Ints) -> None:
    """Require cells that meet face to face: any other contact would count as boundary."""
    dim, corners = len(points), points[:, cells].transpose(2, 0, 1)
    edges = corners[..., 1:] - corners[..., :1]
    volumes = np.linalg.det(edges)
    flat = np.abs(volumes) <= 1e-12 * np.abs(edges).max(axis=(1, 2)) ** dim
    _refuse(flat, corners.mean(axis=2), "a cell has no volume", "Mesh it again")

    # As each cell's nodes are sorted, a face's side follows from the node that it leaves out.
    faces = np.hstack([np.delete(cells, node, axis=0) for node in range(dim + 1)])
    sides = np.outer((-1) ** np.arange(dim + 1), np.sign(volumes)).ravel()
    order = np.lexsort(faces)
    starts = np.flatnonzero(np.diff(faces[:, order], prepend=-1).any(axis=0))
    counts, balance = np.diff(starts, append=len(order)), np.add.reduceat(sides[order], starts)
    centres = points[:, faces[:, order[starts]]].mean(axis=1).T
    _refuse(counts + np.abs(balance) > 2, centres, "cells overlap", "Mesh it again")

    owners = order[starts[counts == 1]] % cells.shape[1]
    if dim == 1 and len(owners) > 2:
        raise UnusableMesh("its lines do not form one interval. Join them")
    outside = centres[counts == 1] + 1e-4 * (centres[counts == 1] - corners[owners].mean(axis=2))
    _refuse(
        _covered(outside, corners[np.unique(owners)]),
        outside,
        "cells touch or overlap without sharing their nodes",
        "Make the mesh conforming; in Gmsh, use Coherence or BooleanFragments",
    )


def _covered(probes: Floats, corners: Floats) -> Any:
    """Whether each probe, a row, lies in one of the cells nearest to it."""
    from scipy.spatial import KDTree

    near = KDTree(corners.mean(axis=2)).query(probes, range(1, min(8, len(corners)) + 1))[1]
    inverses = np.linalg.inv(corners[..., 1:] - corners[..., :1])
    weights = np.einsum("nkij,nkj->nki", inverses[near], probes[:, None] - corners[near, :, 0])
    return ((weights.min(axis=2) >= 0) & (weights.sum(axis=2) <= 1)).any(axis=1)


def _refuse(faulty: Any, places: Floats, fault: str, remedy: str) -> None:
    if faulty.any():
        place = ", ".join(f"{c:.4g}" for c in places[np.argmax(faulty)])
        raise UnusableMesh(f"{fault} near ({place}). {remedy}")
