"""Workers on the cores of this machine."""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from itertools import islice

import cloudpickle
import psutil
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor, process_executor

from mdfem.errors import MdfemError
from mdfem.integrand.base import Integrand
from mdfem.parallel import remote
from mdfem.parallel.workers import Outcome, Task, Workers

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_RESTARTS = 2

_packed = b""
"""In a worker, the one integrand that it serves."""


class ProcessWorkers(Workers):
    """Runs tasks in `count` processes, and in the calling one while those are starting."""

    def __init__(self, integrand: Integrand, count: int) -> None:
        super().__init__(integrand)
        self._count = count
        self._packed = remote.pack(integrand)
        self._restarts = 0
        self._start()

    def map(
        self, function: Callable[[Integrand, Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        tasks = iter(tasks)
        while not self._ready.done():
            if not (first := list(islice(tasks, 1))):
                return
            yield function(self.integrand, first[0])
        jobs = (cloudpickle.dumps((function, task)) for task in tasks)
        window: deque[tuple[bytes, Future[bytes]]] = deque()
        try:
            while True:
                room = remote.TASKS_AHEAD * self._count - len(window)
                window.extend((job, self._submit(job)) for job in islice(jobs, room))
                if not window:
                    return
                if isinstance(window[0][1].exception(), BrokenProcessPool):
                    self._restart()
                    window = deque((job, self._submit(job)) for job, _ in window)
                else:
                    yield pickle.loads(window.popleft()[1].result())
        finally:
            for _, future in window:
                future.cancel()

    def wait_until_ready(self) -> None:
        wait([self._ready])

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)

    def _start(self) -> None:
        self._pool = ProcessPoolExecutor(
            self._count, initializer=_settle, initargs=(os.getpid(), self._packed), env=_ONE_THREAD
        )
        self._ready: Future[int] = self._pool.submit(os.getpid)

    def _restart(self) -> None:
        """Replace a pool that has lost a process. Tasks are pure, so they can be done again."""
        self._restarts += 1
        if self._restarts > _RESTARTS:
            raise MdfemError(
                f"workers={self._count}: worker processes died {self._restarts} times. Each keeps "
                "its own meshes, so if memory ran out use fewer; workers=1 shows any other cause."
            )
        self.close()
        self._start()

    def _submit(self, job: bytes) -> Future[bytes]:
        try:
            return self._pool.submit(_perform, job)
        except BrokenProcessPool as error:
            failed: Future[bytes] = Future()
            failed.set_exception(error)
            return failed


def _settle(driver: int, packed: bytes) -> None:
    """Prepare a new worker."""
    global _packed
    _packed = packed
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the driver to handle.
    threading.Thread(target=_die_with, args=(driver,), daemon=True).start()
    # loky would take growing meshes for a leak, and replace the worker that has just built them.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    # Load compiled code before reporting for work. The first task will report any error.
    with suppress(Exception), remote.borrow("", packed) as integrand:
        integrand.anchor(0)


def _die_with(driver: int) -> None:
    with suppress(psutil.Error):
        process = psutil.Process(driver)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def _perform(job: bytes) -> bytes:
    return remote.perform("", _packed, job)
