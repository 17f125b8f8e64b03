"""Fits a mesh to functions on its boundary: cuts it where they jump, and refines it to see them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from mdfem.formula.switches import Switch
from mdfem.mesh.bisection import Partition
from mdfem.mesh.facets import Facets
from mdfem.mesh.features.cutting import SNAP, edges_of, split_edges
from mdfem.mesh.features.jumps import Spatial, crossings
from mdfem.mesh.features.planes import planes_along
from mdfem.mesh.features.spots import SampledMesh, hidden_spots, refined_to
from mdfem.types import Floats, Ints

_UNSEEN = 0.3
"""The share of a function's variance that its values at the facets' centres may miss."""
_MOST_ADDED = 4000


class BoundaryFunction(NamedTuple):
    function: Spatial
    support: Callable[[Partition], Ints]
    """The boundary facets of a refined mesh on which the function is defined."""
    switches: Sequence[Switch]


def fit_boundary(mesh: Partition, functions: Sequence[BoundaryFunction]) -> Partition:
    """In 2D the result follows every jump. In 3D it follows those along planes x_i = c."""
    most = len(mesh) + _MOST_ADDED
    for given in functions if mesh.facets.dim > 1 else ():
        for step in (_cut, _resolve_variance, _resolve_spots, _cut):
            while len(mesh) < most and len(among := given.support(mesh)):
                if (finer := step(mesh, among, given)) is mesh:
                    break
                mesh = finer
    return mesh


def facet_jumps(facets: Facets, among: Ints, function: Spatial) -> tuple[Ints, Floats]:
    """Places in the facets `among` at which a function jumps, in the form of `facet_probes`.

    They are sought on a path that reaches out to each facet's rim, since a jump may run so close
    to an edge that no random point lies beyond it.
    """
    if facets.dim == 1 or not len(among):
        return among[:0], np.empty((facets.dim - 1, 0))
    owners, reference = facet_probes(facets, among, 4096)
    if facets.dim == 2:
        owners = np.append(owners, [among, among])
        reference = np.append(reference, np.repeat([SNAP, 1 - SNAP], len(among)))[None]
        order = np.lexsort((reference[0], owners))
        owners, reference = owners[order], reference[:, order]
    else:
        both = np.dstack([reference, _at_edges(reference)])
        owners, reference = owners.repeat(2), both.reshape(len(both), -1)
    first = np.flatnonzero(owners[:-1] == owners[1:])
    x = facets.at(owners, reference)
    fractions = crossings(function, x[:, first], x[:, first + 1], 0.0, rounds=26)
    first, fractions = first[~np.isnan(fractions)], fractions[~np.isnan(fractions)]
    return owners[first], reference[:, first] + np.diff(reference)[:, first] * fractions


def _at_edges(reference: Floats) -> Floats:
    """Points of the reference triangle, each moved up to one of its edges, which take turns."""
    weights, each = np.vstack([1 - reference.sum(axis=0), reference]), np.arange(reference.shape[1])
    weights[each % 3, each] = 0
    return SNAP + (1 - 3 * SNAP) * (weights / weights.sum(axis=0))[1:]


def facet_probes(facets: Facets, among: Ints, count: int) -> tuple[Ints, Floats]:
    """About `count` random points by measure, and a few more, on each of the facets `among`.

    Gives the facet of each, in rising order, and its reference coordinates (d − 1, n).
    """
    shares = facets.measures[among] / facets.measures[among].sum()
    owners = np.repeat(among, 6 + (count * shares).astype(int) if facets.dim > 1 else 1)
    weights = np.random.default_rng(0).dirichlet(np.ones(facets.dim), len(owners))
    return owners, SNAP + (1 - facets.dim * SNAP) * weights.T[1:]


def _cut(mesh: Partition, among: Ints, given: BoundaryFunction) -> Partition:
    """Split each facet at a jump in 2D, or all facets along one plane of jumps in 3D."""
    facets, vertices = mesh.facets, mesh.points.T
    owners, reference = facet_jumps(facets, among, given.function)
    if facets.dim == 2 and len(owners):
        edges, first = np.unique(facets.vertices[owners], axis=0, return_index=True)
        return split_edges(mesh, edges, reference[0, first])
    x, edges = facets.at(owners, reference), edges_of(facets.vertices)
    # The points of a facet that lies in a plane x_i = c say nothing of a jump along that plane.
    extends = np.ptp(facets.corners[:, owners], axis=2) > 1e-8 * np.ptp(vertices, axis=1).max()
    for axis, across in zip(np.eye(facets.dim), extends, strict=True):
        for plane in planes_along(axis, x[:, across], vertices):
            fractions = plane.crossings(vertices, edges, 0.0)
            if (crossed := np.abs(fractions - 0.5) < 0.5 - SNAP).any():
                return split_edges(mesh, edges[crossed], fractions[crossed])
    return mesh


def _resolve_variance(mesh: Partition, among: Ints, given: BoundaryFunction) -> Partition:
    """Bisect the facets on which the value at the centre misses most of a function's variance."""
    facets = mesh.facets
    owners, reference = facet_probes(facets, among, 2**15)
    values = given.function(facets.at(owners, reference))
    weights = facets.measures[owners] / np.bincount(owners)[owners]
    variance = weights @ (values - np.average(values, weights=weights)) ** 2
    central = given.function(facets.centres[:, among])[np.searchsorted(among, owners)]
    unseen = np.bincount(owners, weights * (values - central) ** 2)
    if unseen.sum() <= _UNSEEN * variance + 1e-24 * (weights @ values**2):
        return mesh
    worst = facets.cell[np.flatnonzero(unseen > unseen.max() / 4)]
    worst = np.unique(worst[mesh.divisible[worst]])
    return mesh.bisected(worst).partition if len(worst) else mesh


def _resolve_spots(mesh: Partition, among: Ints, given: BoundaryFunction) -> Partition:
    """Bisect where a formula switches on a spot that is much narrower than its facet."""
    facets = mesh.facets
    views = [SampledMesh.strict(mesh.points, facets.vertices[among], facets.measures[among])]
    if any(switch.kind == "jump" for switch in given.switches):
        # A facet belongs to the part that holds its centre.
        centre = np.full((facets.dim - 1, 1), 1 / facets.dim)
        views.append(replace(views[0], reference=centre, ignored=0))
    found = filter(None, starmap(hidden_spots, product(given.switches, views)))
    in_cells = [spots._replace(owners=facets.cell[among[spots.owners]]) for spots in found]
    return refined_to(mesh, in_cells, len(mesh) + _MOST_ADDED)
