"""The rates τ to which singular points of the solution hold uniform meshes."""

import math

import numpy as np
from skfem import Mesh

from mdfem.mesh.features.jumps import Spatial

_LEAST_CONTRAST = 1.5


def corner_rate(mesh: Mesh) -> float:
    """The rate τ that the domain's corners allow: 2π/ω for a re-entrant angle ω in 2D.

    Right angles allow 4, which is also assumed of other convex corners and in 3D.
    """
    if len(mesh.p) != 2:
        return math.inf if len(mesh.p) == 1 else 4.0
    corners = (mesh.p[0] + 1j * mesh.p[1])[mesh.t]
    ahead, behind = (np.roll(corners, step, axis=0) - corners for step in (1, 2))
    angles = np.bincount(mesh.t.ravel(), np.abs(np.angle(ahead / behind)).ravel())
    widest = angles[mesh.boundary_nodes()].max()
    return round(2 * math.pi / widest, 12) if widest > 1.001 * math.pi else 4.0


def cross_point_rate(mesh: Mesh, coefficient: Spatial) -> float:
    """The rate at points of a 2D mesh around which a jumps high, low, high, low.

    For four right angles and a contrast M it is (8/π)·atan(M^−½), after Kellogg. The test
    `test_cross_points_set_the_rate` needs this.
    """
    centres = mesh.p[:, mesh.t].mean(axis=1)
    vertices, cells = mesh.t.ravel(), np.tile(np.arange(mesh.t.shape[1]), 3)
    order = np.lexsort((np.arctan2(*(centres[:, cells] - mesh.p[:, vertices])), vertices))
    vertices, logs = vertices[order], np.log(coefficient(centres))[cells[order]]
    _, starts, ring = np.unique(vertices, return_index=True, return_inverse=True)
    following = np.arange(1, len(logs) + 1)
    following[np.roll(starts, -1) - 1] = starts

    high, low = np.maximum.reduceat(logs, starts), np.minimum.reduceat(logs, starts)
    above = logs > (high + low)[ring] / 2
    turns = np.bincount(ring, above != above[following])
    # Two cells of one value tell sectors from the saddle of a smooth function.
    flat = np.minimum.reduceat(np.abs(logs - logs[following]), starts) < 0.02 * (high - low)
    contrast = math.exp((high - low)[(turns >= 4) & flat].max(initial=0))
    return 8 / math.pi * math.atan(contrast**-0.5) if contrast > _LEAST_CONTRAST else math.inf
