"""The laws of an outside model's inputs, as functions of the variables y_j."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mdfem.errors import InputError
from mdfem.types import Floats, Measure

_STANDARD = {"uniform": "uniform(-0.5, 0.5)", "gaussian": "normal(0, 1)"}


class Law(NamedTuple):
    name: str
    first: float
    second: float


class Inputs:
    """`count` independent inputs. Each that is not fixed takes the next variable.

    The variables are normal as soon as one law is. A uniform input then goes through Φ, which is
    smooth, whereas Φ⁻¹ would be unbounded.
    """

    def __init__(
        self, inputs: str | Sequence[str | float] | None, count: int, measure: Measure
    ) -> None:
        given = _STANDARD[measure] if inputs is None else inputs
        laws = [_read(text) for text in (given if isinstance(given, list | tuple) else [given])]
        if len(laws) not in (1, count):
            raise InputError(
                f"integrand.inputs: it has {len(laws)} entries, and the model has {count} inputs. "
                "Give one for each, or one for all."
            )
        columns = zip(*laws * (count // len(laws)), strict=True)
        names, self._first, self._second = map(np.array, columns)
        self._uniform, self._lognormal = names == "uniform", names == "lognormal"
        self.random = np.flatnonzero(names != "fixed")
        """For each variable, the place of its input."""
        self.measure: Measure = "uniform" if self._uniform[self.random].all() else "gaussian"
        if not len(self.random):
            raise InputError("integrand.inputs: all are fixed. Give one a law, as uniform(0, 1).")

    def at(self, variables: Sequence[int], points: Floats) -> Floats:
        """The inputs, of shape (n, count), with all other variables at 0."""
        from scipy.special import ndtr

        y = np.zeros((len(points), len(self._first)))
        y[:, self.random[np.array(variables) - 1]] = points
        share = y + 0.5 if self.measure == "uniform" else ndtr(y)
        between = self._first + (self._second - self._first) * share
        values = np.where(self._uniform, between, self._first + self._second * y)
        with np.errstate(over="ignore"):
            return np.where(self._lognormal, np.exp(values), values)


def _read(text: object) -> Law:
    with suppress(ValueError):
        if found := re.fullmatch(r"\s*(uniform|normal|lognormal)\s*\((.*),(.*)\)\s*", str(text)):
            law = Law(found[1], float(found[2]), float(found[3]))
            valid = law.second > (law.first if law.name == "uniform" else 0)
        else:
            law, valid = Law("fixed", float(str(text)), 0.0), True
        if valid and math.isfinite(law.first + law.second):
            return law
    raise InputError(
        f"integrand.inputs: {text!r} is no law. Give uniform(LOW, HIGH), normal(MEAN, DEVIATION), "
        "lognormal(MEAN, DEVIATION) with those of the logarithm, or a number to fix an input."
    )
