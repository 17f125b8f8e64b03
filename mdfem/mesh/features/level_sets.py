"""The planes along which formulas jump or ramp, found by Newton's method on their switches."""

from collections.abc import Iterator, Sequence

import numpy as np

from mdfem.formula.switches import Switch
from mdfem.mesh.boxes import barycentric
from mdfem.mesh.domain import Simplices
from mdfem.mesh.features.interfaces import Plane
from mdfem.mesh.features.jumps import Spatial
from mdfem.types import Floats

_STARTS = 128
_ROUNDS = 60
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
                gradients = _newton(mesh, function, np.array([-1.0, 1.0]))[1]
                if (np.linalg.norm(gradients, axis=0) * size > _STEEP).any():
                    yield from _planes(*_newton(mesh, function, np.r_[-_RAMP, _RAMP]))
            elif switch.kind == "jump" or mesh.dim == 1:
                yield from _planes(*_newton(mesh, function, np.zeros(1)))


def _newton(mesh: Simplices, function: Spatial, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """Points (d, n) of the domain at which a function takes one of the levels.

    Also gives the gradient and the level at each. The iteration starts from random points, and goes
    on from each for as long as its steps gain.
    """
    count = _STARTS if mesh.dim > 1 else _STARTS + 8 * mesh.cells.shape[1]
    corners = mesh.cells[:, np.arange(count) * mesh.cells.shape[1] // count]
    weights = np.random.default_rng(0).dirichlet(np.ones(len(corners)), count).T
    x = np.tile((mesh.points[:, corners] * weights).sum(axis=1), len(levels))
    size, dim = float(np.ptp(mesh.points, axis=1).max()), mesh.dim
    rounding = 8 * float(np.spacing(np.abs(x).max() + size))
    h = max(1e-9 * size, 100 * rounding)
    stencil = h * np.eye(dim, dim + 1, 1)[:, :, None]
    levels, before = levels.repeat(count), np.full(x.shape[1], np.inf)
    found: list[Floats] = []
    with np.errstate(all="ignore"):
        while len(levels) and len(found) < _ROUNDS:
            values = function((x[:, None] + stencil).reshape(dim, -1)).reshape(dim + 1, -1)
            misfits, gradients = values[0] - levels, (values[1:] - values[0]) / h
            steps = gradients * misfits / (gradients**2).sum(axis=0)
            x = x - steps
            done = np.abs(steps).max(axis=0) <= rounding
            found.append(np.vstack([x, gradients, levels])[:, done])
            live = ~done & (np.abs(misfits) < before) & np.isfinite(x).all(axis=0)
            x, levels, before = x[:, live], levels[live], np.abs(misfits[live])
    rows = np.hstack(found)
    x = rows[:dim].T
    rows = rows[:, ((mesh.points.min(axis=1) < x) & (mesh.points.max(axis=1) > x)).all(axis=1)]
    if dim > 1 and rows.size:
        x = rows[:dim]
        rows = rows[:, barycentric(mesh.tree, x, mesh.locate(x)).min(axis=0) > -1e-12]
    return rows[:dim], rows[dim:-1], rows[-1]


def _planes(points: Floats, gradients: Floats, levels: Floats) -> Iterator[Plane]:
    """That more than d + 1 random points lie in one plane is no accident. In 1D each is one."""
    normals, dim = gradients / np.linalg.norm(gradients, axis=0), len(points)
    if dim == 1:
        yield from (Plane(x, np.ones(1)) for x in np.unique(points)[:, None])
    while dim > 1 and points.shape[1] > dim + 1:
        offsets = points - points[:, :1]
        flat = np.abs(normals[:, 0] @ offsets) <= 0.01 * np.linalg.norm(offsets, axis=0)
        alike = flat & (levels == levels[0]) & (normals[:, 0] @ normals > 1 - 1e-4)
        if np.count_nonzero(alike) > dim + 1:
            axes, extents, _ = np.linalg.svd(offsets[:, alike], full_matrices=False)
            if extents[-1] < 1e-7 * extents[-2]:
                yield Plane(points[:, 0], axes[:, -1])
        points, normals, levels = points[:, ~alike], normals[:, ~alike], levels[~alike]
