"""Long runs on two cores against one."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from experiments.bench.cases import SLOW, SLOW_MEAN
from experiments.bench.measure import factor, judged, small
from experiments.bench.problems import PORTFOLIO
from mdfem import Problem, Square, estimate
from tests.presets import PRESETS

ROUGH = PORTFOLIO["cell_layered"]
RUNS = [
    ("adaptive_mdfem", "`cosine_2d_slow`", SLOW, SLOW_MEAN, 1e-10),
    ("adaptive_mdfem", "a layered flow cell", ROUGH.pose(), ROUGH.reference, 4e-3),
    ("mdfem", "`sine_1d_sparse`", *PRESETS["sine_1d_sparse"][:2], 3e-6),
]


class Pair(NamedTuple):
    case: str
    two_workers: str
    one_worker: str
    ratio: str
    two_runs_at_once: str
    same_bits: str


def rows():
    _load_kernels()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), _load_kernels) as pool:
        for method, name, problem, mean, epsilon in RUNS:
            two, one = (estimate(problem, epsilon, method=method, workers=n) for n in (2, 1))
            apart = max(pool.map(_seconds, *zip(*[(problem, epsilon, method)] * 2, strict=True)))
            runs = (str(judged(result, mean)) for result in (two, one))
            ratios = factor(one.seconds / two.seconds), factor(2 * one.seconds / apart)
            same = "yes" if one.estimate == two.estimate else "**no**"
            yield Pair(f"`{method}`, {name}, {small(epsilon)}", *runs, *ratios, same)


def _load_kernels():
    estimate(SLOW, 1e-4)
    estimate(Problem(Square(), ROUGH.pose().field), 1e-2)


def _seconds(problem, epsilon, method):
    return estimate(problem, epsilon, method=method).seconds
