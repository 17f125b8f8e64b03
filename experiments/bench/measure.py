"""Clocks, memory gauges and the row that every benchmark reports."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from mdfem.parallel.workers import one_blas_thread


class Row(NamedTuple):
    what: str
    figure: str
    target: str = ""
    met: bool | None = None
    detail: str = ""


def at_least(what, ratio, target, detail=""):
    return Row(
        what, f"{ratio:,.{0 if ratio >= 10 else 2}f}×", f"≥ {target:g}×", ratio >= target, detail
    )


def at_most(what, value, target, unit, detail=""):
    return Row(what, f"{value:.3g}{unit}", f"≤ {target:g}{unit}", value <= target, detail)


def timed(function, repeats=1):
    """The function's value, and the least of its wall times."""
    times = []
    for _ in range(repeats):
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
