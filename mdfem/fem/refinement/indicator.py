"""A goal-oriented error indicator, for all outputs and for typical y.

The error in G(u) is a(u − u_h, z − z_h), so a cell adds about the product of the residual
estimators of u and of the adjoint z. That is averaged over y = 0 and a few fixed samples with all
leading modes active: a random checkerboard has singularities that y = 0 lacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdfem.fem.refinement.oscillation import data_oscillation, density
from mdfem.fem.refinement.residuals import CellNorms, ResidualEstimator
from mdfem.fem.refinement.samples import CoefficientSamples
from mdfem.fem.spaces.space import Space
from mdfem.mesh.features.jumps import Spatial
from mdfem.support import lanes
from mdfem.types import Floats

_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Measurement:
    """The indicator on one space. `errors`, `scales` and `values` have shape (outputs, WIDTH)."""

    cells: Floats
    """The indicator of each cell, to which all outputs add equally."""
    errors: Floats
    """The indicator's sum."""
    scales: Floats
    """‖u‖·‖z‖ in the energy norm."""
    values: Floats
    """G(u)."""
    accuracy: float
    """The least relative error in the energy norm of u or of any z, for y other than 0."""

    @property
    def at_anchor(self) -> Floats:
        """The relative error of each output at y = 0."""
        return _relative(self.errors[:, 0], self.scales[:, 0])

    def gain(self, before: "Measurement") -> float:
        """The least factor by which an output's indicator fell, unless it fell to rounding."""
        old, new = (_relative(m.errors, self.scales).mean(axis=1) for m in (before, self))
        return float((old / np.maximum(new, _ROUNDING))[new > 100 * _ROUNDING].min(initial=np.inf))


def measure(
    space: Space,
    samples: CoefficientSamples,
    interfaces: Sequence[Spatial],
    before: Measurement | None,
) -> Measurement:
    """The indicator on a space. The measurement `before` tells how well to solve for it."""
    cells, rule, data = space.cells, space.rule(), space.data
    points = cells.points(rule)
    a = samples(points)
    nodal, values = _solve(space, a, before)
    a = a.reshape(cells.count, -1, lanes.WIDTH)
    residuals = ResidualEstimator(cells, space.order, rule, space.boundary, a, data.anisotropy)
    problems: list[CellNorms] = []
    for k, load in enumerate(data.loads):
        if k and load.point is None and np.array_equal(nodal[k], nodal[0]):
            problems.append(problems[0])
        else:
            source = density(load, points).reshape(a.shape[:2])
            problems.append(residuals.of(k, nodal[k], source, load.point))

    errors = np.array([problems[0].errors * z.errors for z in problems[1:]])
    errors += data_oscillation(space, samples, interfaces, residuals.means, problems)
    missed = np.linalg.norm([v.errors for v in problems], axis=1)
    norms = np.linalg.norm([v.energies for v in problems], axis=1)
    # The adjoint of the whole outflow is 1 and has no energy, so that outflow is its own scale.
    outflows = np.abs(values) * [[form.through is not None] for form in data.forms]
    totals, scales = errors.sum(axis=1), np.maximum(norms[0] * norms[1:], outflows)
    shares = (errors / np.maximum(scales + totals, 1e-300)[:, None]).mean(axis=2)
    sums = shares.sum(axis=1, keepdims=True) + _ROUNDING
    # The common factor keeps indicators comparable from one mesh to the next.
    combined = (shares / sums).mean(axis=0) * np.exp(np.log(sums).mean())
    accuracy = float(_relative(missed, norms)[:, 1:].mean(axis=1).min())
    return Measurement(combined, totals, scales, values, accuracy)


def effectivity(seen: Sequence[Measurement]) -> Floats:
    """For each output, the change in G(u) per fall of the indicator, down to the last measurement.

    It is taken from the latest level whose indicator was twice as large, or else from the one with
    the largest. NaN where the indicator has hardly fallen.
    """
    errors = np.array([m.errors.mean(axis=1) for m in seen])
    changes = np.array([np.abs(m.values - seen[-1].values).mean(axis=1) for m in seen])
    latest = len(seen) - 1 - (errors >= np.minimum(2 * errors[-1], errors.max(0)))[::-1].argmax(0)
    before, change = (rows[latest, np.arange(len(latest))] for rows in (errors, changes))
    fall = np.where(before > 1.2 * errors[-1], before - errors[-1], np.nan)
    return change / fall


def _solve(space: Space, a: Floats, before: Measurement | None) -> tuple[Floats, Floats]:
    """u and each z at the nodes, and G(u), with algebraic errors far below the mesh's."""
    delta, rtol = lanes.zeros(space.entries), 3e-3 * before.accuracy if before else 1e-5
    space.assemble(a - a[:, :1], space.rule(), delta)
    nodal, changes = space.with_adjoints(delta, max(rtol, 1e-11))
    return nodal, space.anchor[:, None] + changes


def _relative(errors: Floats, scales: Floats) -> Floats:
    return errors / np.maximum(scales + errors, 1e-300)
