"""Workers on the cores of this machine."""

import io
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import cloudpickle

from mdfem.errors import MdfemError
from mdfem.integrand.base import Integrand
from mdfem.parallel.child import Child, ChildDiedError, can_fork
from mdfem.parallel.workers import TASKS_AHEAD, Outcome, Task, Workers, pack

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_RESTARTS = 2
_FORK_SAFE = {"mdfem", "numpy", "scipy", "skfem", *sys.stdlib_module_names}

_integrand: Any = None
"""In a worker, the one integrand that it serves."""


@dataclass
class _Job:
    task: Any
    future: Future[Any] | None = None
    """None until a worker has it."""


class ProcessWorkers(Workers):
    """Runs tasks in `count` processes, and in the calling one until those are ready.

    New interpreters take a second or two to load the solvers. Forked ones have them at once, with
    the meshes built so far, but a user's code may hold threads or devices that a fork would break.
    """

    def __init__(self, integrand: Integrand, count: int) -> None:
        super().__init__(integrand)
        self._count = count
        self._packed = pack(integrand)
        self._restarts = 0
        self._ready: dict[Child, Future[None]] = {}
        self._answered = threading.Event()
        self._forks = can_fork() and has_only_our_code(integrand)
        if not self._forks:
            self._start()

    def map(
        self, function: Callable[[Integrand, Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        tasks = iter(tasks)
        while not any(ready.done() for ready in self._ready.values()):
            if not (first := list(islice(tasks, 1))):
                return
            outcome = function(self.integrand, first[0])
            if not self._ready:  # A fork inherits what the first task has loaded.
                self.wait_until_ready()
            yield outcome
        window: deque[_Job] = deque()
        unsent: deque[_Job] = deque()
        while True:
            room = TASKS_AHEAD * self._count - len(window)
            unsent += (jobs := [_Job(task) for task in islice(tasks, room)])
            window += jobs
            if not window:
                return
            self._answered.clear()
            self._hand_out(function, unsent)
            future = window[0].future
            if future is None or not future.done():
                self._answered.wait()
            elif isinstance(future.exception(), ChildDiedError):
                self._restart()
                unsent = deque(window := deque(_Job(job.task) for job in window))
            else:
                window.popleft()
                yield future.result()

    def wait_until_ready(self) -> None:
        if not self._ready:
            self._start()
        wait(self._ready.values())

    def close(self) -> None:
        while self._ready:
            self._ready.popitem()[0].close()

    def _start(self) -> None:
        global _integrand
        fork = self._forks and can_fork()
        try:
            _integrand = self.integrand
            for _ in range(self._count):
                child = Child(_ONE_THREAD, fork)
                self._ready[child] = self._submit(child, _prepare, None if fork else self._packed)
        finally:
            _integrand = None

    def _hand_out(self, function: Callable[..., Any], unsent: deque[_Job]) -> None:
        """Give jobs to idle workers, and a second one to busy workers while plenty are left."""
        children = [child for child, ready in self._ready.items() if ready.done()]
        while unsent and children:
            child = min(children, key=lambda child: len(child.pending))
            if len(child.pending) > (len(unsent) > self._count):
                return
            job = unsent.popleft()
            job.future = self._submit(child, _perform, function, job.task)

    def _submit(self, child: Child, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future = child.submit(function, *arguments)
        future.add_done_callback(lambda _: self._answered.set())
        return future

    def _restart(self) -> None:
        """Replace the workers when one has died. Tasks are pure, so they can be done again."""
        self._restarts += 1
        if self._restarts > _RESTARTS:
            raise MdfemError(
                f"workers={self._count}: worker processes died {self._restarts} times. Each keeps "
                "its own meshes, so if memory ran out use fewer; workers=1 shows any other cause."
            )
        self.close()
        self._start()


def has_only_our_code(integrand: Integrand) -> bool:
    """Whether all the code in it is mdfem's, or that of libraries safe in forks and threads."""
    packages = set()

    class Inspector(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if callable(value):
                module = getattr(value, "__module__", None) or type(value).__module__
                packages.add(module.partition(".")[0])
            return super().reducer_override(value)

    Inspector(io.BytesIO()).dump(integrand)
    return packages <= _FORK_SAFE


def _prepare(packed: bytes | None) -> None:
    """Prepare a worker that was not forked. The first task will report any error."""
    global _integrand
    if packed is not None:
        _integrand = packed
        with suppress(Exception):
            _perform(lambda integrand, level: integrand.anchor(level), 0)


def _perform(function: Callable[[Integrand, Task], Outcome], task: Task) -> Outcome:
    global _integrand
    if isinstance(_integrand, bytes):
        _integrand = cloudpickle.loads(_integrand)
    return function(_integrand, task)
