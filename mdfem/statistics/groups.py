"""The sets of `sources` that Sobol' indices are found for."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.statistics.derived import Estimate
from mdfem.statistics.sources import source_count, source_names, sources_by_variable
from mdfem.types import Floats, Ints, Mask

_ALL, _LEAST = 32, 8
"""Up to the first number, all sources of a problem are listed. Else at least the second are."""


@dataclass(frozen=True, eq=False)
class SourceGroups:
    """A partition of the sources, with groups numbered from 0."""

    labels: Ints
    """The groups of the sources 1 to d, which are listed. All later ones form one last group."""

    @classmethod
    def suited(cls, shares: Floats, least: float, count: int | None) -> "SourceGroups":
        """List the sources up to the last that has the `least` share of some output.

        Those with smaller shares, beyond the first few, form one group.
        """
        if count and count <= _ALL:
            return cls(np.arange(count))
        alone = np.union1d(np.arange(_LEAST), np.flatnonzero((shares >= least).any(axis=1)))
        labels = np.full(alone[-1] + 1, len(alone))
        labels[alone] = np.arange(len(alone))
        return cls(labels)

    def __len__(self) -> int:
        return int(self.labels.max()) + 2

    def of(self, sources: Ints) -> Ints:
        """The group of each source. The variable of a fixed input, with the source 0, gets −1."""
        table = np.concatenate([[-1], self.labels, [len(self) - 1]])
        return table[np.minimum(sources, len(self.labels) + 1)]

    def by_source(self, indices: Estimate) -> Estimate:
        """The index of a source that shares its group lies between 0 and the group's index."""
        value, error = indices.value[self.labels], indices.error[self.labels]
        shared = (np.bincount(self.labels) > 1)[self.labels, None]
        return Estimate(value * ~shared, np.minimum(error + value * shared, 1))


class Indices(NamedTuple):
    """The estimates have the shape (groups, outputs)."""

    groups: SourceGroups
    first: Estimate
    total: Estimate
    reason: str | None

    @classmethod
    def of(cls, groups: SourceGroups, both: Estimate) -> "Indices":
        """From rows for the first-order indices, followed by rows for the total ones."""
        values, errors = np.split(both.value.clip(0, 1), 2), np.split(both.error.clip(0, 1), 2)
        first, total = map(Estimate, values, errors)
        return cls(groups, first, total, both.reason)

    @classmethod
    def of_one_source(cls, varies: Mask) -> "Indices":
        """It has all the variance."""
        exact = Estimate(np.outer([1.0, 0.0], varies), np.zeros((2, len(varies))))
        return cls(SourceGroups(np.arange(1)), exact, exact, None)

    @property
    def error(self) -> float:
        """The largest error of a listed source's index, or of the total index of the rest."""
        listed = (self.groups.by_source(own).error.max() for own in (self.first, self.total))
        return float(max(*listed, self.total.error[-1].max()))

    def entries(self, integrand: Integrand, output: int) -> dict[str, Any]:
        """Those of one output's `StatisticsResult`."""
        first, total = (self.groups.by_source(own) for own in (self.first, self.total))
        tables = {"first": first.value, "total": total.value}
        tables |= {"first_error": first.error, "total_error": total.error}
        listed = len(self.groups.labels)
        has_rest = listed != source_count(integrand)
        found: dict[str, Any] = {
            "sobol_rest": float(self.total.value[-1, output] * has_rest),
            "sobol_rest_error": float(self.total.error[-1, output] * has_rest),
        }
        if (sources := sources_by_variable(integrand, listed)) is not None:
            for key, table in tables.items():
                found[f"sobol_{key}"] = tuple(np.append(0, table[:, output])[sources].tolist())
        if names := source_names(integrand):
            found["sobol_by_name"] = {
                name: {key: float(table[row, output]) for key, table in tables.items()}
                for row, name in enumerate(names[:listed])
            }
        elif integrand.groups:
            whole = {"first": 1.0, "total": 1.0, "first_error": 0.0, "total_error": 0.0}
            found["sobol_by_name"] = {integrand.groups[0]: whole}
        return found
