"""Where data jump inside cells: the planes that a grid can follow, and what a mesh misses."""

import math
from collections.abc import Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from mdfem.mesh.domain import Simplices
from mdfem.mesh.features.jumps import Spatial, crossings
from mdfem.types import Floats, Ints

_SEGMENTS = 4096
_DIGITS = 13
MOST_FITTED = 30_000
"""The cells that following planes may take."""
_SLIVER = 1e-7


class Plane(NamedTuple):
    point: Floats
    normal: Floats

    def crossings(self, points: Floats, edges: Ints, close: float) -> Floats:
        """The fraction at which it meets each edge (n, 2). NaN unless the ends are clear of it."""
        tails, heads = (self.normal @ (points - self.point[:, None]))[edges.T]
        crossed = (tails * heads < 0) & (np.minimum(np.abs(tails), np.abs(heads)) > close)
        return tails / np.where(crossed, tails - heads, np.nan)


def jump_points(corners: Floats, functions: Sequence[Spatial]) -> list[Floats]:
    """For each function, points (d, n) at which it jumps inside cells (cells, d + 1, d)."""
    random = np.random.default_rng(0)
    chosen = corners[np.arange(_SEGMENTS) * len(corners) // _SEGMENTS]
    weights = random.dirichlet(np.ones(corners.shape[1]), (2, _SEGMENTS))
    tails, heads = np.einsum("enk,nkd->edn", weights, chosen)
    found = (tails + (heads - tails) * crossings(f, tails, heads, rounds=27) for f in functions)
    return [points[:, ~np.isnan(points[0])] for points in found]


def planes(points: Floats, mesh: Floats) -> list[Plane]:
    """The planes x_i = c in which three or more random points (d, n) lie, which is no accident.

    `mesh` has the vertices (d, m) that set the scale. Coordinates that are NaN are left out.
    """
    found, size = [], np.ptp(mesh, axis=1).max()
    close = 10.0**-_DIGITS * size + 4 * np.spacing(np.abs(mesh).max())
    for axis, normal in zip(np.sort(points), np.eye(len(points)), strict=True):
        shared = axis[1:-1][axis[2:] - axis[:-2] < close]
        distinct = shared[np.diff(shared, prepend=-np.inf) > close]
        found += [Plane(size * c * normal, normal) for c in (distinct / size).round(_DIGITS)]
    return found


def grid(tiles: Simplices, cuts: Sequence[Plane]) -> Simplices | None:
    """A mesh of boxes, meshed anew along the planes x_i = c. None if that takes too many cells."""
    dim, axes = tiles.dim, []
    for k, own in enumerate(tiles.points):
        new = [cut.point[k] for cut in cuts if np.abs(np.delete(cut.normal, k)).sum() < 1e-12]
        axis = np.union1d(own, np.round(new, _DIGITS))
        axes.append(axis[np.isin(axis, own) | (np.diff(axis, prepend=-np.inf) > _SLIVER / 1000)])
    shape = [len(axis) for axis in axes]
    if math.prod(n - 1 for n in shape) * math.factorial(dim) > MOST_FITTED:
        return None
    points = np.array(list(product(*axes))).T
    lowest = np.indices([n - 1 for n in shape]).reshape(dim, -1)
    # A box lies in the domain if it lies in the bounding box of a tile.
    corners = tiles.points[:, tiles.cells]
    at = points[:, np.ravel_multi_index(tuple(lowest), shape), None]
    inside = (at >= corners.min(axis=1)[:, None]) & (at < corners.max(axis=1)[:, None])
    first = np.ravel_multi_index(tuple(lowest[:, inside.all(axis=0).any(axis=1)]), shape)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(dim)]
    paths = np.array([np.cumsum([0, *path]) for path in permutations(strides)])
    used, cells = np.unique(first[:, None, None] + paths, return_inverse=True)
    return Simplices(points[:, used], cells.reshape(-1, dim + 1).T, tiles.width)


class UnfittedFractions(NamedTuple):
    """Parts of cells that lie across an interface from the rest."""

    cells: Ints
    shares: Floats
    """Of the cell's volume."""
    sides: Floats
    """A point on either side of the interface, of shape (2, d, n)."""


def unfitted_fractions(corners: Floats, functions: Sequence[Spatial]) -> UnfittedFractions:
    """What cells or facets (n, corners, d) miss of the interfaces, by jumps along their medians."""
    dim, heads = corners.shape[1] - 1, corners.reshape(-1, corners.shape[2]).T
    # By differences, a coordinate that all corners share is kept to the last bit.
    medians = (corners[:, None] - corners[:, :, None]).sum(axis=2) / dim
    tails = heads + medians.reshape(-1, len(heads)).T
    t = np.full(heads.shape[1], np.nan)
    for function in functions:
        t = np.fmin(t, crossings(function, tails, heads, _SLIVER, rounds=14))
    found = np.flatnonzero(~np.isnan(t))
    t, tails, steps = t[found], tails[:, found], (heads - tails)[:, found]
    # Over a facet lies a parabolic cap of height t, and at a vertex a small copy of the cell.
    shares = np.minimum(2 / 3 * dim * t, (1 - t) ** dim)
    sides = [tails + steps * (t + shift) for shift in (-_SLIVER / 2, _SLIVER / 2)]
    return UnfittedFractions(found // (dim + 1), shares, np.array(sides))
