"""A function T of one number s, applied to a functional before the mean is taken."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.parser import Formula
from mdfem.types import Floats


class Transform:
    """From a formula in s, or a callable on arrays. Values that are not finite are passed on."""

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

    def __call__(self, s: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return np.full(s.shape, self._function(s.copy()), dtype=float)
        except Exception as error:
            raise InputError(
                f"{self.label}: it raised {error!r}. It must take n numbers in an array, and "
                "return n real numbers."
            ) from error
