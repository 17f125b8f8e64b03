"""The first mesh of a ladder, on which no feature of the data can go unnoticed.

A solver and its indicator see the data only at quadrature points. A small source between them
would leave every level equally wrong, so such features are looked for once, before anything is
solved: in formulas by interval bounds, and in other functions by dense probes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce

import numpy as np

from mdfem.fem.refinement.probes import Probes
from mdfem.fem.spaces.data import Data, Datum
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Simplices
from mdfem.mesh.features.cutting import cut_along_planes, cut_at_jumps, tensor_grid
from mdfem.mesh.features.jumps import Spatial, jump_points, unfitted_fractions
from mdfem.mesh.features.level_sets import switching_planes
from mdfem.mesh.features.planes import Plane, axis_planes
from mdfem.mesh.features.spots import SampledMesh, SampledSearch, hidden_spots, refined_until_shown
from mdfem.mesh.hierarchy import Meshes
from mdfem.mesh.quadrature import Cells
from mdfem.types import Floats, Ints

_MOST_ADDED = 100_000
_LAYERED_MODES = 256
_FIRST_SEGMENTS = 64
"""So few segments find most jumps, and spare the thorough search."""


@dataclass(frozen=True, eq=False)
class InitialMesh:
    """The mesh from which a local ladder starts, and the functions that jump inside its cells."""

    partition: Partition
    interfaces: Sequence[Spatial]

    @classmethod
    def of(cls, data: Data, partition: Partition, varying: Sequence[Datum]) -> "InitialMesh":
        partition = _showing_all(partition, varying)
        view = SampledMesh.strict(partition.points, partition.cells, partition.volumes)
        return cls(partition, [*data.outlines, *(d.function for d in varying if _jumps(d, view))])

    def fitted(self, partition: Partition) -> tuple[Cells, Ints]:
        """A partition cut along the interfaces, and for each piece the cell that it is part of."""
        cut = cut_at_jumps(replace(partition, ancestors=np.arange(len(partition))), self.interfaces)
        points, cells, owners = cut.points.T, cut.cells.T, cut.ancestors
        if len(points) == 1:  # A space on a line needs its cells from left to right.
            owners = owners[np.argsort(points[0, cells].min(axis=0))]
            points, cells = np.sort(points), np.add.outer([0, 1], np.arange(len(owners)))
        return Cells.of(points, cells, partition.ancestors[owners]), owners

    @cached_property
    def curved(self) -> bool:
        """Whether cutting leaves an error of h² along the interfaces, which no order removes."""
        if not self.interfaces:
            return False
        partition = self.partition
        while len(partition) < 1000:
            partition = partition.bisected(np.arange(len(partition))).partition
        cells, owners = self.fitted(partition)
        missed = unfitted_fractions(cells.corners, self.interfaces)
        bent = np.unique(owners[missed.cells[missed.shares > 1e-4]])
        return 4 * len(bent) > int(np.count_nonzero(np.bincount(owners) > 1))


def cut_coarse_mesh(data: Data, planes: Sequence[Plane]) -> None:
    whole = Partition.of(data.coarse.points, data.coarse.cells)
    if (cut := cut_along_planes(whole, planes)) is not whole:
        data.parts.adopt(cut)


def formula_planes(mesh: Simplices, varying: Sequence[Datum]) -> list[Plane]:
    """The planes along which the formulas of the data jump or ramp."""
    return list(switching_planes(mesh, [s for datum in varying for s in datum.switches]))


def jump_planes(mesh: Simplices, functions: Sequence[Spatial]) -> list[Plane]:
    """The planes x_i = c along which the values of the functions jump inside cells."""
    points = jump_points(mesh.corners, functions)
    # Functions that jump along one curve give the same points, which must not pass for a plane.
    rounded = np.round(points / np.ptp(mesh.points, axis=1, keepdims=True), 10)
    return axis_planes(points[:, np.unique(rounded, return_index=True, axis=1)[1]], mesh.points)


def prepare_uniform(data: Data, varying: Sequence[Datum]) -> int:
    """Prepare the coarsest mesh for uniform refinement, and give a level that shows all features.

    The mesh stays as it is if a level of a few thousand cells at most shows them. Otherwise it is
    bisected like the first mesh of a local ladder. It is cut only in 1D: two close planes leave
    triangles with angles near π, which uniform refinement keeps, and on which the levels stall.
    """
    meshes = Meshes(data.coarse, [], [])
    last = meshes.level_with(32 * meshes.dim**4)
    fine = meshes[last]
    view = SampledMesh.strict(fine.mesh.p.T, fine.mesh.t.T, fine.volumes)
    formulas = (hidden_spots(switch, view) for datum in varying for switch in datum.switches)
    if not (any(formulas) or any(s(view) for s in sampled_searches(fine, varying).values())):
        return last
    if meshes.dim == 1:
        cut_coarse_mesh(data, formula_planes(data.coarse, varying))
    data.parts.adopt(_showing_all(Partition.of(data.coarse.points, data.coarse.cells), varying))
    if meshes.dim == 1:  # Newton's method now starts beside each feature.
        cut_coarse_mesh(data, formula_planes(data.coarse, varying))
    return 0


def aligned_grid(boxes: Simplices, functions: Sequence[Spatial], known: list[Plane]) -> Simplices:
    """A mesh of boxes with grid lines along the `known` planes and along the functions' jumps.

    Each finer grid is searched again, since it can show jumps that the last one was too coarse for.
    """
    mesh = boxes
    while True:
        found = jump_planes(mesh, functions)
        finer = tensor_grid(boxes, known := known + found)
        if finer is None or finer.cells.size == mesh.cells.size:
            return mesh
        mesh, functions = finer, functions if found else []


def layer_planes(boxes: Simplices, expansion: Expansion) -> tuple[list[Plane], Floats]:
    """Grid lines that give the boxes the aspect ratio of a field's correlation lengths.

    Also gives the factor by which each axis is divided. This is only for 2D, where flat cells can
    be solved on by factorisation.
    """
    field = next(iter(expansion.fields), None)
    if boxes.dim != 2 or not isinstance(field, Stationary):
        return [], np.ones(boxes.dim)
    leading = range(1, 1 + min(_LAYERED_MODES, field.count or _LAYERED_MODES))
    squares, wavenumbers, _ = field.spectrum(leading)
    typical = np.log2(wavenumbers + 1) @ squares / squares.sum()
    factors, axis = 2.0 ** np.floor(typical - typical.min()).clip(max=10), typical.argmax()
    normal, own = np.eye(2)[axis], np.unique(boxes.points[axis])
    heights = np.linspace(own[0], own[-1], 1 + int(factors[axis]) * (len(own) - 1))
    return [Plane(height * normal, normal) for height in heights], factors


def sampled_searches(
    cells: Cells, varying: Sequence[Datum], negligible: float = 0.0
) -> dict[str, SampledSearch]:
    """A search for each of the data that have no formula, by its key. All such modes share one."""
    unread = {d.key: d.function for d in varying if not d.switches and d.role != "mode"}
    if modes := [d.function for d in varying if not d.switches and d.role == "mode"]:
        unread["A mode of the field"] = partial(_random_sum, modes)
    probes = cache(lambda count: Probes.on(cells, count).points)
    return {key: SampledSearch(function, probes, negligible) for key, function in unread.items()}


def _random_sum(modes: Sequence[Spatial], x: Floats) -> Floats:
    """One function that shows the features of all the modes."""
    weights = np.random.default_rng(0).uniform(0.5, 1, len(modes))
    return reduce(np.add, (weight * mode(x) for weight, mode in zip(weights, modes, strict=True)))


def _showing_all(partition: Partition, varying: Sequence[Datum]) -> Partition:
    """A refinement that shows all features. If that takes too many cells, none are spent.

    The run then goes on without the features, and its audit finds that it has not converged.
    """
    most, switches = len(partition) + _MOST_ADDED, [s for d in varying for s in d.switches]
    sampled = sampled_searches(Cells.of(partition.points.T, partition.cells.T), varying)
    # A sum of many wells is dear to evaluate, and has nothing left to find after the single ones.
    single = [partial(hidden_spots, switch) for switch in switches if switch.kind]
    combined = [partial(hidden_spots, switch) for switch in switches if not switch.kind]
    finer = refined_until_shown(partition, single, most)
    finer = refined_until_shown(finer, combined, most)
    finer = refined_until_shown(finer, list(sampled.values()), most)
    return finer if len(finer) < most else partition


def _jumps(datum: Datum, view: SampledMesh) -> bool:
    """Whether it jumps inside a cell. Bounds tell in which few cells a formula's switches may."""
    if not datum.may_jump:
        return False
    limits = (s.enclose(view.corners) for s in datum.switches if s.kind == "jump")
    suspects = reduce(np.logical_or, (low < high for low, high in limits), False)
    corners = view.points[view.simplices]
    tried = [corners[suspects], corners] if np.any(suspects) else [corners]
    if jump_points(tried[0], [datum.function], _FIRST_SEGMENTS).size:
        return True
    return any(jump_points(some, [datum.function]).size for some in tried)
