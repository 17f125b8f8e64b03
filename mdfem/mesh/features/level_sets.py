"""The planes along which formulas jump or ramp, found by Newton's method on their switches."""

from collections.abc import Iterator, Sequence

import numpy as np

from mdfem.formula.switches import Switch
from mdfem.mesh.boxes import barycentric
from mdfem.mesh.domain import Simplices, random_points
from mdfem.mesh.features.jumps import Spatial
from mdfem.mesh.features.planes import Plane, planes_along
from mdfem.types import Floats

_STARTS = 128
_ROUNDS = 60
_PARALLEL = 1 - 1e-4
_STEEP = 200
"""A ramp matters if it is so many times shorter than the domain."""
_RAMP = np.array([1.0, 4, 12, 36])
"""Values that divide a ramp into pieces that suit polynomials. Past the last, exp is rounding."""


def switching_planes(mesh: Simplices, switches: Sequence[Switch]) -> Iterator[Plane]:
    """Those along which a formula jumps, or that divide a steep ramp. In 1D, kinks count too."""
    size = float(np.ptp(mesh.points, axis=1).max())
    for switch in switches:
        for function in switch.level_functions():
            if switch.kind == "ramp":
                slopes = [_level_set(mesh, function, level)[1] for level in (-1, 1)]
                steep = (np.linalg.norm(np.hstack(slopes), axis=0) * size > _STEEP).any()
                levels = [*-_RAMP, *_RAMP] if steep else []
            else:
                levels = [0.0] if switch.kind == "jump" or mesh.dim == 1 else []
            for level in levels:
                yield from _flat_pieces(mesh, *_level_set(mesh, function, level))


def _level_set(mesh: Simplices, function: Spatial, level: float) -> tuple[Floats, Floats]:
    """Points (d, n) of the domain at which a function equals `level`, and its gradient at each.

    Newton's iteration starts from random points, and goes on from each while its misfit falls.
    """
    x = random_points(mesh.corners, _STARTS + 8 * mesh.cells.shape[1] * (mesh.dim == 1))
    size, dim = float(np.ptp(mesh.points, axis=1).max()), mesh.dim
    rounding = 8 * float(np.spacing(np.abs(x).max() + size))
    h = max(1e-9 * size, 100 * rounding)
    stencil, before = h * np.eye(dim, dim + 1, 1)[:, :, None], np.full(x.shape[1], np.inf)
    roots, slopes = list[Floats](), list[Floats]()
    with np.errstate(all="ignore"):
        while x.size and len(roots) < _ROUNDS:
            values = function((x[:, None] + stencil).reshape(dim, -1)).reshape(dim + 1, -1)
            misfits, gradients = values[0] - level, (values[1:] - values[0]) / h
            steps = gradients * misfits / (gradients**2).sum(axis=0)
            x, done = x - steps, np.abs(steps).max(axis=0) <= rounding
            roots.append(x[:, done])
            slopes.append(gradients[:, done])
            live = ~done & (np.abs(misfits) < before) & np.isfinite(x).all(axis=0)
            x, before = x[:, live], np.abs(misfits[live])
    x = np.hstack(roots)
    inside = ((mesh.points.min(axis=1) < x.T) & (mesh.points.max(axis=1) > x.T)).all(axis=1)
    if dim > 1 and (boxed := x[:, inside]).size:
        inside[inside] = barycentric(mesh.tree, boxed, mesh.locate(boxed)).min(axis=0) > -1e-12
    return x[:, inside], np.hstack(slopes)[:, inside]


def _flat_pieces(mesh: Simplices, points: Floats, gradients: Floats) -> Iterator[Plane]:
    """The planes among the points of a level set. In 1D each point is one.

    Gradients by differences only tell which points may share a plane. Its normal is then fitted to
    those points by least squares.
    """
    normals, dim = gradients / np.linalg.norm(gradients, axis=0), mesh.dim
    if dim == 1:
        yield from (Plane(x, np.ones(1)) for x in np.unique(points)[:, None])
    else:  # On a curved level set, few points have a like normal. This spares the loop those.
        crowded = (normals.T @ normals > _PARALLEL).sum(axis=1) > dim + 1
        points, normals = points[:, crowded], normals[:, crowded]
    while dim > 1 and points.shape[1] > dim + 1:
        offsets = points - points[:, :1]
        alike = np.abs(normals[:, 0] @ offsets) <= 0.01 * np.linalg.norm(offsets, axis=0)
        alike &= normals[:, 0] @ normals > _PARALLEL
        if np.count_nonzero(alike) > dim + 1:
            normal = np.linalg.svd(offsets[:, alike], full_matrices=False).U[:, -1]
            yield from planes_along(normal, points[:, alike], mesh.points)
        points, normals = points[:, ~alike], normals[:, ~alike]
