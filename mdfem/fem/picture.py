"""What there is to see of a problem: its field, its solution and its meshes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfem.fem.integrand import PdeIntegrand
from mdfem.types import Floats, Ints

_CELLS = {1: 512, 2: 4000, 3: 3000}


class PicturedMesh(NamedTuple):
    level: int
    order: int
    points: Floats
    cells: Ints


@dataclass(frozen=True, eq=False)
class Picture:
    """Values at the vertices of one mesh, for plotting."""

    points: Floats
    cells: Ints
    coefficient: Floats
    """a for one random y."""
    solution: Floats
    """u at y = 0."""
    meshes: Sequence[PicturedMesh] = ()


def picture_of(integrand: PdeIntegrand, seed: int, levels: Collection[int] = ()) -> Picture:
    """A sample of a from its leading modes, u₀, and the first, middle and last of `levels`."""
    expansion, ladder = integrand.expansion, integrand.ladder
    space = integrand.space(ladder.level_with(_CELLS[ladder.dim]))
    x, random = space.cells.mesh.p, np.random.default_rng(seed)
    count, uniform = min(expansion.count or 256, 1024), expansion.law == "uniform"
    y = random.uniform(-0.5, 0.5, count) if uniform else random.standard_normal(count)
    total = expansion.mean(x) + sum(y[j] * expansion.mode(j + 1, x) for j in range(count))
    shown = {min(levels), (min(levels) + max(levels)) // 2, max(levels)} if levels else set()
    meshes = [(level, integrand.space(level).cells.mesh) for level in sorted(shown)]
    return Picture(
        x,
        space.cells.mesh.t,
        total if uniform else np.exp(total),
        space.at_vertices(space.local[0]),
        [PicturedMesh(level, ladder.order(level), mesh.p, mesh.t) for level, mesh in meshes],
    )
