"""Integrands made from F, so that the estimators of means can find other statistics."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from mdfem.integrand.base import Integrand, Survey
from mdfem.methods.sampling.intervals import quotient
from mdfem.parallel.workers import Outcome, Task, Workers
from mdfem.types import Floats, Ints, Mask, Variables

Change = Callable[[Variables, Floats], Floats]
"""F(y) − F(0) on some mesh, or a surrogate of it."""

_TRAITS = (
    *("measure", "dimension", "lookahead"),
    *("finest_level", "tau", "d_prime", "uniform_levels", "knows_levels"),
)


@dataclass
class Source:
    """F, and what is known of the size of each output."""

    integrand: Integrand
    anchor: Floats
    mass: Floats
    """The surveyed mass of all variables together."""
    deviation: Floats
    accuracy: Floats
    """What an iterative solver may leave in each value."""
    surveys: dict[range, Survey] = field(default_factory=dict)

    def survey(self, variables: range) -> Survey:
        if variables in self.surveys:
            return replace(self.surveys[variables], solves=0)
        return self.surveys.setdefault(variables, self.integrand.survey(variables))


class Derived(Integrand):
    """Columns that are functions of F. Each variable has the share of them that it has of F."""

    copies = 1
    """The solves that one value takes."""
    extra_seconds = 0.0

    def __init__(self, source: Source, origins: Ints, sizes: Floats) -> None:
        """Each column has an output of F for its origin, and a typical size."""
        self.source, self._origins, self._sizes = replace(source), origins, sizes
        self.outputs = tuple(map(str, range(1, len(origins))))
        for name in _TRAITS:
            setattr(self, name, getattr(source.integrand, name))

    @property
    def rough(self) -> Mask:
        return self.source.integrand.rough[self._origins]

    @abstractmethod
    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        """The columns, of shape (n, columns)."""

    def on(self, level: int) -> Change:
        return partial(self.source.integrand.change, level=level, tolerance=self.source.accuracy)

    @cached_property
    def _anchor(self) -> Floats:
        def still(variables: Variables, points: Floats) -> Floats:
            return np.zeros((len(points), len(self.source.anchor)))

        return self.values(still, (1,), np.zeros((1, 1)))[0]

    def anchor(self, level: int) -> Floats:
        return self._anchor

    def change(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        return self.values(self.on(level), variables, points) - self._anchor

    def survey(self, variables: range) -> Survey:
        found = self.source.survey(variables)
        rest = None if found.rest is None else self._share(found.rest)
        return Survey(self._share(found.mass), found.peak, found.solves, rest)

    def omitted(self) -> Floats:
        return self._share(self.source.integrand.omitted())

    def _share(self, mass: Floats) -> Floats:
        return quotient(mass, self.source.mass)[..., self._origins] * self._sizes

    def mesh_error(self, level: int) -> Floats | None:
        if (error := self.source.integrand.mesh_error(level)) is None:
            return None
        return quotient(error[self._origins], self._mesh_scales()) * self._sizes

    def _mesh_scales(self) -> Floats:
        """The error of F that would change a column by its size. ΔF is as wrong in proportion."""
        return (np.abs(self.source.anchor) + self.source.mass)[self._origins]

    def rounding(self, level: int) -> float:
        source = self.source
        loss = quotient(np.abs(source.anchor), source.deviation)[self._origins].max()
        return source.integrand.rounding(level) * (1 + loss * (not source.integrand.exact_changes))

    def width(self, level: int) -> float:
        return self.source.integrand.width(level)

    def cost(self, level: int) -> float:
        return self.source.integrand.cost(level)

    def seconds(self, level: int) -> float:
        return self.copies * (self.source.integrand.seconds(level) + self.extra_seconds)

    def variable_seconds(self, level: int, count: int) -> float:
        return self.copies * self.source.integrand.variable_seconds(level, count)

    def memory(self, level: int) -> float:
        return self.source.integrand.memory(level)

    def first_level(self, variable: int | None = None) -> int:
        return self.source.integrand.first_level(variable)

    def of(self, integrand: Integrand | None) -> Self:
        """The same on another process's copy of F, or with None ready to be sent there."""
        twin = copy.copy(self)
        twin.source = replace(self.source, integrand=integrand, surveys={})  # type: ignore[arg-type]
        return twin


class DerivedWorkers(Workers):
    """The workers keep F and its meshes, and each task brings what to make of it."""

    def __init__(self, workers: Workers, derived: Derived) -> None:
        super().__init__(derived)
        derived.anchor(0)
        self._workers, self._recipe = workers, derived.of(None)

    def map(
        self, function: Callable[[Integrand, Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        return self._workers.map(_perform, ((function, self._recipe, task) for task in tasks))


def _perform(
    integrand: Integrand, job: tuple[Callable[[Integrand, Task], Outcome], Derived, Task]
) -> Outcome:
    function, recipe, task = job
    return function(recipe.of(integrand), task)


def shifted(integrand: Integrand, level: int, reference: Floats, accuracy: Floats) -> Change:
    """F_ℓ(y) − `reference`. Unlike ΔF, it has all of the mesh error."""
    offset = integrand.anchor(level) - reference
    return lambda variables, points: integrand.change(variables, points, level, accuracy) + offset
