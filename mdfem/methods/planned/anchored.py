"""Anchored terms F_u(y) = Σ_{v⊆u} (−1)^(|u|−|v|)·F(y_v), and the sub-solves that they share.

F(0) cancels from every non-empty term, so only the changes F(y_v) − F(0) are ever formed. Their
rounding errors scale with the change, not with F.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.types import Floats, Ints, Variables

Columns = tuple[int, ...]
"""The positions that a subset v takes within u, from 0."""


def anchored_term(integrand: Integrand, variables: Variables, points: Floats, level: int) -> Floats:
    """F_u on one level at each row of `points`, of shape (n, |u|), for a non-empty u."""
    values = np.zeros(len(points))
    for columns in _subsets(len(variables)):
        subset = tuple(variables[c] for c in columns)
        sign = (-1) ** (len(variables) - len(columns))
        values += sign * integrand.change(subset, points[:, columns], level)[:, 0]
    return values


@dataclass(frozen=True, eq=False)
class SubSolves:
    """Distinct cubatures Q of F(y_v) − F(0), and the terms that they are added to.

    Use i adds `signs[i]`·Q[`sources[i]`] to the term `terms[i]`.
    """

    columns: Columns
    """The coordinates of the rule that the variables take."""
    variables: Ints
    """Each cubature's v, of shape (cubatures, len(columns))."""
    owners: Ints
    """For each cubature, one of the terms that use it, which gives its mesh and rule."""
    terms: Ints
    sources: Ints
    signs: Ints


def merge(members: Sequence[Ints], kinds: Ints, symmetric: bool) -> Iterator[SubSolves]:
    """The sub-solves of a deterministic rule, each once (Gilbert, Kuo, Nuyens and Wasilkowski).

    `members[k]` holds the terms of size k as rows, and terms are numbered through all of them.
    Terms of one kind have the same mesh and rule, and those of a negative kind need no solve. Two
    terms of one kind share the cubature of a common subset v. Unless the rule is `symmetric` in its
    coordinates, v must also take the same columns in both.
    """
    starts = np.cumsum([0, *map(len, members)])
    needed = [np.flatnonzero(kinds[first:last] >= 0) for first, last in pairwise(starts)]
    uses: dict[Columns, list[tuple[int, Columns]]] = {}
    for size in (size for size, rows in enumerate(needed) if len(rows)):
        for columns in _subsets(size):
            key = tuple(range(len(columns))) if symmetric else columns
            uses.setdefault(key, []).append((size, columns))
    for key, places in uses.items():
        variables = np.vstack([members[k][needed[k]][:, columns] for k, columns in places])
        terms = np.hstack([starts[k] + needed[k] for k, _ in places])
        signs = np.hstack([np.full(len(needed[k]), (-1) ** (k - len(key))) for k, _ in places])
        first, sources = _distinct([kinds[terms], *variables.T])
        yield SubSolves(key, variables[first], terms[first], terms, sources, signs)


def _subsets(size: int) -> Iterator[Columns]:
    for count in range(1, size + 1):
        yield from combinations(range(size), count)


def _distinct(columns: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Where each distinct row of these columns first stands, and each row's rank among them."""
    keys = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        base = int(column.max()) + 1
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
