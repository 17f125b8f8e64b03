"""Finds the features of a function that lie between a mesh's sample points, and refines to them.

A simplex shows a range of values: those at its own sample points and at its neighbours', widened
by four times their spread. Where the function leaves that range, it has a hidden feature. The
neighbours count because the rim of any large disc clips some cell between its points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdfem.formula.switches import Switch
from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Simplices
from mdfem.mesh.features.jumps import Spatial
from mdfem.support.deadline import watched
from mdfem.types import Floats, Ints

_PROBES = 2**16, 2**20
"""More probes are spent on a function that fewer show to be flat nearly everywhere."""
_MOST_PIECES = 1024
_SMALLEST = 1e-11
"""Pieces are halved down to this share of the domain's size."""


class Spots(NamedTuple):
    """Points (d, n) in hidden features."""

    points: Floats
    owners: Ints
    """The simplex that holds each."""
    sizes: Floats
    """A cell of this diameter would show the feature."""
    weights: Floats
    """The feature's measure times its height above the range that is shown."""


@dataclass(frozen=True, eq=False)
class SampledMesh:
    """Cells or boundary facets, and the points at which a function is looked at in each."""

    points: Floats
    """The mesh's vertices, of shape (vertices, d)."""
    simplices: Ints
    """Shape (n, corners)."""
    measures: Floats
    reference: Floats
    """The sample points in the reference simplex, of shape (corners − 1, q)."""
    ignored: int
    """So many of the highest and of the lowest values in a simplex count as lucky hits."""
    negligible: float
    """The share of a function's variation ∫|f − median| that may stay hidden."""
    reach: float
    """A neighbour counts unless it is so many times smaller, as a thin layer beside it may be."""

    @classmethod
    def strict(cls, points: Floats, simplices: Ints, measures: Floats) -> "SampledMesh":
        """A sampling in which a feature shows only if it fills a quarter of a simplex.

        It then shows to any quadrature rule, and on every finer mesh.
        """
        corners = simplices.shape[1]
        reference = np.random.default_rng(0).dirichlet(np.ones(corners), 6 * corners).T[1:]
        return cls(points, simplices, measures, reference, reference.shape[1] // 4, 1e-4, 32)

    def sampled(self, function: Spatial, some: Ints) -> Floats:
        """The least and the greatest value that count in some of the simplices, of shape (2, n)."""
        found = [np.empty((2, 0))]
        for run in np.array_split(some, 1 + len(some) * self.reference.shape[1] // 2**16):
            if len(run):
                corners = self.points[self.simplices[run]].transpose(2, 0, 1)
                x = corners[..., :1] + (corners[..., 1:] - corners[..., :1]) @ self.reference
                values = np.sort(function(x.reshape(len(x), -1)).reshape(len(run), -1))
                found.append(values[:, [self.ignored, -1 - self.ignored]].T)
        return np.nan_to_num(np.hstack(found))

    def shown(self, ranges: Floats, some: Ints) -> Floats:
        """The range that some simplices show, from the ranges (2, n) sampled in all."""
        by_simplex, by_vertex = self._incidence
        rows, others = (by_simplex[some] @ by_vertex).nonzero()
        alike = self.reach * self.measures[others] >= self.measures[some[rows]]
        low, high = ranges[:, some]
        np.minimum.at(low, rows[alike], ranges[0, others[alike]])
        np.maximum.at(high, rows[alike], ranges[1, others[alike]])
        return _widened(low, high)

    @cached_property
    def _incidence(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The vertices of each simplex, and the simplices at each vertex."""
        count, corners = self.simplices.shape
        entries = np.ones(count * corners), self.simplices.ravel(), corners * np.arange(count + 1)
        by_simplex = sparse.csr_array(entries)
        return by_simplex, by_simplex.T.tocsr()

    @cached_property
    def corners(self) -> Floats:
        """Shape (d, corners, n). They are drawn in a little, as data may jump along a facet."""
        corners = np.ascontiguousarray(self.points[self.simplices].T)
        offsets = corners - corners[:, :1]
        return corners + 1e-9 * (offsets.mean(axis=1, keepdims=True) - offsets)


Search = Callable[[SampledMesh], Spots | None]


@watched("searching the formulas for narrow features")
@np.errstate(over="ignore", invalid="ignore")
def hidden_spots(switch: Switch, view: SampledMesh) -> Spots | None:
    """The features of a formula's part that a view does not show, by branch and bound.

    A piece of a simplex is dropped if its interval bounds lie in the range that the simplex shows.
    It is a find if a point in it lies outside that range by half as much as the bounds allow.
    Otherwise it is halved. So no feature escapes by being small, or by where it lies.

    The pieces grow too many along a thin layer, and where the bounds never become tight. Then a
    random choice of them goes on, each standing for a larger measure.

    Simplices on which the part has no finite bound are left out. A pole, as of x^−½, is beyond any
    rule, but its slopes show from afar.
    """
    limits = switch.enclose(view.corners)
    ranges, varying = np.nan_to_num(limits), np.flatnonzero(limits[0] < limits[1])
    ranges[:, varying] = view.sampled(switch, varying)
    owners = np.flatnonzero(_excess(limits, _widened(*ranges)) > 0)
    if not len(owners):
        return None
    shown = ranges.copy()
    shown[:, owners] = view.shown(ranges, owners)
    if not _excess(limits[:, owners], shown[:, owners]).any():
        return None
    owners = owners[np.isfinite(switch.enclose(view.points[view.simplices[owners]].T)).all(axis=0)]
    if not len(owners):
        return None
    median = np.quantile(ranges.mean(axis=0), 0.5, weights=view.measures, method="inverted_cdf")
    allowed = view.negligible * np.abs(ranges - median).mean(axis=0) @ view.measures
    smallest = max(
        _SMALLEST * np.ptp(view.points, axis=0).max(), 64 * np.spacing(np.abs(view.points).max())
    )

    random, most = np.random.default_rng(0), _MOST_PIECES + len(owners)
    pieces, measures = view.corners[..., owners], view.measures[owners]
    inner = random.dirichlet(np.full(pieces.shape[1], 16))[1:]
    finds, found = [], 0.0
    while len(owners):
        possible = _excess(switch.enclose(pieces), shown[:, owners])
        x = pieces[:, 0] + np.einsum("dkn,k->dn", pieces[:, 1:] - pieces[:, :1], inner)
        actual, sizes = _excess(np.tile(switch(x), (2, 1)), shown[:, owners]), _edges(pieces).max(0)
        hit = (actual > 0) & (2 * actual > possible)
        finds.append(Spots(x[:, hit], owners[hit], 2 * sizes[hit], (actual * measures)[hit]))
        found += float(actual[hit] @ measures[hit])
        live = ~hit & (possible * measures > (allowed + view.negligible * found) / most)
        live &= sizes > smallest
        if possible[live] @ measures[live] <= max(found, allowed - found):
            break
        kept = min(1.0, most / np.count_nonzero(live))
        live &= random.random(len(live)) < kept
        pieces, owners = _halves(pieces[..., live]), np.tile(owners[live], 2)
        measures = np.tile(measures[live] / kept / 2, 2)

    if found <= allowed:
        return None
    points, owners, sizes, weights = _joined(finds)
    own = switch.matters(points, ranges[0, owners])
    spots = Spots(points[:, own], owners[own], sizes[own], weights[own])
    return spots if spots.weights.sum() > allowed else None


class SampledSearch:
    """The search for hidden spots of a function that has no formula, by its values at probes.

    `negligible` is the share of their variation Σ|f − median| that may stay hidden.
    """

    def __init__(self, function: Spatial, probes: Callable[[int], Floats], negligible: float):
        for count in _PROBES:
            points = probes(count)
            values = function(points)
            deviations, self._notable = np.abs(values - np.median(values)), np.ptp(values) / 100
            if np.count_nonzero(deviations > self._notable) > 64:
                break
        self._function, self._points, self._values = function, points, values
        self._allowed = negligible * deviations.sum()

    def __call__(self, view: SampledMesh) -> Spots | None:
        """Points that show once are not looked at again, so the views must get finer."""
        if not self._notable:
            return None
        owners = Simplices(view.points.T, view.simplices.T, 1.0).locate(self._points)
        held, places = np.unique(owners, return_inverse=True)
        shown = view.shown(view.sampled(self._function, np.arange(len(view.measures))), held)
        excess = _excess(np.tile(self._values, (2, 1)), shown[:, places])
        outside = excess > self._notable
        if excess[outside].sum() <= self._allowed:
            return None
        self._points, self._values = self._points[:, outside], self._values[outside]
        sizes = np.full(len(self._values), np.inf)
        return Spots(self._points, owners[outside], sizes, excess[outside])


def refined_until_shown(partition: Partition, searches: Sequence[Search], most: int) -> Partition:
    """Bisect until no search finds anything hidden, or until there are the `most` cells."""
    while searches and len(partition) < most:
        view = SampledMesh.strict(partition.points, partition.cells, partition.volumes)
        found = {search: spots for search in searches if (spots := search(view))}
        searches = [s for s, spots in found.items() if partition.divisible[spots.owners].any()]
        partition = refined_to(partition, [found[search] for search in searches], most)
    return partition


def refined_to(partition: Partition, found: Sequence[Spots], most: int) -> Partition:
    """Bisect the cells that own the spots, and go on until each spot's cell has its size."""
    if not found:
        return partition
    points, owners, sizes, _ = _joined(found)
    wide = partition.divisible[owners]
    while wide.any() and len(partition) < most:
        points, sizes, marked = points[:, wide], sizes[wide], np.unique(owners[wide])
        step = partition.bisected(marked)
        partition, near = step.partition, np.flatnonzero(np.isin(step.parents, marked))
        owners = near[Simplices(partition.points.T, partition.cells[near].T, 1.0).locate(points)]
        diameters = _edges(partition.points[partition.cells[owners]].T).max(axis=0)
        wide = (diameters > sizes) & partition.divisible[owners]
    return partition


def _joined(found: Sequence[Spots]) -> Spots:
    return Spots(*map(np.hstack, zip(*found, strict=True)))


def _widened(low: Floats, high: Floats) -> Floats:
    margin = 4 * (high - low) + 1e-9 * np.abs(high)
    return np.array([low - margin, high + margin])


def _excess(inner: Floats, outer: Floats) -> Floats:
    """By how much intervals (2, n) reach outside others."""
    return np.fmax(np.fmax(outer[0] - inner[0], inner[1] - outer[1]), 0)


def _edges(pieces: Floats) -> Floats:
    """The lengths of the edges of simplices (d, corners, n), of shape (edges, n)."""
    tails, heads = np.transpose(list(combinations(range(pieces.shape[1]), 2)))
    return np.linalg.norm(pieces[:, tails] - pieces[:, heads], axis=0)


def _halves(pieces: Floats) -> Floats:
    """Bisect each at its longest edge. All first halves come before all second ones."""
    pairs = np.array(list(combinations(range(pieces.shape[1]), 2)))
    ends, own = pairs[_edges(pieces).argmax(axis=0)].T, np.arange(pieces.shape[2])
    halves = np.tile(pieces, 2)
    halves[:, ends.ravel(), np.arange(2 * len(own))] = np.tile(pieces[:, ends, own].mean(axis=1), 2)
    return halves
