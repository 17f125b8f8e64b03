"""Where formulas switch: the planes that a mesh can follow, and the spots that it must not miss."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdfem.formula.switches import Switch
from mdfem.mesh.boxes import barycentric
from mdfem.mesh.domain import Simplices
from mdfem.mesh.interfaces import Plane
from mdfem.mesh.jumps import Spatial
from mdfem.types import Floats, Ints, Mask

_STARTS = 128, 2048
"""Newton's method starts from so many points: to find a feature, and to trace a narrow one."""
_ROUNDS = 60
_OFFSETS = 2.0 ** -np.arange(5, 31)
"""The distances from a zero at which to look, as shares of the domain's size."""
_STEEP = 200
"""A ramp matters if it is so many times shorter than the domain."""
_RAMP = np.array([1.0, 4, 12, 36])
"""Values that divide a ramp into pieces that suit polynomials. Past the last, exp is rounding."""


class Switched(NamedTuple):
    function: Spatial
    switches: Sequence[Switch]


class Spots(NamedTuple):
    """Points in a narrow feature of a function."""

    function: Spatial
    points: Floats
    height: float
    """By how much it stands out from its surroundings."""


class _Zeros(NamedTuple):
    points: Floats
    gradients: Floats
    levels: Floats
    """The value of the switch at each."""

    @property
    def normals(self) -> Floats:
        return self.gradients / np.linalg.norm(self.gradients, axis=0)


class Landmarks:
    def __init__(self, mesh: Simplices, functions: Sequence[Switched]) -> None:
        self._mesh, self._size = mesh, float(np.ptp(mesh.points, axis=1).max())
        self._found = [
            (function, switch, self._zeros(switch, _STARTS[0]))
            for function, switches in functions
            for switch in switches
        ]

    @cached_property
    def planes(self) -> list[Plane]:
        """Those along which a function jumps, or that divide a steep ramp."""
        followed = (zeros for _, switch, zeros in self._found if switch.kind != "kink")
        return [plane for zeros in followed for plane in _planes(zeros)]

    def spots(self) -> Iterator[Spots]:
        for function, switch, zeros in self._found:
            if self._narrow(function, zeros).height:
                yield self._narrow(function, self._zeros(switch, _STARTS[1]))

    def nodes(self) -> Floats:
        """In 1D, the zeros of the functions that have a narrow feature."""
        narrow = [f for f, _, zeros in self._found if self._narrow(f, zeros).height]
        nodes = [zeros.points[0] for f, _, zeros in self._found if f in narrow]
        return np.unique(np.concatenate([[], *nodes]))

    def _zeros(self, switch: Switch, count: int) -> _Zeros:
        if switch.kind != "ramp":
            return self._newton(switch.function, np.zeros(1), count)
        ends = self._newton(switch.function, np.array([-1.0, 1.0]), count)
        if (np.linalg.norm(ends.gradients, axis=0) * self._size > _STEEP).any():
            return self._newton(switch.function, np.r_[-_RAMP, _RAMP], count)
        return _Zeros(*(part[..., :0] for part in ends))

    def _newton(self, function: Spatial, levels: Floats, count: int) -> _Zeros:
        """Points in the domain at which a function takes one of the levels."""
        corners = self._mesh.cells[:, np.arange(count) * self._mesh.cells.shape[1] // count]
        weights = np.random.default_rng(0).dirichlet(np.ones(len(corners)), count).T
        x = np.tile((self._mesh.points[:, corners] * weights).sum(axis=1), len(levels))
        points, gradients, starts = newton(function, x, levels.repeat(count), self._size)
        inside = self._inside(points)
        return _Zeros(points[:, inside], gradients[:, inside], levels.repeat(count)[starts[inside]])

    def _narrow(self, function: Spatial, zeros: _Zeros) -> Spots:
        """Across each zero, the point whose value lies furthest outside those at the two ends."""
        offsets = self._size * np.outer(_OFFSETS, [-1, 1]).ravel()
        x = zeros.points[..., None] + zeros.normals[..., None] * offsets
        values = np.full(x.shape[1:], np.nan)
        inside = self._inside(x.reshape(len(x), -1)).reshape(values.shape)
        if not inside.any():
            return Spots(function, zeros.points, 0.0)
        values[inside] = function(x[:, inside])
        excess = excesses(values)
        narrow = np.flatnonzero(excess.any(axis=1))
        deepest = (excess >= excess.max(axis=1, keepdims=True) / 2).argmax(axis=1)[narrow]
        return Spots(function, x[:, narrow, deepest], float(excess[narrow].max(initial=0)))

    def _inside(self, x: Floats) -> Mask:
        points = self._mesh.points
        inside = ((points.min(axis=1) < x.T) & (points.max(axis=1) > x.T)).all(axis=1)
        if self._mesh.dim > 1 and inside.any():
            x = x[:, inside]
            inside[inside] = (
                barycentric(self._mesh.tree, x, self._mesh.locate(x)).min(axis=0) > -1e-12
            )
        return inside


def newton(
    function: Spatial, x: Floats, levels: Floats, size: float, normals: Floats | None = None
) -> tuple[Floats, Floats, Ints]:
    """From points (d, n) to those where a function has their levels, as long as each step gains.

    Steps are at right angles to the `normals`. Also gives the gradients, and each point's start.
    """
    rounding = 8 * float(np.spacing(np.abs(x).max() + size))
    h, dim = max(1e-9 * size, 100 * rounding), len(x)
    stencil = h * np.eye(dim, dim + 1, 1)[:, :, None]
    starts, before = np.arange(x.shape[1]), np.full(x.shape[1], np.inf)
    found: list[Floats] = []
    with np.errstate(all="ignore"):
        while len(starts) and len(found) < _ROUNDS:
            values = function((x[:, None] + stencil).reshape(dim, -1)).reshape(dim + 1, -1)
            misfits, gradients = values[0] - levels[starts], (values[1:] - values[0]) / h
            if normals is not None:
                gradients -= normals[:, starts] * (normals[:, starts] * gradients).sum(axis=0)
            steps = gradients * misfits / (gradients**2).sum(axis=0)
            x = x - steps
            done = np.abs(steps).max(axis=0) <= rounding
            found.append(np.vstack([x, gradients, starts])[:, done])
            live = ~done & (np.abs(misfits) < before) & np.isfinite(x).all(axis=0)
            x, starts, before = x[:, live], starts[live], np.abs(misfits[live])
    rows = np.hstack(found)
    return rows[:dim], rows[dim:-1], rows[-1].astype(np.int64)


def excesses(values: Floats) -> Floats:
    """How far values (n, k) lie outside the first two of their row. 0 in rows with no peak."""
    low, high = np.fmin(values[:, :1], values[:, 1:2]), np.fmax(values[:, :1], values[:, 1:2])
    excess = np.nan_to_num(np.maximum(low - values, values - high))
    # Where the function also changes smoothly, a wide step overshoots its ends a little.
    return excess * (excess.max(axis=1, keepdims=True) > high - low + 1e-9 * np.abs(high))


def _planes(zeros: _Zeros) -> Iterator[Plane]:
    """That more than d + 1 random points lie in one plane is no accident."""
    points, normals, levels, dim = zeros.points, zeros.normals, zeros.levels, len(zeros.points)
    while dim > 1 and points.shape[1] > dim + 1:
        offsets = points - points[:, :1]
        flat = np.abs(normals[:, 0] @ offsets) <= 0.01 * np.linalg.norm(offsets, axis=0)
        alike = flat & (levels == levels[0]) & (normals[:, 0] @ normals > 1 - 1e-4)
        if np.count_nonzero(alike) > dim + 1:
            axes, extents, _ = np.linalg.svd(offsets[:, alike], full_matrices=False)
            if extents[-1] < 1e-7 * extents[-2]:
                yield Plane(points[:, 0], axes[:, -1])
        points, normals, levels = points[:, ~alike], normals[:, ~alike], levels[~alike]
