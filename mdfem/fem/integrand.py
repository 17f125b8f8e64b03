"""F(y) = G(u(·, y)), approximated by finite elements."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from mdfem.fem.batches import AffineBatches, LognormalBatches, variable_seconds
from mdfem.fem.outputs import Outputs
from mdfem.fem.positivity import check_positive
from mdfem.fem.refinement.ladder import Ladder, SingleMesh, UniformLadder, check_order
from mdfem.fem.refinement.local import LocalLadder
from mdfem.fem.spaces.data import Data
from mdfem.fem.spaces.space import Space
from mdfem.fem.survey import Surveyor
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.integrand.base import SET_UP_SOLVES, SURVEY_BYTES, Integrand, Survey
from mdfem.problem.problem import Problem
from mdfem.problem.transform import Transform
from mdfem.support.deadline import admit
from mdfem.support.memory import Memory, run_memory
from mdfem.types import Floats, Mask, Variables


class PdeIntegrand(Integrand):
    """The integrand of a problem, on a ladder of spaces. They are built when first used."""

    exact_changes = knows_levels = True

    def __init__(self, problem: Problem, order: int | None = None, refine: str = "uniform") -> None:
        self._set_up(problem, order, refine, run_memory())
        if self.measure == "uniform":
            check_positive(self.expansion, self.ladder.meshes, self.lookahead)

    def _set_up(self, problem: Problem, order: int | None, refine: str, memory: Memory) -> None:
        dim = problem.domain.dim
        self.problem = problem
        self.expansion = expansion = problem.field.on(problem.domain)
        self.measure = "uniform" if expansion.law == "uniform" else "gaussian"
        self.dimension, self.d_prime = expansion.count, float(dim)
        self.lookahead = 64 if expansion.regular else 1024

        self.outputs, self._transforms = tuple(problem.outputs), problem.transforms()
        self.ladder = _ladder(problem, expansion, order, refine)
        self.finest_level, self.uniform_levels = self.ladder.finest, self.ladder.uniform
        self._arguments, self._memory = (problem, order, refine, memory), memory
        self._levels: dict[int, AffineBatches] = {}
        self._transformed: dict[int, Outputs] = {}

    def __getstate__(self) -> tuple[Problem, int | None, str, Memory]:
        """Workers build their own meshes."""
        return self._arguments

    def __setstate__(self, state: Any) -> None:
        self._set_up(*state)

    def _level(self, level: int) -> AffineBatches:
        if level not in self._levels:
            work = f"Setting up a mesh of about {self.ladder.count(level):,.0f} cells"
            admit(work, SET_UP_SOLVES * self.seconds(level))
            held = max(map(self.memory, self._levels), default=0)
            self._memory.reserve(self.memory(level) - held)
            batches = AffineBatches if self.measure == "uniform" else LognormalBatches
            subdivisions = partial(self.ladder.subdivisions, level)
            space, workspace = self.ladder.space(level), self.memory(level) / 3
            self._levels[level] = batches(
                space, self.expansion, subdivisions, self._memory, workspace
            )
        return self._levels[level]

    def space(self, level: int) -> Space:
        return self._level(level).space

    def _outputs(self, level: int) -> Outputs:
        if level not in self._transformed:
            self._transformed[level] = Outputs(self.space(level), self._transforms)
        return self._transformed[level]

    def anchor(self, level: int) -> Floats:
        return self._outputs(level).anchor

    def change(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        tolerances = np.full(self.columns, tolerance, dtype=float)
        return self._outputs(level).change(
            self._level(level).changes, variables, points, tolerances
        )

    def solution_changes(
        self, variables: Variables, points: Floats, level: int, rtol: float = 0
    ) -> Floats:
        """u(y) − u(0) at the nodes of `space(level)`, of shape (points, cells, nodes)."""
        return self._level(level).solution_changes(variables, points, rtol)

    @property
    def rough(self) -> Mask:
        transforms = self._transforms
        return np.array([k in transforms and transforms[k].rough for k in range(self.columns)])

    def untransformed(self) -> "tuple[PdeIntegrand, Mapping[int, Transform]]":
        return self._untransformed, self._transforms

    @cached_property
    def _untransformed(self) -> "PdeIntegrand":
        """The functionals themselves, on the same meshes."""
        twin = object.__new__(PdeIntegrand)
        vars(twin).update(vars(self), _transforms={}, _transformed={})
        vars(twin).pop("_surveyor", None)
        return twin

    @property
    def order(self) -> int:
        """That of the finer levels."""
        return self.ladder.order(self.finest_level)

    @property
    def tau(self) -> float:  # type: ignore[override]
        return self.ladder.tau

    def width(self, level: int) -> float:
        return self.ladder.width(level)

    def seconds(self, level: int) -> float:
        return self.ladder.seconds(level) * (1 if self.measure == "uniform" else 2)

    def variable_seconds(self, level: int, count: int) -> float:
        if not isinstance(self.expansion, Stationary):
            return super().variable_seconds(level, count)
        points = self.ladder.count(level) * (self.ladder.order(level) + 1) ** self.ladder.dim
        return variable_seconds(self.expansion, count, int(points))

    def memory(self, level: int) -> float:
        return self.ladder.memory(level)

    def rounding(self, level: int) -> float:
        ladder = self.ladder
        growth = 0 if ladder.dim == 1 else ladder.count(level) ** 0.5 * ladder.order(level)
        return (4 + growth) * float(np.finfo(float).eps)

    def first_level(self, variable: int | None = None) -> int:
        return self.ladder.first_level(variable)

    def mesh_error(self, level: int) -> Floats | None:
        if (error := self.ladder.error(level)) is None:
            return None
        outputs = self._outputs(level)
        return error * outputs.sensitivities(outputs.scales / 8)

    @cached_property
    def _surveyor(self) -> Surveyor:
        level = max(self.first_level(), self.ladder.level_with(32 * self.ladder.dim**2))
        return Surveyor(self.expansion, self.space(level), self._outputs(level))

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        self._memory.require(SURVEY_BYTES * len(variables))
        return self._surveyor.survey(variables)

    def omitted(self) -> Floats:
        return self._surveyor.omitted()


def _ladder(problem: Problem, expansion: Expansion, order: int | None, refine: str) -> Ladder:
    data = Data.of(problem, expansion)
    if order is not None:
        check_order(order, data.coarse.dim)
    if refine == "none":
        return SingleMesh(data, expansion, order)
    # In 1D, uniform meshes follow every kink and jump, and their errors can be extrapolated.
    if refine == "uniform" or (refine == "auto" and data.coarse.dim == 1):
        return UniformLadder(data, expansion, order)
    return LocalLadder(problem, data, expansion, order)
