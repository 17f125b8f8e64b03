"""The base of integrands that are made from another one."""

import math

from mdfem.cubature.families import Family
from mdfem.integrand.base import Integrand, Survey
from mdfem.types import Floats, Ints, Mask, Variables

_TRAITS = (
    *("outputs", "measure", "dimension", "lookahead", "exact_changes", "groups"),
    *(
        "finest_level",
        "tau",
        "d_prime",
        "uniform_levels",
        "knows_levels",
        "homogenises",
        "needs_sampling",
    ),
)


class Wrapper(Integrand):
    """Passes everything on to the `inner` integrand, except what a subclass changes."""

    def __init__(self, inner: Integrand) -> None:
        self.inner = inner
        for name in _TRAITS:
            setattr(self, name, getattr(inner, name))

    def level_of(self, level: int) -> int:
        """The level of the inner integrand that one of this stands for."""
        return level

    @property
    def rough(self) -> Mask:
        return self.inner.rough

    def family(self, variable: int) -> Family:
        return self.inner.family(variable)

    def group_of(self, variables: Ints) -> Ints:
        return self.inner.group_of(variables)

    def anchor(self, level: int) -> Floats:
        return self.inner.anchor(self.level_of(level))

    def change(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        return self.inner.change(variables, points, self.level_of(level), tolerance)

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        return self.inner.survey(variables, spare)

    def omitted(self) -> Floats:
        return self.inner.omitted()

    def width(self, level: int) -> float:
        return self.inner.width(self.level_of(level))

    def cost(self, level: int) -> float:
        return self.inner.cost(self.level_of(level))

    def seconds(self, level: int) -> float:
        return self.solves_per_value * self.inner.seconds(self.level_of(level))

    def variable_seconds(self, level: int, count: int) -> float:
        return self.solves_per_value * self.inner.variable_seconds(self.level_of(level), count)

    def memory(self, level: int) -> float:
        return self.inner.memory(self.level_of(level))

    def first_level(self, variable: int | None = None) -> int:
        return self.inner.first_level(variable)

    def mesh_error(self, level: int) -> Floats | None:
        return self.inner.mesh_error(self.level_of(level))

    def rounding(self, level: int) -> float:
        return self.inner.rounding(self.level_of(level))
