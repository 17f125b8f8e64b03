"""Refuses boundary conditions under which a problem has no answer, or more than one."""

import warnings
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from mdfem.errors import InputError, MdfemWarning
from mdfem.formula.spatial import place
from mdfem.mesh.facets import Facets, components, faces, shared_facets
from mdfem.mesh.features.boundary_fitting import facet_probes
from mdfem.problem.functional import Form
from mdfem.problem.parts import REST, Parts
from mdfem.types import Floats, Ints, Mask

_INSET = 1e-7
"""How far from a facet's rim, as a share of the facet, a function's limit there is taken."""


def check_well_posed(parts: Parts, forms: Mapping[str, Form]) -> None:
    mesh = parts.coarse
    facets = Facets(mesh.points, mesh.cells)
    members = parts.members(facets, np.arange(mesh.cells.shape[1]))
    _check_members(parts, forms, facets, members)
    held = np.zeros(facets.count, dtype=bool)
    for name, condition in parts.conditions.items():
        if members[name].any():
            owners, reference = facet_probes(facets, np.flatnonzero(members[name]), 4096)
            values = {key: condition(key, facets.at(owners, reference)) for key in condition.given}
            held[owners[condition.fixed | (values.get("transfer", 0 * owners) > 0)]] = True
    _check_pieces(mesh.points, mesh.cells, facets.cell[held])
    _warn_of_walls(parts, forms, facets, members)
    for key, form in forms.items():
        if form.over is not None and form.weight is not None:
            form.weight(facets.centres[:, members[form.over]])
        if form.through is not None and mesh.dim > 1:
            _check_finite(f"{key}.through={form.through}", parts, facets, members, form.through)


def _check_members(
    parts: Parts, forms: Mapping[str, Form], facets: Facets, members: Mapping[str, Mask]
) -> None:
    wanted = {name for form in forms.values() for name in (form.over, form.through)}
    for name, own in members.items():
        if not own.any() and (name != REST or name in wanted):
            box = " × ".join(f"[{x.min():.10g}, {x.max():.10g}]" for x in parts.coarse.points)
            raise InputError(
                f"The boundary part {name!r} has no facets. A side takes the facets that lie in "
                f"that side of the bounding box, {box}; a formula in boundary.NAME.where takes "
                "those on which it is not 0; and rest takes what the others leave."
            )
    for first, second in combinations(parts.conditions, 2):
        if (both := members[first] & members[second]).any():
            raise InputError(
                f"boundary.{first} and boundary.{second}: both give a condition on the facet at "
                f"{place(facets.centres[:, both.argmax()])}. Let each facet have only one."
            )


def _warn_of_walls(
    parts: Parts, forms: Mapping[str, Form], facets: Facets, members: Mapping[str, Mask]
) -> None:
    """Warn of a part with only `where` that a program for an earlier release may mean as a wall.

    That can be so if it lies in a `rest` that is not closed, and no output takes its outflow.
    """
    rest = parts.conditions[REST]
    x = facets.centres[:, members[REST]]
    if not (x.size and (rest.fixed or rest("inflow", x).any() or rest("transfer", x).any())):
        return
    outflows = {form.through for form in forms.values()}
    for name in parts.measuring:
        if name not in outflows and members[REST][members[name]].all():
            warnings.warn(
                f"boundary.{name} has only `where`, so it sets no condition, and that of "
                f"boundary.rest holds there. To let nothing through it, as earlier releases did, "
                f"add boundary.{name}.inflow=0.",
                MdfemWarning,
                stacklevel=5,
            )


def _check_pieces(points: Floats, cells: Ints, held: Ints) -> None:
    """Refuse a connected piece with none of the `held` cells, which have a value or a transfer."""
    pieces = components(shared_facets(cells) // len(cells), cells.shape[1])
    if (loose := ~np.isin(pieces, pieces[held])).any():
        inside = place(points[:, cells[:, loose.argmax()]].mean(axis=1))
        what = "the domain" if not pieces.any() else f"the connected piece around {inside}"
        raise InputError(
            f"boundary: {what} has neither a fixed value nor a transfer, so u is not determined "
            "there. Give a part of its boundary a value, or a positive transfer."
        )


def _check_finite(
    label: str, parts: Parts, facets: Facets, members: Mapping[str, Mask], through: str
) -> None:
    """Refuse the outflow of a part that ends at a jump in fixed values, where the flux is 1/r."""
    dim = facets.dim
    rims = (1 - np.eye(dim)) / (dim - 1) * (1 - _INSET) + _INSET / dim
    x, values = facets.points(rims[1:]), np.full((facets.count, dim), np.nan)
    for name, condition in parts.conditions.items():
        if condition.fixed:
            own = members[name]
            values[own] = condition("value", x[:, own].reshape(dim, -1)).reshape(-1, dim)
    if np.isnan(values).all():
        return
    # The boundary is itself a mesh of simplices, whose facets are the rims.
    pairs = shared_facets(facets.vertices.T)
    ends = np.diff(members[through][pairs // dim], axis=0)[0]
    steps = np.abs(np.diff(values.ravel()[pairs], axis=0)[0])
    spread = np.nanmax(values) - np.nanmin(values)
    if (jumping := ends & (steps > 1e-3 * spread + 1e-12 * np.nanmax(np.abs(values)))).any():
        pair = pairs[:, jumping.argmax()]
        facet, rim = divmod(pair[0], dim)
        at = facets.corners[:, facet, faces(dim - 1)[rim]].mean(axis=1)
        raise InputError(
            f"{label}: the outflow is infinite, because the fixed value jumps from "
            f"{' to '.join(f'{value:.4g}' for value in values.ravel()[pair])} where the part ends, "
            f"at {place(at)}. Make the values agree there, or put a part with no fixed value "
            "between them. Unless told otherwise, boundary.rest has the value 0."
        )
