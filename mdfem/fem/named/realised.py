"""The space of one realisation of a problem's data, on the mesh of another space."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

from mdfem.fem.refinement.initial_mesh import InitialMesh
from mdfem.fem.spaces.space import Space
from mdfem.formula.spatial import spatial
from mdfem.formula.uncertain import Value
from mdfem.mesh.bisection import Partition
from mdfem.problem.boundary import Condition
from mdfem.problem.coefficient import KEY
from mdfem.problem.formulas import Formulas
from mdfem.problem.problem import Problem


def realised_space(
    space: Space, problem: Problem, formulas: Formulas, values: Mapping[str, Value], cut: bool
) -> Space:
    """For these `values` of the inputs and fields. With `cut`, the mesh follows their jumps."""
    given, mesh, cells = problem.given(formulas, values), problem.domain.mesh(), space.cells
    parts = copy(space.data.parts)
    parts.conditions = parts.conditions | {
        name: Condition(given.boundary[name], mesh, f"boundary.{name}")
        for name in parts.conditions.keys() & given.boundary.keys()
    }
    data = replace(
        space.data,
        mean=formulas.data[KEY].given(values) if KEY in formulas.data else space.data.mean,
        source=spatial(given.source, "source", mesh),
        forms=tuple(given.forms(mesh).values()),
        parts=parts,
    )
    if cut:
        jumps = [
            own.given(values) for own in formulas.varying.values() if own.dependence.jump_moves
        ]
        partition = replace(Partition.of(cells.mesh.p, cells.mesh.t), ancestors=cells.ancestors)
        cells = InitialMesh(partition, jumps).fitted(partition)[0]
    return type(space)(cells, space.order, data)
