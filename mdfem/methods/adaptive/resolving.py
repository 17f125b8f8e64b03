"""The finite element error of each node, measured where it can be and inherited where not."""

import math

from mdfem.integrand.base import Integrand
from mdfem.methods.adaptive.growth import Evidence
from mdfem.methods.adaptive.tree import Node, Tree
from mdfem.methods.extrapolation import Limit, mesh_limit

_FIRST_DOUBT = 0.3
"""The relative error of a variable's own term on the first mesh that resolves it."""
_MOST_DOUBT, _SAFETY = 2.0, 2.0
_ACCIDENT = 0.03
"""A second mesh is trusted to lower the expected error by this factor and no more."""
_CANCELLATION = 0.3
"""A node below this share of its prediction may be small by accident."""


class MeshErrors:
    def __init__(self, tree: Tree, integrand: Integrand) -> None:
        self._tree, self._tau, self._exact = tree, integrand.tau, not integrand.finest_level
        self._shrink = max(2.0**-self._tau, 1 / 8)
        self._evidence = Evidence()

    def learn(self, node: Node) -> None:
        """Take note of a node's newest value."""
        values = node.values
        expected = node.expected
        if node.parent and node.parent.index:
            expected = min(expected, node.parent.size)
        node.size = max(node.signal, _CANCELLATION * expected)
        if len(values) == 3 and (first := abs(values[1] - values[0])) > 10 * node.noise:
            self._evidence.observe("ratio", min(1.0, abs(values[2] - values[1]) / first))
        if len(values) == 2 and node.size and node.parent and node.parent.index:
            inherited = self._inherited(node, node.parent) * node.size
            if inherited > 10 * node.noise:
                self._evidence.observe(
                    node.rule > 1, min(10, abs(values[1] - values[0]) / inherited)
                )
        if self._exact:
            node.limit = Limit(values[-1], 0.0)
        elif len(values) > 2:
            node.limit = mesh_limit(values, self._tau, 2 * node.noise)

    def update(self, node: Node) -> None:
        """Renew the error of a node that has too few values to show a rate. Parents come first."""
        if self._exact or len(node.values) > 2:
            return
        value, error = node.values[-1], self._doubt(node) * node.size
        if len(node.values) == 2:
            ratio = min(0.5, 2 * self._evidence.mean("ratio", 0.5))
            measured = mesh_limit(node.values, self._tau, 2 * node.noise, ratio).error
            error = max(measured, _ACCIDENT * error)
        elif node.parent is self._tree.root:
            error = max(error, node.expected - abs(value))  # The mesh may have missed the mode.
        node.limit = Limit(value, error)

    def _doubt(self, node: Node) -> float:
        """The relative error to expect of a node on its first mesh."""
        if node.parent is None or node.parent is self._tree.root:
            return _FIRST_DOUBT
        correction = _SAFETY * self._evidence.mean(node.rule > 1, 1.5)
        return min(_MOST_DOUBT, correction * self._inherited(node, node.parent))

    def _inherited(self, node: Node, parent: Node) -> float:
        single = self._tree.singles[node.index[-1][0]]
        relative = self._relative(parent, node.level) + self._relative(single, node.level)
        # A product has higher frequencies than its factors, which can cost half of their digits.
        return relative + math.sqrt(relative)

    def _relative(self, node: Node, level: int) -> float:
        if not node.size:
            return 0.0
        value, error = node.limit
        beyond = level - node.next_level + 1
        if beyond >= 0:
            return (abs(node.values[-1] - value) + error) / node.size * self._shrink**beyond
        return (abs(node.values[level - node.level] - value) + error) / node.size
