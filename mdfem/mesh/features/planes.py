"""Detects the planes in a cloud of points at which data jump or ramp.

The points come from random starts, so three of them have the same offset n·x along a normal n only
if the data really switch along the plane n·x = c.
"""

from typing import NamedTuple

import numpy as np

from mdfem.types import Floats, Ints


class Plane(NamedTuple):
    point: Floats
    normal: Floats

    def crossings(self, points: Floats, edges: Ints, close: float) -> Floats:
        """The fraction at which it crosses each edge (n, 2), or NaN if an end is `close` to it."""
        tails, heads = (self.normal @ (points - self.point[:, None]))[edges.T]
        crossed = (tails * heads < 0) & (np.minimum(np.abs(tails), np.abs(heads)) > close)
        return tails / np.where(crossed, tails - heads, np.nan)


def planes_along(normal: Floats, points: Floats, vertices: Floats) -> list[Plane]:
    """The planes with this normal that hold three or more of the points (d, n), up to rounding.

    The mesh's `vertices`, of shape (d, m), set the scale of that rounding.
    """
    close = 1e-13 * np.ptp(vertices, axis=1).max() + 4 * np.spacing(np.abs(vertices).max())
    offsets = normal @ (points - vertices[:, :1])
    order = np.argsort(offsets)
    shared = order[1:-1][offsets[order[2:]] - offsets[order[:-2]] < close]
    distinct = shared[np.diff(offsets[shared], prepend=-np.inf) > close]
    return [Plane(point, normal) for point in points.T[distinct]]


def axis_planes(points: Floats, vertices: Floats) -> list[Plane]:
    """The same for the normals of all coordinate planes."""
    return [plane for axis in np.eye(len(points)) for plane in planes_along(axis, points, vertices)]
