"""Active sets U for which (Σ_{u∉U} (γ_u·M_u)^q)^(1/q) ≤ ε/2. The empty set always belongs."""

import math

import numpy as np

from mdfem.methods.planned.theory.enumeration import (
    BINS,
    ActiveSet,
    count_sets,
    largest_variable,
    list_sets,
)
from mdfem.methods.planned.theory.rates import Rates
from mdfem.methods.planned.theory.weights import Weights

MOST_LISTED = 2_000_000
_LEAST_DEPTH = 1e-6
"""Keeps the empty set in U for any ε (test_a_huge_tolerance_keeps_the_empty_set)."""
_UNCOUNTED = 1e-3
"""The share of ε/2 that a counted minimal set grants to the sets that it did not count."""


def paper_set(
    weights: Weights, rates: Rates, epsilon: float, most: float = MOST_LISTED
) -> ActiveSet:
    """U = {u : (γ_u·M_u)^(1 − 1/ρ) > (ε/2)/S^(1/q)}, where S = Σ_v (γ_v·M_v)^(q/ρ).

    It is listed if it has about `most` terms or fewer, and otherwise counted.
    """
    return _threshold_set(weights, rates, _paper_depth(weights, rates, math.log(epsilon)), most)


def minimal_set(
    weights: Weights, rates: Rates, epsilon: float, most: float = MOST_LISTED
) -> ActiveSet:
    """The fewest terms that meet the bound: those with the largest γ_u·M_u.

    The paper does not have this set. It is listed or counted like `paper_set`.
    """
    scale, q, log_share = rates.kernel_mean, rates.q, math.log(epsilon) - math.log(2)
    if q == math.inf:
        return _threshold_set(weights, rates, max(_LEAST_DEPTH, -log_share), most)
    reach = _paper_depth(weights, rates, math.log(epsilon) + math.log(_UNCOUNTED))
    counted = count_sets(weights, scale, reach)
    counted = _trim(counted, weights, rates, log_share, q * (log_share + math.log(_UNCOUNTED)))
    if counted.total > most:
        return counted
    depth, step = max(0.0, -counted.log_bounds.min()), reach / BINS
    while True:
        depth, step = depth + step, 2 * step
        listed, log_tail = list_sets(weights, scale, depth, q)
        if log_tail <= q * log_share:
            return _trim(listed, weights, rates, log_share, log_tail)


def log_size_bound(weights: Weights, rates: Rates, epsilon: float) -> float:
    """The log of the paper's bound on |U|: Σ_u (γ_u·M_u/threshold)^(q/ρ), with p* for q = ∞."""
    power = rates.p_star if rates.q == math.inf else rates.q / rates.rho
    log_sum = weights.table.log_sum_over_sets(power, rates.kernel_mean)
    return log_sum + power * _paper_depth(weights, rates, math.log(epsilon))


def _paper_depth(weights: Weights, rates: Rates, log_epsilon: float) -> float:
    """The depth of the paper's set, which is −log of its threshold on γ_u·M_u."""
    table, scale = weights.table, rates.kernel_mean
    if rates.q == math.inf:
        log_norm = table.log_largest_set(scale) / rates.rho
    else:
        log_norm = table.log_sum_over_sets(rates.q / rates.rho, scale) / rates.q
    return max(_LEAST_DEPTH, (math.log(2) - log_epsilon + log_norm) / (1 - 1 / rates.rho))


def _threshold_set(weights: Weights, rates: Rates, depth: float, most: float) -> ActiveSet:
    """The sets with γ_u·M_u > exp(−depth), listed if there are at most about `most`."""
    counted = count_sets(weights, rates.kernel_mean, depth)
    if counted.total > most:
        return counted
    return list_sets(weights, rates.kernel_mean, depth, 1.0)[0]


def _trim(
    active_set: ActiveSet, weights: Weights, rates: Rates, log_share: float, log_tail: float
) -> ActiveSet:
    """Drop the smallest terms while `tail` + Σ_dropped (γ_u·M_u)^q ≤ `share`^q."""
    # Among equal terms, those with more and later variables go first.
    order = np.argsort(-active_set.log_bounds[1:], kind="stable")[::-1] + 1
    each = np.exp(np.clip(rates.q * (active_set.log_bounds[order] - log_share), -700, 1))
    mass = each * active_set.counts[order]
    room = -math.expm1(log_tail - rates.q * log_share) - (np.cumsum(mass) - mass)
    counts = active_set.counts.copy()
    counts[order] -= np.minimum(counts[order], np.floor(np.maximum(room, 0) / each))
    depth = -active_set.log_bounds[counts > 0].min()
    return active_set.with_counts(counts, largest_variable(weights, rates.kernel_mean, depth))
