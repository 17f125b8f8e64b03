"""Clocks, memory gauges, and the rows of which the tables are made."""

import math
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from mdfem import estimate
from mdfem.parallel.workers import one_blas_thread

ROOT = Path(__file__).parents[2]


class SkippedError(Exception):
    """A group cannot be run here."""


class Row(NamedTuple):
    benchmark: str
    measured: str
    detail: str = ""


class Race(NamedTuple):
    case: str
    ours: str
    theirs: str
    ratio: str


class Run(NamedTuple):
    """One side of a comparison. A tolerance that it missed, or did not claim, is always shown."""

    seconds: float
    error: float
    tolerance: float
    converged: bool = True

    @property
    def met(self):
        return self.converged and self.error <= self.tolerance

    def __str__(self):
        missed = "" if self.error <= self.tolerance else ", **missed**"
        stopped = "" if self.converged else ", **stopped short**"
        return f"{duration(self.seconds)}, error {small(self.error)}{missed}{stopped}"


def judged(result, reference):
    return Run(result.seconds, abs(result.estimate - reference), result.epsilon, result.converged)


def best(problem, reference, *arguments, repeats=3, **options):
    """The fastest of some runs of `estimate`."""
    result, seconds = timed(lambda: estimate(problem, *arguments, **options), repeats)
    return judged(result, reference)._replace(seconds=seconds)


def race(case, ours, theirs):
    return Race(case, str(ours), str(theirs), factor(theirs.seconds / ours.seconds))


def ratio(benchmark, value, detail=""):
    return Row(benchmark, factor(value), detail)


def growth(benchmark, sizes, seconds, detail=""):
    """The factor in time for ten times the size, from the slope between two runs."""
    slope = math.log(seconds[1] / seconds[0]) / math.log(sizes[1] / sizes[0])
    runs = " and ".join(f"{n:,} in {duration(t)}" for n, t in zip(sizes, seconds, strict=True))
    return ratio(benchmark, 10**slope, runs + (detail and f"; {detail}"))


def factor(value):
    return f"{value:,.0f}×" if value >= 9.95 else f"{value:#.2g}×"


def small(value):
    return f"{value:.1e}".replace(".0e", "e").replace("e-0", "e-") if value else "0"


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 0.1 else ("ms", 1e3) if seconds >= 1e-4 else ("µs", 1e6)
    value = seconds * scale
    return f"{value:,.0f} {unit}" if value >= 9.95 else f"{value:#.2g} {unit}"


def timed(function, repeats=1):
    """The function's value, and the least of its wall times. Repeats end after two seconds."""
    times = []
    while len(times) < repeats and sum(times) < 2:
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return value, min(times)


def apart(function, *arguments):
    """A function's value in a new process, and that process's peak memory in GB."""
    # A spawned process would start from its parent's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function, arguments):
    with one_blas_thread():
        value = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return value, peak * (1 if sys.platform == "darwin" else 1024) / 1e9
