"""Workers of a Dask distributed cluster."""

import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice

import cloudpickle
from distributed import Client, Future, KilledWorker

from mdfem.errors import InputError, MdfemError
from mdfem.integrand.base import Integrand
from mdfem.parallel import remote
from mdfem.parallel.workers import Outcome, Task, Workers
from mdfem.version import __version__

CONNECT_SECONDS = 4.0
"""The wait for a scheduler to answer, and again for its first worker."""
DESERTED_SECONDS = 60.0
"""The wait for a new worker once a cluster has lost them all."""


class ClusterWorkers(Workers):
    """Runs tasks wherever a Dask scheduler sends them. Workers may come and go meanwhile."""

    def __init__(self, integrand: Integrand, scheduler: str) -> None:
        super().__init__(integrand)
        self._label = f"scheduler={scheduler}"
        self._run = uuid.uuid4().hex
        packed = remote.pack(integrand)
        self._client = self._connect(scheduler)
        try:
            self._check_workers()
            # As the result of a task, unlike scattered data, it outlives the workers that hold it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._packed = self._client.submit(bytes, packed, key=f"integrand-{self._run}")
        except BaseException:
            self._client.close()
            raise

    def map(
        self, function: Callable[[Integrand, Task], Outcome], tasks: Iterable[Task]
    ) -> Iterator[Outcome]:
        jobs = (cloudpickle.dumps((function, task)) for task in tasks)
        window: deque[Future] = deque()
        try:
            while True:
                room = remote.TASKS_AHEAD * self._threads - len(window)
                window.extend(self._submit(job) for job in islice(jobs, max(room, 0)))
                if not window:
                    return
                yield pickle.loads(self._result(window[0]))
                window.popleft()
        except (CancelledError, OSError) as error:
            if self._client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise MdfemError(
                f"{self._label}: the connection was lost. Restart the scheduler and run again."
            ) from error
        finally:
            for future in window:
                future.release()

    def close(self) -> None:
        with suppress(Exception):  # The cluster may be gone.
            self._client.run(remote.forget, self._run, on_error="ignore")
        self._client.close()

    def _connect(self, scheduler: str) -> Client:
        try:
            if not (isinstance(scheduler, str) and scheduler.strip()):
                raise ValueError("this is no address")
            return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"{self._label}: no Dask scheduler answers there ({error}). Give the address "
                "that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
            ) from error

    def _check_workers(self) -> None:
        if not self._await_workers(CONNECT_SECONDS):
            raise InputError(
                f"{self._label}: it has no workers. Start some with `dask worker ADDRESS`."
            )
        versions = self._client.run(lambda: __import__("mdfem").__version__, on_error="return")
        for worker, version in versions.items():
            # A worker that has just died is the scheduler's business.
            if version != __version__ and not isinstance(version, OSError):
                raise InputError(
                    f"{self._label}: asked for its mdfem, the worker {worker} answered "
                    f"{version!r}. Install mdfem {__version__} on the scheduler and all workers."
                )

    def _await_workers(self, seconds: float) -> bool:
        """Count the cluster's threads, waiting at most `seconds` for there to be any."""
        deadline = time.monotonic() + seconds
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.1)
        self._threads, self._counted = threads, time.monotonic()
        return True

    def _submit(self, job: bytes) -> Future:
        if self._client.status != "running":
            raise CancelledError
        return self._client.submit(remote.perform, self._run, self._packed, job, pure=False)

    def _result(self, future: Future) -> bytes:
        while True:
            if time.monotonic() > self._counted + 1 and not self._await_workers(DESERTED_SECONDS):
                raise MdfemError(
                    f"{self._label}: it has had no workers for {DESERTED_SECONDS:g} s. "
                    "Start some with `dask worker ADDRESS` and run again."
                )
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if future.status == "error":
                    return future.result()
            except KilledWorker as error:
                raise MdfemError(
                    f"{self._label}: one task killed several workers in turn. Each thread keeps "
                    "its own meshes, so raise their --memory-limit or use --nthreads 1."
                ) from error
