"""Chooses a round of moves by gain per cost."""

import heapq
from collections.abc import Iterator
from itertools import count

from mdfem.methods.adaptive.forecast import Forecast
from mdfem.methods.adaptive.outlook import Move
from mdfem.methods.adaptive.rules import Rules
from mdfem.methods.adaptive.tree import Node
from mdfem.methods.monitor import SET_UP_SOLVES, Monitor

_OVERHEAD = 2e-5
"""The seconds that keeping the books on a node adds to its solves."""


class Marker:
    def __init__(self, forecast: Forecast, rules: Rules, monitor: Monitor) -> None:
        self._forecast, self._rules, self._monitor = forecast, rules, monitor
        self._first_levels: dict[int, int] = {}
        self._seconds: dict[int, float] = {}

    def choose(self, moves: list[Move], gain: float) -> Iterator[Node]:
        """The nodes to evaluate, best first, until their moves add up to `gain`.

        An addition that is chosen puts the next partner of the same node on offer.
        """
        order, waiting = count(), self._forecast.waiting
        heap = [(self._rank(move), next(order), move) for move in moves]
        heapq.heapify(heap)
        while heap and gain > 0:
            move = heapq.heappop(heap)[-1]
            activates = move.kind == "add" and not move.node.index
            if activates and (reason := self._monitor.barred(self._level(move))):
                waiting.shelved[move.variable] = f"Mode {move.variable} is not resolved. {reason}"
            else:
                yield self._node(move)
            gain -= move.worth
            if move.kind == "add" and (
                then := self._forecast.addition(move.node, move.position + 1)
            ):
                heapq.heappush(heap, (self._rank(then), next(order), then))

    def _level(self, move: Move) -> int:
        if move.kind == "mesh":
            return move.node.next_level
        if move.variable not in self._first_levels:
            self._first_levels[move.variable] = self._monitor.integrand.first_level(move.variable)
        return max(move.node.level, self._first_levels[move.variable])

    def _rank(self, move: Move) -> float:
        level, node = self._level(move), move.node
        if level not in self._seconds:
            self._seconds[level] = self._monitor.integrand.seconds(level)
        if move.kind == "mesh":
            solves = node.points if node.index else SET_UP_SOLVES
        else:
            solves = 2 * node.points
        return -move.worth / (solves * self._seconds[level] + _OVERHEAD * self._rules.copies)

    def _node(self, move: Move) -> Node:
        parent = move.node
        if move.kind == "mesh":
            return parent
        if move.kind == "raise":
            index, start = (*parent.index[:-1], (move.variable, parent.rule + 1)), parent.start
        else:
            index = (*parent.index, (move.variable, 1))
            start = move.position + 1 if parent.family else 0
        points = self._rules.size(index) * self._rules.copies
        level = self._level(move)
        return Node(index, parent, level, points, parent.family, start, move.model, move.expected)
