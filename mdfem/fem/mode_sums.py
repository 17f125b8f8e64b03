"""Sums Σ y_j·v_j of stored modes for batches of points y, one in each lane."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeGuard

import numpy as np

from mdfem.fem.linalg.combination import combine
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.support import lanes
from mdfem.support.deadline import timely
from mdfem.support.memory import Memory
from mdfem.support.sharing import per_thread
from mdfem.types import Floats, Ints, Variables

_CHUNK = 2**16
"""Numbers formed at a time: few enough to stay in the processor's cache."""
_STACK = 2**20
"""Most numbers in the modes that are added at a time, unless one batch of modes has more."""
_FEW = 32
"""So many modes are always added one by one."""
_MOST_REUSES, _REUSED_VALUES = 512, 2**20
"""A mode that is laid on a mesh is expected to serve so many samples. A fine mesh gets fewer,
about as many as have this number of values in all."""
_SECONDS_PER_PRODUCT = 1.5e-10


class Room(NamedTuple):
    memory: Memory
    workspace: float
    """About the bytes that a batch of solves needs for a while."""

    def reserve(self, more: float = 0.0) -> None:
        self.memory.reserve(self.workspace + more)


@dataclass
class _LastCall:
    """What the next call may use again. Fresh pages for its sums would cost more than the sums."""

    variables: Variables
    modes: list[Floats]
    sums: Floats


class ModeSums:
    """`build` gives each v_j of so many numbers. It is kept for as long as there is room for it."""

    def __init__(
        self, size: int, build: Callable[[Sequence[int]], Iterator[tuple[int, Floats]]], room: Room
    ) -> None:
        self.size, self._build, self._room, self._key = size, build, room, object()

    @per_thread
    def _last(self) -> _LastCall:
        return _LastCall((), [], np.empty(0))

    def __call__(self, numbers: Ints, points: Floats) -> Floats:
        """Of shape (batches, size, WIDTH), until the next call. Zeros fill up the last batch."""
        variables, y, last = tuple(numbers.tolist()), in_lanes(points), self._last
        if len(last.sums) < len(y):
            last.sums = lanes.empty(len(y), self.size)
        out, step = last.sums[: len(y)], max(lanes.WIDTH, _STACK // max(1, self.size))
        if not variables:
            out.fill(0)
        for start in range(0, len(variables), step):
            combine(self._stack(variables[start : start + step]), y, start, out)
        return out

    def _stack(self, variables: Variables) -> list[Floats]:
        last = self._last
        if last.variables != variables:
            cached = ((j, self._room.memory.get((self._key, j))) for j in variables)
            rows = {j: row for j, row in cached if row is not None}
            if missing := [j for j in variables if j not in rows]:
                self._room.reserve(8 * self.size * len(missing))
                for j, row in timely(self._build(missing), "laying the modes on a mesh"):
                    rows[j] = row
                    self._room.memory.put((self._key, j), row)
            last.variables, last.modes = variables, [rows[j] for j in variables]
        return last.modes


class FieldSums(ModeSums):
    """Σ y_j φ_j at some `points`: mode by mode, unless the field has a faster way."""

    def __init__(self, expansion: Expansion, points: Floats, room: Room) -> None:
        mode = expansion.at(points)

        def build(variables: Sequence[int]) -> Iterator[tuple[int, Floats]]:
            return ((j, np.require(mode(j), float, ("C", "W"))) for j in variables)

        super().__init__(points.shape[1], build, room)
        self._expansion, self.points = expansion, points

    def __call__(self, numbers: Ints, points: Floats) -> Floats:
        expansion, last = self._expansion, int(numbers.max(initial=0))
        if not _worth_adding_up(expansion, len(numbers), last, self.size):
            return super().__call__(numbers, points)
        self._room.memory.require(3 * points.nbytes + expansion.memory(last))
        batches = in_lanes(points)
        out = lanes.empty(len(batches), self.size)
        for y, values in zip(batches, out, strict=True):
            expansion.add_up(numbers, y, self.points, values)
        return out


def _worth_adding_up(
    expansion: Expansion, count: int, last: int, points: int
) -> TypeGuard[Stationary]:
    if not isinstance(expansion, Stationary) or count <= _FEW:
        return False
    reuses = min(_MOST_REUSES, _FEW + _REUSED_VALUES / points)
    each = points + expansion.mode_work(last, points) / reuses
    return expansion.work(last, points) < count * each


def variable_seconds(expansion: Stationary, count: int, points: int) -> float:
    """A fixed model of the time for one sum of the leading modes at so many points."""
    fast = _worth_adding_up(expansion, count, count, points)
    return _SECONDS_PER_PRODUCT * (expansion.work(count, points) if fast else count * points)


def run_length(size: int) -> int:
    """How many points y to take at a time, if each has so many numbers."""
    return lanes.WIDTH * max(1, _CHUNK // (lanes.WIDTH * max(1, size)))


def in_lanes(points: Floats) -> Floats:
    """From a row for each point to the shape (batches, columns, WIDTH)."""
    batches = -(-len(points) // lanes.WIDTH)
    y = np.zeros((batches * lanes.WIDTH, points.shape[1]))
    y[: len(points)] = points
    return np.ascontiguousarray(y.reshape(batches, lanes.WIDTH, points.shape[1]).transpose(0, 2, 1))
