"""Reads off a formula what it cannot do, so that nobody need search its values for that."""

import operator
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from itertools import product

import numpy as np

from mdfem.formula.enclosure import bounds, enclose
from mdfem.formula.parser import Formula, Node, is_affine
from mdfem.formula.switches import COORDINATES
from mdfem.types import Floats

_ENTIRE = ("sin", "cos", "exp", "expm1", "sinh", "cosh", "tanh", "erf", "atan", "arctan", "asinh")
"""These have no singularity on the real line, and change on a scale of about 1."""
_CONTINUOUS = ("abs", "min", "max", "minimum", "maximum", "hypot", "sqrt", "cbrt")
_SINGULAR_AT_ZERO = ("sqrt", "cbrt", "log", "ln", "log2", "log10")
_WIDEST_RANGE, _HIGHEST_POWER, _GREATEST_RATIO = 6.0, 8.0, 4.0
"""Within these limits a feature of f(g), g^p or 1/g is at most a few times narrower than g's."""

Range = Callable[[Node], Floats]
"""Gives a lower and an upper bound on a part of the formula."""


class Regularity(IntEnum):
    """What is known of a function within the cells of a mesh. Each includes the one before."""

    UNKNOWN = 0
    CONTINUOUS = 1
    GENTLE = 2
    """It has no kink, spot or layer either. It may oscillate, but then it does so everywhere."""
    WAVE = 3
    """A sum of products of coordinates, and of sines and cosines of their linear combinations."""
    AFFINE = 4


class RegularityOf:
    """Gives the regularity of a formula for each j, on the bounding box of some points (d, n).

    Interval bounds show it for all j from 2^k to 2^(k+1) − 1 at once.
    """

    def __init__(self, formula: Formula, points: Floats) -> None:
        self._formula, self._nodes = formula, formula.tree()
        self._ends = np.column_stack([points.min(axis=1), points.max(axis=1)])
        self._by_octave: dict[int, Regularity] = {}

    def __call__(self, j: int) -> Regularity:
        if (octave := int(j).bit_length()) not in self._by_octave:
            corners = np.transpose(list(product([2**octave // 2, 2**octave - 1], *self._ends)))
            box = dict(zip(("j", *COORDINATES), corners[..., None], strict=False))
            varying: dict[Node, Regularity] = {}
            for node in self._nodes:
                if node.name in COORDINATES:
                    varying[node] = Regularity.AFFINE
                elif self._reads_mesh_continuously(node):
                    varying[node] = Regularity.CONTINUOUS
                elif any(argument in varying for argument in node.arguments):
                    varying[node] = _of_operation(node, varying, partial(self._range, box))
            self._by_octave[octave] = varying.get(self._nodes[-1], Regularity.AFFINE)
        return self._by_octave[octave]

    def _reads_mesh_continuously(self, node: Node) -> bool:
        """Whether it is a region or a data array, or any function of regions alone."""
        if not node.uses.isdisjoint(COORDINATES):
            return False
        kinds = {kind for kind, _ in self._formula.part(node).lookups}
        return kinds == {"region"} or bool(kinds and node.function is None)

    def _range(self, box: dict[str, Floats], node: Node) -> Floats:
        return np.ravel(bounds(self._formula.part(node).evaluate({}, box, enclose)))


def _of_operation(node: Node, varying: dict[Node, Regularity], range_of: Range) -> Regularity:
    """From the regularity of those arguments that vary in space."""
    function, varies = node.function, [argument in varying for argument in node.arguments]
    least = min(varying[own] for own in node.arguments if own in varying)
    if is_affine(function, varies):
        return least
    if function is operator.mul:
        return min(least, Regularity.WAVE)
    if node.name in ("sin", "cos") and least == Regularity.AFFINE:
        return Regularity.WAVE
    inner, continuous = node.arguments[-1], min(least, Regularity.CONTINUOUS)
    wavy = varying.get(inner, Regularity.UNKNOWN) >= Regularity.WAVE
    if node.name in _ENTIRE:
        gentle = wavy and np.ptp(range_of(inner)) <= _WIDEST_RANGE
        return Regularity.GENTLE if gentle else continuous
    if function in (operator.pow, np.pow) and not varies[1]:
        return _of_power(node, least, range_of)
    singular = function is operator.truediv or node.name in _SINGULAR_AT_ZERO
    if singular and wavy and _avoids_zero(*range_of(inner)):
        return min(least, Regularity.GENTLE)
    return continuous if node.name in _CONTINUOUS else Regularity.UNKNOWN


def _of_power(node: Node, of_base: Regularity, range_of: Range) -> Regularity:
    base, (low, high) = node.arguments[0], range_of(node.arguments[1])
    if of_base >= Regularity.WAVE:
        if 0 <= low == high <= _HIGHEST_POWER and low % 1 == 0:
            return Regularity.WAVE if of_base == Regularity.AFFINE else Regularity.GENTLE
        if -2 <= low <= high <= 2 and _avoids_zero(*range_of(base)):
            return Regularity.GENTLE
    return min(of_base, Regularity.CONTINUOUS) if low > 0 else Regularity.UNKNOWN


def _avoids_zero(low: float, high: float) -> bool:
    return 0 < high <= _GREATEST_RATIO * low or 0 > low >= _GREATEST_RATIO * high
