"""F(y) for a problem with named inputs, several fields, or outputs that are formulas.

The meshes are built for one plain problem: a at the anchor, and all other data at a generic point.
At the anchor a load may vanish, and a mesh would then be blind to it.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import product

import numpy as np

from mdfem.errors import InputError, IntegrandError
from mdfem.fem.integrand import OnLadder
from mdfem.fem.named.realised import realised_space
from mdfem.fem.named.solver import NamedSolver
from mdfem.fem.refinement.audit import why_unseen_on
from mdfem.fem.refinement.probes import Probes
from mdfem.fem.spaces.space import Space
from mdfem.formula.dependence import ROUGH
from mdfem.inputs.uncertainty import FAR, Realisations
from mdfem.integrand.base import Integrand
from mdfem.integrand.named import NamedIntegrand
from mdfem.problem.coefficient import KEY
from mdfem.problem.composition import Composition
from mdfem.problem.problem import Problem
from mdfem.types import Floats, Mask, Variables

_TRIALS = 8
"""A narrow feature that moves must show on the first mesh at so many random places."""
_MOST_CELLS = 50_000


class NamedPde(OnLadder, NamedIntegrand):
    def _set_up(self) -> Problem:
        problem = self.problem
        self.formulas, self._solvers = problem.formulas(), dict[int, NamedSolver]()
        self._composition = Composition(problem.columns, [*problem.inputs])
        self._name_variables(self.formulas.uncertainty)
        plain = problem.given(self.formulas, self.formulas.values(1))
        self.expansion = plain.field.on(problem.domain)
        fields = self.uncertainty.fields
        placed = {name for name, field in fields.items() if not field.constant(0)}
        self._jump_errors: dict[int, Floats] = {}
        self.needs_sampling = self._arguments[2] != "none" and any(
            own.dependence.jump_moves and (own.has_position or placed & own.dependence.names)
            for own in self.formulas.varying.values()
        )
        return plain

    def _solver(self, level: int) -> NamedSolver:
        if level not in self._solvers:
            space, subdivisions = self.space(level), partial(self.ladder.subdivisions, level)
            new = NamedSolver(space, self.formulas, subdivisions, self._room(level))
            self._solvers.setdefault(level, new)  # Another thread may have been first.
        return self._solvers[level]

    def evaluate(self, realisations: Realisations, level: int, tolerance: Floats) -> Floats:
        if not self._composition.is_identity:
            # A formula can be much steeper at some points than it is typically.
            with np.errstate(all="ignore"):
                tolerance = np.fmin.reduce(tolerance[:, None] / self._sensitivities / 64, axis=0)
        functionals = self._solver(level).functionals(realisations, np.nan_to_num(tolerance))
        values = self._composition(functionals, realisations.inputs)
        values[np.isnan(functionals).any(axis=1)] = np.nan
        return values

    def failure(self, realisation: Realisations, level: int, values: Floats) -> str:
        solver = self._solver(level)
        solver.functionals(realisation, np.zeros(len(self.plain.columns)))
        for label in solver.undefined:
            key = label.partition("=")[0]
            sign = "not positive" if key == KEY else "negative" if key.endswith(".transfer") else ""
            return f"{label}: somewhere it is {sign}{' or ' * bool(sign)}not finite"
        column = int(np.isfinite(values).argmin())
        return f"{self._composition.label(column)}: it is {values[column]}"

    def solution_changes(
        self, variables: Variables, points: Floats, level: int, rtol: float = 0
    ) -> Floats:
        solver, numbers = self._solver(level), np.array(variables)
        u = solver.solutions(self.uncertainty.at(numbers, points), rtol)
        if (again := np.isnan(u).any(axis=(1, 2))).any():
            u[again] = solver.solutions(self.uncertainty.at(numbers, points[again], FAR), rtol)
        for row in np.flatnonzero(np.isnan(u).any(axis=(1, 2))):
            place = self.uncertainty.describe(numbers, points[row])
            raise IntegrandError(f"{' and '.join(solver.undefined)}: it is impossible for {place}.")
        return u - self.space(level).local[0]

    @cached_property
    def _analytic(self) -> bool:
        """Whether the functionals are analytic in the variables."""
        bends = (own.dependence.bends for own in self.formulas.varying.values())
        return self.uncertainty.smooth and max(bends, default=0) < ROUGH

    @property
    def rough(self) -> Mask:
        return self._composition.rough | (not self._analytic)

    def untransformed(self) -> tuple[Integrand, Mapping[int, Callable[[Floats], Floats]]] | None:
        transforms, names = self._composition.transforms, ("functional", *self.outputs)
        if not self._analytic or self._composition.formulas or self._composition.uses:
            return None
        return self._functionals, {names.index(name): own for name, own in transforms.items()}

    @cached_property
    def _functionals(self) -> "NamedPde":
        """The functionals alone, on the same meshes."""
        twin = object.__new__(NamedPde)
        vars(twin).update(vars(self), _anchors={}, outputs=tuple(self.plain.outputs))
        twin._composition = Composition(self.plain.columns, [])
        vars(twin).pop("_survey", None)
        return twin

    @cached_property
    def _sensitivities(self) -> Floats:
        """By how much each output magnifies an error in each functional.

        It is the steepest secant over an eighth of the functional's size, or as far as it takes to
        find a slope. Unlike a derivative, that is not 0 for an indicator or at an extremum.
        """
        space = self.space(self.first_level())
        energies, count = space.energy @ space.cells.volumes, len(space.anchor)
        sizes = np.maximum(np.sqrt(energies[0] * energies[1:]), 1e-3 * np.abs(space.anchor))
        sizes, generic = np.where(sizes > 0, sizes, 1) / 8, self.formulas.values(1, modes=0)
        inputs = {name: np.full(7, generic[name]) for name in self.uncertainty.names}
        slopes = np.zeros((self.columns, count))
        for k, reach in product(range(count), 4.0 ** np.arange(12)):
            steps = reach * sizes[k] * np.array([0, -2, -1, -0.5, 0.5, 1, 2])
            values = self._composition(space.anchor + np.outer(steps, np.eye(count)[k]), inputs)
            with np.errstate(all="ignore"):
                secants = np.abs((values[1:] - values[0]) / steps[1:, None])
            found = np.where(np.isfinite(secants), secants, 0).max(axis=0)
            slopes[:, k] = np.where(slopes[:, k] > 0, slopes[:, k], found)
        return slopes

    def mesh_error(self, level: int) -> Floats | None:
        error = self._error_at_jumps(level) if self.needs_sampling else self.ladder.error(level)
        if error is None or self._composition.is_identity:
            return error
        return self._sensitivities @ error

    def _error_at_jumps(self, level: int) -> Floats:
        """The mean change in each functional when the mesh is cut along the jumps of a few trials.

        While a jump moves by less than a cell, all levels are wrong alike, and only this shows it.
        """
        if level not in self._jump_errors:
            changes, exactly = [], np.zeros(len(self.plain.columns))
            for seed in range(1, 1 + _TRIALS // 2):
                point, values = (
                    self.formulas.point(1.5, seed=seed),
                    self.formulas.values(1.5, seed=seed),
                )
                cut = realised_space(self.space(level), self.problem, self.formulas, values, True)
                changes.append(cut.anchor - self._solver(level).functionals(point, exactly)[0])
            self._jump_errors[level] = np.abs(changes).mean(axis=0)
        return self._jump_errors[level]

    def seconds(self, level: int) -> float:
        general = bool(self.formulas.varying.keys() - {KEY})
        return self.ladder.seconds(level) * (2 if not general else 3 if self.ladder.dim > 1 else 12)

    def field_points(self) -> tuple[Floats, Floats]:
        probes = Probes.on(self.space(self.survey_level()).cells, 2**12)
        return probes.points, probes.weights

    def first_level(self, variable: int | None = None) -> int:
        return max(self._showing_level, self.ladder.first_level(variable))

    @cached_property
    def _showing_level(self) -> int:
        """The first level that shows the features that inputs move, wherever they are."""
        level = self.ladder.first_level()
        for key, datum in self.formulas.varying.items():
            for trial in range(_TRIALS if datum.dependence.shifts and datum.has_position else 0):
                function = datum.given(self.formulas.values(1.7, seed=trial + 1))
                while why_unseen_on(self.space(level), function, self._part(key)):
                    level += 1
                    if level > self.finest_level or self.ladder.count(level) > _MOST_CELLS:
                        raise InputError(
                            f"{function.label}: the inputs move a spot or layer that is too narrow "
                            "for a mesh to show everywhere. Widen it, fix its place, or give a "
                            "mesh file that is fine wherever it can lie."
                        )
        return level

    def _part(self, key: str) -> str | None:
        """The part of the boundary on which the datum with this key lies, if it is not inside."""
        owner = key.rpartition(".")[0]
        forms = dict(zip(self.plain.columns, self.ladder.data.forms, strict=True))
        return forms[owner].over if owner in forms else owner.removeprefix("boundary.") or None

    def space_at_anchor(self, level: int) -> Space:
        """Data that differ from the plain problem's need a space of their own, so it is coarse."""
        if not self.formulas.varying.keys() - {KEY}:
            return self.space(level)
        space = self.space(min(level, self.first_level() + 1))
        return realised_space(space, self.problem, self.formulas, self.formulas.values(0), False)
