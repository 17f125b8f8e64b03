"""A function T of one number s, applied to a functional before the mean is taken."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.dependence import ROUGH, dependence
from mdfem.formula.parser import Formula, Node, is_affine
from mdfem.types import Floats

_LOGARITHMS = (np.log, np.log1p, np.log2, np.log10)


def _is_scale_free(node: Node) -> bool:
    """Whether it is a power or a logarithm. One has no narrow feature, but two can make a step."""
    if node.function in (operator.pow, np.pow):
        return not node.arguments[-1].uses
    return node.function in (operator.mul, operator.truediv, np.sqrt, np.cbrt, *_LOGARITHMS)


class Transform:
    """From a formula in s and the `inputs`, or a callable on arrays.

    Values that are not finite are passed on.
    """

    uses = frozenset[str]()
    """The inputs that it names."""
    rough = True
    """Whether it may jump, kink or be steep where a few values do not show that."""

    def __init__(
        self, given: str | Callable[..., Any], key: str, inputs: Sequence[str] = ()
    ) -> None:
        self._function: Callable[..., Any]
        if callable(given):
            self._function = given
            self.label = f"{key}={getattr(given, '__name__', type(given).__name__)}"
            return
        if not isinstance(given, str):
            raise InputError(f"{key}={given!r}: give a formula in s, such as log(s).")
        formula = Formula(given, key, ("s", *inputs))
        self._function, self.label = lambda s, **named: formula(s=s, **named), formula.label
        if formula.lookups or "s" not in formula.uses:
            raise InputError(f"{self.label}: give a formula in s, such as log(s).")
        bends = [
            node
            for node in formula.tree()
            if not is_affine(node.function, [bool(own.uses) for own in node.arguments])
        ]
        self.rough = len(bends) > 1 or not all(map(_is_scale_free, bends))
        self.uses = formula.uses - {"s"}
        if self.uses:
            self.rough = dependence(formula, dict.fromkeys(formula.uses, 0)).bends >= ROUGH

    def __call__(self, s: Floats, inputs: Mapping[str, Floats] | None = None) -> Floats:
        named = {name: values for name, values in (inputs or {}).items() if name in self.uses}
        try:
            with np.errstate(all="ignore"):
                return np.full(s.shape, self._function(s.copy(), **named), dtype=float)
        except Exception as error:
            raise InputError(
                f"{self.label}: it raised {error!r}. It must take n numbers in an array, and "
                "return n real numbers."
            ) from error
