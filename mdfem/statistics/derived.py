"""Integrands made from F, so that the estimators of means can find other statistics."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from mdfem.integrand.base import Integrand, Survey
from mdfem.integrand.wrapper import Wrapper
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.run import Run
from mdfem.types import Floats, Ints, Mask, Variables

Change = Callable[[Variables, Floats], Floats]
"""F(y) − F(0) on some mesh, or a surrogate of it."""


@dataclass
class Source:
    """The run for F, and what is known of the size of each output."""

    run: Run
    anchor: Floats
    main_effect: Floats
    """That of all variables together."""
    deviation: Floats
    accuracy: Floats
    """What an iterative solver may leave in each value."""


class Derived(Wrapper):
    """Columns that are functions of F. Each variable has the share of them that it has of F."""

    extra_seconds = 0.0

    def __init__(self, source: Source, origins: Ints, sizes: Floats) -> None:
        """Each column has an output of F for its origin, and a typical size."""
        super().__init__(source.run.integrand)
        self.source, self._origins, self._sizes = replace(source), origins, sizes
        self.outputs, self.exact_changes = tuple(map(str, range(1, len(origins)))), False

    def __getstate__(self) -> dict[str, Any]:
        """A worker has its own copy of F, and needs nothing of the run."""
        return vars(self) | {"inner": None, "source": replace(self.source, run=None)}  # type: ignore[arg-type]

    def of(self, integrand: Integrand) -> Self:
        """The same on a worker's copy of F."""
        if integrand is self.inner:
            return self
        twin = copy.copy(self)
        twin.inner = integrand
        return twin

    @property
    def rough(self) -> Mask:
        return self.source.run.evidence.may_jump[self._origins]

    @abstractmethod
    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        """The columns, of shape (n, columns)."""

    def on(self, level: int) -> Change:
        return partial(self.inner.change, level=level, tolerance=self.source.accuracy)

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

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        found = self.source.run.ranking.survey(variables)
        rest = None if found.rest is None else self._share(found.rest)
        return Survey(self._share(found.main_effect), found.peak, rest=rest)

    def omitted(self) -> Floats:
        return self._share(self.source.run.ranking.omitted)

    def _share(self, effect: Floats) -> Floats:
        return quotient(effect, self.source.main_effect)[..., self._origins] * self._sizes

    def mesh_error(self, level: int) -> Floats | None:
        if (error := self.inner.mesh_error(level)) is None:
            return None
        return quotient(error[self._origins], self._mesh_scales()) * self._sizes

    def _mesh_scales(self) -> Floats:
        """The error of F that would change a column by its size. ΔF is as wrong in proportion."""
        return (np.abs(self.source.anchor) + self.source.main_effect)[self._origins]

    def rounding(self, level: int) -> float:
        loss = quotient(np.abs(self.source.anchor), self.source.deviation)[self._origins].max()
        return self.inner.rounding(level) * (1 + loss * (not self.inner.exact_changes))

    def seconds(self, level: int) -> float:
        return super().seconds(level) + self.solves_per_value * self.extra_seconds


def shifted(integrand: Integrand, level: int, reference: Floats, accuracy: Floats) -> Change:
    """F_ℓ(y) − `reference`. Unlike ΔF, it has all of the mesh error."""
    offset = integrand.anchor(level) - reference
    return lambda variables, points: integrand.change(variables, points, level, accuracy) + offset
