"""What there is to see of a problem: its field, its solution and its meshes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfem.fem.integrand import OnLadder
from mdfem.fields.expansion import Expansion
from mdfem.problem.coefficient import Coefficient
from mdfem.types import Floats, Ints

_CELLS = {1: 512, 2: 4000, 3: 3000}
_INWARDS = 1e-4
"""a may jump between cells, so it is taken this far from each corner towards the cell's centre."""


class PicturedMesh(NamedTuple):
    level: int
    order: int
    points: Floats
    cells: Ints


@dataclass(frozen=True, eq=False)
class Picture:
    """Values at the corners of the cells of one mesh, for plotting."""

    points: Floats
    cells: Ints
    coefficient: Floats
    """a for one random y."""
    solution: Floats
    """u at y = 0."""
    meshes: Sequence[PicturedMesh] = ()


def picture_of(integrand: OnLadder, seed: int, levels: Collection[int] = ()) -> Picture:
    """A sample of a from its leading modes, u₀, and the first, middle and last of `levels`."""
    ladder = integrand.ladder
    space = integrand.space(fine := ladder.level_with(_CELLS[ladder.dim]))
    mesh, solution = space.cells.mesh, space.local[0]
    corners = mesh.p[:, mesh.t]
    x = (corners + _INWARDS * (corners.mean(axis=1, keepdims=True) - corners)).reshape(
        ladder.dim, -1
    )
    if integrand.problem.has_names:  # Its spaces hold the loads at another point than y = 0.
        solution = solution + integrand.solution_changes((1,), np.zeros((1, 1)), fine)[0]
    shown = {min(levels), (min(levels) + max(levels)) // 2, max(levels)} if levels else set()
    meshes = [(level, integrand.space(level).cells.mesh) for level in sorted(shown)]
    return Picture(
        # A graph is drawn in the order of x, which the two corners at a jump would leave open.
        x if ladder.dim == 1 else corners.reshape(x.shape),
        np.arange(mesh.t.size).reshape(mesh.t.shape),
        _sample(integrand.expansion, x, np.random.default_rng(seed)),
        space.at_vertices(solution)[mesh.t.ravel()],
        [PicturedMesh(level, ladder.order(level), own.p, own.t) for level, own in meshes],
    )


def _sample(expansion: Expansion, x: Floats, random: np.random.Generator) -> Floats:
    count, uniform = min(expansion.count or 256, 1024), expansion.law == "uniform"
    if isinstance(expansion, Coefficient):
        return expansion.sampled(random.uniform(size=(count, 1)), x)[:, 0]
    y = random.uniform(-0.5, 0.5, count) if uniform else random.standard_normal(count)
    total = expansion.mean(x) + sum(y[j] * expansion.mode(j + 1, x) for j in range(count))
    return total if uniform else np.exp(total)
