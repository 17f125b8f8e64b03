"""Long runs on two cores against one."""

from experiments.bench.measure import at_least, timed
from mdfem import CosineField, Problem, SineField, Square, estimate

SLOW = Problem(Square(), CosineField(1.094, 2))
RUNS = [
    ("`mdfem` in 1D", Problem(field=SineField(0.1, 5)), 5e-7, "mdfem"),
    ("`adaptive_single_level` in 2D", SLOW, 3e-8, "adaptive_single_level"),
    ("`adaptive_mdfem` in 2D", SLOW, 1e-10, "adaptive_mdfem"),
]


def rows():
    for what, *run in RUNS:
        (two, parallel), (one, serial) = (_run(*run, workers) for workers in (2, 1))
        bits = "the same bits" if one == two else "OTHER bits"
        detail = f"{parallel:.3g} s against {serial:.3g} s; {bits}"
        yield at_least(f"`workers=2`, {what}", serial / parallel, 1.7, detail)


def _run(problem, epsilon, method, workers):
    return timed(lambda: estimate(problem, epsilon, method=method, workers=workers).estimate)
