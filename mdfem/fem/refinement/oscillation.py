"""What quadrature gets wrong of the data, which changes G(u) to first order:

    δG = ∫ δf·z + ∫ δg·u − ∫ δa·∇u·∇z + the like on the boundary.

Residuals do not show it. Where z is smooth they are tiny, however badly a narrow source is seen.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mdfem.fem.refinement.residuals import Local
from mdfem.fem.refinement.samples import Samples
from mdfem.fem.spaces.conditions import Conditions
from mdfem.fem.spaces.space import Space
from mdfem.mesh.features.interfaces import unfitted_fractions
from mdfem.mesh.features.jumps import Spatial
from mdfem.mesh.quadrature import Cells, SimplexRule, rim_rule, simplex_rule
from mdfem.problem.functional import Form
from mdfem.types import Floats

_CHUNK = 2**16


def data_errors(
    space: Space,
    samples: Samples,
    interfaces: Sequence[Spatial],
    means: Floats,
    problems: Sequence[Local],
) -> Floats:
    """Shape (outputs, cells, lanes), from the cell means of a as assembled, and u and each z."""
    cells = space.cells
    contrast, loads = _by_another_rule(space, samples, means)
    if interfaces:
        # Against a jump, a second rule is right or wrong by luck. The geometry tells better.
        crossed, shares, sides = unfitted_fractions(cells.corners, interfaces)
        contrast[crossed] = loads[:, crossed] = 0
        if len(crossed):
            before, after = map(samples, sides)
            jumps = np.abs(after - before) / np.sqrt(before * after)
            np.add.at(contrast, crossed, shares[:, None] * jumps)
            for row, load in zip(loads, space.data.loads, strict=True):
                jumps = np.abs(density(load, sides[1]) - density(load, sides[0]))
                np.add.at(row, crossed, shares * jumps)
    loads *= cells.volumes
    values, inflows, transfer = _on_the_boundary(space)
    (u, *adjoints), (source, *weights) = problems, (loads + inflows)[..., None]
    values = values[:, None] * np.sqrt(means / cells.volumes[:, None])
    return np.array(
        [
            (contrast * u.energies + values) * z.energies
            + (source + transfer[:, None] * u.sizes) * z.sizes
            + weight * u.sizes
            for z, weight in zip(adjoints, weights, strict=True)
        ]
    )


def density(load: Form, x: Floats) -> Floats:
    """A point mass counts as none."""
    return np.zeros(x.shape[1]) if load.weight is None else load.weight(x)


def _by_another_rule(space: Space, samples: Samples, means: Floats) -> tuple[Floats, Floats]:
    """The errors in the cell means: relative ones of a, (cells, lanes), and those of each load."""
    cells, order = space.cells, space.order
    contrast, loads = np.zeros_like(means), np.zeros((len(space.data.loads), cells.count))
    if not samples.tame:
        checked = _means(samples, cells, rim_rule(cells.dim, order + 2))
        contrast = np.abs(checked - means) / np.sqrt(checked * means)
    rules = simplex_rule(cells.dim, order + 2), rim_rule(cells.dim, order + 3)
    for row, load in zip(loads, space.data.loads, strict=True):
        if load.weight is not None and not load.weight.constant:
            used, checked = (_means(load.weight, cells, rule)[:, 0] for rule in rules)
            row[:] = np.abs(checked - used)
    return contrast, loads


def _on_the_boundary(space: Space) -> tuple[Floats, Floats, Floats]:
    """By cell, the errors in the integrals of the fixed values, each load and the transfer."""

    def stacked(boundary: Conditions) -> Floats:
        return np.array([boundary.values[0], *boundary.loads, boundary.transfer])

    facets, used = space.boundary.facets, stacked(space.boundary)
    errors = np.zeros(used.shape[:2])
    if np.ptp(used, axis=2).any():
        finer = Conditions(space.cells, 2 * space.order + 6, space.data)
        errors = np.abs(stacked(finer) @ finer.rule.weights - used @ space.boundary.rule.weights)
    if outlines := space.data.parts.outlines:
        crossed, shares, _ = unfitted_fractions(facets.corners.transpose(1, 2, 0), outlines)
        errors[:, crossed] = 0
        errors += np.outer(np.ptp(used, axis=(1, 2)), np.bincount(crossed, shares, facets.count))
    totals = [np.bincount(facets.cell, row * facets.measures, space.cells.count) for row in errors]
    by_cell = np.array(totals, dtype=float)
    return by_cell[0], by_cell[1:-1], by_cell[-1]


def _means(function: Callable[[Floats], Floats], cells: Cells, rule: SimplexRule) -> Floats:
    size, means = len(rule.weights), []
    for start in range(0, cells.count, _CHUNK // size):
        x = cells.points(rule, slice(start, start + _CHUNK // size))
        means.append(rule.weights @ function(x).reshape(x.shape[1] // size, size, -1))
    return np.vstack(means)
