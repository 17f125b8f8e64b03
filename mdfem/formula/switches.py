"""The parts of a formula at whose zeros its value changes suddenly.

A layer or a spot can be too narrow for any sampling to hit. The expression that switches it on,
such as hypot(x, y) − 1e-6, is felt everywhere, and leads to it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations, pairwise
from typing import Any, Literal, NamedTuple

from mdfem.formula.parser import Formula
from mdfem.types import Floats

COORDINATES = ("x", "y", "z")


class Switch(NamedTuple):
    function: Callable[[Floats], Floats]
    """Of points (d, n). It need not be finite."""
    kind: Literal["jump", "kink", "ramp"]
    """What the formula does at its zeros. A ramp, such as tanh, lasts from about −1 to 1."""


def switches(formula: Formula, j: int) -> Iterator[Switch]:
    for name, arguments in formula.calls():
        kind: Literal["jump", "kink", "ramp"]
        groups: Any
        match name:
            case "comparison":
                kind, groups = "jump", pairwise(arguments)
            case "sign":
                kind, groups = "jump", [arguments]
            case "min" | "max" | "minimum" | "maximum":
                kind, groups = "kink", combinations(arguments[:3], 2)
            case "exp" | "tanh" | "cosh" | "erf":
                kind, groups = "ramp", [arguments[-1:]]
            case _:
                continue
        for terms in groups:
            if any(t.uses - {"j"} for t in terms) and not any(t.lookups for t in terms):
                yield Switch(partial(_difference, terms, j), kind)


def _difference(terms: list[Formula], j: int, x: Floats) -> Floats:
    first, *second = (term(j=j, **dict(zip(COORDINATES, x, strict=False))) for term in terms)
    return first - sum(second)
