"""Long runs on two cores against one, and what the machine allows."""

from concurrent.futures import ThreadPoolExecutor

from experiments.bench.measure import Row, apart, at_least, timed
from mdfem import CosineField, Problem, SineField, Square, estimate

SLOW = Problem(Square(), CosineField(1.094, 2))
RUNS = [
    ("`mdfem` in 1D", Problem(field=SineField(0.1, 5)), 5e-7, "mdfem"),
    ("`adaptive_single_level` in 2D", SLOW, 3e-8, "adaptive_single_level"),
    ("`adaptive_mdfem` in 2D", SLOW, 1e-10, "adaptive_mdfem"),
]


def rows():
    alone = apart(_probe)[0]
    with ThreadPoolExecutor(2) as threads:
        together = [seconds for seconds, _ in threads.map(apart, [_probe] * 2)]
    ceiling = sum(alone / seconds for seconds in together)
    yield Row("Two unrelated runs at once", f"{ceiling:.2f}×", detail="the machine's own limit")
    for what, *run in RUNS:
        (two, parallel), (one, serial) = (_run(*run, workers) for workers in (2, 1))
        bits = "the same bits" if one == two else "OTHER bits"
        detail = f"{parallel:.3g} s against {serial:.3g} s; {bits}"
        yield at_least(f"`workers=2`, {what}", serial / parallel, 1.7, detail)


def _run(problem, epsilon, method, workers):
    return timed(lambda: estimate(problem, epsilon, method=method, workers=workers).estimate)


def _probe():
    estimate(SLOW, 1e-3)
    return _run(SLOW, 1e-9, "adaptive_mdfem", 1)[1]
