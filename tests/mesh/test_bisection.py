from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import Delaunay

from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Cube, LShape


def irregular(dim):
    corners = np.indices((2,) * dim).reshape(dim, -1).T
    points = np.vstack([corners, np.random.default_rng(1).uniform(0.2, 0.8, (6, dim))])
    cells = Delaunay(points + 1e-3 * np.random.default_rng(2).random(points.shape)).simplices
    flat = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) < 1e-9
    return Partition.of(points.T, cells[~flat].T)


def surface(partition):
    """The measure of the facets with one cell, to which any hanging vertex would add."""
    dim = partition.points.shape[1]
    facets = Counter(facet for cell in partition.cells for facet in combinations(cell, dim))
    outer = partition.points[np.array([facet for facet, n in facets.items() if n == 1])]
    edges = outer[:, 1:] - outer[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum()


def roundness(partition):
    corners = partition.points[partition.cells]
    longest = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
    return (partition.volumes / longest ** corners.shape[2]).min()


@pytest.mark.parametrize(
    "first",
    [irregular(2), irregular(3), *(Partition.of(d.points, d.cells) for d in [Cube().mesh()])],
    ids=["triangles", "tetrahedra", "cube"],
)
def test_bisection_keeps_a_mesh_conforming_and_its_cells_in_shape(first):
    partition, random = first, np.random.default_rng(0)
    for _ in range(15):
        at_a_corner = np.flatnonzero(partition.cells[:, 0] == 0)
        anywhere = random.integers(len(partition), size=3)
        partition = partition.bisected(np.union1d(at_a_corner, anywhere)).partition
    assert surface(partition) == pytest.approx(surface(first))
    assert roundness(partition) > roundness(first) / 8
    assert partition.volumes.min() <= 2.0**-15 * first.volumes.max()
    measured = Partition.of(partition.points.T, partition.cells.T).volumes
    assert np.bincount(partition.ancestors, measured) == pytest.approx(first.volumes)


def test_refinement_towards_a_point_adds_a_bounded_number_of_cells_each_time():
    mesh = LShape().mesh()
    partition, corner = Partition.of(mesh.points, mesh.cells), np.abs(mesh.points).sum(0).argmin()
    for _ in range(40):
        around = np.flatnonzero((partition.cells == corner).any(axis=1))
        partition = partition.bisected(around).partition
    assert len(partition) <= 24 + 40 * 8
