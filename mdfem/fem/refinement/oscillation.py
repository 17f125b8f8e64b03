"""The data oscillation: errors δ of quadrature in the data, which change G(u) to first order by

    δG = ∫ δf·z + ∫ δg·u − ∫ δa·∇u·∇z + the like on the boundary.

The residuals do not show this. Where the adjoint z is smooth, the product of the residuals is tiny
however badly a narrow source is integrated.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mdfem.fem.refinement.residuals import CellNorms
from mdfem.fem.refinement.samples import CoefficientSamples
from mdfem.fem.spaces.conditions import Conditions
from mdfem.fem.spaces.space import Space
from mdfem.mesh.features.jumps import Spatial, unfitted_fractions
from mdfem.mesh.quadrature import Cells, SimplexRule, rim_rule, simplex_rule
from mdfem.problem.functional import Form
from mdfem.types import Floats

_CHUNK = 2**16


def data_oscillation(
    space: Space,
    samples: CoefficientSamples,
    interfaces: Sequence[Spatial],
    means: Floats,
    problems: Sequence[CellNorms],
) -> Floats:
    """Bounds on δG, of shape (outputs, cells, lanes).

    `means` has the cell means of a as assembled, and `problems` the norms of u and of each z.
    """
    cells = space.cells
    contrast, loads = _in_the_cells(space, samples, means)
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
    """The values of a load's density, without any point mass that it has."""
    return np.zeros(x.shape[1]) if load.weight is None else load.weight(x)


def _in_the_cells(
    space: Space, samples: CoefficientSamples, means: Floats
) -> tuple[Floats, Floats]:
    """The errors in the cell means: relative ones of a, (cells, lanes), and those of each load."""
    cells, order = space.cells, space.order
    contrast, loads = np.zeros_like(means), np.zeros((len(space.data.loads), cells.count))
    if not samples.smooth:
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
    used, facets, outlines = space.boundary, space.boundary.facets, space.data.parts.outlines
    varying = any(np.ptp(v, axis=-1).any() for v in (used.values, used.loads, used.transfer))
    finer = Conditions(space.cells, 2 * space.order + 6, space.data) if varying else used
    unfitted = np.zeros(facets.count)
    if outlines:
        crossed, shares, _ = unfitted_fractions(facets.corners.transpose(1, 2, 0), outlines)
        np.add.at(unfitted, crossed, shares)

    def by_cell(values: Floats, checked: Floats) -> Floats:
        errors = np.abs(checked @ finer.rule.weights - values @ used.rule.weights)
        errors = np.where(unfitted > 0, np.ptp(values) * unfitted, errors)
        return np.bincount(facets.cell, errors * facets.measures, space.cells.count).astype(float)

    loads = np.array(list(map(by_cell, used.loads, finer.loads)))
    return by_cell(used.values[0], finer.values[0]), loads, by_cell(used.transfer, finer.transfer)


def _means(function: Callable[[Floats], Floats], cells: Cells, rule: SimplexRule) -> Floats:
    size, means = len(rule.weights), []
    for start in range(0, cells.count, _CHUNK // size):
        x = cells.points(rule, slice(start, start + _CHUNK // size))
        means.append(rule.weights @ function(x).reshape(x.shape[1] // size, size, -1))
    return np.vstack(means)
