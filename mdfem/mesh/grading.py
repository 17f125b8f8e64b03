"""Spends a number of cells where an error indicator, carried along by prediction, is largest.

Where the solution is smooth, a cell's error falls like its volume to the power 1 + 2p/d. At a
singular vertex the power is lower, and it is learnt from two measurements. So one measurement
pays for many rounds of bisection towards a corner.
"""

from dataclasses import dataclass, replace

import numpy as np

from mdfem.mesh.bisection import Partition
from mdfem.types import Floats, Ints

_LEAST_POWER = 0.05
"""The slowest fall of an error that is expected: Kellogg's checkerboard at a contrast of 650."""
_NEXT = 1 / 3
"""Each round bisects the cells whose errors are at least this share of the largest."""
_SMOOTH = 99.0
"""The power at a vertex that is not known to be singular."""
_ENOUGH = 0.92
"""The share of the cells asked for at which to stop, since conformity adds an unknown number."""


@dataclass(frozen=True, eq=False)
class Grading:
    """A partition with its errors."""

    partition: Partition
    errors: Floats
    """For each cell, measured or predicted."""
    powers: Floats
    """For each vertex, the power of the volume with which the errors around it fall."""

    @classmethod
    def of(cls, partition: Partition) -> "Grading":
        """Before anything is measured, no vertex is known to be singular."""
        return cls(partition, partition.volumes, np.full(len(partition.points), _SMOOTH))

    def measured(self, errors: Floats, before: "Grading | None", smooth: float) -> "Grading":
        """With measured errors, and the powers that they show beside those measured `before`."""
        now = replace(self, errors=errors)
        if before is None:
            return now
        old, volumes = len(before.powers), self.partition.volumes
        error = np.log2(before._around(before.errors) / now._around(errors)[:old])
        volume = np.log2(before._around(before.partition.volumes) / now._around(volumes)[:old])
        powers = self.powers.copy()
        seen = np.flatnonzero(volume > 0.9)
        powers[seen] = (error[seen] / volume[seen]).clip(_LEAST_POWER, smooth)
        return replace(now, powers=powers)

    @property
    def stuck(self) -> Floats | None:
        """The place of the largest error, if 80% of all error lies in cells too small to bisect."""
        partition, errors = self.partition, self.errors * ~self.partition.divisible
        if errors.sum() <= 0.8 * self.errors.sum():
            return None
        return partition.points[partition.cells[errors.argmax()]].mean(axis=0)

    def capped(self, volume: float, smooth: float) -> "Grading":
        """Refined until no cell is larger than `volume`."""
        grading = self
        while len(large := np.flatnonzero(grading.partition.volumes > 1.001 * volume)):
            grading = grading._bisected(large, smooth)
        return grading

    def refined(self, count: float, smooth: float) -> "Grading":
        """Refined to about `count` cells, the largest errors first."""
        grading, spread = self, 2.0 ** (self.partition.points.shape[1] - 1)
        while (cells := len(grading.partition)) < _ENOUGH * count:
            errors = grading.errors * grading.partition.divisible
            if not errors.any():
                break
            most = int(np.clip((count - cells) / spread, 1, cells))
            least = max(np.partition(errors, -most)[-most], errors.max() * _NEXT)
            # Cells that are alike by symmetry differ by rounding, which must not decide.
            marked = np.flatnonzero(errors >= least * (1 - 1e-6))[: 2 * most]
            grading = grading._bisected(marked, smooth)
            spread = (len(grading.partition) - cells) / len(marked)
        return grading

    def _bisected(self, marked: Ints, smooth: float) -> "Grading":
        step = self.partition.bisected(marked)
        finer = step.partition
        # A midpoint is singular only if both ends are, as along a re-entrant edge.
        powers = np.append(self.powers, np.zeros(step.ends.shape[1]))
        while not powers.all():
            ends = powers[step.ends]
            powers[len(self.powers) :] = ends.max(axis=0) * ends.all(axis=0)
        errors = self.errors[step.parents]
        shares = finer.volumes / self.partition.volumes[step.parents]
        new = np.flatnonzero(shares < 1)
        own, parents = (
            powers[cells].min(axis=1).clip(max=smooth)
            for cells in (finer.cells[new], self.partition.cells[step.parents[new]])
        )
        # A piece that leaves a singular vertex behind leaves nearly all of the error with it.
        errors[new] *= shares[new] ** np.maximum(own, 3 * own - 2 * parents)
        return Grading(finer, errors, powers)

    def _around(self, values: Floats) -> Floats:
        """For each vertex, the sum of the values of the cells around it, kept above 0."""
        cells = self.partition.cells
        return np.bincount(cells.ravel(), np.repeat(values, cells.shape[1])).astype(float) + 1e-150
