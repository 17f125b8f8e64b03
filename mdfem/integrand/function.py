"""A user's own vectorised function as an integrand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

import numpy as np

from mdfem.errors import InputError, IntegrandError
from mdfem.integrand.base import Integrand, Survey
from mdfem.integrand.survey import Stepper
from mdfem.support.checks import check_choice, check_count, check_names, check_number
from mdfem.types import Floats, Measure, Variables

_LOOKAHEAD = 64


@dataclass(frozen=True)
class Levels:
    """The meshes of a solver: level ℓ = 0, …, `finest` has the width h = `width`·2^−ℓ."""

    width: float
    finest: int
    tau: float
    """The expected rate in |F − F_ℓ| ≲ h^τ."""
    d_prime: float
    """The exponent in the cost h^(−d′) of one evaluation."""

    def __post_init__(self) -> None:
        check_number("levels.width", self.width, above=0)
        check_count("levels.finest", self.finest, 1, 60)
        check_number("levels.tau", self.tau, above=0)
        check_number("levels.d_prime", self.d_prime, above=0)


class Function(Integrand):
    """F, given as `f(variables, points)`, or with `levels` as `f(variables, points, level)`.

    `variables` is a non-empty increasing tuple of indices j ≥ 1, and `points` has a column for
    each and a row for each point. All other variables are 0. `f` returns a value for each row,
    and must return the same values whenever it is given the same arguments. With further
    `outputs`, it returns a row for each point: the first output, and then one for each name.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        *,
        measure: Measure = "uniform",
        dimension: int | None = None,
        levels: Levels | None = None,
        outputs: Sequence[str] = (),
    ) -> None:
        if not callable(f):
            raise InputError(f"f={f!r}: give a function f(variables, points).")
        check_choice("measure", measure, get_args(Measure))
        if dimension is not None:
            check_count("dimension", dimension)
        if not isinstance(levels, Levels | None):
            raise InputError(f"levels={levels!r}: give Levels(width, finest, tau, d_prime).")
        self.f, self.measure, self.dimension, self.levels = f, measure, dimension, levels
        self.outputs = check_names("outputs", outputs)
        self.finest_level = levels.finest if levels else 0
        self.tau = levels.tau if levels else math.inf
        self.d_prime = levels.d_prime if levels else 0.0
        # Nothing is known of the order of the variables, so a short list is surveyed in full.
        self.lookahead = min(dimension, 16 * _LOOKAHEAD) if dimension else _LOOKAHEAD
        self._anchors: dict[int, Floats] = {}

    def anchor(self, level: int) -> Floats:
        if level not in self._anchors:
            self._anchors[level] = self._evaluate((1,), np.zeros((1, 1)), level)[0]
        return self._anchors[level]

    def change(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        if not points.size:
            return np.zeros((len(points), self.columns))
        return self._evaluate(variables, points, level) - self.anchor(level)

    def width(self, level: int) -> float:
        return (self.levels.width if self.levels else 1.0) * 2.0**-level

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        level = min(self.finest_level, 3)  # The coarsest meshes may not see a mode at all.
        return Stepper(self, level, partial(self._evaluate, level=level), spare).survey(variables)

    def _evaluate(self, variables: Variables, points: Floats, level: int) -> Floats:
        try:
            values = self._call(variables, points, level)
        except Exception as error:
            place = self._place(variables, self._culprit(variables, points, level), level)
            raise IntegrandError(f"The function raised {error!r} {place}.") from error
        shape = (len(points), self.columns) if self.outputs else (len(points),)
        if values.shape != shape or values.dtype.kind not in "biuf":
            raise IntegrandError(
                f"The function returned {values.dtype} of shape {values.shape} for points of "
                f"shape {points.shape}, the first {self._place(variables, points[0], level)}. "
                f"Return one real number for each row{' and output' * bool(self.outputs)}, "
                f"in shape {shape}."
            )
        values = values.astype(float).reshape(len(points), self.columns)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise IntegrandError(
                f"The function returned {values[row, column]} "
                f"{self._place(variables, points[row], level)}. "
                "It must be finite wherever the variables can be."
            )
        return values

    def _call(self, variables: Variables, points: Floats, level: int) -> Floats:
        # A copy, because estimators reuse their points and `f` may write to its argument.
        arguments = (tuple(map(int, variables)), np.array(points, dtype=float), int(level))
        return np.asarray(self.f(*arguments[: 3 if self.levels else 2]))

    def _culprit(self, variables: Variables, points: Floats, level: int) -> Floats:
        """A row of `points` at which the function raises, found by bisection."""
        while len(points) > 1:
            first, second = np.array_split(points, 2)
            try:
                self._call(variables, first, level)
            except Exception:
                points = first
            else:
                points = second
        return points[0]

    def _place(self, variables: Variables, point: Floats, level: int) -> str:
        shown = np.flatnonzero(point) if len(variables) > 8 and point.any() else range(len(point))
        more = ", …" if len(shown) > 16 else ""
        names = ", ".join(str(variables[i]) for i in shown[:16])
        values = ", ".join(repr(float(point[i])) for i in shown[:16])
        mesh = f" on level {level}" if self.levels else ""
        return f"for variables ({names}{more}) at the point ({values}{more}){mesh}"
