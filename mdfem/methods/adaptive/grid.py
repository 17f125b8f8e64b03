"""The sparse grid: the solves of each index on each mesh level, and their surpluses."""

import copy
from collections.abc import Iterator

import numpy as np

from mdfem.cubature.families import Classical, Family
from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.adaptive.indices import IndexSet, codes
from mdfem.methods.adaptive.nodes import Nodes, NodeSolver
from mdfem.methods.adaptive.rules import NEW_NODES, NODES, Stencil, stencil
from mdfem.methods.core.run import Run
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats, Ints, Mask

SECONDS_PER_INDEX, _SECONDS_PER_VALUE = 1e-5, 1e-7
"""The bookkeeping, for an index and for each value that its surplus takes."""
_BYTES_PER_INDEX = 2000


class SparseGrid:
    """Holds each index on the levels from its `first` to its `last`, with no gap.

    On each level the indices are downward closed, but for those that it is too coarse for.
    Levels are counted from the base level, the coarsest that resolves the problem at the anchor.
    The arrays of surpluses have the shape (levels, indices, outputs), and 0 where there is none.
    """

    def __init__(self, run: Run) -> None:
        self.integrand, self.ranking, self.base = run.integrand, run.ranking, run.base
        self.solver, self._account = NodeSolver(run), run.account
        self.evidence, self.may_jump = run.evidence, run.evidence.may_jump
        self.indices = IndexSet()
        self.first, self.last = np.zeros(1, dtype=np.int64), np.full(1, -1)
        self.mean = np.zeros((0, 1, self.integrand.columns))
        """E[Δ_k F]; for the empty index, F(0)."""
        self.square = self.mean.copy()
        """E[(Δ_k F)²]."""
        self.noise = self.mean.copy()
        """What rounding and an iterative solver may have left in the mean."""
        self.highest_share = np.zeros((1, self.integrand.columns))
        """The share of `square` that belongs to the polynomial of highest degree."""
        self._bookkeeping = 0.0
        self._families: list[Family] = [Classical(self.integrand.measure)]
        self._family_of = np.zeros((1, 1), dtype=np.int64)
        """For each variable of each index, the place of its polynomials in `_families`."""
        self._known_levels = {0: 0}
        self._values: list[Floats] = []
        self._starts = np.zeros((0, 1), dtype=np.int64)
        """Where the block of each index begins among the values of each level."""

    @property
    def seconds(self) -> float:
        """The time so far by a fixed model, so that a seed fixes every decision."""
        return self.solver.seconds + self._bookkeeping

    @property
    def points(self) -> Ints:
        """The size of each index's own block."""
        skewed = np.array([not family.centred for family in self._families])[self._family_of]
        return (NEW_NODES[self.indices.rules] + skewed * (self.indices.rules > 0)).prod(axis=1)

    def at_last(self, table: Floats) -> Floats:
        """The entries of each index on its finest level."""
        return table[self.last, np.arange(len(self.last))]

    def first_levels(self, ranks: Ints) -> Ints:
        """The first level that resolves the variable of each rank."""
        distinct, back = np.unique(ranks, return_inverse=True)
        levels = np.maximum(self.ranking.first_levels(distinct) - self.base, 0)
        self._known_levels |= dict(zip(distinct.tolist(), levels.tolist(), strict=True))
        return levels[back].reshape(ranks.shape)

    def likely_levels(self, ranks: Ints) -> Ints:
        """The same where it is known, and else that of the last known rank before."""
        known, levels = np.array(sorted(self._known_levels.items())).T
        places = np.searchsorted(known, ranks, "right") - 1
        usable = levels[levels <= self.integrand.finest_level - self.base].max()
        return np.where(known[places] == ranks, levels[places], np.minimum(levels[places], usable))

    def compute(self, rows: Ints, ranks: Ints, levels: Ints) -> None:
        """Solve for these `Candidates` and all that they rest on, or on failure for none."""
        before = vars(self) | {"indices": copy.copy(self.indices), "_values": [*self._values]}
        try:
            self._compute(self.indices.add(rows, ranks), levels)
        except Exception:
            vars(self).update(before)
            raise

    def _compute(self, rows: Ints, levels: Ints) -> None:
        if reason := self._account.too_large(_BYTES_PER_INDEX * (len(self.indices) - 1)):
            raise Exhausted(reason)
        self._grow(max(len(self._values), levels.max() + 1))
        wanted, needed = {}, rows[:0]
        for level in range(levels.max(), -1, -1):
            needed = np.concatenate([rows[levels == level], needed[self.first[needed] <= level]])
            needed = self.indices.below(needed, self.last >= level)
            if len(needed):
                wanted[level] = needed
        groups = {level: list(self._groups(needed)) for level, needed in wanted.items()}
        batches = {
            self.base + level: self._batch(some, anchor=wanted[level][0] == 0)
            for level, some in groups.items()
        }
        outcomes = self.solver.solve(batches)
        for level, some in reversed(groups.items()):
            self._keep(level, some, *outcomes[self.base + level])
            self.last[wanted[level]] = level

    def surrogate(
        self, constant: Floats, finest: int | None = None, least: Floats | float = 0.0
    ) -> ChaosExpansion:
        """`constant` plus the surpluses, each on its last level up to `finest`.

        Coefficients whose squares are below `least` are left out, but for those of the means.
        """
        levels = self.last if finest is None else np.minimum(self.last, finest)
        width = self.indices.ranks.shape[1]
        rows, degrees = [np.zeros(1, dtype=np.int64)], [np.zeros((1, width), dtype=np.int64)]
        coefficients = [constant[None]]
        for level in range(len(self._values)):
            present = np.flatnonzero((levels == level) & (self.first <= level))
            for own, group in self._groups(present):
                surplus = own.surplus(self._gather(level, own, group))
                kept = (surplus**2 > least).sum(axis=2) > 0
                kept[0] = True
                degree, row = np.nonzero(kept)
                shape = own.shape + (1,) * (width - len(own.shape))
                rows.append(group[row])
                degrees.append(np.column_stack(np.unravel_index(degree, shape)))
                coefficients.append(surplus[kept])
        factors = self.ranking.variables[self.indices.ranks[np.concatenate(rows)]]
        tables = factors, np.vstack(degrees), np.vstack(coefficients)
        active = self.indices.rules > 0
        variables = self.ranking.variables[self.indices.ranks[active & (self._family_of > 0)]]
        kinds = self._family_of[active & (self._family_of > 0)].tolist()
        families = {j: self._families[k] for j, k in zip(variables.tolist(), kinds, strict=True)}
        return ChaosExpansion(*tables, self.integrand.measure, families)

    def _grow(self, levels: int) -> None:
        """Make room for the new rows of the index set, and for so many levels."""
        old, count = len(self.first), len(self.indices)
        first = self.first_levels(self.indices.ranks[old:]).max(axis=1)
        self.first = np.concatenate([self.first, first])
        self.last = np.concatenate([self.last, np.full(count - old, -1)])
        self._family_of = _enlarged(self._family_of, count, self.indices.ranks.shape[1])
        if self.integrand.groups:
            self._find_families(old)
        self.mean, self.square, self.noise, self._starts = (
            _enlarged(table, levels, count)
            for table in (self.mean, self.square, self.noise, self._starts)
        )
        self.highest_share = _enlarged(self.highest_share, count, self.integrand.columns)
        self._values += [np.zeros_like(self.highest_share[:1])] * (levels - len(self._values))

    def _find_families(self, start: int) -> None:
        ranks, back = np.unique(self.indices.ranks[start:], return_inverse=True)
        found = [self.integrand.family(max(j, 1)) for j in self.ranking.variables[ranks].tolist()]
        self._families = list(dict.fromkeys([*self._families, *found]))
        self._family_of[start:] = np.array(list(map(self._families.index, found)), int)[back]

    def _groups(self, rows: Ints) -> Iterator[tuple[Stencil, Ints]]:
        """The rows by their stencil. The empty index has none."""
        rows = rows[rows > 0]
        rules, kinds = self.indices.rules[rows], self._family_of[rows]
        words = codes(np.arange(1, rules.shape[1] + 1))
        keys = (rules + len(NODES) * kinds * (rules > 0)).astype(np.uint64) @ words
        order = np.argsort(keys, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(rows) else ():
            own = tuple(filter(None, rules[group[0]].tolist()))
            families = tuple(self._families[k] for k in kinds[group[0], : len(own)])
            yield stencil(own, families), rows[group]

    def has_last_rule(self, rows: Ints, ranks: Ints) -> Mask:
        """Whether each index has the last rule there is, in the variable of that rank."""
        raised = self.indices.ranks[rows] == ranks[:, None]
        nodes = np.append(NODES, np.inf)[self.indices.rules[rows] + 1]
        most = np.array([family.most_nodes for family in self._families])[self._family_of[rows]]
        return (raised & (nodes > most)).any(axis=1)

    def _batch(self, groups: list[tuple[Stencil, Ints]], anchor: bool) -> Nodes:
        sizes = [len(own.points) * len(rows) for own, rows in groups]
        ranks = np.zeros((sum(sizes), self.indices.ranks.shape[1]), dtype=np.int64)
        y, start = np.zeros(ranks.shape), 0
        for (own, rows), size in zip(groups, sizes, strict=True):
            ranks[start : start + size] = self.indices.ranks[rows].repeat(len(own.points), axis=0)
            y[start : start + size, : len(own.shape)] = np.tile(own.points, (len(rows), 1))
            start += size
        return Nodes(self.ranking.variables[ranks], y, anchor)

    def _keep(
        self, level: int, groups: list[tuple[Stencil, Ints]], anchor: Floats | None, values: Floats
    ) -> None:
        rounding = self.integrand.rounding(self.base + level)
        if anchor is not None:
            self.mean[level, 0], self.noise[level, 0] = anchor, rounding * np.abs(anchor)
        start = len(self._values[level])
        self._values[level] = np.vstack([self._values[level], values])
        for own, rows in groups:
            self._starts[level, rows] = start + len(own.points) * np.arange(len(rows))
            start += len(own.points) * len(rows)
        least = self.solver.accuracy + (not self.integrand.exact_changes) * self.noise[level, 0]
        for own, rows in groups:
            taken = self._gather(level, own, rows)
            surplus = own.surplus(taken)
            self._bookkeeping += len(rows) * (SECONDS_PER_INDEX + _SECONDS_PER_VALUE * len(taken))
            square = np.square(surplus).sum(axis=0)
            self.mean[level, rows], self.square[level, rows] = surplus[0], square
            self.noise[level, rows] = (own.weights * (rounding * np.abs(taken) + least).T).sum(2).T
            self.highest_share[rows] = surplus[-1] ** 2 / np.where(square > 0, square, 1)

    def _gather(self, level: int, own: Stencil, rows: Ints) -> Floats:
        """The values that the surpluses of these rows take, of shape (values, rows, outputs)."""
        words = codes(self.indices.ranks[rows, : len(own.shape)])
        blocks = self.indices.find(own.blocks.astype(np.uint64) @ words.T)
        return self._values[level][self._starts[level, blocks][own.block] + own.place[:, None]]


def _enlarged(table: np.ndarray, rows: int, columns: int) -> np.ndarray:
    larger = np.zeros((rows, columns, *table.shape[2:]), dtype=table.dtype)
    larger[: table.shape[0], : table.shape[1]] = table
    return larger
