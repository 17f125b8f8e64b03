"""The surrogate that the surpluses add up to, as a polynomial chaos expansion."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdfem.cubature.families import Classical, Family
from mdfem.methods.adaptive.indices import codes
from mdfem.types import Floats, Ints, Measure, Variables

_CHUNK = 2**18
"""Numbers in the arrays of one pass: few enough to stay in the processor's cache."""


class _Factorisation(NamedTuple):
    """Each polynomial as its last factor times a prefix, which many polynomials share."""

    variables: Ints
    """By falling highest degree."""
    counts: list[int]
    """How many of them reach degree 1, 2, …. These are the rows of a table, after one of 1."""
    prefixes: Ints
    """Rows of that table, of shape (factors, prefixes)."""
    sums: sparse.csr_array
    """From the table to what multiplies each prefix, for each output."""
    families: dict[Family, Ints]
    """The places among the `variables` that each family of polynomials has."""


class ChaosExpansion:
    """S(y) = Σ_m c_m·Π_i p_(degrees[m, i])(y_(factors[m, i])), with orthonormal polynomials p.

    Each product stands once, the constant first. In a row, factors of degree 0 come last, with
    the variable 0. `coefficients` has a column for each output. The polynomials are those of the
    `measure`, but for the variables that have one of the `families`.
    """

    def __init__(
        self,
        factors: Ints,
        degrees: Ints,
        coefficients: Floats,
        measure: Measure,
        families: Mapping[int, Family],
    ) -> None:
        """Rows that name the same product, with its variables in one order, are added up."""
        keys = (codes(factors) * degrees.astype(np.uint64)).sum(axis=1)
        _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
        packed = first[:, None], np.argsort(degrees[first] == 0, axis=1, kind="stable")
        self.degrees: Ints = degrees[packed]
        self.factors: Ints = factors[packed] * (self.degrees > 0)
        self.coefficients: Floats = np.column_stack(
            [np.bincount(merged, c) for c in coefficients.T]
        )
        self.measure, self.families = measure, families

    @property
    def mean(self) -> Floats:
        return self.coefficients[0]

    @cached_property
    def variables(self) -> Variables:
        """Those that it depends on."""
        return tuple(np.unique(self.factors)[1:].tolist())

    @property
    def seconds(self) -> float:
        """Roughly the time for one point: a fixed model."""
        return 1e-9 * (
            self.coefficients.size + np.count_nonzero(self.degrees) + 5 * len(self.variables)
        )

    def pruned(self, loss: Floats) -> "ChaosExpansion":
        """Without the smallest coefficients, whose squares add up to each output's `loss`."""
        squares, kept = self.coefficients**2, np.zeros(self.coefficients.shape, dtype=bool)
        order = np.argsort(squares, axis=0)
        needed = np.cumsum(np.take_along_axis(squares, order, axis=0), axis=0) > loss
        np.put_along_axis(kept, order, needed, axis=0)
        rows = np.union1d(0, np.flatnonzero(kept.any(axis=1)))
        tables = self.factors[rows], self.degrees[rows], self.coefficients[rows]
        return ChaosExpansion(*tables, self.measure, self.families)

    def __call__(self, variables: Variables, points: Floats) -> Floats:
        """The values, of shape (n, outputs), where all other variables are 0."""
        plan, outputs = self._factorisation, len(self.mean)
        _, own, given = np.intersect1d(plan.variables, variables, return_indices=True)
        values = np.empty((len(points), outputs))
        step = max(8, _CHUNK // max(plan.sums.shape))
        for start in range(0, len(points), step):
            chunk = points[start : start + step]
            y = np.zeros((len(plan.variables), len(chunk)))
            y[own] = chunk[:, given].T
            table = self._table(y, plan)
            products = (plan.sums @ table).reshape(outputs, -1, len(chunk))
            for rows in plan.prefixes:
                products[:, : np.count_nonzero(rows)] *= table[rows[rows > 0]]
            values[start : start + step] = products.sum(axis=1).T
        return values

    def _table(self, y: Floats, plan: _Factorisation) -> Floats:
        """The polynomials' values by their three-term recurrence. `y` is used up."""
        a, b = np.ones((2, len(plan.counts) + 1, len(y), 1))
        for family, own in plan.families.items():
            y[own] = family.argument(y[own])
            for table, numbers in zip((a, b), family.recurrence(len(a)), strict=True):
                table[: len(numbers), own, 0] = numbers[:, None]
        before, current = np.zeros_like(y), np.ones_like(y)
        rows = [np.ones((1, y.shape[1]))]
        for n, count in enumerate(plan.counts):
            scaled = (y[:count] - a[n, :count]) * current[:count] - b[n, :count] * before[:count]
            before, current = current, scaled / b[n + 1, :count]
            rows.append(current)
        return np.vstack(rows)

    @cached_property
    def _factorisation(self) -> _Factorisation:
        names, factors = np.unique(self.factors, return_inverse=True)
        highest = np.zeros(len(names), dtype=np.int64)
        np.maximum.at(highest, factors, self.degrees)
        order = np.argsort(-highest, kind="stable")
        counts = [int((highest > degree).sum()) for degree in range(highest.max())]
        starts = np.cumsum([0, 1, *counts])
        rows = (starts[self.degrees] + np.argsort(order)[factors]) * (self.degrees > 0)

        last = np.arange(len(rows)), np.maximum(np.count_nonzero(rows, axis=1) - 1, 0)
        ends, rows[last] = rows[last], 0
        _, first, prefix = np.unique(
            codes(rows).sum(axis=1), return_index=True, return_inverse=True
        )
        longest = np.argsort(-last[1][first], kind="stable")
        where, shape = (np.argsort(longest)[prefix], ends), (len(first), starts[-1])
        sums = sparse.vstack([sparse.csr_array((c, where), shape) for c in self.coefficients.T])
        variables, places = names[order][:-1], dict[Family, list[int]]()
        for place, j in enumerate(variables.tolist()):
            places.setdefault(self.families.get(j, Classical(self.measure)), []).append(place)
        families = {family: np.array(own) for family, own in places.items()}
        return _Factorisation(variables, counts, rows[first[longest]].T, sums, families)
