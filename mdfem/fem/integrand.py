"""F(y) = G(u(·, y)), approximated by finite elements."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from mdfem.fem.batches import AffineBatches, LognormalBatches
from mdfem.fem.mode_sums import Room, variable_seconds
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
from mdfem.support.sharing import one_at_a_time
from mdfem.types import Floats, Mask, Variables


class OnLadder(Integrand):
    """The integrand of a problem, on a ladder of spaces. They are built when first used."""

    knows_levels = True
    expansion: Expansion

    def __init__(self, problem: Problem, order: int | None = None, refine: str = "uniform") -> None:
        self.__setstate__((problem, order, refine, run_memory()))

    def __getstate__(self) -> tuple[Problem, int | None, str, Memory]:
        """Other processes build their own meshes."""
        return self._arguments

    def __setstate__(self, state: tuple[Problem, int | None, str, Memory]) -> None:
        self._arguments = problem, order, refine, self._memory = state
        self.problem, self.outputs = problem, tuple(problem.outputs)
        self.plain = self._set_up()
        """The problem by which the meshes are built."""
        self.ladder = _ladder(self.plain, self.expansion, order, refine)
        self.finest_level, self.uniform_levels = self.ladder.finest, self.ladder.uniform
        self.d_prime = float(self.ladder.dim)
        self.suits_threads = self.ladder.dim > 1
        self._spaces: dict[int, Space] = {}

    @abstractmethod
    def _set_up(self) -> Problem:
        """Lay the `expansion`, say what the variables are, and return the `plain` problem."""

    @abstractmethod
    def solution_changes(
        self, variables: Variables, points: Floats, level: int, rtol: float = 0
    ) -> Floats:
        """u(y) less `space(level).local[0]` at the nodes, of shape (points, cells, nodes)."""

    def space(self, level: int) -> Space:
        return self._spaces.get(level) or self._new_space(level)

    @one_at_a_time
    def _new_space(self, level: int) -> Space:
        if level not in self._spaces:
            work = f"Setting up a mesh of about {self.ladder.count(level):,.0f} cells"
            admit(work, SET_UP_SOLVES * self.seconds(level))
            held = max(map(self.memory, self._spaces), default=0)
            self._memory.reserve(self.memory(level) - held)
            self._spaces[level] = self.ladder.space(level)
        return self._spaces[level]

    def space_at_anchor(self, level: int) -> Space:
        """One whose data and solution are those at y = 0, on this level or a coarser one."""
        return self.space(level)

    def _room(self, level: int) -> Room:
        return Room(self._memory, self.memory(level) / 3)

    @property
    def order(self) -> int:
        """That of the finer levels."""
        return self.ladder.order(self.finest_level)

    @property
    def tau(self) -> float:  # type: ignore[override]
        return self.ladder.tau

    def width(self, level: int) -> float:
        return self.ladder.width(level)

    def variable_seconds(self, level: int, count: int) -> float:
        fields = self.expansion.fields
        if not (stationary := [field for field in fields if isinstance(field, Stationary)]):
            return super().variable_seconds(level, count)
        points = int(self.ladder.count(level) * (self.ladder.order(level) + 1) ** self.ladder.dim)
        return sum(variable_seconds(field, count // len(fields), points) for field in stationary)

    def memory(self, level: int) -> float:
        return self.ladder.memory(level)

    def rounding(self, level: int) -> float:
        ladder = self.ladder
        growth = 0 if ladder.dim == 1 else ladder.count(level) ** 0.5 * ladder.order(level)
        return (4 + growth) * float(np.finfo(float).eps)

    def first_level(self, variable: int | None = None) -> int:
        return self.ladder.first_level(variable)

    def survey_level(self) -> int:
        return max(self.first_level(), self.ladder.level_with(32 * self.ladder.dim**2))


class PdeIntegrand(OnLadder):
    """For a problem in which nothing is uncertain but one field, the coefficient."""

    exact_changes = True

    def __init__(self, problem: Problem, order: int | None = None, refine: str = "uniform") -> None:
        super().__init__(problem, order, refine)
        if self.measure == "uniform":
            check_positive(self.expansion, self.ladder.meshes, self.lookahead)

    def _set_up(self) -> Problem:
        self.expansion = expansion = self.problem.field.on(self.problem.domain)
        self.measure = "uniform" if expansion.law == "uniform" else "gaussian"
        self.dimension, self.lookahead = expansion.count, 64 if expansion.regular else 1024
        self.homogenises = isinstance(expansion, Stationary)
        self._transforms = self.problem.transforms()
        self._levels: dict[int, AffineBatches] = {}
        self._transformed: dict[int, Outputs] = {}
        return self.problem

    def _level(self, level: int) -> AffineBatches:
        if level not in self._levels:
            batches = AffineBatches if self.measure == "uniform" else LognormalBatches
            space, subdivisions = self.space(level), partial(self.ladder.subdivisions, level)
            new = batches(space, self.expansion, subdivisions, self._room(level))
            self._levels.setdefault(level, new)  # Another thread may have been first.
        return self._levels[level]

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

    def seconds(self, level: int) -> float:
        return self.ladder.seconds(level) * (1 if self.measure == "uniform" else 2)

    def mesh_error(self, level: int) -> Floats | None:
        if (error := self.ladder.error(level)) is None:
            return None
        outputs = self._outputs(level)
        return error * outputs.sensitivities(outputs.scales / 8)

    @cached_property
    def _surveyor(self) -> Surveyor:
        level = self.survey_level()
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
    # No indicator can say where a jump that moves will lie.
    if refine == "uniform" or (refine == "auto" and (data.coarse.dim == 1 or expansion.jump_moves)):
        return UniformLadder(data, expansion, order)
    return LocalLadder(problem, data, expansion, order)
