"""The sets u with γ_u·M_u above a threshold: listed one by one, or counted.

Both work with the depths x_j = −log(γ_j·M), so that u belongs if Σ_{j∈u} x_j < depth. A depth
x_j can be negative, but the threshold's must be positive. The argument `scale` is M.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from mdfem.errors import BudgetError
from mdfem.methods.planned.theory.weights import Weights, WeightTable, log_log1p
from mdfem.types import Floats, Ints

BINS = 4096
_LARGEST_SET = 200
_TOO_MANY = (
    "The active set is too large even to count. Raise epsilon, or move theory.p_star further "
    "from the least value for which the weights are summable."
)


@dataclass(frozen=True, eq=False)
class ActiveSet:
    """Groups of sets with equal |u| and γ_u·M_u, in order of |u|. The first is the empty set."""

    sizes: Ints
    log_bounds: Floats
    counts: Floats
    """These three hold each group's |u|, its log(γ_u·M_u), and its number of sets."""
    largest_variable: int
    members: tuple[Ints, ...] | None = None
    """If the sets are listed, for each k from 0 those of size k, with one increasing row each."""

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    def with_counts(self, counts: Floats, largest_variable: int) -> "ActiveSet":
        """The groups with lower counts. `largest_variable` is used if the sets are not listed."""
        kept, members = counts > 0, None
        if self.members is not None:
            last = self.sizes[kept][-1]
            members = tuple(self.members[k][kept[self.sizes == k]] for k in range(last + 1))
            largest_variable = _largest(members)
        return ActiveSet(
            self.sizes[kept], self.log_bounds[kept], counts[kept], largest_variable, members
        )


def largest_variable(weights: Weights, scale: float, depth: float) -> int:
    """About the largest j in any set within `depth`."""
    table = weights.table
    last = table.last_above(-depth - table.log_largest_set(scale) - math.log(scale))
    if last == table.j[-1]:
        raise BudgetError(_TOO_MANY)
    return int(last)


def list_sets(weights: Weights, scale: float, depth: float, q: float) -> tuple[ActiveSet, float]:
    """The sets within `depth`, and log Σ (γ_u·M_u)^q over all the others, for q < ∞."""
    table = weights.table_through(largest_variable(weights, scale, depth))
    order = np.argsort(-table.log_weights, kind="stable")
    x = -(table.log_weights[order] + math.log(scale))
    log_beyond = _log_sums_beyond(table, order, scale, q)
    # Each set is grown by variables deeper than its own, so it has one parent, which belongs too.
    ranks, following, depths = np.zeros((1, 0), np.int64), np.zeros(1, np.int64), np.zeros(1)
    members, log_bounds, log_tails = [], [], []
    while len(depths):
        members.append(np.sort(order[ranks] + 1, axis=1))
        log_bounds.append(-depths)
        ends = np.maximum(following, np.searchsorted(x, depth - depths))
        # The sets left out are summed as such, since total − listed would cancel to nothing.
        log_tails.append(logsumexp(log_beyond[ends] - q * depths))
        parents = np.repeat(np.arange(len(depths)), ends - following)
        added = np.arange(len(parents)) + (ends - np.cumsum(ends - following))[parents]
        ranks = np.column_stack([ranks[parents], added])
        following, depths = added + 1, depths[parents] + x[added]
    sizes = np.repeat(np.arange(len(members)), [len(sets) for sets in members])
    listed = tuple(members)
    active_set = ActiveSet(
        sizes, np.hstack(log_bounds), np.ones(len(sizes)), _largest(listed), listed
    )
    return active_set, float(logsumexp(log_tails))


def count_sets(weights: Weights, scale: float, depth: float) -> ActiveSet:
    """The sets within `depth`, with each x_j rounded to one of up to `BINS` values.

    The counts are the coefficients of Π_j (1 + z·t^(x_j)), so the work does not grow with them.
    """
    largest, table = largest_variable(weights, scale, depth), weights.table
    x = -(table.log_weights + math.log(scale))
    lift = table.log_largest_set(scale)
    most = np.count_nonzero(np.cumsum(np.sort(x)[: _LARGEST_SET + 1]) < depth)
    if most > _LARGEST_SET:
        raise BudgetError(_TOO_MANY)
    resolution = BINS // 4 if most > 40 else BINS  # The work grows like its square.
    step, near = (depth + lift) / (resolution + 0.5), x < depth + lift
    bins, owner = np.unique(np.rint(x[near] / step).astype(np.int64), return_inverse=True)
    numbers = np.bincount(owner, table.counts[near], len(bins))
    origin = -int(np.minimum(bins, 0) @ numbers)
    counts = np.zeros((most + 1, origin + int(depth / step) + 1))
    counts[0, origin] = 1
    with np.errstate(over="ignore", invalid="ignore"):
        # The shallowest come first, so nothing that drops off the deep end could come back.
        for shift, number in zip(bins.tolist(), numbers.tolist(), strict=True):
            _multiply(counts, shift, number)
        if not counts.sum() < 1e300:
            raise BudgetError(_TOO_MANY)
    sizes, places = np.nonzero(counts)
    return ActiveSet(sizes, (origin - places).astype(float) * step, counts[sizes, places], largest)


def _multiply(counts: Floats, shift: int, number: float) -> None:
    """Multiply by (1 + z·t^shift)^number, where the axes hold the powers of z and of t."""
    rows, width = counts.shape
    before = counts[:, : max(0, width - max(0, shift))].copy()
    ways = 1.0
    for k in range(1, min(rows - 1, int(number)) + 1):
        moved, ways = k * shift, ways * (number - k + 1) / k
        if (span := width - abs(moved)) <= 0:
            break
        source, target = max(0, -moved), max(0, moved)
        counts[k:, target : target + span] += ways * before[:-k, source : source + span]


def _log_sums_beyond(table: WeightTable, order: Ints, scale: float, q: float) -> Floats:
    """For each rank i, log Σ (γ_u·M_u)^q over the non-empty u with all ranks at least i."""
    logs = log_log1p(q * (table.log_weights + math.log(scale))) + np.log(table.counts)
    rest = table.log_remainder(q) + q * math.log(scale)
    log_sums = np.logaddexp.accumulate(np.append(logs[order], rest)[::-1])[::-1]
    sums = np.exp(np.clip(log_sums, -40, 700))
    return np.where(log_sums < -40, log_sums, sums + np.log(-np.expm1(-sums)))


def _largest(members: tuple[Ints, ...]) -> int:
    return max(int(sets.max(initial=0)) for sets in members)
