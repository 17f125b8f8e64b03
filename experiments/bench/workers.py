"""Long runs on two cores against one."""

from typing import NamedTuple

from experiments.bench.cases import SLOW, SLOW_MEAN
from experiments.bench.measure import factor, judged, small
from mdfem import estimate
from tests.presets import PRESETS

RUNS = [
    ("adaptive_mdfem", "cosine_2d_slow", SLOW, SLOW_MEAN, 1e-10),
    ("mdfem", "sine_1d_sparse", *PRESETS["sine_1d_sparse"][:2], 3e-6),
]


class Pair(NamedTuple):
    case: str
    two_workers: str
    one_worker: str
    ratio: str
    same_bits: str


def rows():
    estimate(SLOW, 1e-4)  # Loads the compiled kernels, as each worker must again.
    for method, name, problem, mean, epsilon in RUNS:
        two, one = (estimate(problem, epsilon, method=method, workers=n) for n in (2, 1))
        runs = (str(judged(result, mean)) for result in (two, one))
        same = "yes" if one.estimate == two.estimate else "**no**"
        case = f"`{method}`, `{name}`, {small(epsilon)}"
        yield Pair(case, *runs, factor(one.seconds / two.seconds), same)
