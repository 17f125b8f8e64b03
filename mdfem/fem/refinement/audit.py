"""Tests after a run that its meshes showed the data, and draws up the balance.

Levels that all miss a well agree with each other, so no error estimate notices. This test takes
nothing from the search that built the meshes. It compares interval bounds on each formula with
the values at the quadrature points that were used.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mdfem.fem.refinement.initial_mesh import sampled_searches
from mdfem.fem.spaces.data import Datum, varying_data
from mdfem.fem.spaces.space import Space
from mdfem.formula.spatial import Spatial
from mdfem.formula.switches import Switch
from mdfem.mesh.features.spots import SampledMesh, Spots, hidden_spots
from mdfem.mesh.quadrature import Cells, SimplexRule, simplex_rule
from mdfem.result.findings import Balance
from mdfem.types import Floats, Ints, Mask


class Audit(NamedTuple):
    """What `audit` has found."""

    reason: str | None
    """Why the run cannot be called converged."""
    warnings: list[str]


class _Integrated(NamedTuple):
    """A function of the problem, and the quadrature points at which a space takes it."""

    function: Spatial
    view: SampledMesh

    @property
    def seems_zero(self) -> bool:
        """Whether it is 0 at all these points, with no proof that it is 0 everywhere."""
        function, view = self
        if function.constant or function.reads_mesh or view.simplices.shape[1] == 1:
            return False
        cells = np.arange(len(view.measures))
        if any(view.sampled(function, some).any() for some in np.split(cells, [256])):
            return False
        return not (own := function.switches()) or bool(own[-1].enclose(view.corners).any())


def audit(integrand: Any, level: int) -> Audit:
    """Audit the first level of a `PdeIntegrand`, and the finest `level` that a run has used.

    Modes and Python callables are tested only on the first, to save time.
    """
    first, last = integrand.space(min(level, integrand.first_level())), integrand.space(level)
    parts, members = last.data.parts, last.boundary.members
    varying = varying_data(last.data, integrand.expansion)
    reason = why_unseen(first.cells, first.order, varying)
    if last is not first:
        formulas = [datum for datum in varying if datum.switches and datum.role != "mode"]
        reason = reason or why_unseen(last.cells, last.order, formulas)

    inside = _in_cells(last.cells, last.order + 2)
    source = _Integrated(last.data.source, inside)
    drivers = [source] + [
        _Integrated(function, _on_facets(last, members[name]))
        for name, condition in parts.conditions.items()
        for function in condition.given.values()
        if members[name].any()
    ]
    weights = [
        _Integrated(form.weight, _on_facets(last, members[form.over]) if form.over else inside)
        for form in last.data.forms
        if form.weight is not None
    ]
    wheres = [_Integrated(where, _on_facets(last, slice(None))) for where in parts.wheres.values()]
    for function, view in drivers + weights + wheres:
        if view is not inside and last.cells.dim > 1:
            reason = reason or _why_hidden(function.switches(), view)

    suspects = weights if last.energy[0].any() else drivers + weights
    zero = [given.function for given in suspects if given.seems_zero]
    unread = not zero and not source.function.switches() and source.seems_zero
    warnings = [_all_zero([source.function])] if unread else []
    return Audit(reason or (_all_zero(zero) if zero else None), warnings)


def balance(integrand: Any, level: int) -> Balance:
    """∫f and the inflow through each part that has a condition, at y = 0 on a level."""
    space = integrand.space_at_anchor(level)
    members = space.boundary.members
    names = [name for name in space.data.parts.conditions if members[name].any()]
    inflows = space.inflows(np.array([members[name] for name in names]))
    return Balance(space.source, dict(zip(names, (inflows + 0.0).tolist(), strict=True)))


def why_unseen(cells: Cells, order: int, varying: Sequence[Datum]) -> str | None:
    """What to say if the data have a feature that elements of this order do not see on a mesh."""
    stiffness, loads = _in_cells(cells, order + 1), _in_cells(cells, order + 2)
    for datum in varying:
        if reason := _why_hidden(datum.switches, loads if datum.role == "load" else stiffness):
            return reason
    for key, search in sampled_searches(cells, varying, loads.negligible).items():
        if spots := search(loads):
            return _too_narrow(key, spots)
    return None


def why_unseen_on(space: Space, function: Spatial, part: str | None) -> str | None:
    """The same for one formula, in the cells or else on a part of the boundary."""
    if part is None:
        return _why_hidden(function.switches(), _in_cells(space.cells, space.order + 1))
    facets = _on_facets(space, space.boundary.members[part])
    return _why_hidden(function.switches(), facets) if space.cells.dim > 1 else None


def coordinates(point: Floats) -> str:
    return f"({', '.join(f'{x:.10g}' for x in point.round(7))})"


def _why_hidden(switches: Iterable[Switch], view: SampledMesh) -> str | None:
    jumps = replace(view, ignored=1)
    for switch in switches:
        # A well that only one of many points hits gets a wrong rate, and does not count as shown.
        lucky = switch.kind == "jump" and view.reference.shape[1] > 4
        if spots := hidden_spots(switch, jumps if lucky else view):
            return _too_narrow(switch.formula.label, spots)
    return None


def _too_narrow(label: str, spots: Spots) -> str:
    return (
        f"{label} has a spot or layer at {coordinates(spots.points[:, spots.weights.argmax()])} "
        "that lies between the quadrature points. Either fem.refine is none, or the data's "
        "features are too many or too narrow to mesh. Give a mesh file that follows them."
    )


def _all_zero(functions: Sequence[Spatial]) -> str:
    return (
        f"{' and '.join(function.key for function in functions)}: 0 at every point that was tried, "
        "so a narrow feature may have been missed. Write it as a formula, which is searched, or as "
        "the number 0 if that is meant."
    )


def _in_cells(cells: Cells, size: int) -> SampledMesh:
    return _view(cells, cells.mesh.t.T, cells.volumes, simplex_rule(cells.dim, size))


def _on_facets(space: Space, own: Mask | slice) -> SampledMesh:
    facets = space.boundary.facets
    return _view(space.cells, facets.vertices[own], facets.measures[own], space.boundary.rule)


def _view(cells: Cells, simplices: Ints, measures: Floats, rule: SimplexRule) -> SampledMesh:
    """A sampling at a rule's points. It asks less than the search did, as cuts leave slivers."""
    return SampledMesh(cells.mesh.p.T, simplices, measures, rule.points, 0, 1e-3, 32**cells.dim)
