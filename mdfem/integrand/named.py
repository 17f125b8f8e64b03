"""The base of integrands whose variables stand for named inputs and fields."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from mdfem.cubature.families import Family
from mdfem.errors import IntegrandError, RangeError
from mdfem.inputs.uncertainty import FAR, Modes, Realisations, Uncertainty
from mdfem.integrand.base import Integrand, Survey
from mdfem.integrand.block_survey import BlockSurvey
from mdfem.types import Floats, Ints, Variables


class NamedIntegrand(Integrand):
    """A subclass gives the outputs for values of the inputs and fields, on each level."""

    remedy = ""
    """A further sentence for the message of a failure."""

    def _name_variables(self, uncertainty: Uncertainty) -> None:
        """A subclass calls this once it knows what is uncertain."""
        self.uncertainty, self.groups = uncertainty, uncertainty.groups
        self.measure, self.dimension = uncertainty.measure, uncertainty.dimension
        modes = [64 if field.regular else 1024 for field in uncertainty.fields.values()]
        self.lookahead = len(uncertainty.names) + max(modes, default=0) * len(modes)
        self._anchors: dict[int, Floats] = {}

    @abstractmethod
    def evaluate(self, realisations: Realisations, level: int, tolerance: Floats) -> Floats:
        """The outputs, of shape (points, outputs), with NaN where they are not defined."""

    def failure(self, realisation: Realisations, level: int, values: Floats) -> str:
        """What went wrong at one point, whose `values` are not all finite."""
        column = int(np.isfinite(values).argmin())
        name = f"outputs.{self.outputs[column - 1]}" if column else "The output"
        return f"{name} is {values[column]}"

    def field_points(self) -> tuple[Floats, Floats]:
        """Points (d, n) that spread over the domain of the fields, and their weights."""
        raise NotImplementedError

    def survey_level(self) -> int:
        """A level on which the leading modes show, and on which some hundred solves are cheap."""
        return min(self.finest_level, 3)

    def family(self, variable: int) -> Family:
        return self.uncertainty.family(variable)

    def group_of(self, variables: Ints) -> Ints:
        return self.uncertainty.group_of(variables)

    def anchor(self, level: int) -> Floats:
        if level not in self._anchors:
            self._anchors[level] = self.values((1,), np.zeros((1, 1)), level)[0]
        return self._anchors[level]

    def change(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        if not points.size:
            return np.zeros((len(points), self.columns))
        return self.values(variables, points, level, tolerance) - self.anchor(level)

    def values(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        """F itself. Where it is not defined `FAR` out in a tail, the input is held at that score.

        A normal radius is negative six standard deviations out. That never happens in practice,
        but Gauss nodes reach there.
        """
        numbers, tolerances = np.array(variables), np.full(self.columns, tolerance, dtype=float)
        values = self.evaluate(self.uncertainty.at(numbers, points), level, tolerances)
        if np.isfinite(values).all():
            return values
        far = np.abs(self.uncertainty.scores(numbers, points)).max(axis=1, initial=0) > FAR
        if (again := far & np.isnan(values).any(axis=1)).any():
            held = self.uncertainty.at(numbers, points[again], FAR)
            values[again] = self.evaluate(held, level, tolerances)
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1].tolist():
            realisation = self.uncertainty.at(numbers, points[row : row + 1])
            raise (RangeError if far[row] and not again[row] else IntegrandError)(
                f"{self.failure(realisation, level, values[row])} for "
                f"{self.uncertainty.describe(numbers, points[row])}. Make it work for all values "
                f"that can occur, or choose laws that leave these out. {self.remedy}".rstrip()
            )
        return values

    @cached_property
    def _survey(self) -> BlockSurvey:
        level = self.survey_level()
        return BlockSurvey(
            self,
            self.uncertainty,
            level,
            lambda variables, points: self.values(variables, points, level),
            self.field_points() if self.uncertainty.fields else None,
        )

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        return self._survey.of(variables)

    def omitted(self) -> Floats:
        return self._survey.omitted()


def part_of(realisations: Realisations, start: int, count: int) -> Realisations:
    """At most `count` of them, from `start` on."""
    rows = slice(start, start + count)
    inputs = {name: own[rows] for name, own in realisations.inputs.items()}
    fields = {name: Modes(own.numbers, own.y[rows]) for name, own in realisations.fields.items()}
    return Realisations(min(count, realisations.size - start), inputs, fields)
