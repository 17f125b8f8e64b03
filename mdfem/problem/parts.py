"""Finds the facets of each named part of the boundary, on the coarsest mesh and on finer ones."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from mdfem.errors import InputError
from mdfem.formula.spatial import Spatial as Checked
from mdfem.formula.spatial import members_of, place, spatial
from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Simplices
from mdfem.mesh.facets import Facets, row_keys
from mdfem.mesh.features.boundary_fitting import (
    BoundaryFunction,
    facet_jumps,
    facet_probes,
    fit_boundary,
)
from mdfem.mesh.features.jumps import Spatial
from mdfem.problem.boundary import Boundary, Condition, only_measures
from mdfem.problem.functional import Form
from mdfem.types import Floats, Ints, Mask

SIDES = ("left", "right", "bottom", "top", "front", "back")
REST = "rest"
_MOST_LISTED = 100


class Parts:
    """The parts that the conditions and the outputs name. `forms` has the outputs by their keys."""

    def __init__(
        self, mesh: Simplices, boundary: Mapping[str, Boundary], forms: Mapping[str, Form]
    ) -> None:
        self.measuring = [name for name, part in boundary.items() if only_measures(part)]
        """The parts that are given by `where` alone, and set no condition."""
        self.conditions = {
            name: Condition(part, mesh, f"boundary.{name}")
            for name, part in sorted(({REST: Boundary(value=0)} | dict(boundary)).items())
            if name not in self.measuring
        }
        self.coarse = mesh
        """The mesh, cut where parts end and where their data jump. Refine this one."""
        self.outlines: list[Spatial] = []
        """The functions that still jump inside its facets, such as that of a disc in 3D."""
        self._indicators: dict[str, Spatial] = {}
        self._labels: dict[str, Floats] = {}
        """For each part, 1 or 0 for each facet of each cell, and NaN where its formula decides."""
        self.wheres: dict[str, Checked] = {}
        """The formulas of the parts that have one."""

        functions = self._label(boundary, forms)
        data = [(n, f) for n, c in self.conditions.items() for f in c.given.values()]
        data += [(form.over, form.weight) for form in forms.values() if form.over and form.weight]
        for name, function in data:
            if not function.constant:
                facets = partial(self._support, name)
                functions.append(BoundaryFunction(function, facets, function.switches()))
        if functions:
            fitted = fit_boundary(Partition.of(mesh.points, mesh.cells), functions)
            for given in functions:
                if len(facet_jumps(fitted.facets, given.support(fitted), given.function)[0]):
                    self.outlines.append(given.function)
            self.adopt(fitted)

    def members(self, facets: Facets, ancestors: Ints) -> dict[str, Mask]:
        """Which facets each part has, on a mesh whose cells lie in the `ancestors` of `coarse`."""
        members: dict[str, Mask] = {}
        if self._labels:
            within = facets.within(self.coarse.points, self.coarse.cells, ancestors)
        for name, labels in self._labels.items():
            own = labels[within]
            if (open_ := np.isnan(own)).any():
                own[open_] = self._indicators[name](facets.centres[:, open_])
            members[name] = own > 0
        taken = np.zeros(facets.count, dtype=bool)
        for name in self.conditions.keys() - {REST}:
            taken |= members[name]
        return members | {REST: ~taken}

    def _support(self, name: str, mesh: Partition) -> Ints:
        return np.flatnonzero(self.members(mesh.facets, mesh.ancestors)[name])

    def _label(
        self, boundary: Mapping[str, Boundary], forms: Mapping[str, Form]
    ) -> list[BoundaryFunction]:
        """Label the facets of each part. Gives the indicators of the parts that have a `where`."""
        mesh, indicators = self.coarse, []
        facets = Facets(mesh.points, mesh.cells)
        keys = {name: f"boundary.{name}" for name in boundary}
        for key, form in forms.items():
            for word, name in (("over", form.over), ("through", form.through)):
                if name is not None:
                    keys.setdefault(name, f"{key}.{word}={name}")
        for name, key in keys.items():
            where = boundary[name].where if name in boundary else None
            if where is not None:
                self.wheres[name] = formula = spatial(where, f"{key}.where", mesh)
                self._indicators[name] = inside = partial(_indicator, formula)
                indicators.append(BoundaryFunction(inside, _everywhere, formula.switches()))
                _check_where(name, inside, mesh, facets)
                self._labels[name] = np.full(mesh.cells.size, np.nan)
            elif name != REST:
                members = _known(name, key, mesh, facets)
                if members is None:
                    raise _no_such_part(name, key, mesh, boundary)
                self._labels[name] = _table(mesh, facets, members)
        return indicators

    def adopt(self, fitted: Partition) -> None:
        """Replace `coarse` by a refinement. Formulas then decide only the parts with outlines."""
        facets = fitted.facets
        members = self.members(facets, fitted.ancestors)
        self.coarse = Simplices(fitted.points.T, fitted.cells.T, self.coarse.width)
        for name in self._labels:
            undecided = self._indicators.get(name) in self.outlines
            labels = np.full(facets.count, np.nan) if undecided else members[name]
            self._labels[name] = _table(self.coarse, facets, labels)


def _everywhere(mesh: Partition) -> Ints:
    return np.arange(mesh.facets.count)


def _indicator(function: Spatial, x: Floats) -> Floats:
    return (function(x) != 0).astype(float)


def _table(mesh: Simplices, facets: Facets, labels: Floats | Mask) -> Floats:
    table = np.zeros(mesh.cells.size)
    table[(mesh.dim + 1) * facets.cell + facets.corner] = labels
    return table


def _known(name: str, key: str, mesh: Simplices, facets: Facets) -> Mask | None:
    """The facets of a group of the mesh, or else of a side of its bounding box."""
    if name in mesh.facet_groups:
        keys = row_keys(np.vstack([facets.vertices, members_of(mesh.facet_groups, name, key).T]))
        outer, group = keys[: facets.count], keys[facets.count :]
        if inside := np.count_nonzero(~np.isin(group, outer)):
            raise InputError(
                f"{key}: {inside} of the {len(group)} facets of the group {name!r} lie inside the "
                "domain. Give a part of the boundary."
            )
        return np.isin(outer, group)
    if name not in SIDES[: 2 * mesh.dim]:
        return None
    axis, upper = divmod(SIDES.index(name), 2)
    along = mesh.points[axis]
    close = 1e-8 * np.ptp(along) + 4 * np.spacing(np.abs(along).max())
    return (np.abs(facets.corners[axis] - (along.max() if upper else along.min())) <= close).all(1)


def _check_where(name: str, where: Spatial, mesh: Simplices, facets: Facets) -> None:
    key = f"boundary.{name}.where"
    if name == REST:
        raise InputError(f"{key}: rest is what no other part takes. Choose another name.")
    owners, reference = facet_probes(facets, np.arange(facets.count), 1024)
    x = facets.at(owners, reference)
    inside = where(x) > 0
    flickers = inside != (where(facets.at(owners, reference * (1 - 1e-7))) > 0)
    if np.count_nonzero(flickers) > 8:
        raise InputError(
            f"{key}: rounding switches it on and off near {place(x[:, flickers.argmax()])}. "
            "Allow a margin, as in abs(x + y - 1) < 1e-9."
        )
    known = _known(name, key, mesh, facets)
    if known is not None and (beyond := inside & ~known[owners]).any():
        raise InputError(
            f"{key}: {name!r} is a side or a group already, but the formula also holds off it, at "
            f"{place(x[:, beyond.argmax()])}. Choose a name of your own, and let the formula alone "
            "describe the part."
        )


def _no_such_part(
    name: str, key: str, mesh: Simplices, boundary: Mapping[str, Boundary]
) -> InputError:
    own = [other for other, part in boundary.items() if part.where is not None]
    groups = sorted(mesh.facet_groups, key=lambda group: (group.isdigit(), group))
    known = dict.fromkeys([*own, *groups[:_MOST_LISTED], *SIDES[: 2 * mesh.dim], REST])
    what = "is a group of cells, not of facets" if name in mesh.cell_groups else "names no part"
    return InputError(
        f"{key}: {name!r} {what}. Use one of {', '.join(map(repr, known))}, "
        f"or describe it by a formula in boundary.{name}.where."
    )
