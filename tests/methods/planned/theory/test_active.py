import math
from itertools import combinations

import numpy as np
import pytest
from scipy.special import zeta

from mdfem.errors import BudgetError
from mdfem.methods.planned.theory.active import log_size_bound, minimal_set, paper_set
from mdfem.methods.planned.theory.rates import Rates
from mdfem.methods.planned.theory.weights import Weights


def power_law(c, beta, p_star, alpha):
    rates = Rates(p_star=p_star, rate=alpha - 0.5, alpha=alpha, rho=1 / p_star)
    return Weights(lambda j: c * j**-beta, "", None), rates


def as_sets(active_set):
    return {tuple(row) for rows in active_set.members for row in rows.tolist()}


@pytest.mark.parametrize(
    ("case", "total", "epsilon", "expected"),
    [
        ((1, 3.5, 0.36, 2), 12.857715, 1e-2, (47, 3, 22, 7)),
        ((1, 3.5, 0.36, 2), 12.857715, 1e-4, (608, 4, 177, 78)),
        ((1, 3.5, 0.36, 2), 12.857715, 1e-6, (7545, 5, 1388, 960)),
        ((0.5, 3, 0.5, 1), 3.179111, 1e-4, (4234, 5, 984, 239)),
        ((0.5, 3, 0.5, 1), 3.179111, 1e-6, (163538, 6, 21200, 5284)),
        ((1, 6.5, 0.18, 4), 114.843035, 1e-6, (80, 3, 29, 19)),
    ],
)
def test_sizes_match_an_independent_computation(case, total, epsilon, expected):
    weights, rates = power_law(*case)
    log_sum = weights.table.log_sum_over_sets(rates.p_star, rates.kernel_mean)
    assert math.exp(log_sum) == pytest.approx(total, abs=1e-6)
    paper, minimal = paper_set(weights, rates, epsilon), minimal_set(weights, rates, epsilon)
    assert (paper.total, paper.sizes.max(), paper.largest_variable, minimal.total) == expected
    assert math.log(paper.total) < log_size_bound(weights, rates, epsilon)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("q", "rho"), [(1, 2.5), (1, 1.5), (2, 3), (3.5, 8), (math.inf, 4), (math.inf, math.inf)]
)
def test_sets_match_brute_force(q, rho, seed):
    """Eleven unsorted weights, one of which vanishes, and some with γ_j·M > 1."""
    rng = np.random.default_rng(seed)
    gamma = rng.permutation([0, 5 * (seed % 2) + 1, 3, *10 ** rng.uniform(-3, 0.5, 8)])
    rates = Rates(p_star=0.4, rate=0.8, alpha=1, q=q, rho=rho)
    weights, epsilon = Weights(lambda j: gamma[j.astype(int) - 1], "", 11), 10 ** -(1.0 + seed)
    sets = [u for k in range(12) for u in combinations(range(1, 12), k)]
    sizes = np.array([math.prod(gamma[j - 1] * rates.kernel_mean for j in u) for u in sets])

    chosen = sizes ** (1 - 1 / rho) > epsilon / 2 / np.linalg.norm(sizes ** (1 / rho), q)
    assert as_sets(paper_set(weights, rates, epsilon)) == {sets[i] for i in np.flatnonzero(chosen)}
    assert np.linalg.norm(sizes[~chosen], q) <= epsilon / 2

    order = np.argsort(-sizes)
    fewest = next(n for n in range(2048) if np.linalg.norm(sizes[order[n:]], q) <= epsilon / 2)
    assert as_sets(minimal_set(weights, rates, epsilon)) == {sets[i] for i in order[:fewest]}


@pytest.mark.parametrize("choose", [paper_set, minimal_set])
@pytest.mark.parametrize("case", [(1, 3.5, 0.36, 2), (9, 5, 0.3, 1)])
def test_counting_agrees_with_listing(choose, case):
    listed, counted = (choose(*power_law(*case), 1e-9, most) for most in (math.inf, 0))
    assert counted.members is None
    assert counted.largest_variable == pytest.approx(listed.largest_variable, rel=0.05)
    by_size = [np.bincount(c.sizes, c.counts, 20) for c in (counted, listed)]
    assert by_size[0] == pytest.approx(by_size[1], rel=0.03, abs=3)


def test_the_minimal_tail_does_not_cancel_below_double_precision():
    """With γ_j·M = 2^−j, the sets of size 2^−n are the partitions of n into distinct parts."""
    rates = Rates(p_star=0.1, rate=1.5, alpha=2, rho=10)
    weights = Weights(lambda j: 2**-j / rates.kernel_mean, "", None)
    ways = [1] + [0] * 400
    for part in range(1, 401):
        ways = [w + (ways[n - part] if n >= part else 0) for n, w in enumerate(ways)]
    tail = math.fsum(ways[n] * 2.0**-n for n in range(76, 401))
    assert tail < 1e-17
    assert minimal_set(weights, rates, 2 * (tail + 2.0**-76)).total == sum(ways[:76])


def test_single_variables_are_counted_past_underflow():
    weights, rates = power_law(1, 20, 0.1, 2)
    active_set = paper_set(weights, rates, 1e-290)
    log_sum = weights.table.log_sum_over_sets(0.1, rates.kernel_mean)
    depth = (math.log(2e290) + log_sum) / 0.9
    expected = math.exp((depth + math.log(rates.kernel_mean)) / 20)
    assert active_set.counts[active_set.sizes == 1].sum() == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("exponent", [1.001, 1.05, 2])
def test_slowly_converging_sums(exponent):
    table = Weights(lambda j: j**-4, "", None).table
    log_sum = table.log_sum_over_sets(exponent / 4, 1e-60)
    assert log_sum == pytest.approx(1e-15**exponent * zeta(exponent), rel=1e-8, abs=0)
    assert table.log_sum_over_sets(0.25, 1) == math.inf


def test_sums_over_wavelet_levels():
    table = Weights(lambda j: 2 ** (-6.5 * np.floor(np.log2(j))), "", None).table
    exact = sum(2**level * math.log1p(2 ** (-6.5 * 0.18 * level)) for level in range(400))
    assert table.decay == 6.5
    assert table.log_sum_over_sets(0.18, 1) == pytest.approx(exact, rel=1e-5)


def test_a_set_beyond_counting_is_refused():
    with pytest.raises(BudgetError, match="too large even to count"):
        paper_set(*power_law(1, 3, 0.33335, 2), 1e-3)
