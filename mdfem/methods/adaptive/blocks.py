"""Computes each block of solves once, in tasks that many small blocks share."""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from mdfem.errors import RangeError
from mdfem.integrand.base import Integrand
from mdfem.methods.adaptive.rules import Index, Rules, Stencil
from mdfem.methods.monitor import Monitor
from mdfem.parallel.workers import Workers

SOLVER_SHARE = 1e-7
"""The share of ε that an iterative solver may leave in each value."""
_TASK_SECONDS = 0.03
_TASK_POINTS = 2**14
_TASK_VARIABLES = 48
_BATCH = 8

Block = tuple[int, Index]
"""A mesh level, and the points on it."""


class _Piece(NamedTuple):
    block: Index
    copy: int
    start: int
    stop: int


class _Task(NamedTuple):
    rules: Rules
    level: int
    tolerance: float
    anchor: bool
    pieces: list[_Piece]


class _Outcome(NamedTuple):
    anchor: float | None
    totals: list[float]
    """Σ w·change for each piece."""
    sizes: list[float]
    """Σ |w·change|."""


class Blocks:
    def __init__(self, workers: Workers, rules: Rules, monitor: Monitor) -> None:
        self._workers, self._rules, self._monitor = workers, rules, monitor
        self._integrand = workers.integrand
        self._sums: dict[Block, list[float]] = {}
        """Σ w·change for each copy, and last the mean of Σ |w·change|."""

    def __contains__(self, block: Block) -> bool:
        return block in self._sums

    def __len__(self) -> int:
        return len(self._sums)

    def stencil(self, index: Index) -> Stencil:
        """That of the rules. The empty index is the block that holds F(0) itself."""
        return self._rules.stencil(index) if index else [(1.0, ())]

    def solves(self, block: Index) -> int:
        return self._rules.size(block) * self._rules.copies if block else 1

    def combine(self, stencil: Stencil, level: int) -> tuple[list[float], float]:
        """A stencil's value in each copy, and the size of the numbers that cancel in it."""
        rows = [(c, self._sums[level, block]) for c, block in stencil]
        values = [math.fsum([c * row[i] for c, row in rows]) for i in range(self._rules.copies)]
        return values, sum([abs(c) * row[-1] for c, row in rows])

    def compute(self, blocks: Iterable[Block]) -> str | None:
        """Do the solves of new blocks. Returns the reason if that is cut short."""
        by_level: dict[int, list[Index]] = {}
        for level, block in sorted(blocks):
            by_level.setdefault(level, []).append(block)
        # The slowest tasks go first, and the quick ones then even out the workers' loads.
        tasks = [task for item in reversed(by_level.items()) for task in self._tasks(*item)]
        try:
            for task, outcome in zip(tasks, self._workers.map(_evaluate, tasks), strict=True):
                self._add(task, outcome)
                if task is not tasks[-1] and (reason := self._monitor.overrun()):
                    return reason
        except RangeError as error:
            return str(error)
        return None

    def _add(self, task: _Task, outcome: _Outcome) -> None:
        copies = self._rules.copies
        if outcome.anchor is not None:
            self._sums[task.level, ()] = [outcome.anchor] * copies + [abs(outcome.anchor)]
            self._monitor.charge(1, task.level, 0)
        for piece, total, size in zip(task.pieces, outcome.totals, outcome.sizes, strict=True):
            sums = self._sums.setdefault((task.level, piece.block), [0.0] * (copies + 1))
            sums[piece.copy] += total
            sums[-1] += size / copies
            self._monitor.charge(piece.stop - piece.start, task.level, len(piece.block))

    def _tasks(self, level: int, blocks: list[Index]) -> list[_Task]:
        """Cut the sorted blocks of one level into tasks of about equal time."""
        batches = math.ceil(_TASK_SECONDS / (_BATCH * self._integrand.seconds(level)))
        room = capacity = min(_TASK_POINTS, _BATCH * batches)
        tolerance = SOLVER_SHARE * self._monitor.epsilon
        tasks, variables = [_Task(self._rules, level, tolerance, not blocks[0], [])], set[int]()
        for block, copy in product(filter(None, blocks), range(self._rules.copies)):
            start, size = 0, self._rules.size(block)
            while start < size:
                if not room or len(variables) > _TASK_VARIABLES:
                    tasks.append(_Task(self._rules, level, tolerance, False, []))
                    room, variables = capacity, set()
                stop = min(size, start + room)
                tasks[-1].pieces.append(_Piece(block, copy, start, stop))
                variables.update(j for j, _ in block)
                start, room = stop, room - (stop - start)
        return tasks


def _evaluate(integrand: Integrand, task: _Task) -> _Outcome:
    anchor = float(integrand.anchor(task.level)[0]) if task.anchor else None
    if not task.pieces:
        return _Outcome(anchor, [], [])
    variables = sorted({j for piece in task.pieces for j, _ in piece.block})
    column = {j: i for i, j in enumerate(variables)}
    ends = np.cumsum([0] + [piece.stop - piece.start for piece in task.pieces]).tolist()
    points, weights = np.zeros((ends[-1], len(variables))), np.empty(ends[-1])
    for piece, start, stop in zip(task.pieces, ends, ends[1:], strict=False):
        columns = [column[j] for j, _ in piece.block]
        points[start:stop, columns], weights[start:stop] = task.rules.points(*piece)
    parts = weights * integrand.change(tuple(variables), points, task.level, task.tolerance)[:, 0]
    return _Outcome(anchor, *(np.add.reduceat(p, ends[:-1]).tolist() for p in (parts, abs(parts))))
