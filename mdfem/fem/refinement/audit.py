"""Tests after a run that its meshes showed the data, and draws up the balance.

Levels that all miss a well agree with each other, so no error estimate notices. This test takes
nothing from the search that built the meshes. It compares interval bounds on each formula with
the values at the quadrature points that were used.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mdfem.fem.refinement.initial_mesh import probing
from mdfem.fem.spaces.data import Datum, varying_data
from mdfem.fem.spaces.space import Space
from mdfem.formula.spatial import Spatial, spatial
from mdfem.formula.switches import Switch
from mdfem.mesh.features.spots import SampledMesh, Spots, hidden
from mdfem.mesh.quadrature import Cells, SimplexRule, simplex_rule
from mdfem.problem.problem import Problem
from mdfem.result.findings import Balance
from mdfem.types import Floats, Ints, Mask


class Audit(NamedTuple):
    balance: Balance
    reason: str | None
    """Why the run cannot be called converged."""
    warnings: list[str]


def audit(integrand: Any, level: int) -> Audit:
    """Of a run on a `PdeIntegrand` whose finest mesh was that of `level`.

    Its first level is tested too. Modes and Python callables are tested only there, to save time.
    """
    first, last = integrand.space(min(level, integrand.first_level())), integrand.space(level)
    varying = varying_data(last.data, integrand.expansion)
    reason = unseen(first.cells, first.order, varying)
    if last is not first:
        formulas = [datum for datum in varying if datum.switches and datum.role != "mode"]
        reason = reason or unseen(last.cells, last.order, formulas)
    drivers, weights = _given(last)
    everywhere = _on_facets(last, np.ones(last.boundary.facets.count, dtype=bool))
    for _, function, view in [*drivers, *weights, *_wheres(integrand.problem, everywhere)]:
        # Those on edges or faces. The data inside are done, and a point hides nothing.
        if 1 < view.simplices.shape[1] <= last.cells.dim:
            reason = reason or _first_hidden(function.switches(), view)

    warnings, suspects = [], weights if last.energy[0].any() else drivers + weights
    blank = [key for key, function, view in suspects if _blank(function, view)]
    if not blank and not last.data.source.switches() and _blank(*drivers[0][1:]):
        warnings.append(_all_zero(["source"]))
    members = last.boundary.members
    names = [name for name in last.data.parts.conditions if members[name].any()]
    inflows = last.inflows(np.array([members[name] for name in names]))
    balance = Balance(last.source, dict(zip(names, (inflows + 0.0).tolist(), strict=True)))
    return Audit(balance, reason or (_all_zero(blank) if blank else None), warnings)


def unseen(cells: Cells, order: int, varying: Sequence[Datum]) -> str | None:
    """What to say if the data have a feature that elements of this order do not see on a mesh."""
    stiffness, loads = _in_cells(cells, order + 1), _in_cells(cells, order + 2)
    for datum in varying:
        if reason := _first_hidden(datum.switches, loads if datum.role == "load" else stiffness):
            return reason
    for key, probe in probing(cells, varying, loads.negligible).items():
        if spots := probe(loads):
            return _too_narrow(key, spots)
    return None


def shown(place: Floats) -> str:
    return f"({', '.join(f'{x:.10g}' for x in place.round(7))})"


def _first_hidden(switches: Iterable[Switch], view: SampledMesh) -> str | None:
    jumps = replace(view, ignored=1)
    for switch in switches:
        # A well that only one of many points hits gets a wrong rate, and does not count as shown.
        lucky = switch.kind == "jump" and view.reference.shape[1] > 4
        if spots := hidden(switch, jumps if lucky else view):
            return _too_narrow(switch.formula.label, spots)
    return None


def _too_narrow(label: str, spots: Spots) -> str:
    return (
        f"{label} has a spot or layer at {shown(spots.points[:, 0])} that lies between the "
        "quadrature points. Either fem.refine is none, or the data's features are too many or too "
        "narrow to mesh. Give a mesh file that follows them."
    )


def _all_zero(keys: Sequence[str]) -> str:
    return (
        f"{' and '.join(keys)}: 0 at every point that was tried, so a narrow feature may have been "
        "missed. Write it as a formula, which is searched, or as the number 0 if that is meant."
    )


def _blank(function: Spatial, view: SampledMesh) -> bool:
    """Whether a function is 0 at all quadrature points, with no proof that it is 0 everywhere."""
    if function.constant or function.reads_mesh or view.simplices.shape[1] == 1:
        return False
    for some in (np.arange(min(256, len(view.measures))), np.arange(len(view.measures))):
        if view.sampled(function, some).any():
            return False
    return not (own := function.switches()) or bool(own[-1].enclose(view.corners).any())


_Given = tuple[str, Spatial, SampledMesh]


def _given(space: Space) -> tuple[list[_Given], list[_Given]]:
    """The source and the boundary data, and the outputs' weights. Each has a name and a view."""
    members, inside = space.boundary.members, _in_cells(space.cells, space.order + 2)
    drivers = [("source", space.data.source, inside)] + [
        (f"{condition.key}.{word}", function, _on_facets(space, members[name]))
        for name, condition in space.data.parts.conditions.items()
        for word, function in condition.given.items()
        if members[name].any()
    ]
    weights = [
        (f"{key}.weight", f.weight, _on_facets(space, members[f.over]) if f.over else inside)
        for key, f in zip(space.data.keys, space.data.forms, strict=True)
        if f.weight is not None
    ]
    return drivers, weights


def _wheres(problem: Problem, view: SampledMesh) -> Iterator[_Given]:
    for name, part in problem.boundary.items():
        if part.where is not None:
            key = f"boundary.{name}.where"
            yield key, spatial(part.where, key, problem.domain.mesh()), view


def _in_cells(cells: Cells, size: int) -> SampledMesh:
    return _view(cells, cells.mesh.t.T, cells.volumes, simplex_rule(cells.dim, size))


def _on_facets(space: Space, own: Mask) -> SampledMesh:
    facets = space.boundary.facets
    return _view(space.cells, facets.vertices[own], facets.measures[own], space.boundary.rule)


def _view(cells: Cells, simplices: Ints, measures: Floats, rule: SimplexRule) -> SampledMesh:
    """More lenient than that of the search, since cutting a cell leaves much smaller pieces."""
    return SampledMesh(cells.mesh.p.T, simplices, measures, rule.points, 0, 1e-3, 32**cells.dim)
