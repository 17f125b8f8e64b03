"""Holds each process of a run to `budget.memory_gb`, by a fixed model and by measurement.

The model decides which meshes a run may use, so that a seed gives the same bits on any machine.
The measured resident set only empties caches, which changes no result, or stops the run.
"""

import ctypes
import gc
import math
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import psutil

from mdfem.support.deadline import DeadlineError, advice
from mdfem.types import Floats

GB = 2**30
_LIBRARIES = 0.4 * GB
"""Python, the compiled solvers and MLflow, as the `mdfem` command holds them."""
_PLANNED, _FATAL = 1.1, 1.15
"""The multiples of the budget that the model may fill, and at which a measurement stops a run."""
_LEAST_CACHE, CACHE_BYTES = 2**25, 2**30
_FRESH_SECONDS = 0.005
"""A measurement that found ample room holds for so long. Each takes as long as a small solve."""
_after_collection = [0]


def room(budget_gb: float) -> float:
    """The bytes that a budget leaves for meshes and tables. They never fall as it grows.

    A budget too small for the libraries counts without them, up to an eighth of a GB.
    """
    return min(budget_gb * GB, max(_PLANNED * budget_gb * GB - _LIBRARIES, GB / 8))


def shortage(budget_gb: float, size: float) -> str | None:
    """The advice to give, if a budget has no room for so many bytes."""
    if size > room(budget_gb):
        return advice("memory_gb", budget_gb, (size + _LIBRARIES) / GB)
    return None


def resident() -> int:
    """The bytes in this process's resident set."""
    return int(_process(os.getpid()).memory_info().rss)


def release_freed_memory() -> None:
    """Return the meshes of earlier runs to the system, if the process has grown much since then.

    A collection takes longer than a small run does.
    """
    if resident() > max(_LIBRARIES, _after_collection[0] + _LEAST_CACHE):
        gc.collect()
        _trim()
        _after_collection[0] = resident()


class Memory:
    """The budget of one run in one process, and its cache of arrays that can be built again."""

    def __init__(self, budget_gb: float = math.inf) -> None:
        self._budget_gb, self._reason = budget_gb, ""
        self._arrays: OrderedDict[object, Floats] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()
        self.workers = 1
        """Each worker may take the budget, so threads that share a process may take it together."""
        self._ample_until = 0.0
        self._callers = max(0, resident() - _LIBRARIES)
        """What the caller held before the run, such as a notebook's data. It does not count."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, (self._budget_gb,)

    def get(self, key: object) -> Floats | None:
        with self._lock:
            if key in self._arrays:
                self._arrays.move_to_end(key)
            return self._arrays.get(key)

    def put(self, key: object, array: Floats) -> None:
        with self._lock:
            self._bytes += array.nbytes * (key not in self._arrays)
            self._arrays[key] = array
        self._evict(CACHE_BYTES)

    def reserve(self, size: float = 0.0) -> float:
        """Evict arrays until `size` more bytes fit the budget.

        Returns the resident bytes to expect with them, or 0 if they fitted at once.
        """
        if size <= _LEAST_CACHE and time.perf_counter() < self._ample_until:
            return 0.0
        # A caller that holds little, such as a sweep between its jobs, gets no allowance.
        allowance = self._callers * (self._callers > _LIBRARIES)
        excess = resident() + size - self.workers * self._budget_gb * GB - allowance
        self._ample_until = (excess < -4 * _LEAST_CACHE) * (time.perf_counter() + _FRESH_SECONDS)
        if excess > 0:
            self._evict(max(_LEAST_CACHE, self._bytes - excess))
            _trim()
        return resident() + size if excess > 0 else 0.0

    def exceeded(self, size: float = 0.0) -> str | None:
        """The reason to stop, if the process with so many more bytes passes the budget.

        Later calls give the same reason. A process below 0.5 GB is never stopped, since compiling
        the solvers takes that much.
        """
        total = (self.reserve(size) - self._callers) / self.workers
        if not self._reason and total > _FATAL * max(self._budget_gb, 0.5) * GB:
            self._reason = f"The memory ran out. {advice('memory_gb', self._budget_gb, total / GB)}"
        return self._reason or None

    def require(self, size: float) -> None:
        """Stop the run before it allocates more than fits. Small sizes are always let through."""
        if size <= _LEAST_CACHE:
            self.reserve(size)
        elif reason := self.exceeded(size):
            raise DeadlineError(reason)

    def _evict(self, kept: float) -> None:
        with self._lock:
            while self._bytes > kept:
                self._bytes -= self._arrays.popitem(last=False)[1].nbytes


_memory: ContextVar[Memory] = ContextVar("memory")


@contextmanager
def memory_limit(budget_gb: float) -> Iterator[None]:
    """The integrands and monitors that are made within this share one `Memory`."""
    release_freed_memory()
    token = _memory.set(Memory(budget_gb))
    try:
        yield
    finally:
        _memory.reset(token)


def run_memory() -> Memory:
    """The `Memory` of the run in progress. Outside a run, a new one with no limit."""
    return _memory.get(None) or Memory()


@cache
def _process(pid: int) -> psutil.Process:
    return psutil.Process(pid)


def _trim() -> None:
    """Ask glibc to return freed pages, which it would keep in the resident set."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
