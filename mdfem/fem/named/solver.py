"""Solves on one mesh for batches of inputs and fields, and applies the functionals."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from mdfem.fem.mode_sums import Room, run_length
from mdfem.fem.named.data import FormulaAtPoints
from mdfem.fem.named.stiffness import Stiffness
from mdfem.fem.spaces.space import Loading, Solved, Space
from mdfem.inputs.uncertainty import Realisations
from mdfem.integrand.named import part_of
from mdfem.problem.boundary import DATA
from mdfem.problem.coefficient import KEY
from mdfem.problem.formulas import Formulas
from mdfem.support import lanes
from mdfem.support.deadline import timely
from mdfem.support.sharing import per_thread
from mdfem.types import Floats, Mask


class NamedSolver:
    """If only a is uncertain, it solves for the change from the anchor, as for a single field."""

    def __init__(
        self, space: Space, formulas: Formulas, subdivisions: Callable[[int], int], room: Room
    ) -> None:
        self._space, self._formulas, self._room = space, formulas, room
        self._stiffness = Stiffness(space, formulas, subdivisions, room)
        self._only_coefficient = not formulas.varying.keys() - {KEY}
        self._at_points: dict[str, FormulaAtPoints] = {}

    @per_thread
    def undefined(self) -> dict[str, None]:
        """The labels of the formulas that had impossible values in the last call."""
        return {}

    def functionals(self, realisations: Realisations, tolerance: Floats) -> Floats:
        """G(u), of shape (points, functionals), with NaN where the data are impossible."""
        space, rows = self._space, []
        if any(key.endswith(".weight") for key in self._formulas.varying):
            tolerance = 0 * tolerance  # The adjoints at the anchor then say little of the error.
        for some, deltas, wrong in self._runs(realisations):
            if not self._only_coefficient:
                loading = self._loading(some, wrong)
                values = self._apply(some, loading, space.solve(deltas, loading, tolerance))
            elif space.entries:
                values = space.anchor + space.changes(deltas, tolerance)
            else:
                values = np.tile(space.anchor, (wrong.size, 1))
            rows.append(np.where(wrong.reshape(-1, 1), np.nan, values)[: some.size])
        if not self.undefined and np.isnan(rows[-1]).any():
            self.undefined[self._stiffness.label] = None
        return np.vstack(rows)

    def solutions(self, realisations: Realisations, rtol: float) -> Floats:
        """u − offset at the nodes, of shape (points, cells, nodes)."""
        space, rows = self._space, []
        tolerance = rtol * np.sqrt(
            (energies := space.energy @ space.cells.volumes)[0] * energies[1:]
        )
        for some, deltas, wrong in self._runs(realisations):
            if self._only_coefficient:
                local = space.solutions(deltas, rtol)
            else:
                local = space.solve(deltas, self._loading(some, wrong), tolerance).local
            local = np.moveaxis(local, -1, 1).reshape(-1, *local.shape[1:-1])
            rows.append(np.where(wrong.reshape(-1, 1, 1), np.nan, local)[: some.size])
        return np.concatenate(rows)

    def _runs(self, realisations: Realisations) -> Iterator[tuple[Realisations, Floats, Mask]]:
        """Runs of points, their matrices ΔA, and the lanes in which the data are impossible."""
        self._room.reserve()
        self.undefined.clear()
        step = run_length(self._space.entries)
        for start in timely(range(0, realisations.size, step), "solving"):
            some = part_of(realisations, start, step)
            deltas, wrong = self._stiffness(some)
            if wrong.any():
                self.undefined[self._stiffness.label] = None
            yield some, deltas, wrong

    def _datum(self, key: str, facets: Mask | None, some: Realisations, wrong: Mask) -> Floats:
        """Its values (batches, cells or facets, q, WIDTH). Impossible ones are marked `wrong`."""
        space, datum = self._space, self._formulas.varying[key]
        rule = space.load_rule if facets is None else space.boundary.rule
        if key not in self._at_points:
            x = space.cells.points(rule) if facets is None else space.boundary.points[:, facets]
            x = x.reshape(len(x), -1)
            self._at_points[key] = FormulaAtPoints(datum, self._formulas.uncertainty, x, self._room)
        values = self._at_points[key](some)
        possible = np.isfinite(values) & ((values >= 0) if key.endswith(".transfer") else True)
        if not possible.all():
            self.undefined[datum.formula.label] = None
            wrong |= ~possible.all(axis=1)
            values = np.where(possible, values, 1)
        return values.reshape(len(values), -1, len(rule.weights), lanes.WIDTH)

    @cached_property
    def _certain(self) -> dict[str, Floats]:
        """Each kind of boundary datum on all facets, of shape (facets, q), as the space has it."""
        boundary = self._space.boundary
        tables = {word: np.zeros(boundary.weights.shape) for word in DATA}
        for name, condition in self._space.data.parts.conditions.items():
            x = boundary.points[:, boundary.members[name]]
            for word in condition.given if x.size else ():
                values = condition(word, x.reshape(len(x), -1))
                tables[word][boundary.members[name]] = values.reshape(x.shape[1:])
        return tables

    def _loading(self, some: Realisations, wrong: Mask) -> Loading:
        space, boundary, uncertain = self._space, self._space.boundary, self._formulas.varying
        tables = {}
        for word, certain in self._certain.items():
            tables[word] = np.tile(certain[..., None], (len(wrong), 1, 1, lanes.WIDTH))
            for name, own in boundary.members.items():
                if (key := f"boundary.{name}.{word}") in uncertain and own.any():
                    tables[word][:, own] = self._datum(key, own, some, wrong)
        return Loading(
            self._datum("source", None, some, wrong) if "source" in uncertain else None,
            (tables["value"] - space.data.offset) * boundary.fixed[:, None, None],
            tables["inflow"] + tables["transfer"] * (tables["ambient"] - space.data.offset),
            tables["transfer"],
        )

    @cached_property
    def _nodal_loads(self) -> Floats:
        """What each functional takes from inside the domain: (functionals, nodal values)."""
        return np.array(
            [self._space.nodal_loads(own).ravel() for own in self._space.data.loads[1:]]
        )

    def _apply(self, some: Realisations, loading: Loading, solved: Solved) -> Floats:
        """The functionals, of shape (batches·WIDTH, functionals)."""
        space, boundary, offset = self._space, self._space.boundary, self._space.data.offset
        local, weights = solved.local + offset, boundary.weights[..., None]
        values = self._nodal_loads @ local.reshape(len(local), -1, lanes.WIDTH)
        for k, form in enumerate(space.data.forms):
            part = form.over or form.through
            own = boundary.members[part] if part else None
            wrong, weight = np.zeros((len(local), lanes.WIDTH), dtype=bool), None
            if form.weight is not None and form.weight.uncertain:
                weight = self._datum(form.weight.key, own, some, wrong)
            if form.through:
                density = loading.transfer * solved.on_facets - loading.loads
                values[:, k] = (weights * density)[:, own].sum(axis=(1, 2))
            elif form.over:
                weight = boundary.loads[k + 1, own, :, None] if weight is None else weight
                density = weight * (solved.on_facets[:, own] + offset)
                values[:, k] = (weights[own] * density).sum(axis=(1, 2))
            elif weight is not None:
                values[:, k] = (space.integrate(weight, space.element.values) * local).sum((1, 2))
            values[:, k][wrong] = np.nan
        return (values + solved.residuals).transpose(0, 2, 1).reshape(-1, values.shape[1])
