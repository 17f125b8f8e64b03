"""The MDFEM with its active set, rules and meshes chosen from the terms computed so far."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

from mdfem.adaptive.blocks import SOLVER_SHARE, Block, Blocks
from mdfem.adaptive.forecast import Forecast
from mdfem.adaptive.ledger import SET_UP_SOLVES, Ledger
from mdfem.adaptive.marking import Marker
from mdfem.adaptive.outlook import Outlook
from mdfem.adaptive.rules import Stencil, rules_for
from mdfem.adaptive.tree import Node, Tree
from mdfem.adaptive.variables import Horizon
from mdfem.integrand.workers import Workers
from mdfem.methods.result import Result, Term
from mdfem.methods.settings import Settings

_BULK = 0.75
"""The share of the error that one round goes after. It keeps the rounds logarithmically few."""
_AIM = 0.7
"""The last rounds aim this far below the goal, since a move removes only part of its error."""
_CHEAP_SECONDS = 0.03
_BYTES_PER_BLOCK = 1500


def adaptive_mdfem(workers: Workers, epsilon: float, settings: Settings) -> Result:
    """Refine by gain per cost until the predicted size of all that is left out is within ε."""
    return _Run(workers, epsilon, settings).finish()


class _Run:
    def __init__(self, workers: Workers, epsilon: float, settings: Settings) -> None:
        self._integrand = workers.integrand
        self._ledger = ledger = Ledger(self._integrand, epsilon, settings)
        rules = rules_for(settings, self._integrand.measure)
        self._blocks = Blocks(workers, rules, ledger)
        self._horizon = Horizon(ledger)
        self._tree = Tree(Node((), None, ledger.base_level()), self._horizon)
        self._forecast = Forecast(self._tree, self._horizon, rules, ledger)
        self._marker = Marker(self._forecast, rules, ledger)

    def finish(self) -> Result:
        ledger, overrun = self._ledger, None
        self._start()
        while True:
            outlook = self._forecast.outlook()
            ledger.record(outlook.estimate, outlook.parts, len(self._tree.terms))
            if outlook.parts.total <= ledger.epsilon and self._horizon.decays:
                return self._result(None, outlook)
            free, goal = outlook.parts.total - outlook.floor, ledger.goal(outlook.floor)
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
            if not self._ledger.barred(root.next_level):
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
            if overrun := self._ledger.overrun(solves, memory):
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
        node.noise += SOLVER_SHARE * self._ledger.epsilon
        node.cost += cost
        node.values.append(math.fsum(node.copies) / len(node.copies))
        if len(node.values) == 1:
            self._tree.adopt(node)

    def _obstacle(self, outlook: Outlook) -> str:
        if not self._horizon.decays and self._horizon.reason:
            return self._horizon.reason
        obstacles = outlook.stuck | {
            self._ledger.floor_reason(outlook.rounding, 0): outlook.rounding
        }
        return max(obstacles, key=obstacles.__getitem__)

    def _result(self, reason: str | None, outlook: Outlook) -> Result:
        return self._ledger.result(reason, self._terms(), outlook.standard_error)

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
