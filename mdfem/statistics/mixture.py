"""Importance sampling of tails: each point is also used shifted, in standard normal coordinates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mdfem.types import Floats, Ints, Measure

_SIGNIFICANT = 3.5
"""In standard errors. The noise in the other entries of a shift would only spoil the weights."""
_APART = 1.0
"""A shift this close to another adds nothing."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Equal parts of the law itself and of shifted ones, so that no weight passes their number."""

    measure: Measure
    variables: Ints
    shifts: Floats
    """Of shape (parts, variables). The first row is 0."""

    @classmethod
    def plain(cls, measure: Measure, variables: Ints) -> "Mixture":
        return cls(measure, variables, np.zeros((1, len(variables))))

    def __len__(self) -> int:
        return len(self.shifts)

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """For points whose leading coordinates are `variables`, as those of a sample are."""
        return self.spread(self.variables[: y.shape[1]], y)

    def spread(self, variables: Ints, y: Floats) -> tuple[Floats, Floats]:
        """From n points to all parts' in turn, and their weights, whose mean is about 1."""
        moved = self.shifts.any(axis=0)
        _, own, given = np.intersect1d(self.variables[moved], variables, return_indices=True)
        points = np.tile(y, (len(self), 1))
        if not len(own):
            return points, np.ones(len(points))
        shifts = self.shifts[:, moved][:, own]
        z = (self._normal(y[:, given]) + shifts[:, None]).reshape(-1, len(own))
        points[len(y) :, given] = self._own(z[len(y) :])
        exponents = shifts @ z.T - np.square(shifts).sum(axis=1)[:, None] / 2
        return points, 1 / np.exp(exponents).mean(axis=0)

    def turned(self, variables: Ints, y: Floats, count: int) -> Floats:
        """The points, and count − 1 copies rotated in probability, which keeps the law."""
        turns = np.arange(1, count)[:, None, None] * np.sqrt(variables + 0.5)
        uniform = self.measure == "uniform"
        u = (((y + 0.5 if uniform else ndtr(y)) + turns) % 1).clip(1e-15, 1 - 1e-15)
        return np.vstack([y, *(u - 0.5 if uniform else ndtri(u))])

    def towards(self, tails: list[tuple[Floats, Floats]]) -> "Mixture":
        """With a shift to the centre of each tail, which is given as points and their weights.

        This is the cross-entropy method of Rubinstein, for the means alone.
        """
        shifts = [self.shifts[0]]
        for points, weights in tails:
            z, shares = self._normal(points[:, : len(self.variables)]), weights / weights.sum()
            shift = shares @ z
            shift *= np.abs(shift) > _SIGNIFICANT * np.sqrt(shares**2 @ (z - shift) ** 2)
            if np.linalg.norm(np.array(shifts) - shift, axis=1).min() > _APART:
                shifts.append(shift)
        return Mixture(self.measure, self.variables, np.array(shifts))

    def _normal(self, y: Floats) -> Floats:
        return ndtri(np.clip(y + 0.5, 1e-16, 1 - 1e-16)) if self.measure == "uniform" else y

    def _own(self, z: Floats) -> Floats:
        return ndtr(z).clip(1e-15, 1 - 1e-15) - 0.5 if self.measure == "uniform" else z
