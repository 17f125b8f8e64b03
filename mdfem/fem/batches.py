"""Turns points y into batches of matrices ΔA(y) on one mesh, and has them solved."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby
from typing import TypeGuard

import numpy as np

from mdfem.errors import IntegrandError, RangeError
from mdfem.fem.linalg import lanes
from mdfem.fem.linalg.combination import combine
from mdfem.fem.outputs import place
from mdfem.fem.spaces.space import Space
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.support.deadline import timely
from mdfem.support.memory import Memory
from mdfem.types import Floats, Ints, Variables

_CHUNK = 2**16
"""Matrix entries formed at a time: few enough to stay in the processor's cache."""
_STACK = 2**20
"""Most numbers in the modes that are added at a time, unless one batch of modes has more."""
_LARGEST_EXPONENT = 33.0
_FEW = 32
"""So many modes are always added one by one."""
_REUSES = 128
"""A mode that is laid on a mesh is expected to serve so many samples."""
_SECONDS_PER_PRODUCT = 1.5e-10


class AffineBatches:
    """ΔA = Σ y_j A_j, where each A_j is kept for as long as `memory` has room for it.

    `workspace` is about the bytes that a batch of solves needs for a while.
    """

    def __init__(
        self,
        space: Space,
        expansion: Expansion,
        subdivisions: Callable[[int], int],
        memory: Memory,
        workspace: float,
    ) -> None:
        self.space, self._expansion, self._subdivisions = space, expansion, subdivisions
        self._memory, self._workspace, self._key = memory, workspace, object()
        self._stacked: tuple[Variables, list[Floats]] = ((), [])
        self._sums = np.empty(0)
        """Used for each chunk in turn, since fresh pages cost more than the sums."""

    @property
    def _size(self) -> int:
        """The numbers that one mode takes."""
        return self.space.entries

    def changes(self, variables: Variables, points: Floats, tolerance: Floats) -> Floats:
        """G(u) − G(u₀), of shape (points, outputs)."""
        out = np.zeros((len(points), len(self.space.anchor)))
        for rows, deltas in self._chunks(variables, points):
            out[rows] = self.space.changes(deltas, tolerance)[: len(out[rows])]
        return _checked(out, variables, points)

    def solution_changes(self, variables: Variables, points: Floats, rtol: float) -> Floats:
        """u − u₀ at the nodes, of shape (points, cells, nodes)."""
        anchor = self.space.local[0]
        out = np.zeros((len(points), *anchor.shape))
        for rows, deltas in self._chunks(variables, points):
            batches = [
                self.space.solutions(delta, rtol, 1)[0].transpose(2, 0, 1) for delta in deltas
            ]
            out[rows] = np.concatenate(batches)[: len(out[rows])] - anchor
        _checked(out.reshape(len(points), -1), variables, points)
        return out

    def _chunks(self, variables: Variables, points: Floats) -> Iterator[tuple[slice, Floats]]:
        """Runs of points and their matrices ΔA, but for the runs that lie at the anchor."""
        step = lanes.WIDTH * max(1, _CHUNK // (lanes.WIDTH * max(1, self._size)))
        numbers = np.array(variables)
        self._memory.reserve(self._workspace)
        for start in timely(range(0, len(points) if self.space.entries else 0, step), "solving"):
            chunk = points[start : start + step]
            used = chunk.any(axis=0)
            if used.any():
                some = chunk if used.all() else chunk[:, used]
                yield slice(start, start + step), self._deltas(numbers[used], some)

    def _deltas(self, numbers: Ints, points: Floats) -> Floats:
        """Σ y_j·(mode j), of shape (batches, size, WIDTH). Zeros fill up the last batch."""
        variables, y = tuple(numbers.tolist()), _in_lanes(points)
        if len(self._sums) < len(y):
            self._sums = lanes.empty(len(y), self._size)
        out, step = self._sums[: len(y)], max(lanes.WIDTH, _STACK // self._size)
        for start in range(0, len(variables), step):
            combine(self._stack(variables[start : start + step]), y, start, out)
        return out

    def _stack(self, variables: Variables) -> list[Floats]:
        if self._stacked[0] != variables:
            cached = ((j, self._memory.get((self._key, j))) for j in variables)
            rows = {j: row for j, row in cached if row is not None}
            if missing := [j for j in variables if j not in rows]:
                self._memory.reserve(self._workspace + 8 * self._size * len(missing))
                for j, row in timely(self._build(missing), "laying the modes on a mesh"):
                    rows[j] = row
                    self._memory.put((self._key, j), row)
            self._stacked = variables, [rows[j] for j in variables]
        return self._stacked[1]

    def _build(self, variables: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        for subdivisions, run in groupby(variables, self._subdivisions):
            group, rule = list(run), self.space.rule(subdivisions)
            for start in range(0, len(group), lanes.WIDTH):
                some = group[start : start + lanes.WIDTH]
                matrices = self.space.matrices(
                    [partial(self._expansion.mode, j) for j in some], rule
                )
                yield from zip(some, matrices, strict=True)


class LognormalBatches(AffineBatches):
    """Δa = a₀·(exp(Σ y_j φ_j) − 1) at the quadrature points, assembled for each batch."""

    @cached_property
    def _points(self) -> Floats:
        return self.space.cells.points(self.space.rule())

    @cached_property
    def _modes(self) -> Callable[[int], Floats]:
        return self._expansion.at(self._points)

    @cached_property
    def _mean(self) -> Floats:
        return np.exp(self._expansion.mean(self._points))[:, None]

    @property
    def _size(self) -> int:
        return len(self._mean)

    def _deltas(self, numbers: Ints, points: Floats) -> Floats:
        values = self._exponents(numbers, points)
        if max(values.max(), -values.min()) > _LARGEST_EXPONENT:
            raise RangeError(
                f"The field reaches exp(±{_LARGEST_EXPONENT:g}) in the variables "
                f"{tuple(numbers[:20].tolist())}, a contrast beyond double precision. "
                "Lower its amplitude or variance."
            )
        np.expm1(values, out=values)
        values *= self._mean
        out = lanes.zeros(len(values), self.space.entries)
        for coefficients, matrices in zip(values, out, strict=True):
            self.space.assemble(coefficients, self.space.rule(), matrices)
        return out

    def _exponents(self, numbers: Ints, points: Floats) -> Floats:
        """Σ y_j φ_j at the quadrature points: mode by mode, unless the field has a faster way."""
        expansion = self._expansion
        if not _worth_adding_up(expansion, len(numbers), int(numbers.max()), self._size):
            return super()._deltas(numbers, points)
        self._memory.require(3 * points.nbytes + expansion.memory(int(numbers.max())))
        batches = _in_lanes(points)
        out = lanes.empty(len(batches), self._size)
        for y, values in zip(batches, out, strict=True):
            expansion.add_up(numbers, y, self._points, values)
        return out

    def _build(self, variables: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        return ((j, np.require(self._modes(j), float, ("C", "W"))) for j in variables)


def _checked(values: Floats, variables: Variables, points: Floats) -> Floats:
    if not np.isfinite(values).all():
        point = points[np.isfinite(values).all(axis=1).argmin()]
        raise IntegrandError(
            f"The coefficient is not positive everywhere at {place(variables, point)}. "
            "Lower the modes' amplitude or raise field.mean."
        )
    return values


def _worth_adding_up(
    expansion: Expansion, count: int, last: int, points: int
) -> TypeGuard[Stationary]:
    if not isinstance(expansion, Stationary) or count <= _FEW:
        return False
    each = points + expansion.mode_work(last, points) / _REUSES
    return expansion.work(last, points) < count * each


def variable_seconds(expansion: Stationary, count: int, points: int) -> float:
    """A fixed model of the time for one sum of the leading modes at so many points."""
    fast = _worth_adding_up(expansion, count, count, points)
    return _SECONDS_PER_PRODUCT * (expansion.work(count, points) if fast else count * points)


def _in_lanes(points: Floats) -> Floats:
    """From a row for each point to the shape (batches, variables, WIDTH)."""
    y = np.zeros((-(-len(points) // lanes.WIDTH) * lanes.WIDTH, points.shape[1]))
    y[: len(points)] = points
    return np.ascontiguousarray(y.reshape(-1, lanes.WIDTH, points.shape[1]).transpose(0, 2, 1))
