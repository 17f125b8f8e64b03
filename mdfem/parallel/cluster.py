"""Workers of a Dask distributed cluster."""

import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib import import_module
from itertools import islice

import cloudpickle
import dask
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker

from mdfem.errors import InputError, MdfemError
from mdfem.integrand.base import Integrand
from mdfem.parallel import remote
from mdfem.parallel.workers import TASKS_AHEAD, Outcome, Task, Workers, pack

CONNECT_SECONDS = 4.0
"""The wait for a scheduler to answer."""
NO_WORKERS_SECONDS = 60.0
"""The wait for a worker while a cluster has none, unless Dask's own setting gives another."""
_DASK_TIMEOUT = "distributed.scheduler.no-workers-timeout"


class ClusterWorkers(Workers):
    """Runs tasks wherever a Dask scheduler sends them. Workers may come and go meanwhile."""

    def __init__(self, integrand: Integrand, scheduler: str) -> None:
        super().__init__(integrand)
        self._label = f"scheduler={scheduler}"
        self._run = uuid.uuid4().hex
        self._timeout = parse_timedelta(dask.config.get(_DASK_TIMEOUT, None) or NO_WORKERS_SECONDS)
        packed = pack(integrand)
        self._client = self._connect(scheduler)
        try:
            # As the result of a task, unlike scattered data, it outlives the workers that hold it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._packed = self._client.submit(bytes, packed, key=f"integrand-{self._run}")
            self._check_workers()  # An adaptive cluster starts none before it has that task.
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
                room = TASKS_AHEAD * self._threads - len(window)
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
        """Require workers with our source. Later ones check themselves, in `remote.perform`."""
        if not self._await_workers():
            raise InputError(
                f"{self._label}: it has no workers, and none came in {self._timeout:g} s. Start "
                f"some with `dask worker ADDRESS`, or wait longer with Dask's {_DASK_TIMEOUT}."
            )
        answers = self._client.run(
            lambda: import_module("mdfem.parallel.remote").SOURCE, on_error="return"
        )
        for worker, answer in answers.items():
            # A worker that has just died is the scheduler's business.
            if answer != remote.SOURCE and not isinstance(answer, OSError):
                raise remote.mismatch(f"{self._label}: the worker {worker}", answer, remote.SOURCE)

    def _await_workers(self) -> bool:
        """Count the cluster's threads, waiting a while for there to be any."""
        deadline = time.monotonic() + self._timeout
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.1)
        self._threads, self._counted = threads, time.monotonic()
        return True

    def _submit(self, job: bytes) -> Future:
        if self._client.status != "running":
            raise CancelledError
        arguments = (remote.SOURCE, self._run, self._packed, job)
        return self._client.submit(remote.perform, *arguments, pure=False)

    def _result(self, future: Future) -> bytes:
        while True:
            if time.monotonic() > self._counted + 1 and not self._await_workers():
                raise MdfemError(
                    f"{self._label}: it has had no workers for {self._timeout:g} s. "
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
