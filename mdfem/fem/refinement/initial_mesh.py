"""The first mesh of a ladder, on which no feature of the data can go unnoticed.

A solver and its indicator see the data only at quadrature points. A small source between them
would leave every level equally wrong, so such features are looked for once, before anything is
solved: in formulas by interval bounds, and in other functions by dense probes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce

import numpy as np

from mdfem.fem.refinement.probes import Probes
from mdfem.fem.spaces.data import Data, Datum
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.mesh.bisection import Partition
from mdfem.mesh.domain import Simplices
from mdfem.mesh.features.boundary_fitting import Fitted
from mdfem.mesh.features.interfaces import Plane, grid, jump_points, planes, unfitted_fractions
from mdfem.mesh.features.jumps import Spatial
from mdfem.mesh.features.level_sets import switching_planes
from mdfem.mesh.features.spots import Probe, SampledMesh, hidden, uncovered
from mdfem.mesh.hierarchy import Meshes, cut, sliced
from mdfem.mesh.quadrature import Cells
from mdfem.types import Floats, Ints

_MOST_ADDED = 100_000
_LAYERED_MODES = 256


@dataclass(frozen=True, eq=False)
class InitialMesh:
    """The mesh to start from, and the functions that still jump inside its cells."""

    partition: Partition
    interfaces: Sequence[Spatial]

    @classmethod
    def of(
        cls, partition: Partition, varying: Sequence[Datum], modes: Sequence[Spatial]
    ) -> "InitialMesh":
        """`modes` are all that may be rough. They begin with those that `varying` lists."""
        later = modes[sum(datum.role == "mode" for datum in varying) :]
        every = [*varying, *(Datum("", mode, [], "mode") for mode in later)]
        partition = _uncovered(partition, every)
        view = SampledMesh.strict(partition.points, partition.cells, partition.volumes)
        return cls(partition, [d.function for d in every if _jumps(d, view)])

    def fitted(self, partition: Partition) -> tuple[Cells, Ints]:
        """A partition cut along the interfaces, and for each piece the cell that it is part of."""
        cells = Cells.of(partition.points.T, partition.cells.T)
        if self.interfaces:
            cells = cut(cells, self.interfaces)
        owners = cells.ancestors
        if self.interfaces or cells.dim == 1:
            points, vertices, order = _sorted(cells.mesh.p, cells.mesh.t)
            cells, owners = Cells.of(points, vertices), owners[order]
        cells.ancestors = partition.ancestors[owners]
        return cells, owners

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


def cut_along(data: Data, cuts: Sequence[Plane]) -> None:
    """Cut the coarsest mesh along planes."""
    whole = Cells.of(data.coarse.points, data.coarse.cells)
    if (cells := sliced(whole, cuts)) is not whole:
        data.parts.adopt(Fitted(cells.mesh.p, cells.mesh.t, cells.ancestors))


def formula_planes(mesh: Simplices, varying: Sequence[Datum]) -> list[Plane]:
    return list(switching_planes(mesh, [s for datum in varying for s in datum.switches]))


def grade(data: Data, varying: Sequence[Datum]) -> int:
    """Prepare the coarsest mesh for uniform refinement, and give a level that shows all features.

    The mesh stays as it is if a level of a few thousand cells at most shows them. Otherwise it is
    bisected like the first mesh of a local ladder. It is cut only in 1D: two close planes leave
    triangles with angles near π, which uniform refinement keeps, and on which the levels stall.
    """
    meshes = Meshes(data.coarse, [], [])
    last = meshes.level_with(32 * meshes.dim**4)
    fine = meshes[last]
    view = SampledMesh.strict(fine.mesh.p.T, fine.mesh.t.T, fine.volumes)
    formulas = (hidden(switch, view) for datum in varying for switch in datum.switches)
    if not (any(formulas) or any(probe(view) for probe in probing(fine, varying).values())):
        return last
    if meshes.dim == 1:
        cut_along(data, formula_planes(data.coarse, varying))
    finer = _uncovered(Partition.of(data.coarse.points, data.coarse.cells), varying)
    data.parts.adopt(Fitted(finer.points.T, finer.cells.T, finer.ancestors))
    if meshes.dim == 1:  # Newton's method now starts beside each feature.
        cut_along(data, formula_planes(data.coarse, varying))
    return 0


def aligned(tiles: Simplices, functions: Sequence[Spatial], known: Sequence[Plane]) -> Simplices:
    """A mesh of boxes, with grid lines added along the jumps that are parallel to an axis."""
    mesh, found = tiles, np.empty((tiles.dim, 0))
    while functions or mesh is tiles:
        points = jump_points(mesh.points.T[mesh.cells.T], functions)
        functions = [f for f, some in zip(functions, points, strict=True) if some.size]
        found = np.hstack([found, *points])
        finer = grid(tiles, [*known, *planes(found, tiles.points)])
        if finer is None or finer.cells.size == mesh.cells.size:
            break
        mesh = finer
    return mesh


def jump_planes(mesh: Simplices, functions: Sequence[Spatial]) -> list[Plane]:
    """The planes x_i = c along which the functions jump inside cells."""
    found = jump_points(mesh.points.T[mesh.cells.T], functions if mesh.dim > 1 else ())
    return planes(np.hstack([mesh.points[:, :0], *found]), mesh.points)


def strata(tiles: Simplices, expansion: Expansion) -> tuple[list[Plane], Floats]:
    """Grid lines that flatten boxes as a layered field is flattened, and the factor on each axis.

    Only in 2D, where flat cells can be solved on by factorisation.
    """
    if tiles.dim != 2 or not isinstance(expansion, Stationary):
        return [], np.ones(tiles.dim)
    leading = range(1, 1 + min(_LAYERED_MODES, expansion.count or _LAYERED_MODES))
    squares, wavenumbers, _ = expansion.spectrum(leading)
    typical = np.log2(wavenumbers + 1) @ squares / squares.sum()
    factors, axis = 2.0 ** np.floor(typical - typical.min()).clip(max=10), typical.argmax()
    normal, own = np.eye(2)[axis], np.unique(tiles.points[axis])
    heights = np.linspace(own[0], own[-1], 1 + int(factors[axis]) * (len(own) - 1))
    return [Plane(height * normal, normal) for height in heights], factors


def _blend(modes: Sequence[Spatial], x: Floats) -> Floats:
    """One function that shows the features of all the modes."""
    weights = np.random.default_rng(0).uniform(0.5, 1, len(modes))
    return reduce(np.add, (weight * mode(x) for weight, mode in zip(weights, modes, strict=True)))


def _sorted(points: Floats, cells: Ints) -> tuple[Floats, Ints, Ints]:
    """Each cell's vertices in ascending order, and in 1D all from left to right."""
    if len(points) > 1:
        return points, np.sort(cells, axis=0), np.arange(cells.shape[1])
    order, left = np.argsort(points[0, cells].min(axis=0)), np.arange(cells.shape[1])
    return np.sort(points), np.array([left, left + 1]), order


def probing(cells: Cells, varying: Sequence[Datum], negligible: float = 0.0) -> dict[str, Probe]:
    """A search for each of the data that have no formula, by its key. All such modes share one."""
    unread = {d.key: d.function for d in varying if not d.switches and d.role != "mode"}
    if modes := [d.function for d in varying if not d.switches and d.role == "mode"]:
        unread["A mode of the field"] = partial(_blend, modes)
    probes = cache(lambda count: Probes.on(cells, count).points)
    return {key: Probe(function, probes, negligible) for key, function in unread.items()}


def _uncovered(partition: Partition, varying: Sequence[Datum]) -> Partition:
    """A refinement that shows all features. If that takes too many cells, none are spent.

    The run then goes on without the features, and its audit finds that it has not converged.
    """
    most, switches = len(partition) + _MOST_ADDED, [s for d in varying for s in d.switches]
    probes = probing(Cells.of(partition.points.T, partition.cells.T), varying).values()
    # A sum of many wells is dear to evaluate, and has nothing left to find after the single ones.
    finer = uncovered(partition, [partial(hidden, s) for s in switches if s.kind], most)
    finer = uncovered(finer, [partial(hidden, s) for s in switches if not s.kind], most)
    finer = uncovered(finer, list(probes), most)
    return finer if len(finer) < most else partition


def _jumps(datum: Datum, view: SampledMesh) -> bool:
    """Whether it jumps inside a cell. Bounds tell in which few cells a formula's switches may."""
    limits = (s.enclose(view.corners) for s in datum.switches if s.kind == "jump")
    suspects = reduce(np.logical_or, (low < high for low, high in limits), False)
    corners = view.points[view.simplices]
    tried = [corners[suspects], corners] if np.any(suspects) else [corners]
    return any(jump_points(some, [datum.function])[0].size for some in tried)
