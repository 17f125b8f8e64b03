"""All indices as one tree, so that whatever is not computed hangs from a computed node.

The root is the anchor, and its children are the single variables. Each of those heads a family:
the indices that join it with variables activated before it, its partners. A node's children
either raise the rule of its last variable, or add a partner that comes after that variable.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from mdfem.methods.adaptive.rules import NODES, Index
from mdfem.methods.extrapolation import Limit
from mdfem.methods.importance import Importance
from mdfem.types import Floats

_LISTED = 8
_UNKNOWN = Limit(0.0, math.inf)


class Family:
    """The partners of a variable, by falling coupling t. They are listed only as far as needed."""

    def __init__(self, head: int, active: list[int], importance: Importance) -> None:
        self.head, self.count = head, len(active)
        self._active, self._importance = active, importance
        self.peak = float(importance.peak[head].max())
        """The head's coupling with itself, where it is strongest."""
        self._list(_LISTED)

    def partner(self, position: int) -> tuple[int, float, float]:
        """The variable at a position, its coupling, and the summed coupling of those after it."""
        if position >= len(self._partners):
            self._list(4 * position)
        return self._partners[position]

    def _list(self, length: int) -> None:
        variables = np.array(self._active[: self.count], dtype=np.int64)
        couplings = self._importance.peak[variables]
        self.coupling = float(couplings.sum())
        order = np.argsort(-couplings, kind="stable")
        columns = variables[order], couplings[order], sums_after(couplings[order])
        self._partners = list(zip(*(c[:length].tolist() for c in columns), strict=True))


def sums_after(values: Floats) -> Floats:
    """For each entry, the sum of all later ones."""
    return np.append(np.cumsum(values[:0:-1])[::-1], 0.0)[: len(values)]


@dataclass(eq=False, slots=True)
class Node:
    """An index, and its value on a run of mesh levels."""

    index: Index
    parent: "Node | None"
    level: int
    """The coarsest of those levels."""
    points: int = 1
    """In its own block, over all copies."""
    family: Family | None = None
    start: int = 0
    """The position in the family of the first partner that it may add."""
    model: float = 0.0
    """Its size by the bare model."""
    expected: float = 0.0
    """That size, corrected by the nodes computed before it."""
    added: int = 0
    """How many of its partners have been added."""
    raised: bool = False
    values: list[float] = field(default_factory=list)
    copies: list[float] = field(default_factory=list)
    """The last value in each copy of a randomised rule."""
    noise: float = 0.0
    """The rounding error of the last value."""
    cost: float = 0.0
    size: float = 0.0
    """|value|, unless that seems small by accident."""
    limit: Limit = _UNKNOWN
    remainder: float = 0.0
    """The error that finer rules would remove."""
    below: float = 0.0
    """Σ |value| over the computed nodes that come from it by an addition first."""
    promise: float = 0.0
    """How much may hang from it if its descendants grow."""
    degree: int = field(init=False)
    """Half the lowest polynomial degree that the index does not annihilate."""

    def __post_init__(self) -> None:
        self.degree = sum(NODES[min(rule, len(NODES)) - 1] for _, rule in self.index)

    @property
    def signal(self) -> float:
        """|value|, less the noise."""
        return max(0.0, abs(self.values[-1]) - self.noise)

    @property
    def rule(self) -> int:
        """That of its last variable."""
        return self.index[-1][1]

    @property
    def open_coupling(self) -> float:
        """The summed coupling of all partners that it may add."""
        if self.family is None:
            return 0.0
        return self.family.partner(self.start - 1)[2] if self.start else self.family.coupling

    @property
    def next_level(self) -> int:
        return self.level + len(self.values)


class Tree:
    """The computed nodes, each after its parent."""

    def __init__(self, root: Node, importance: Importance) -> None:
        self.root, self._importance = root, importance
        self.nodes: list[Node] = []
        self.singles: dict[int, Node] = {}
        self.terms: dict[frozenset[int], list[Node]] = {}
        self._active: list[int] = []

    def add_up(self) -> None:
        """Set `below` on every node."""
        chains: dict[Node, float] = {}
        for node in self.nodes:
            node.below = 0.0
        for node in reversed(self.nodes):
            if node.parent:
                total = node.signal + node.below + chains.get(node, 0.0)
                if node.rule > 1:
                    chains[node.parent] = total
                else:
                    node.parent.below += total

    def adopt(self, node: Node) -> None:
        """Take in a node that has just got its first value."""
        self.nodes.append(node)
        self.terms.setdefault(frozenset(j for j, _ in node.index), []).append(node)
        if node.parent is None:
            return
        variable, rule = node.index[-1]
        if node.parent is self.root:
            node.family = Family(variable, self._active, self._importance)
            self.singles[variable] = node
            self._active.append(variable)
        elif rule > 1:
            node.parent.raised = True
        else:
            node.parent.added += 1
