"""Peak memory and time against their budgets, on rough fields that want more of both."""

import warnings
from typing import NamedTuple

from experiments.bench.measure import apart
from mdfem import Budget, Cube, MaternField, MdfemWarning, Problem, Square, Statistics, estimate

SECONDS = 20
FIELD = MaternField(1, 0.05, 0.5, law="lognormal")
STATISTICS = Statistics(variance=True, fields=True, rtol=1e-3)
CASES = (
    (Square, "adaptive_mdfem", 0.5, None),
    (Square, "multilevel", 1, None),
    (Square, "adaptive_mdfem", 0.5, STATISTICS),
    (Cube, "adaptive_mdfem", 0.5, None),
    (Cube, "adaptive_single_level", 1, None),
    (Cube, "multilevel", 0.5, STATISTICS),
)


class Kept(NamedTuple):
    case: str
    budget: str
    peak_over_budget: str
    time_over_budget: str


def rows():
    for domain, method, budget, statistics in CASES:
        seconds, peak = apart(_run, domain, method, budget, statistics)
        case = f"{domain.__name__}, `{method}`{', with variance and fields' * bool(statistics)}"
        ratios = peak * 1e9 / (budget * 2**30), seconds / SECONDS
        yield Kept(case, f"{budget:g} GB", *(f"{ratio:.2f}×" for ratio in ratios))


def _run(domain, method, memory_gb, statistics):
    """With statistics the mean is asked for roughly, so that the budget goes to them."""
    with warnings.catch_warnings(action="ignore", category=MdfemWarning):
        return estimate(
            Problem(domain(), FIELD),
            rtol=0.9 if statistics else 1e-4,
            method=method,
            statistics=statistics,
            budget=Budget(seconds=SECONDS, memory_gb=memory_gb),
        ).seconds
