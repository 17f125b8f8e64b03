"""The MDFEM with its active set, rules and meshes chosen from the terms computed so far."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from itertools import islice

import numpy as np

from mdfem.methods.adaptive.blocks import SOLVER_SHARE, Block, Blocks
from mdfem.methods.adaptive.forecast import Forecast
from mdfem.methods.adaptive.marking import Marker
from mdfem.methods.adaptive.outlook import Outlook
from mdfem.methods.adaptive.rules import Stencil, rules_for
from mdfem.methods.adaptive.tree import Node, Tree
from mdfem.methods.importance import Importance
from mdfem.methods.monitor import SET_UP_SOLVES, Monitor
from mdfem.parallel.workers import Workers
from mdfem.result import Result, Term
from mdfem.settings import Settings, Tolerance

_BULK = 0.75
"""The share of the error that one round goes after. It keeps the rounds logarithmically few."""
_AIM = 0.7
"""The last rounds aim this far below the goal, since a move removes only part of its error."""
_CHEAP_SECONDS = 0.03
_BYTES_PER_BLOCK = 1500


def adaptive_mdfem(workers: Workers, tolerance: Tolerance, settings: Settings) -> Result:
    """Refine by gain per cost until the predicted size of all that is left out is within ε."""
    return _Run(workers, tolerance, settings).finish()


class _Run:
    def __init__(self, workers: Workers, tolerance: Tolerance, settings: Settings) -> None:
        self._integrand = workers.integrand
        self._monitor = monitor = Monitor(self._integrand, tolerance, settings)
        rules = rules_for(settings, self._integrand.measure)
        self._blocks = Blocks(workers, rules, monitor)
        self._importance = Importance(monitor)
        self._tree = Tree(Node((), None, monitor.base_level()), self._importance)
        self._forecast = Forecast(self._tree, self._importance, rules, monitor)
        self._marker = Marker(self._forecast, rules, monitor)

    def finish(self) -> Result:
        monitor, overrun = self._monitor, None
        self._start()
        while True:
            outlook = self._forecast.outlook()
            monitor.record(
                np.array([outlook.estimate]),
                np.array(astuple(outlook.parts))[:, None],
                len(self._tree.terms),
            )
            if outlook.parts.total <= monitor.epsilon and self._importance.decays:
                return self._result(None, outlook)
            free, goal = outlook.parts.total - outlook.floor, monitor.goal(outlook.floor)
            if overrun or free <= goal or not outlook.moves:
                return self._result(overrun or self._obstacle(outlook), outlook)
            gain = min(_BULK * free, free - _AIM * goal)
            # One wild prediction must not commit the run to far more than it has done.
            most = max(64, 2 * len(self._tree.nodes))
            overrun = self._compute(islice(self._marker.choose(outlook.moves, gain), most))

    def _start(self) -> None:
        """Solve at the anchor whatever the budget; then on a second mesh, and a third if cheap."""
        root = self._tree.root
        self._blocks.compute([(root.level, ())])
        self._take(root, self._blocks.stencil(()), self._integrand.cost(root.level))
        self._forecast.learn([root])
        cheap = SET_UP_SOLVES * self._integrand.seconds(root.level + 2) < _CHEAP_SECONDS
        for _ in range(2 if cheap else 1):
            if not self._monitor.barred(root.next_level):
                self._compute([root])

    def _compute(self, nodes: Iterable[Node]) -> str | None:
        """Give each node a value on its next level. Returns the reason if a budget runs out."""
        blocks, missing = self._blocks, set[Block]()
        chosen, solves, overrun = [], 0, None
        for node in nodes:
            level, stencil = node.next_level, blocks.stencil(node.index)
            needed = {(level, block) for _, block in stencil} - missing
            new = {key: blocks.solves(key[1]) for key in needed if key not in blocks}
            solves += sum(new.values())
            memory = _BYTES_PER_BLOCK * (len(blocks) + len(missing))
            if overrun := self._monitor.overrun(solves, memory):
                break
            missing.update(new)
            weight = sum(count * max(1, len(block)) for (_, block), count in new.items())
            chosen.append((node, stencil, weight * self._integrand.cost(level)))
        if interrupted := blocks.compute(missing):
            return interrupted
        for choice in chosen:
            self._take(*choice)
        self._forecast.learn([node for node, _, _ in chosen])
        return overrun

    def _take(self, node: Node, stencil: Stencil, cost: float) -> None:
        node.copies, magnitude = self._blocks.combine(stencil, node.next_level)
        if node.index and not self._integrand.exact_changes:
            magnitude += abs(self._tree.root.values[-1])
        node.noise = self._integrand.rounding(node.next_level) * magnitude
        node.noise += SOLVER_SHARE * self._monitor.epsilon
        node.cost += cost
        node.values.append(math.fsum(node.copies) / len(node.copies))
        if len(node.values) == 1:
            self._tree.adopt(node)

    def _obstacle(self, outlook: Outlook) -> str:
        if not self._importance.decays and self._importance.reason:
            return self._importance.reason
        obstacles = outlook.stuck | {
            self._monitor.floor_reason(outlook.rounding, 0): outlook.rounding
        }
        return max(obstacles, key=obstacles.__getitem__)

    def _result(self, reason: str | None, outlook: Outlook) -> Result:
        return self._monitor.result(reason, self._terms(), outlook.standard_error)

    def _terms(self) -> Iterator[Term]:
        for variables, nodes in self._tree.terms.items():
            level = max(node.next_level for node in nodes) - 1
            yield Term(
                variables=tuple(sorted(variables)),
                value=sum(node.limit.value for node in nodes),
                points=sum(node.points for node in nodes),
                level=level,
                width=self._integrand.width(level),
                cost=sum(node.cost for node in nodes),
                error_estimate=sum(node.limit.error + node.remainder for node in nodes),
            )
