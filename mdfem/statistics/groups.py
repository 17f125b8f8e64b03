"""The sets of variables that Sobol' indices are found for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfem.statistics.derived import Estimate
from mdfem.types import Floats, Ints

_ALL, _LEAST = 32, 8
"""Up to the first number, all variables of a problem are listed. Else at least the second are."""


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of the variables, with groups numbered from 0."""

    labels: Ints
    """The groups of y₁ to y_d, which are listed. All later variables form one last group."""

    @classmethod
    def suited(cls, shares: Floats, least: float, dimension: int | None) -> "Groups":
        """List the variables up to the last that has the `least` share of some output.

        Those with smaller shares, beyond the first few, form one group.
        """
        if dimension and dimension <= _ALL:
            return cls(np.arange(dimension))
        alone = np.union1d(np.arange(_LEAST), np.flatnonzero((shares >= least).any(axis=1)))
        labels = np.full(alone[-1] + 1, len(alone))
        labels[alone] = np.arange(len(alone))
        return cls(labels)

    def __len__(self) -> int:
        return int(self.labels.max()) + 2

    def of(self, variables: Ints) -> Ints:
        """The group of each variable j ≥ 1."""
        return np.append(self.labels, len(self) - 1)[
            np.minimum(variables, len(self.labels) + 1) - 1
        ]

    def by_variable(self, indices: Estimate) -> Estimate:
        """The index of a variable that shares its group lies between 0 and the group's index."""
        value, error = indices.value[self.labels], indices.error[self.labels]
        shared = (np.bincount(self.labels) > 1)[self.labels, None]
        return Estimate(value * ~shared, np.minimum(error + value * shared, 1))


class Indices(NamedTuple):
    """The estimates have the shape (groups, outputs)."""

    groups: Groups
    first: Estimate
    total: Estimate
    reason: str | None

    @classmethod
    def of(cls, groups: Groups, both: Estimate) -> "Indices":
        """From rows for the first-order indices, followed by rows for the total ones."""
        values, errors = np.split(both.value.clip(0, 1), 2), np.split(both.error.clip(0, 1), 2)
        first, total = map(Estimate, values, errors)
        return cls(groups, first, total, both.reason)

    @property
    def error(self) -> float:
        """The largest error of a listed variable's index, or of the total index of the rest."""
        listed = (self.groups.by_variable(own).error.max() for own in (self.first, self.total))
        return float(max(*listed, self.total.error[-1].max()))
