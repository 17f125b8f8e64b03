"""Carries a file's groups and data over to the simplices that its cells became."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mdfem.mesh.formats.contents import Piece
from mdfem.mesh.intake.joining import facets_of, row_ids
from mdfem.types import Floats, Ints


def incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)


def groups(piece: Piece, became: Any) -> dict[str, Ints]:
    """The groups that have members, where row i of `became` marks what cell i turned into."""
    found = {
        name: np.unique(became[np.concatenate(lists)].indices).astype(np.int64)
        for name, lists in piece.groups.items()
    }
    return {name: members for name, members in found.items() if name and len(members)}


def match_facets(cells: Ints, places: Ints, given: Ints, given_places: Ints) -> tuple[Ints, Any]:
    """Facets of the cells, and a matrix whose row i marks those that `given[i]` stands for.

    A facet that the file gives on nodes of its own (−1) is found by its place, on both sides of
    a slit.
    """
    near = np.isin(places, given_places)
    facets = facets_of(cells[near[cells].sum(axis=1) >= cells.shape[1] - 1])
    facets = np.unique(facets[near[facets].all(axis=1)], axis=0)

    def equal(left: Ints, right: Ints, wanted: Any) -> Any:
        ours, theirs = row_ids(np.sort(left), np.sort(right))
        rows, size = np.flatnonzero(wanted), len(left) + len(right)
        columns = incidence(theirs, np.arange(len(right)), (size, len(right)))
        return incidence(rows, ours[rows], (len(left), size)) @ columns

    exact = equal(given, facets, given.min(axis=1) >= 0)
    return facets, exact + equal(given_places, places[facets], np.diff(exact.indptr) == 0)


def node_set_facets(piece: Piece, cells: Ints, vertices: Ints) -> dict[str, Ints]:
    """A set of nodes stands for the boundary facets that have all their vertices in it."""
    if not piece.node_sets:
        return {}
    facets = facets_of(cells)
    [ids] = row_ids(facets)
    facets, found = facets[np.bincount(ids)[ids] == 1], {}
    for name, lists in piece.node_sets.items():
        if (inside := np.isin(facets, vertices[np.concatenate(lists)]).all(axis=1)).any():
            found[name] = facets[inside].T
    return found


def filled(parts: Iterable[tuple[Ints, Floats]], size: int) -> Floats:
    """The values of an array that may have been given only in places, and NaN in the others."""
    values = np.full(size, np.nan)
    for at, part in parts:
        values[at] = part
    return values


def gather(
    arrays: Mapping[str, Floats], targets: Ints, size: int
) -> tuple[dict[str, Floats], list[str]]:
    """Each array's mean over the entries with one target, and the names of those that differ."""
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
