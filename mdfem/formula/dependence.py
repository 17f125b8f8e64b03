"""How a formula depends on the uncertain quantities that it names."""

import operator
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from mdfem.formula.parser import Formula, Node, is_affine
from mdfem.formula.switches import COORDINATES

_GENTLE = (
    *(operator.mul, operator.truediv, operator.pow, np.pow, np.sqrt, np.cbrt),
    *(np.exp, np.expm1, np.log, np.log1p, np.log2, np.log10),
)
"""One of these has no narrow feature. One inside another can make a step or a spike."""
_JUMPS = ("comparison", "where", "sign", "floor", "ceil", "round", "mod")
ROUGH = 2
"""From so many `Dependence.bends` on, a formula may jump, kink or spike in what it names."""


class Dependence(NamedTuple):
    names: frozenset[str] = frozenset()
    """The uncertain quantities that it uses."""
    affine: bool = True
    """Whether it is affine in all of them together."""
    bends: int = 0
    """The greatest number of nonlinear functions around one of them, each inside the next."""
    in_space: bool = False
    """Whether it varies within a cell of a mesh."""
    shifts: bool = False
    """Whether they can change its shape in space, and not only the sizes of fixed shapes."""
    jump_moves: bool = False
    """Whether they can move a jump in space."""


def dependence(
    formula: Formula, bends: Mapping[str, int], fields: Collection[str] = ()
) -> Dependence:
    """On the names in `bends`, each of which has so many already. The `fields` vary in space."""
    found: dict[Node, Dependence] = {}
    for node in formula.tree():
        if node.function is not None:
            found[node] = _of_operation(node, [found[own] for own in node.arguments])
        elif node.name in bends:
            found[node] = Dependence(frozenset([node.name]), True, bends[node.name])
            found[node] = found[node]._replace(in_space=node.name in fields)
        else:
            arrays = any(lookup.kind == "data" for lookup in formula.part(node).lookups)
            found[node] = Dependence(in_space=arrays or node.name in COORDINATES)
    return found[node]


def _of_operation(node: Node, arguments: list[Dependence]) -> Dependence:
    names = frozenset[str]().union(*(own.names for own in arguments))
    varying = [bool(own.names) for own in arguments]
    selects = node.name == "where" and not varying[0]
    affine = selects or is_affine(node.function, varying)
    distinct = len(names) == sum(len(own.names) for own in arguments)
    straight = affine or (node.function is operator.mul and distinct)
    bends = 0 if straight else 1 if node.function in _GENTLE else ROUGH
    in_space = any(own.in_space for own in arguments)
    jumps = node.name in _JUMPS or node.function is operator.mod
    place_matters = arguments[0].in_space if node.name == "where" else in_space
    return Dependence(
        names,
        affine and all(own.affine for own in arguments),
        bends + max(own.bends for own in arguments),
        in_space,
        any(own.shifts for own in arguments) or (in_space and not straight),
        any(own.jump_moves for own in arguments) or (jumps and place_matters and not affine),
    )
