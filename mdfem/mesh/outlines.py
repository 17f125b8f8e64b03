"""Fits a mesh to functions on its boundary: cuts it where they jump, and refines it to see them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.switches import Switch
from mdfem.mesh.bisection import Partition
from mdfem.mesh.facets import Facets
from mdfem.mesh.jumps import Spatial, crossings
from mdfem.mesh.landmarks import excesses, newton
from mdfem.types import Floats, Ints

_SNAP = 1e-5
"""A jump within this fraction of a facet lies on its rim, so that x < 1e-9 means x = 0."""
_CHORDS = 4096
_PROBES = 2**15
_UNSEEN = 0.3
"""The share of a function's variance that its values at the facets' centres may miss."""
_MOST_ADDED = 4000
_OFFSETS = np.outer(2.0 ** -np.arange(0, 28), [-1, 1]).ravel()
"""The distances from a switch at which to look, as shares of the facet."""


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
    tails, heads = mesh.points[:, edges].transpose(2, 0, 1)
    for axis, along in enumerate(mesh.points):
        close = 1e-11 * np.ptp(along) + 4 * np.spacing(np.abs(along).max())
        found = np.sort(x[axis, np.ptp(facets.corners[axis, owners], axis=1) > 1e3 * close])
        # That three random points share a coordinate is no accident.
        for plane in found[1:-1][found[2:] - found[:-2] < close]:
            before, after = plane - tails[axis], heads[axis] - plane
            crossed = before * after > _SNAP * (before + after) ** 2
            if crossed.any():
                fractions = before[crossed] / (before + after)[crossed]
                new = tails[:, crossed] + (heads - tails)[:, crossed] * fractions
                return _split(mesh, edges[crossed], new)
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
    return _bisect(mesh, facets.cell[np.flatnonzero(unseen > unseen.max() / 4)])


def _uncover(mesh: Fitted, feature: Feature) -> Fitted | None:
    """Bisect where a formula switches on a spot that is much narrower than its facet."""
    facets = mesh.facets
    if not (feature.switches and len(among := feature.support(facets, mesh.ancestors))):
        return None
    owners, reference = probes(facets, among, 0)
    x, size = facets.at(owners, reference), float(np.ptp(mesh.points, axis=1).max())
    hiding = []
    for function, kind in feature.switches:
        levels = np.full(len(owners), -1.0 if kind == "ramp" else 0.0)
        zeros, gradients, starts = newton(function, x, levels, size, facets.normals[owners].T)
        corners = facets.corners[:, owners[starts]].transpose(1, 0, 2)
        inverses = np.linalg.pinv(corners[..., 1:] - corners[..., :1])
        at, across = (inverses @ v[..., None] for v in (zeros.T - corners[..., 0], gradients.T))
        own = (at.min(axis=(1, 2)) > _SNAP) & (at.sum(axis=(1, 2)) < 1 - _SNAP)
        own &= np.abs(across).max(axis=(1, 2)) > 0
        if own.any():
            at, across, held = at[own], across[own], owners[starts[own]]
            line = at + across / np.linalg.norm(across, axis=1, keepdims=True) * _OFFSETS
            points = facets.at(held.repeat(len(_OFFSETS)), np.hstack(list(line)))
            with suppress(InputError):  # The line may leave the domain, where alone it is finite.
                values = feature.function(points).reshape(len(held), -1)
                hiding += held[excesses(values).any(axis=1)].tolist()
    return _bisect(mesh, facets.cell[hiding]) if hiding else None


def _bisect(mesh: Fitted, cells: Ints) -> Fitted | None:
    partition, marked = Partition.of(mesh.points, mesh.cells), np.unique(cells)
    if not partition.divisible[marked].all():
        return None
    finer = partition.bisected(marked).partition
    return Fitted(finer.points.T, finer.cells.T, mesh.ancestors[finer.ancestors])
