"""What there is to see of a problem: its field, its solution and its meshes."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mdfem.fem.integrand import OnLadder
from mdfem.fem.spaces.transfer import flattened
from mdfem.integrand.base import Integrand
from mdfem.problem.coefficient import Coefficient
from mdfem.result.findings import SampleFields
from mdfem.support.deadline import timely
from mdfem.support.memory import run_memory
from mdfem.types import Floats, Ints, Variables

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
    fine = ladder.level_with(wanted := _CELLS[ladder.dim])
    if ladder.dim > 1:  # A cell of order p is as good as p^d linear ones, and far cheaper to get.
        enough = ladder.level_with(wanted / integrand.order**ladder.dim)
        fine = min(fine, max(enough, integrand.first_level(), *levels))
    space = integrand.space(fine)
    solution = space.local[0] + space.data.offset
    if integrand.problem.has_names:  # Its spaces hold the loads at another point than y = 0.
        solution = solution + integrand.solution_changes((1,), np.zeros((1, 1)), fine)[0]
    cuts = math.ceil(math.log2(max(1, wanted / space.cells.count)) / ladder.dim)
    points, cells, values = flattened(space, solution, cuts, 1)
    corners, x = _corners(points, cells)
    shown = {min(levels), (min(levels) + max(levels)) // 2, max(levels)} if levels else set()
    meshes = [(level, integrand.space(level).cells.mesh) for level in sorted(shown)]
    count = min(integrand.expansion.count or 256, 1024)
    unit = np.random.default_rng(seed).uniform(size=(count, 1))
    return Picture(
        # A graph is drawn in the order of x, which the two corners at a jump would leave open.
        x if ladder.dim == 1 else corners,
        np.arange(cells.size).reshape(cells.shape),
        integrand.expansion.sampled(unit, x)[:, 0],
        values[cells.ravel()],
        [PicturedMesh(level, ladder.order(level), own.p, own.t) for level, own in meshes],
    )


def realisations_of(
    integrand: Integrand, variables: Variables, y: Floats, level: int
) -> tuple[SampleFields, int]:
    """a and u at the points y, and the level of their mesh: this one, or one fine enough to see."""
    assert isinstance(integrand, OnLadder)
    level = max(level, integrand.ladder.level_with(_CELLS[integrand.ladder.dim]))
    space = integrand.space(level)
    mesh, solutions = space.cells.mesh, []
    corners, x = _corners(mesh.p, mesh.t)
    run_memory().require(32 * len(y) * mesh.t.size)
    for point in timely(y, "solving for the samples"):
        u = space.local[0] + integrand.solution_changes(variables, point[None], level)[0]
        solutions.append(space.at_vertices(u)[mesh.t.ravel()])
    dense = np.zeros((variables[-1], len(y)))
    dense[np.array(variables) - 1] = y.T
    if isinstance(expansion := integrand.expansion, Coefficient):
        unit = dense + 0.5 if integrand.measure == "uniform" else ndtr(dense)
        pieces = np.array_split(x, 1 + x.shape[1] * len(dense) // 2**22, axis=1)
        a = np.vstack([expansion.sampled(unit, own) for own in pieces]).T
    else:
        a, mode = np.tile(expansion.mean(x), (len(y), 1)), expansion.at(x)
        for j in timely(variables, "adding up the samples"):
            a += np.outer(dense[j - 1], mode(j))
        a = np.exp(a) if expansion.law == "lognormal" else a
    cells, axes = np.arange(mesh.t.size).reshape(mesh.t.shape), integrand.problem.domain.mesh().axes
    return SampleFields(corners, cells, a, np.array(solutions), axes), level


def _corners(points: Floats, cells: Ints) -> tuple[Floats, Floats]:
    """Those of all cells, of shape (d, n), and the same a little way into their cells."""
    corners = points[:, cells]
    inside = corners + _INWARDS * (corners.mean(axis=1, keepdims=True) - corners)
    return corners.reshape(len(corners), -1), inside.reshape(len(corners), -1)
