"""The meshes that a model is handed: uniform refinements of its domain, with named parts."""

import numpy as np
from skfem import Mesh

from mdfem.fem.refinement.probes import Probes
from mdfem.fem.refinement.resolution import Resolution
from mdfem.fields.expansion import Expansion
from mdfem.mesh.domain import Simplices
from mdfem.mesh.facets import row_keys
from mdfem.mesh.hierarchy import Meshes
from mdfem.problem.parts import SIDES
from mdfem.types import Floats, Ints

_MOST_CELLS = {1: 2**18, 2: 2**22, 3: 2**22}
_CALL_SECONDS = 1e-3
_SECONDS = {1: (1e-6, 1.0), 2: (3e-6, 1.1), 3: (1e-6, 1.4)}
"""c and p in c·cells^p, for assembly and a sparse direct solve. It lies between P1 and P2."""
_BYTES_PER_CELL = {1: 1500, 2: 5000, 3: 25000}


class NamedMeshes:
    """Level ℓ halves h ℓ times. scikit-fem keeps the names of parts through that only in 2D."""

    def __init__(self, coarse: Simplices) -> None:
        self._coarse, self._dim = coarse, coarse.dim
        self._uniform = Meshes(coarse, [], [])
        self.count = self._uniform.count
        self.finest = max(2, self._uniform.level_with(_MOST_CELLS[self._dim]))
        self.base = self._uniform.level_with(8 * 2**self._dim)
        """On coarser meshes, errors do not yet fall at any steady rate."""
        self.survey_level = max(self.base, self._uniform.level_with(32 * self._dim**2))
        self.last_cheap = self._uniform.level_with(2**11)
        """A hundred solves on a finer level take too long for a survey."""
        self._resolutions: dict[Expansion, Resolution] = {}
        self._named: dict[int, tuple[Mesh, list[object]]] = {}
        self._boundaries: dict[int, dict[str, Ints]] = {}

    def __getitem__(self, level: int) -> Mesh:
        """Always the same object, which keeps what scikit-fem caches. Its arrays are read-only."""
        if level not in self._named:
            cells, groups = self._uniform[level], self._coarse.cell_groups
            subdomains = {
                name: np.flatnonzero(np.isin(cells.ancestors, groups[name])) for name in groups
            }
            mesh = cells.mesh.with_boundaries(self._boundaries_on(level)).with_subdomains(
                subdomains
            )
            for part in _contents(mesh):
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False
            self._named[level] = mesh, _contents(mesh)
        return self._named[level][0]

    def was_changed(self, level: int) -> bool:
        """Whether an array or a name of a mesh has been replaced. It is then built anew."""
        mesh, contents = self._named[level]
        if changed := [*map(id, _contents(mesh))] != [*map(id, contents)]:
            del self._named[level]
        return changed

    def _boundaries_on(self, level: int) -> dict[str, Ints]:
        """The facets of each group of a mesh file, and of each side of the bounding box."""
        if level not in self._boundaries:
            mesh, groups = self._uniform.uniform(level), self._coarse.facet_groups
            if level:
                parents = _parent_facets(self._uniform.uniform(level - 1), mesh)
                coarser = self._boundaries_on(level - 1)
                own = {name: np.flatnonzero(np.isin(parents, coarser[name])) for name in coarser}
            else:
                own = _sides(mesh) | {name: _find(mesh, groups[name].T) for name in groups}
            self._boundaries[level] = own
        return self._boundaries[level]

    def resolving(self, field: Expansion, mode: int) -> int:
        """The first level on which linear elements follow a mode, and so those of any order."""
        if field not in self._resolutions:
            self._resolutions[field] = Resolution(self._uniform, field, 1)
        return max(self.base, self._resolutions[field].of_mode(mode))

    def probes(self) -> tuple[Floats, Floats]:
        """Points that spread over the domain, and their weights."""
        probes = Probes.on(self._uniform[self.survey_level], 2**12)
        return probes.points, probes.weights

    def width(self, level: int) -> float:
        return self._coarse.width * 2.0**-level

    def seconds(self, level: int) -> float:
        factor, power = _SECONDS[self._dim]
        return _CALL_SECONDS + factor * self.count(level) ** power

    def memory(self, level: int) -> float:
        return _BYTES_PER_CELL[self._dim] * self.count(level)

    def condition(self, level: int) -> float:
        """About the condition number h^−2 of a stiffness matrix, which magnifies rounding."""
        return float(self.count(level) ** (2 / self._dim))


def _contents(mesh: Mesh) -> list[object]:
    parts = [*(mesh.boundaries or {}).items(), *(mesh.subdomains or {}).items()]
    return [mesh.p, mesh.t, mesh.facets, mesh.t2f, *(entry for part in parts for entry in part)]


def _sides(mesh: Mesh) -> dict[str, Ints]:
    """The sides of the bounding box on which the mesh has facets."""
    sides, outer = {}, mesh.boundary_facets()
    for axis, along in enumerate(mesh.p):
        close = 1e-8 * np.ptp(along) + 4 * np.spacing(np.abs(along).max())
        for name, end in zip(SIDES[2 * axis :], (along.min(), along.max()), strict=False):
            sides[name] = outer[(np.abs(along[mesh.facets[:, outer]] - end) <= close).all(axis=0)]
    return {name: facets for name, facets in sides.items() if len(facets)}


def _find(mesh: Mesh, vertices: Ints) -> Ints:
    """The numbers of the facets that have these rows of vertices."""
    count = mesh.facets.shape[1]
    keys = row_keys(np.vstack([mesh.facets.T, vertices]))
    order = np.argsort(keys[:count])
    return order[np.searchsorted(keys[:count], keys[count:], sorter=order)]


def _parent_facets(coarse: Mesh, fine: Mesh) -> Ints:
    """For each facet of a uniform refinement, the coarse facet that it lies in, or else −1.

    Each vertex is an old one or halves an edge. A facet lies in a coarse one if its vertices come
    from only d old ones.
    """
    dim, old = len(coarse.p), np.arange(coarse.p.shape[1])
    edges = coarse.t if dim == 1 else coarse.facets if dim == 2 else coarse.edges
    ends = np.sort(np.hstack([[old, old], edges])[:, fine.facets].reshape(2 * dim, -1), axis=0).T
    distinct = np.diff(ends, prepend=-1) > 0
    inside, parents = distinct.sum(axis=1) == dim, np.full(len(ends), -1)
    parents[inside] = _find(coarse, ends[inside][distinct[inside]].reshape(-1, dim))
    return parents
