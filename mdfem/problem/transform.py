"""A function T of one number s, applied to a functional before the mean is taken."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.parser import Formula, Node, is_affine
from mdfem.types import Floats

_LOGARITHMS = (np.log, np.log1p, np.log2, np.log10)


def _is_scale_free(node: Node) -> bool:
    """Whether it is a power or a logarithm. One has no narrow feature, but two can make a step."""
    if node.function in (operator.pow, np.pow):
        return not node.arguments[-1].uses
    return node.function in (operator.mul, operator.truediv, np.sqrt, np.cbrt, *_LOGARITHMS)


class Transform:
    """From a formula in s, or a callable on arrays. Values that are not finite are passed on."""

    rough = True
    """Whether it may jump, kink or be steep where a few values do not show that."""

    def __init__(self, given: str | Callable[..., Any], key: str) -> None:
        self._function: Callable[..., Any]
        if callable(given):
            self._function = given
            self.label = f"{key}={getattr(given, '__name__', type(given).__name__)}"
            return
        if not isinstance(given, str):
            raise InputError(f"{key}={given!r}: give a formula in s, such as log(s).")
        formula = Formula(given, key, ("s",))
        self._function, self.label = lambda s: formula(s=s), formula.label
        if formula.lookups or "s" not in formula.uses:
            raise InputError(f"{self.label}: give a formula in s alone, such as log(s).")
        bends = [
            node
            for node in formula.tree()
            if not is_affine(node.function, [bool(own.uses) for own in node.arguments])
        ]
        self.rough = len(bends) > 1 or not all(map(_is_scale_free, bends))

    def __call__(self, s: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return np.full(s.shape, self._function(s.copy()), dtype=float)
        except Exception as error:
            raise InputError(
                f"{self.label}: it raised {error!r}. It must take n numbers in an array, and "
                "return n real numbers."
            ) from error
