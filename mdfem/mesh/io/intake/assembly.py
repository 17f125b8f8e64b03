"""The steps from the pieces of a file to `Simplices`."""

import math
from dataclasses import replace

import numpy as np

from mdfem.mesh.domain import Simplices
from mdfem.mesh.io.contents import CellBlock, Contents, Piece, UnusableMesh, check_size
from mdfem.mesh.io.groups import Group
from mdfem.mesh.io.intake import labels
from mdfem.mesh.io.intake.conformity import CONTACT, MeshDefect, check_conforming, format_point
from mdfem.mesh.io.intake.cutting import Subdivision, cut, cutting_order
from mdfem.mesh.io.intake.joining import distinct_positions, join, row_ids
from mdfem.types import Floats, Ints

_SAME = 1e-10
"""Nodes closer than this share of the domain's size coincide."""
_SINGLE_PRECISION = 1e-6
"""The share of the domain's size that a file in single precision may have rounded away.

A mesh thinner than this is flat, and nodes closer than this coincide if the cells are far larger
(test_parts_that_were_rounded_apart_are_joined).
"""
_NOT_FLAT = {
    1: "it has only lines, and they are not along an axis. In Gmsh, add a Physical Surface",
    2: "it has only surface cells, and they do not lie in a coordinate plane. Lay a 2D mesh in "
    "one; for a 3D mesh in Gmsh, add a Physical Volume",
}


def assemble(contents: Contents, merge: bool | None) -> Simplices:
    """The mesh of the cells of highest dimension. Warnings are added to `contents`."""
    assembly = _MeshBuilder(_concatenate(contents.pieces), contents.warnings)
    try:
        return assembly.label(assembly.mesh(merge), contents.declared)
    except MeshDefect as fault:
        where = format_point(fault.point, assembly.extent)
        raise UnusableMesh(f"{fault.fault} near {where}. {fault.remedy}") from None


def _concatenate(pieces: list[Piece]) -> Piece:
    """All pieces as one, with their nodes and cells renumbered in turn."""
    whole = Piece(np.concatenate([np.empty((0, 3)), *(piece.points for piece in pieces)]))
    alike: dict[tuple[str, int], list[tuple[Ints, Ints]]] = {}
    first = 0
    for piece in pieces:
        for shape, nodes, ids in piece.blocks:
            alike.setdefault((shape, nodes.shape[1]), []).append((nodes + first, ids + whole.count))
        for ours, theirs, shift in (
            (whole.groups, piece.groups, whole.count),
            (whole.node_sets, piece.node_sets, first),
        ):
            for group, lists in theirs.items():
                ours[group] += [members + shift for members in lists]
        for data, given, shift in (
            (whole.cell_data, piece.cell_data, whole.count),
            (whole.node_data, piece.node_data, first),
        ):
            for name, parts in given.items():
                data[name] += [(at + shift, values) for at, values in parts]
        first, whole.count = first + len(piece.points), whole.count + piece.count
    for (shape, _), tables in alike.items():
        whole.add(shape, *map(np.concatenate, zip(*tables, strict=True)))
    return whole


class _MeshBuilder:
    """Builds the mesh in two steps: `mesh` finds its simplices, and `label` its groups and data.

    Nodes are the file's points, followed by those that cutting adds. Vertices are the mesh's
    points, each of which stands for one or more nodes.
    """

    def __init__(self, piece: Piece, warnings: list[str]) -> None:
        self.piece, self.warnings = piece, warnings
        self.dim = max((block.dim for block in piece.blocks), default=0)
        if self.dim == 0:
            raise UnusableMesh("it has no cells. Mesh the geometry before saving")
        self.blocks = [block for block in piece.blocks if block.dim == self.dim]
        check_size(sum(len(block.ids) for block in self.blocks))
        finite = np.abs(piece.points).max(axis=1) < 1e50
        if not all(finite[block.nodes].all() for block in piece.blocks):
            raise UnusableMesh("a node's coordinates are not finite. Export it again")
        piece.points[~finite] = piece.points[self.blocks[0].nodes[0, 0]]
        corners = [piece.points[block.corners.ravel()] for block in self.blocks]
        self.extent = np.array([end(x, axis=0) for x in corners for end in (np.min, np.max)])
        sides = np.ptp(self.extent, axis=0)
        rounding = 8 * np.finfo(float).eps * np.abs(self.extent).max()
        self.size, same = sides.max(), _SAME * sides.max() + rounding + 1e-100
        shortest = min(_shortest_edge(piece.points[b.corners], same) for b in self.blocks)
        self.tolerance = max(same, min(_SINGLE_PRECISION * self.size, CONTACT * shortest))
        self.axes = sorted(np.argsort(-sides, kind="stable")[: self.dim].tolist())
        self._flatten(_SINGLE_PRECISION * self.size + rounding)

    def _flatten(self, tolerance: float) -> None:
        """Move the nodes of a 1D or 2D mesh exactly onto its line or plane."""
        points, others = self.piece.points, np.setdiff1d(range(3), self.axes)
        if (np.ptp(self.extent, axis=0)[others] > tolerance).any():
            raise UnusableMesh(_NOT_FLAT[self.dim])
        aside = (np.abs(points - self.extent[0])[:, others] > tolerance).any(axis=1)
        points[np.ix_(~aside, others)] = self.extent[0, others]
        if (count := np.count_nonzero(aside)) > self.dim + 1:
            self.warnings.append(
                f"it is {self.dim}D, but {count:,} further nodes lie outside its line or plane. "
                "Cells of higher dimension may not have been saved"
            )

    def mesh(self, merge: bool | None) -> Simplices:
        """The mesh with each vertex and cell once, in an order independent of the file's."""
        self.positions = distinct_positions(self.piece.points, self.tolerance)
        self.cutting_positions = cutting_order(self.positions)
        self.cuts = [cut(block, self.cutting_positions) for block in self.blocks]
        simplices = _simplices(self.cuts, len(self.piece.points))
        check_size(len(simplices))
        if any(len(part.between) for part in self.cuts):
            self.positions = distinct_positions(self._extended(self.piece.points), self.tolerance)
        corners = [block.corners for block in self.blocks]
        representatives = join(self.positions, corners, simplices, merge)
        kept = np.unique(representatives[simplices])
        kept = kept[np.argsort(self.positions.of[kept], kind="stable")]
        vertices = np.full(len(representatives), -1)
        vertices[kept] = np.arange(len(kept))
        self.vertices, self.vertex_positions = vertices[representatives], self.positions.of[kept]
        rows = np.sort(self.vertices[simplices])
        [self.cell_of] = row_ids(rows)
        cells = rows[np.unique(self.cell_of, return_index=True)[1]]
        points = self.positions.at(kept)
        slits = check_conforming(points, cells, self.vertex_positions, self.axes)
        if len(slits) and merge is None:
            self.warnings.append(
                f"nodes are doubled along {len(slits) // 2:,} facet(s), the first near "
                f"{format_point(slits[0], self.extent)}, so the domain has a slit there. "
                "Close it with domain.merge=true, or confirm it with domain.merge=false"
            )
        if any(_is_curved(block, self.piece.points, self.size) for block in self.blocks):
            self.warnings.append("it has curved cells, which are taken as straight")
        return Simplices(
            np.ascontiguousarray(points[:, self.axes].T),
            np.ascontiguousarray(cells.T),
            width=(math.factorial(self.dim) / len(cells)) ** (1 / self.dim),
            axes="".join("xyz"[axis] for axis in self.axes),
        )

    def _extended(self, values: Floats) -> Floats:
        """Values at the file's nodes, and interpolated at the added ones."""
        added = (np.einsum("nk,nk...->n...", c.weights, values[c.between]) for c in self.cuts)
        return np.concatenate([values, *added])

    def label(self, mesh: Simplices, declared: list[Group]) -> Simplices:
        """The mesh with the file's groups and data."""
        piece, count = self.piece, mesh.cells.shape[1]
        ids = np.concatenate([part.ids for part in self.cuts])
        on_cells = labels.filled(piece.cell_data, piece.count, self.warnings)
        on_cells = {name: values[ids] for name, values in on_cells.items()}
        on_nodes = labels.filled(piece.node_data, len(piece.points), self.warnings)
        on_nodes = {name: self._extended(values) for name, values in on_nodes.items()}
        cell_data, uneven_cells = labels.merge_values(on_cells, self.cell_of, count)
        node_data, uneven_nodes = labels.merge_values(on_nodes, self.vertices, mesh.points.shape[1])
        if names := ", ".join(map(repr, uneven_cells + uneven_nodes)):
            self.warnings.append(
                f"the data {names} have several values where nodes or cells are merged, and the "
                "middle one is taken. Give a value that jumps as cell data"
            )
        became = labels.incidence(ids, self.cell_of, (piece.count, count))
        regions, parts, lost = labels.group_tables(
            mesh.cells,
            labels.map_groups(piece.groups, became),
            self._facet_groups(mesh),
            labels.node_sets(piece, mesh.cells.T, self.vertices),
            [*piece.groups, *piece.node_sets, *declared],
        )
        if lost:
            names = ", ".join(repr(str(group)) for group in lost[:20])
            self.warnings.append(
                f"its group(s) {names}{f' and {len(lost) - 20:,} more' * (len(lost) > 20)} hold "
                f"no {self.dim}D cells and no facets, and are left out"
            )
        if "rest" in parts:
            self.warnings.append(
                "it has a group named 'rest', but that word means the boundary which no other part "
                "takes. For the group, write 'name:rest'"
            )
        return replace(
            mesh, cell_groups=regions, facet_groups=parts, cell_data=cell_data, node_data=node_data
        )

    def _facet_groups(self, mesh: Simplices) -> dict[Group, Ints]:
        """The facets in each group. Cells of lower dimension that fit nowhere give a warning."""
        lower = [block for block in self.piece.blocks if block.dim < self.dim]
        inside = np.isin(self.positions.of, self.vertex_positions)
        stray = [
            b.nodes[~inside[b.corners].all(axis=1), 0] for b in lower if 0 < b.dim < self.dim - 1
        ]
        cuts = [cut(block, self.cutting_positions) for block in lower if block.dim == self.dim - 1]
        found = {}
        if cuts:
            given, ids = _simplices(cuts, 0), np.concatenate([part.ids for part in cuts])
            facets, matches = labels.match_facets(
                mesh.cells.T, self.vertex_positions, self.vertices[given], self.positions.of[given]
            )
            sources = labels.incidence(ids, np.arange(len(ids)), (self.piece.count, len(ids)))
            members = labels.map_groups(self.piece.groups, sources @ matches)
            found = {group: facets[own].T for group, own in members.items()}
            stray.append(given[(np.diff(matches.indptr) == 0) & (self.dim > 1), 0])
        if count := sum(map(len, stray)):
            near = format_point(self.piece.points[np.concatenate(stray)[0]], self.extent)
            self.warnings.append(
                f"{count:,} cell(s) of lower dimension, the first near {near}, are no facets or "
                f"edges of its {self.dim}D cells, and are left out"
            )
        return found


def _shortest_edge(corners: Floats, same: float) -> float:
    """The shortest distance above `same` between corners of a cell, from shape (cells, n, 3)."""
    steps = (corners - np.roll(corners, k, axis=1) for k in range(1, min(corners.shape[1], 5)))
    lengths = (np.linalg.norm(step, axis=2) for step in steps)
    return min(length.min(where=length > same, initial=math.inf) for length in lengths)


def _simplices(cuts: list[Subdivision], first: int) -> Ints:
    """The simplices of all blocks in one table, with the added nodes numbered from `first` on."""
    tables = []
    for part in cuts:
        tables.append(np.where(part.simplices < 0, first - 1 - part.simplices, part.simplices))
        first += len(part.between)
    return np.concatenate(tables)


def _is_curved(block: CellBlock, points: Floats, size: float) -> bool:
    """Whether the mean of a cell's nodes is off that of its corners. Pyramids are not judged."""
    if block.shape == "pyramid" or block.nodes.shape == block.corners.shape:
        return False
    bulge = points[block.nodes].mean(axis=1) - points[block.corners].mean(axis=1)
    return bool(np.abs(bulge).max() > 1e-6 * size)
