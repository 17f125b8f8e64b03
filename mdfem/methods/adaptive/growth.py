"""Predicts the size of a node from that of its parent.

The bare model is the Taylor expansion of 1/(1 + Σ y_j ψ_j) for uniform variables, and of
exp(Σ y_j φ_j) for Gaussian ones. It only has to be right about orders of magnitude: the nodes
computed so far correct it, by degree and by variable.
"""

import math
from collections.abc import Hashable

from mdfem.methods.adaptive.tree import Node, Tree
from mdfem.types import Measure

_MEMORY = 50
_DEGREES = 12
"""Higher degrees share one model and one correction."""
_CAUTION = 1.5
"""The correction to assume before there is any evidence."""
_LARGEST_EXPONENT = 3.0


class Evidence:
    """Running means by key, which slowly forget their oldest observations."""

    def __init__(self) -> None:
        self._seen: dict[Hashable, tuple[int, float]] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._seen

    def observe(self, key: Hashable, value: float) -> None:
        count, mean = self._seen.get(key, (0, 0.0))
        self._seen[key] = count + 1, mean + (value - mean) / min(count + 1, _MEMORY)

    def mean(self, key: Hashable, prior: float) -> float:
        """The mean so far. A larger `prior` counts as one observation at first, then fades."""
        count, mean = self._seen.get(key, (0, 0.0))
        return max(mean, (count**2 * mean + prior) / (count**2 + 1))


class Growth:
    """Ratios of a child to its parent. Each comes as the bare model and its correction."""

    def __init__(self, tree: Tree, measure: Measure) -> None:
        self._tree, self._uniform = tree, measure == "uniform"
        self._evidence = Evidence()
        self._corrections: dict[tuple[str, int, int], float] = {}

    def learn(self, nodes: list[Node]) -> None:
        """Compare new nodes with their predictions, which hindsight may then lower."""
        keys = {node: _key(node) for node in nodes if node.model and node.rule <= 2}
        for node, (kind, degree, variable) in keys.items():
            if node.expected > 10 * node.noise:
                ratio = abs(node.values[0]) / node.model
                self._evidence.observe((kind, degree, variable), ratio)
                # One odd variable must not make all others look enormous.
                shared = min(ratio, 30 * self._correction(kind, degree, 0))
                self._evidence.observe((kind, degree, 0), shared)
        self._corrections.clear()
        for node, key in keys.items():
            node.expected = min(node.expected, node.model * self._correction(*key))

    def has_seen(self, kind: str, degree: int, variable: int = 0) -> bool:
        return (kind, min(degree, _DEGREES), variable) in self._evidence

    def addition(self, degree: int, variable: int = 0) -> tuple[float, float]:
        """For each unit of coupling, on adding a variable, or with 0 any, to a node of a degree."""
        degree = min(degree, _DEGREES)
        model = (degree + 1) * (2 * degree + 1) if self._uniform else 1
        return model, self._correction("add", degree, variable)

    def first_raise(self, degree: int, variable: int) -> tuple[float, float]:
        """On going from 3 points to 5 in a variable, where the other variables have a degree."""
        degree = min(degree, _DEGREES)
        family = self._tree.singles[variable].family
        mixing = math.comb(2 * degree + 6, 6) / math.comb(2 * degree + 2, 2) if self._uniform else 1
        model = _raise_ratio(family.peak if family else 0.0) * mixing
        return model, self._correction("raise", degree, variable)

    def exponent(self, degree: int, coupling: float) -> float:
        """The logarithm of the factor by which partners of a summed coupling enlarge a node."""
        model, correction = self.addition(degree)
        return min(model * correction * coupling, _LARGEST_EXPONENT)

    def _correction(self, kind: str, degree: int, variable: int) -> float:
        key = kind, degree, variable
        if key not in self._corrections:
            if variable and (kind == "add" or not degree):
                prior = self._correction(kind, degree, 0)
            else:
                prior = self._correction(kind, degree - 1, variable) if degree else _CAUTION
            self._corrections[key] = self._evidence.mean(key, prior)
        return self._corrections[key]


def _key(node: Node) -> tuple[str, int, int]:
    """How a node came from its parent, the degree of its other variables, and its last one."""
    kind, own = ("add", 1) if node.rule == 1 else ("raise", 3)
    return kind, min(node.degree - own, _DEGREES), node.index[-1][0]


def _raise_ratio(coupling: float) -> float:
    """For E[1/(1 + yψ)] and t = ψ²/12: the error of three Gauss points over that of one."""
    if coupling < 0.01:
        return 144 * 12 / 2800 * coupling**2
    p = math.sqrt(min(3 * coupling, 0.9999))
    return 1 - p**2 / (3 - 1.8 * p**2) / (math.atanh(p) / p - 1)
