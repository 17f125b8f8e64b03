"""The sources of variance that get a Sobol' index each: named inputs and fields, or else variables.

Sources are numbered from 1. A field is one source with all its variables, and so is a set of
correlated inputs, since the ANOVA decomposition needs independent parts.
"""

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.result.findings import SOLE_FIELD
from mdfem.types import Floats, Ints


def source_names(integrand: Integrand) -> tuple[str, ...]:
    """Empty if the sources are the variables. They are also where `field` has them all."""
    sole = integrand.groups == (SOLE_FIELD,) and integrand.group_of(np.array([1]))[0] == 0
    return () if sole else integrand.groups


def source_count(integrand: Integrand) -> int | None:
    """None stands for infinitely many."""
    return len(source_names(integrand)) or integrand.dimension


def source_of(integrand: Integrand, variables: Ints) -> Ints:
    """The source of each variable, or 0 for that of a fixed input."""
    return integrand.group_of(variables) + 1 if source_names(integrand) else variables


def summed_by_source(integrand: Integrand, variables: Ints, rows: Floats) -> Floats:
    """From a row for each of the variables to one for each source, up to the last among them."""
    sources = source_of(integrand, variables)
    sums = np.zeros((1 + sources.max(initial=0), rows.shape[1]))
    np.add.at(sums, sources, rows)
    return sums[1:]


def sources_by_variable(integrand: Integrand, listed: int) -> Ints | None:
    """The sources of y₁, y₂, …, as far as the `listed` ones reach. None if one has several."""
    if not source_names(integrand):
        return np.arange(1, listed + 1)
    if integrand.dimension is None:
        return None
    sources = source_of(integrand, np.arange(1, integrand.dimension + 1))
    if np.bincount(sources)[1:].max() > 1:
        return None
    return sources[np.maximum.accumulate(sources) <= listed]
