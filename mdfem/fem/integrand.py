"""F(y) = G(u(·, y)), approximated by finite elements."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mdfem.checks import check_count
from mdfem.errors import InputError
from mdfem.fem.batches import AffineBatches, LognormalBatches, ModeCache
from mdfem.fem.data import Data
from mdfem.fem.lagrange import LagrangeSpace
from mdfem.fem.line import LineSpace
from mdfem.fem.outputs import Outputs
from mdfem.fem.positivity import check_positive
from mdfem.fem.resolution import Resolution
from mdfem.fem.singularities import corner_rate, cross_point_rate
from mdfem.fem.space import Space
from mdfem.fem.survey import Surveyor
from mdfem.integrand.base import Integrand, Survey
from mdfem.mesh.hierarchy import LineMeshes, Meshes
from mdfem.mesh.jumps import Spatial
from mdfem.problem.problem import Problem
from mdfem.types import Floats, Ints, Variables

_HIGHEST_ORDER = {1: 4, 2: 4, 3: 3}
_COARSE_NODES = 30_000
"""Unless told otherwise, cells·order^d stays below this on level 0, to leave room to refine."""
_BYTES_PER_CELL = {1: (500, 900, 1400, 2000), 2: (2200, 6500, 20000, 36000), 3: (2800, 9500, 40000)}
"""Peak memory of a run by dimension and order, coarser levels included."""
_SECONDS_PER_CELL = {
    1: (3e-9, 6e-9, 1e-8, 2e-8),
    2: (1e-7, 4e-7, 1e-6, 2e-6),
    3: (1e-7, 8e-7, 5e-6),
}


@dataclass(frozen=True, eq=False)
class Picture:
    """Values at the vertices of one mesh, for plotting."""

    points: Floats
    cells: Ints
    coefficient: Floats
    """a for one random y."""
    solution: Floats
    """u at y = 0."""


class PdeIntegrand(Integrand):
    """The integrand of a problem, with elements of one order. Meshes are built when first used."""

    exact_changes = True

    def __init__(self, problem: Problem, order: int | None = None) -> None:
        self._set_up(problem, order)
        if self.measure == "uniform":
            check_positive(self.expansion, self._meshes, self.lookahead)

    def _set_up(self, problem: Problem, order: int | None) -> None:
        dim = problem.domain.dim
        self.problem = problem
        self.analytic = all(o.functional.transform is None for o in problem.columns.values())
        self.expansion = expansion = problem.field.on(problem.domain)
        self.measure = "uniform" if expansion.law == "uniform" else "gaussian"
        self.dimension, self.d_prime = expansion.count, float(dim)
        self.lookahead = 64 if expansion.regular else 1024

        self.outputs, self._transforms = tuple(problem.outputs), problem.transforms()
        self._data = data = Data.of(problem, expansion)
        # The adjoint solution of a point value kinks there, and a step puts a node at the kink.
        kinks: list[Spatial] = [partial(_step, at) for at in data.points if dim == 1]
        hierarchy = LineMeshes if dim == 1 else Meshes
        searched = 0 if expansion.regular else min(expansion.count or 2**31, hierarchy.most_modes)
        modes: list[Spatial] = [partial(expansion.mode, j + 1) for j in range(searched)]
        self._meshes = hierarchy(
            data.coarse, [*data.functions, *data.parts.outlines, *kinks], modes
        )
        self.order = _check_order(order, dim) if order is not None else _best_order(self._meshes)
        self.finest_level = max(1, self._meshes.level_with(2**22 if dim == 1 else 2**23))
        self._resolution = Resolution(self._meshes, expansion, self.order)
        self._levels: dict[int, AffineBatches] = {}
        self._transformed: dict[int, Outputs] = {}
        self._cache = ModeCache()

    def __getstate__(self) -> tuple[Problem, int]:
        """Workers build their own meshes."""
        return self.problem, self.order

    def __setstate__(self, state: Any) -> None:
        self._set_up(*state)

    def _level(self, level: int) -> AffineBatches:
        if level not in self._levels:
            kind = LineSpace if self._meshes.dim == 1 else LagrangeSpace
            space = kind(self._meshes[level], self.order, self._data)
            batches = AffineBatches if self.measure == "uniform" else LognormalBatches
            self._levels[level] = batches(
                space, level, self.expansion, self._resolution, self._cache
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

    def solution(self, variables: Variables, points: Floats, level: int, rtol: float = 0) -> Floats:
        """u at the vertices of `space(level).cells.mesh`, of shape (points, vertices)."""
        return self._level(level).solutions(variables, points, rtol)

    @cached_property
    def tau(self) -> float:  # type: ignore[override]
        limits = [2.0 * self.order, corner_rate(self._meshes.uniform(0))]
        if self._meshes.dim > 1 and self._meshes.interfaces:
            limits.append(2.0)
        if self._meshes.dim > 1 and self._data.points:
            limits.append(self.order + 1.0)
        if self._meshes.dim == 2:
            mesh = self._meshes.uniform(self._meshes.level_with(2000))
            limits.append(cross_point_rate(mesh, self._data.mean))
        return min(limits)

    def width(self, level: int) -> float:
        return self._meshes.coarse.width * 2.0**-level

    def seconds(self, level: int) -> float:
        each = _SECONDS_PER_CELL[self._meshes.dim][self.order - 1]
        return self._meshes.count(level) * each * (1 if self.measure == "uniform" else 2)

    def memory(self, level: int) -> float:
        return self._meshes.count(level) * _BYTES_PER_CELL[self._meshes.dim][self.order - 1]

    def rounding(self, level: int) -> float:
        growth = 0 if self._meshes.dim == 1 else self._meshes.count(level) ** 0.5 * self.order
        return (4 + growth) * float(np.finfo(float).eps)

    def first_level(self, variable: int | None = None) -> int:
        if variable is None:
            return self._base_level
        return max(self._base_level, self._resolution.of_mode(variable))

    @cached_property
    def _base_level(self) -> int:
        # With fewer than four nodes across, errors do not yet fall at any steady rate.
        least = self._meshes.level_with(8 * (4 // self.order) ** self._meshes.dim)
        return max(least, *map(self._resolution.of_data, self._data.functions))

    @cached_property
    def _surveyor(self) -> Surveyor:
        level = max(self._base_level, self._meshes.level_with(32 * self._meshes.dim**2))
        return Surveyor(self.expansion, self.space(level), self._outputs(level))

    def survey(self, variables: range) -> Survey:
        return self._surveyor.survey(variables)

    def omitted(self) -> Floats:
        return self._surveyor.omitted()

    def picture(self, seed: int) -> Picture:
        """One sample of the coefficient, from its leading modes, and the solution at the anchor."""
        space = self.space(self._meshes.level_with({1: 512, 2: 4000, 3: 3000}[self._meshes.dim]))
        x, random = space.cells.mesh.p, np.random.default_rng(seed)
        count = min(self.dimension or 256, 1024)
        uniform = self.measure == "uniform"
        y = random.uniform(-0.5, 0.5, count) if uniform else random.standard_normal(count)
        total = self.expansion.mean(x) + sum(
            y[j] * self.expansion.mode(j + 1, x) for j in range(count)
        )
        coefficient = total if uniform else np.exp(total)
        return Picture(x, space.cells.mesh.t, coefficient, space.at_vertices(space.local[0]))


def _step(at: Floats, x: Floats) -> Floats:
    return (x[0] > at[0]).astype(float)


def _best_order(meshes: Meshes) -> int:
    """The highest order that the data's smoothness rewards and the coarsest mesh can afford."""
    highest = 2 if meshes.dim > 1 and meshes.interfaces else _HIGHEST_ORDER[meshes.dim]
    affordable = int((_COARSE_NODES / meshes.count(0)) ** (1 / meshes.dim))
    return max(1, min(highest, affordable))


def _check_order(order: int, dim: int) -> int:
    check_count("order", order, 1, 4)
    if order > _HIGHEST_ORDER[dim]:
        raise InputError(f"fem=p{order}: in {dim}D, choose p1 to p{_HIGHEST_ORDER[dim]}.")
    return order
