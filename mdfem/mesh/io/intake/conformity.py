"""Requires cells that meet face to face: any other contact would count as boundary."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from mdfem.mesh.boxes import BoxTree, box_tree, meets
from mdfem.mesh.io.contents import UnusableMesh
from mdfem.mesh.io.intake.joining import facets_of, row_ids
from mdfem.types import Floats, Ints

CONTACT = 1e-4
"""Cells touch if their gap or overlap is below this share of their size."""
_CONFORM = "Make the mesh conforming; in Gmsh, use Coherence or BooleanFragments"


def check_conforming(points: Floats, cells: Ints, positions: Ints, axes: list[int]) -> Floats:
    """Refuse cells that are flat, overlap, or touch without sharing nodes.

    Returns the centres of the facets along slits. All arrays have a row for each item. `positions`
    is equal for vertices that coincide, and `axes` are the coordinates that vary.
    """
    dim, corners = len(axes), points[cells]
    edges = (corners[:, 1:] - corners[:, :1])[..., axes]
    volumes = np.linalg.det(edges)
    flat = np.abs(volumes) <= 1e-12 * np.abs(edges).max(axis=(1, 2)) ** dim
    refuse(flat, corners.mean(axis=1), "a cell has no volume", "Mesh it again")

    # As each cell's nodes are sorted, a facet's side follows from the node that it leaves out.
    facets = facets_of(cells)
    sides = np.outer((-1) ** np.arange(dim + 1), np.sign(volumes)).ravel()
    [ids] = row_ids(facets)
    counts, balance = np.bincount(ids), np.bincount(ids, sides)
    folded = facets[(counts + np.abs(balance) > 2)[ids]]
    refuse(folded[:, 0] >= 0, points[folded].mean(axis=1), "cells overlap", "Mesh it again")

    outer = np.flatnonzero(counts[ids] == 1)
    owners, x = outer % len(cells), points[facets[outer]]
    centres, inward = x.mean(axis=1, keepdims=True), corners[owners].mean(axis=1, keepdims=True)
    [twins] = row_ids(positions[facets[outer]])
    slit = np.bincount(twins)[twins] > 1
    tree = box_tree(points[:, axes].T, cells.T)
    # Where parts overlap, the boundary of one runs through the cells of the other.
    within = x + CONTACT * (inward - x)
    _probe(tree, within, owners, axes, "cells overlap, without sharing their nodes")
    beyond = centres + 0.8 * (x - centres) + CONTACT * _shortened(centres - inward, x)
    _probe(tree, beyond[~slit], owners[~slit], axes, "cells touch without sharing their nodes")
    if dim == 1 and len(outer) > 2:
        raise UnusableMesh("its lines do not form one interval. Join them")
    return centres[slit, 0]


def _shortened(steps: Floats, facets: Floats) -> Floats:
    """The steps, cut to ten times the facet's shortest edge so that they stay in front of it.

    See test_a_tiny_facet_under_an_overhang_is_no_contact.
    """
    if facets.shape[1] == 1:
        return steps
    edges = np.linalg.norm(facets - np.roll(facets, 1, axis=1), axis=2).min(axis=1)
    return steps / np.maximum(1, np.linalg.norm(steps[:, 0], axis=1) / (10 * edges))[:, None, None]


def _probe(tree: BoxTree, facets: Floats, owners: Ints, axes: list[int], fault: str) -> None:
    """Refuse if an edge of one of these facets, (n, d, 3), meets a cell that is not its own."""
    for ends in list(combinations(range(len(axes)), 2)) or [(0, 0)]:
        for start in range(0, len(facets), 2048):
            tails, heads = (facets[start : start + 2048, end] for end in ends)
            hits = tails.copy()
            hits[:, axes] = meets(
                tree, tails[:, axes].T, heads[:, axes].T, owners[start : start + 2048]
            ).T
            refuse(~np.isnan(hits).any(axis=1), hits, fault, _CONFORM)


class MeshDefect(UnusableMesh):
    """A fault at a point. `assemble` words the message, as the digits depend on the whole mesh."""

    def __init__(self, fault: str, point: Floats, remedy: str) -> None:
        self.fault, self.point, self.remedy = fault, point, remedy


def refuse(faulty: Any, points: Floats, fault: str, remedy: str) -> None:
    """Raise a `MeshDefect` at the first of the points that is faulty, if any is."""
    if faulty.any():
        raise MeshDefect(fault, points[np.argmax(faulty)], remedy)


def format_point(point: Floats, points: Floats) -> str:
    """A point as text, to a millionth of the extent of `points`, as map coordinates need."""
    decimals = 6 - math.floor(math.log10(np.ptp(points, axis=0).max() or 1))
    shown = 1 + max(np.flatnonzero(points.any(axis=0)), default=0)
    return "(" + ", ".join(f"{round(x, decimals) + 0:.15g}" for x in point[:shown].tolist()) + ")"
