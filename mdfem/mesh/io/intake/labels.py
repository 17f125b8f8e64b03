"""Carries a file's groups and data over to the simplices that its cells became."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mdfem.mesh.io.contents import Piece
from mdfem.mesh.io.groups import Group, Groups
from mdfem.mesh.io.intake.joining import facets_of, row_ids
from mdfem.types import Floats, Ints


def incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    """A sparse Boolean matrix that is true at these rows and columns."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


def map_groups(members: Mapping[Group, list[Ints]], became: Any) -> dict[Group, Ints]:
    """The new members of each group that has any. Row i of `became` marks those from member i."""
    return _rows(members, _membership(members, became.shape[0]) @ became)


def _membership(members: Mapping[Group, list[Ints]], size: int) -> Any:
    """A matrix with a row for each group, which marks its members."""
    counts = [sum(map(len, lists)) for lists in members.values()]
    columns = [np.empty(0, dtype=np.int64), *(part for own in members.values() for part in own)]
    rows = np.arange(len(members)).repeat(np.array(counts, dtype=np.int64))
    return incidence(rows, np.concatenate(columns), (len(members), size))


def _rows(groups: Iterable[Group], matrix: Any) -> dict[Group, Ints]:
    """The columns that are marked in the row of each group, for the rows that have any."""
    columns, ends = matrix.sorted_indices().indices.astype(np.int64), matrix.indptr.tolist()
    spans = zip(groups, ends, ends[1:], strict=False)
    return {group: columns[start:end] for group, start, end in spans if end > start}


def match_facets(
    cells: Ints, positions: Ints, given: Ints, given_positions: Ints
) -> tuple[Ints, Any]:
    """Facets of the cells, and a matrix whose row i marks those that `given[i]` stands for.

    A facet that the file gives on nodes of its own (−1) is found by its position, on both sides of
    a slit.
    """
    near = np.isin(positions, given_positions)
    facets = facets_of(cells[near[cells].sum(axis=1) >= cells.shape[1] - 1])
    facets = np.unique(facets[near[facets].all(axis=1)], axis=0)

    def equal(left: Ints, right: Ints, wanted: Any) -> Any:
        ours, theirs = row_ids(np.sort(left), np.sort(right))
        rows, size = np.flatnonzero(wanted), len(left) + len(right)
        columns = incidence(theirs, np.arange(len(right)), (size, len(right)))
        return incidence(rows, ours[rows], (len(left), size)) @ columns

    exact = equal(given, facets, given.min(axis=1) >= 0)
    return facets, exact + equal(given_positions, positions[facets], np.diff(exact.indptr) == 0)


def node_sets(piece: Piece, cells: Ints, vertices: Ints) -> dict[Group, tuple[Ints, Ints]]:
    """For each set of nodes: its vertices, and the boundary facets that have all theirs in it."""
    if not piece.node_sets:
        return {}
    facets, size = facets_of(cells), cells.max() + 1
    [ids] = row_ids(facets)
    facets = np.unique(facets[np.bincount(ids)[ids] == 1], axis=0)
    used, dim = np.flatnonzero(vertices >= 0), facets.shape[1]
    sets = _membership(piece.node_sets, len(vertices))
    sets = sets @ incidence(used, vertices[used], (len(vertices), size))
    corners = incidence(facets.ravel(), np.arange(len(facets)).repeat(dim), (size, len(facets)))
    within = _rows(piece.node_sets, sets.astype(np.int8) @ corners.astype(np.int8) == dim)
    return {
        group: (own, facets[within.get(group, own[:0])].T)
        for group, own in _rows(piece.node_sets, sets).items()
    }


def group_tables(
    cells: Ints,
    regions: dict[Group, Ints],
    parts: dict[Group, Ints],
    node_sets: dict[Group, tuple[Ints, Ints]],
    defined: Iterable[Group],
) -> tuple[Groups, Groups, list[Group]]:
    """The groups of cells, those of facets, and the `defined` groups that hold neither.

    Writers often repeat a group as the set of its nodes, under the same name or number. Such a set
    is no further group: it gets the facets of the first, and is not missed if there are none.
    """
    none, repeats = np.empty(0, dtype=np.int64), set[Group]()
    shared = {label for group in node_sets if not group.implicit for label in group.labels()}
    by_label_and_vertices = {}
    for group in [*regions, *parts]:  # A group of facets goes before one of cells.
        for label in shared.intersection(group.labels()):
            vertices = np.union1d(cells[:, regions.get(group, none)], parts.get(group, none))
            by_label_and_vertices[label, vertices.tobytes()] = group
    own = {}
    for group, (vertices, facets) in node_sets.items():
        own[group] = facets
        for label in group.labels():
            if first := by_label_and_vertices.get((label, vertices.tobytes())):
                own[group] = parts.get(first, facets)
                repeats.add(group)
    parts = parts | own
    empty = {g: none for g in defined if g not in regions and not parts.get(g, none).size}
    # Aliases are reported under their first name, and the label 0 marks cells that have no group.
    lost = [
        g for g in empty if (g.name or g.number) and not (g.implicit or g.hidden_by or g in repeats)
    ]
    no_cells = {group: none for group in empty if group not in node_sets}
    # In a 2D mesh of shells, a side set of faces is a region too. Blocks keep their numbers.
    regions = {
        group._replace(hidden_by=("block",)) if group.kind == "sideset" else group: members
        for group, members in regions.items()
    }
    return Groups(regions | no_cells), Groups(parts | empty), lost


def filled(
    arrays: Mapping[str, list[tuple[Ints, Floats]]], size: int, warnings: list[str]
) -> dict[str, Floats]:
    """Arrays that may have been given only in part, with NaN in the others."""
    found = {name: np.full(size, np.nan) for name in arrays}
    for name, parts in arrays.items():
        for at, part in parts:
            if (~np.isclose(found[name][at], part, atol=0) & ~np.isnan(found[name][at])).any():
                warnings.append(f"it has several arrays named {name!r}, and the last is taken")
            found[name][at] = part
    return found


def merge_values(
    arrays: Mapping[str, Floats], targets: Ints, size: int
) -> tuple[dict[str, Floats], list[str]]:
    """For each of `size` targets, the midrange of each array's entries that map to it.

    Also returns the names of the arrays in which such entries differ.
    """
    found, uneven = {}, []
    for name, values in arrays.items():
        known = (targets >= 0) & ~np.isnan(values)
        if not known.any():
            continue
        low, high = np.full((2, size), np.nan)
        np.fmin.at(low, targets[known], values[known])
        np.fmax.at(high, targets[known], values[known])
        with np.errstate(all="ignore"):
            found[name] = np.where(low == high, low, low / 2 + high / 2)
            if (high - low > 1e-5 * np.abs(values[known]).max()).any():
                uneven.append(name)
    return found, uneven
