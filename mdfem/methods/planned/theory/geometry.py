"""What a plan needs to know of a domain: points in it, its convexity, and lines across it."""

import math
from collections.abc import Iterator

import numpy as np

from mdfem.mesh.domain import Simplices
from mdfem.mesh.facets import Facets
from mdfem.types import Floats, Ints

_MARGIN = 1e-9
"""The share of a chord that is left off at each end, where data may be undefined."""


def volumes(mesh: Simplices) -> Floats:
    corners = mesh.points[:, mesh.cells].transpose(2, 0, 1)
    return np.abs(np.linalg.det(corners[..., 1:] - corners[..., :1])) / math.factorial(mesh.dim)


def sample(mesh: Simplices, count: int, concentration: float) -> tuple[Floats, Ints]:
    """Random points (d, count), and their cells, which are all equally likely.

    They are uniform in a cell for a `concentration` of 1, and nearer its faces below that.
    """
    random = np.random.default_rng(0)
    cells = random.integers(mesh.cells.shape[1], size=count)
    shares = random.dirichlet(np.full(mesh.dim + 1, concentration), count).T
    return (mesh.points[:, mesh.cells[:, cells]] * shares).sum(axis=1), cells


def is_convex(mesh: Simplices) -> bool:
    """True if every boundary facet lies on the convex hull. Volumes would overlook a slit."""
    points, normals, offsets = _hull(mesh)
    centres = Facets(points, mesh.cells).corners.mean(axis=2)
    blocks = np.array_split(centres, 1 + centres.size * len(offsets) // 2**22, axis=1)
    return all((normals @ block + offsets[:, None]).max(axis=0).min() > -1e-7 for block in blocks)


def chords(mesh: Simplices, count: int) -> Iterator[tuple[Floats, Floats]]:
    """The ends (d, 1) of random straight lines across a convex domain. An interval has one."""
    _, normals, offsets = _hull(mesh)
    low, sides = mesh.points.min(axis=1), np.ptp(mesh.points, axis=1)
    starts = (sample(mesh, count if mesh.dim > 1 else 1, 1.0)[0].T - low) / sides
    directions = np.random.default_rng(1).normal(size=starts.shape)
    for start, direction in zip(starts, directions, strict=True):
        speeds = normals @ direction
        times = -(normals @ start + offsets) / speeds
        first, last = times[speeds < 0].max(), times[speeds > 0].min()
        ends = np.array([first, last]) + _MARGIN * (last - first) * np.array([1, -1])
        tail, head = (low + sides * (start + ends[:, None] * direction))[..., None]
        yield tail, head


def _hull(mesh: Simplices) -> tuple[Floats, Floats, Floats]:
    """The vertices scaled to the unit box, and their hull as normals·x + offsets ≤ 0."""
    from scipy.spatial import ConvexHull  # Only the planned methods pay for this import.

    points = (mesh.points - mesh.points.min(axis=1)[:, None]) / np.ptp(mesh.points, axis=1)[:, None]
    if mesh.dim == 1:
        return points, np.array([[-1.0], [1.0]]), np.array([0.0, -1.0])
    equations = ConvexHull(points.T).equations
    return points, equations[:, :-1], equations[:, -1]
