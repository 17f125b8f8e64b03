"""Fits a mesh to functions on its boundary: cuts it where they jump, and refines it to see them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from mdfem.formula.switches import Switch
from mdfem.mesh.bisection import Partition
from mdfem.mesh.facets import Facets
from mdfem.mesh.features.interfaces import planes
from mdfem.mesh.features.jumps import Spatial, crossings
from mdfem.mesh.features.spots import SampledMesh, Spots, hidden, refined
from mdfem.types import Floats, Ints

_SNAP = 1e-5
"""A jump within this fraction of a facet lies on its rim, so that x < 1e-9 means x = 0."""
_CHORDS = 4096
_PROBES = 2**15
_UNSEEN = 0.3
"""The share of a function's variance that its values at the facets' centres may miss."""
_MOST_ADDED = 4000


class Feature(NamedTuple):
    function: Spatial
    support: Callable[[Facets, Ints], Ints]
    """The facets on which the function is defined, from all facets and the cells' ancestors."""
    switches: Sequence[Switch] = ()


class Fitted(NamedTuple):
    points: Floats
    cells: Ints
    ancestors: Ints
    """For each cell, the one of the given mesh that holds it."""

    @property
    def facets(self) -> Facets:
        return Facets(self.points, self.cells)


def fit(points: Floats, cells: Ints, features: Sequence[Feature]) -> Fitted:
    """In 2D the result follows every jump. In 3D it follows those along planes x_i = c."""
    mesh = Fitted(points, cells, np.arange(cells.shape[1]))
    most = cells.shape[1] + _MOST_ADDED
    for feature in features if len(points) > 1 else ():
        for step in (_cut, _refine, _uncover, _cut):
            while len(mesh.ancestors) < most and (finer := step(mesh, feature)):
                mesh = finer
    return mesh


def jumps(mesh: Fitted, facets: Facets, feature: Feature) -> tuple[Ints, Floats]:
    """Places inside facets at which a function jumps: facets and reference points (d − 1, n)."""
    among = feature.support(facets, mesh.ancestors)
    if facets.dim == 1 or not len(among):
        return among[:0], np.empty((facets.dim - 1, 0))
    owners, reference = probes(facets, among, _CHORDS)
    if facets.dim == 2:
        owners = np.append(owners, [among, among])
        reference = np.append(reference, np.repeat([_SNAP, 1 - _SNAP], len(among)))[None]
        order = np.lexsort((reference[0], owners))
        owners, reference = owners[order], reference[:, order]
    first = np.flatnonzero(owners[:-1] == owners[1:])
    x = facets.at(owners, reference)
    fractions = crossings(feature.function, x[:, first], x[:, first + 1], 0.0, rounds=26)
    first, fractions = first[~np.isnan(fractions)], fractions[~np.isnan(fractions)]
    return owners[first], reference[:, first] + np.diff(reference)[:, first] * fractions


def probes(facets: Facets, among: Ints, count: int = _PROBES) -> tuple[Ints, Floats]:
    """About `count` random points by measure, and a few more, on each of the facets `among`.

    Gives the facet of each, in rising order, and its reference coordinates.
    """
    shares = facets.measures[among] / facets.measures[among].sum()
    owners = np.repeat(among, 6 + (count * shares).astype(int) if facets.dim > 1 else 1)
    weights = np.random.default_rng(0).dirichlet(np.ones(facets.dim), len(owners))
    return owners, _SNAP + (1 - facets.dim * _SNAP) * weights.T[1:]


def _cut(mesh: Fitted, feature: Feature) -> Fitted | None:
    facets = mesh.facets
    owners, reference = jumps(mesh, facets, feature)
    x = facets.at(owners, reference)
    if facets.dim == 2:
        owners, first = np.unique(owners, return_index=True)
        return _split(mesh, facets.vertices[owners], x[:, first])
    edges = np.unique(np.sort(facets.vertices)[:, [[0, 1], [0, 2], [1, 2]]].reshape(-1, 2), axis=0)
    close = 1e-8 * np.ptp(mesh.points, axis=1).max()
    across = np.ptp(facets.corners[:, owners], axis=2) > close
    for plane in planes(np.where(across, x, np.nan), mesh.points):
        fractions = plane.crossings(mesh.points, edges, 0.0)
        if (crossed := np.abs(fractions - 0.5) < 0.5 - _SNAP).any():
            tails, heads = mesh.points[:, edges[crossed]].transpose(2, 0, 1)
            return _split(mesh, edges[crossed], tails + (heads - tails) * fractions[crossed])
    return None


def _split(mesh: Fitted, edges: Ints, new: Floats) -> Fitted | None:
    """Put the points `new` on the edges (n, 2), and halve all cells that share each."""
    cells, ancestors = mesh.cells.copy(), mesh.ancestors
    for vertex, (tail, head) in enumerate(edges, mesh.points.shape[1]):
        around = np.flatnonzero((cells == tail).any(axis=0) & (cells == head).any(axis=0))
        whole = cells[:, around]
        cells[:, around] = np.where(whole == tail, vertex, whole)
        cells = np.hstack([cells, np.where(whole == head, vertex, whole)])
        ancestors = np.append(ancestors, ancestors[around])
    return Fitted(np.hstack([mesh.points, new]), cells, ancestors) if len(edges) else None


def _refine(mesh: Fitted, feature: Feature) -> Fitted | None:
    """Bisect where a function lives between the points at which a solver would look at it."""
    facets = mesh.facets
    among = feature.support(facets, mesh.ancestors)
    if not len(among):
        return None
    owners, reference = probes(facets, among)
    values = feature.function(facets.at(owners, reference))
    weights = facets.measures[owners] / np.bincount(owners)[owners]
    variance = weights @ (values - np.average(values, weights=weights)) ** 2
    central = feature.function(facets.centres[:, among])[np.searchsorted(among, owners)]
    unseen = np.bincount(owners, weights * (values - central) ** 2)
    if unseen.sum() <= _UNSEEN * variance + 1e-24 * (weights @ values**2):
        return None
    worst = np.flatnonzero(unseen > unseen.max() / 4)
    once = np.full(len(worst), np.inf)
    return _bisect(mesh, [Spots(facets.centres[:, worst], facets.cell[worst], once)])


def _uncover(mesh: Fitted, feature: Feature) -> Fitted | None:
    """Bisect where a formula switches on a spot that is much narrower than its facet."""
    facets = mesh.facets
    if not len(among := feature.support(facets, mesh.ancestors)):
        return None
    views = [SampledMesh.strict(mesh.points.T, facets.vertices[among], facets.measures[among])]
    if any(switch.kind == "jump" for switch in feature.switches):
        # A facet belongs to the part that holds its centre.
        centre = np.full((facets.dim - 1, 1), 1 / facets.dim)
        views.append(replace(views[0], reference=centre, ignored=0))
    found = filter(None, starmap(hidden, product(feature.switches, views)))
    return _bisect(mesh, [s._replace(owners=facets.cell[among[s.owners]]) for s in found])


def _bisect(mesh: Fitted, spots: Sequence[Spots]) -> Fitted | None:
    partition = Partition.of(mesh.points, mesh.cells)
    if (finer := refined(partition, spots, len(partition) + _MOST_ADDED)) is partition:
        return None
    return Fitted(finer.points.T, finer.cells.T, mesh.ancestors[finer.ancestors])
