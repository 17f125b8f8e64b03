"""A Gaussian copula: the correlations between the normal scores of named inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.support.checks import check_number
from mdfem.types import Floats, Ints

Correlation = Mapping[Any, Any]
"""Either {"k": {"h": 0.5}} or {("k", "h"): 0.5}."""


def pairs_of(correlation: Correlation | None) -> dict[tuple[str, str], float]:
    if not isinstance(correlation, Mapping | None):
        raise InputError(f"correlation={correlation!r}: give a dict such as {{'k': {{'h': 0.5}}}}.")
    pairs: dict[Any, float] = {}
    for first, own in (correlation or {}).items():
        if isinstance(own, Mapping):
            pairs |= {(first, second): value for second, value in own.items()}
        elif isinstance(first, tuple) and len(first) == 2:
            pairs[first] = own
        else:
            raise InputError(
                f"correlation.{first}={own!r}: name both inputs, as in correlation.k.h."
            )
    return pairs


def correlation_matrix(
    correlation: Correlation | None, inputs: Sequence[str]
) -> tuple[Ints, Floats]:
    """The places of the inputs that it names, and their matrix, which must be positive definite."""
    pairs = pairs_of(correlation)
    named = {name for pair in pairs for name in pair}
    places = np.flatnonzero([name in named for name in inputs])
    names, matrix = [inputs[place] for place in places.tolist()], np.eye(len(places))
    for (first, second), value in pairs.items():
        key = f"correlation.{first}.{second}"
        if unknown := [name for name in (first, second) if name not in names]:
            known = f"The inputs are {', '.join(inputs)}" if inputs else "There are no inputs"
            raise InputError(f"{key}: {unknown[0]} is no input. {known}.")
        if first == second:
            raise InputError(f"{key}: name two different inputs.")
        check_number(key, value, above=-1, below=1)
        if pairs.get((second, first), value) != value:
            raise InputError(f"{key}: correlation.{second}.{first} has another value. Keep one.")
        i, k = names.index(first), names.index(second)
        matrix[i, k] = matrix[k, i] = value
    values, vectors = np.linalg.eigh(matrix)
    if len(names) and values[0] <= 1e-12:
        culprits = [name for name, own in zip(names, vectors[:, 0], strict=True) if abs(own) > 1e-6]
        raise InputError(
            f"correlation: no inputs can have these correlations among {', '.join(culprits)}. "
            f"Their matrix has the eigenvalue {values[0]:.3g}, and must be positive definite. A "
            "pair that is not given counts as 0."
        )
    return places, matrix
