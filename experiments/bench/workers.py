"""A long run on two cores against one."""

from experiments.bench.measure import at_least, timed
from mdfem import Budget, CosineField, Problem, SineField, Square, estimate

RUNS = [
    ("`adaptive_mdfem` in 2D", Problem(Square(), CosineField(1.094, 2)), 3e-10, "adaptive_mdfem"),
    ("`mdfem` in 1D", Problem(field=SineField(0.1, 5)), 1e-7, "mdfem"),
]


def rows():
    for what, problem, epsilon, method in RUNS:

        def run(workers, problem=problem, epsilon=epsilon, method=method):
            budget = Budget(solves=10**10)
            return estimate(
                problem, epsilon, method=method, workers=workers, budget=budget
            ).estimate

        if method == "mdfem":
            run(2)  # Fills the cache of rules for both.
        (two, parallel), (one, serial) = timed(lambda: run(2)), timed(lambda: run(1))
        detail = (
            f"{parallel:.3g} s against {serial:.3g} s; {'the same' if one == two else 'OTHER'} bits"
        )
        yield at_least(f"`workers=2`, {what}", serial / parallel, 1.7, detail)
