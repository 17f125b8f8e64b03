"""The parts of a formula that can put a narrow feature into it.

A well or a layer can be too narrow for any sampling to hit, and small beside the rest of its
formula. Taken by itself, a part such as hypot(x, y) < 1e-6 is all or nothing, and bounds on it
tell where it may be switched on.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations, pairwise
from typing import Any, Literal

import numpy as np

from mdfem.formula.enclosure import bounds, enclose
from mdfem.formula.parser import Formula, Node
from mdfem.types import Floats, Mask

COORDINATES = ("x", "y", "z")
Kind = Literal["jump", "kink", "ramp"]
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("comparison", "sign", "floor", "ceil", "round"), "jump"),
    **dict.fromkeys(("min", "max", "minimum", "maximum"), "kink"),
    **dict.fromkeys(("exp", "tanh", "erf", "cosh"), "ramp"),
}
_SUMS = (operator.add, operator.sub, operator.neg)


@dataclass(frozen=True, eq=False)
class Switch:
    """One node of a formula's tree, as a function of position. It need not be finite."""

    formula: Formula
    node: Node
    j: int
    scale: Callable[[Floats], Floats] = np.positive
    """A monotone function that is applied to its values."""

    @property
    def kind(self) -> Kind | None:
        """How it switches, or None if it is no single switch. A ramp is smooth, as tanh is."""
        return _KINDS.get(self.node.name)

    def __call__(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.scale(self._value(self.node, x) + 0 * x[0])

    def enclose(self, corners: Floats) -> Floats:
        """A lower and an upper bound on each simplex. The corners have shape (d, corners, n)."""
        with np.errstate(all="ignore"):
            ends = np.empty((2, corners.shape[2]))
            ends[0], ends[1] = bounds(self._value(self.node, corners, enclose))
            ends = np.sort(self.scale(ends), axis=0)
        return np.where(np.isnan(ends).any(axis=0), [[-np.inf], [np.inf]], ends)

    def matters(self, x: Floats, instead: Floats) -> Mask:
        """The points x at which the formula would change if this part had the values `instead`."""
        if self.formula.lookups:
            return np.ones(len(instead), dtype=bool)
        values = {"j": self.j, **dict(zip(COORDINATES, x, strict=False))}
        other = self.formula.with_value(self.node, instead)
        return ~np.isclose(self.formula(**values), other(**values), rtol=1e-9, atol=0)

    def level_functions(self) -> Iterator[Callable[[Floats], Floats]]:
        """The functions of points (d, n) at whose zeros it switches."""
        arguments, groups = self.node.arguments, list[Any]()
        if self.node.name == "comparison":
            groups += pairwise(arguments)
        elif self.kind == "kink":
            groups += combinations(arguments[:3], 2)
        elif self.kind == "ramp" or self.node.name == "sign":
            groups.append(arguments[-1:])
        if not self.formula.part(self.node).lookups:
            yield from (partial(self._difference, nodes) for nodes in groups)

    def _difference(self, nodes: list[Node], x: Floats) -> Floats:
        first, *second = (self._value(node, x) for node in nodes)
        return first - sum(second) + 0 * x[0]

    def _value(self, node: Node, x: Floats, apply: Callable[..., Any] | None = None) -> Any:
        """A node's value. Regions and data arrays have no feature within a cell, and count as ½."""
        part, coordinates = self.formula.part(node), dict(zip(COORDINATES, x, strict=False))
        found = dict.fromkeys(part.lookups, np.float64(0.5))
        return part.evaluate(found, {"j": self.j, **coordinates}, apply)


def switches(formula: Formula, j: int) -> Iterator[Switch]:
    """The parts that vary in space and are one of the following. The whole formula comes last.

    - A function that jumps, kinks or ramps.
    - A sum or product of several of those: four half-planes can make a small box.
    - A term of the outermost sum, which may peak with no switch at all, as 1/(1e-8 + x²) does.
    - The sign of the argument of abs. Bounds on |t| + t itself are too wide to find its support.
    """
    nodes = formula.tree()
    varying = {node for node in nodes if node.uses.intersection(COORDINATES)}
    switching, joining, outer = set[Node](), set[Node](), {nodes[-1]}
    for node in nodes:
        count = len(switching.intersection(node.arguments))
        if count or (node in varying and node.name in _KINDS):
            switching.add(node)
        if count > 1:
            alike = _SUMS if node.function in _SUMS else (node.function,)
            joining -= {argument for argument in node.arguments if argument.function in alike}
            joining.add(node)
    for node in reversed(nodes):
        if node in outer and node.function in _SUMS:
            outer.update(node.arguments)
    for node in nodes:
        term = node in outer and node.function not in _SUMS and node not in switching
        whole = node is nodes[-1]
        if node in varying and node.name == "abs":
            yield Switch(formula, node.arguments[0], j, np.sign)
        if node in varying and (whole or term or node in joining or node.name in _KINDS):
            # Past 1, exp has no feature but its growth, which the formula may well undo.
            capped = node.name in ("exp", "cosh") and not whole
            yield Switch(formula, node, j, partial(np.minimum, 2.0) if capped else np.positive)
