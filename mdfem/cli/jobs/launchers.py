"""What Hydra's joblib and submitit launchers leave undone. Neither has a setting for it."""

import re
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from itertools import count
from typing import Any

from mdfem.cli.exits import CANCELLED, JobError
from mdfem.tracking.liveness import end_with, this_process

_QUEUE = "squeue --me --all --array --states=all --noheader --format=%i,%T"
_QUEUE_SECONDS = 15
_ENDED = ("COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL", "DEADLINE")

Lost = Callable[[int, Sequence[str], str], None]
"""It is told the number and the overrides of a job that gave no result, and why."""


@contextmanager
def supervised(launcher: str, lost: Lost) -> Iterator[None]:
    """Adjust the library behind the launcher whose class has this dotted name."""
    if "joblib" in launcher:
        _tie_joblib_workers()
    with _awaiting_all_jobs(lost) if "submitit" in launcher else nullcontext():
        yield


def _tie_joblib_workers() -> None:
    """Let every worker end with this process, also one that never gets a job."""
    from joblib.parallel import LokyBackend, register_parallel_backend

    class Backend(LokyBackend):
        def configure(self, *arguments: Any, **keywords: Any) -> int:
            keywords |= {"initializer": end_with, "initargs": (this_process(),)}
            return super().configure(*arguments, **keywords)

    register_parallel_backend("loky", Backend)


@contextmanager
def _awaiting_all_jobs(lost: Lost) -> Iterator[None]:
    """The launcher would give up at the first job that was cancelled, while others still run."""
    from submitit import Executor

    submit = Executor.map_array

    def map_array(executor: Executor, function: Any, *columns: Any) -> Any:
        jobs = submit(executor, function, *columns)
        overrides, _, numbers, *_ = columns
        states = _await(jobs)
        faults = [_fault(job, states.get(job.job_id)) for job in jobs]
        for number, words, fault in zip(numbers, overrides, faults, strict=True):
            if fault:
                lost(number, words, fault)
        if any(faults):
            raise JobError("Some jobs gave no result.")
        return jobs

    Executor.map_array = map_array  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        Executor.map_array = submit  # type: ignore[method-assign]


def _await(jobs: Sequence[Any]) -> dict[str, str]:
    """Wait for submitit's jobs. The result has, by id, the last state that Slurm's queue gave.

    Submitit asks only `sacct`, up to ten minutes late. That never hears of a job of an array which
    was cancelled while it waited, and a cluster need not have it.
    """
    from submitit import SlurmJob

    states: dict[str, str] = {}
    for second in count():
        if isinstance(jobs[0], SlurmJob) and second % _QUEUE_SECONDS == 0:
            with suppress(OSError, subprocess.SubprocessError):
                listed = subprocess.check_output(_QUEUE.split(), text=True, timeout=60)
                # A job that was cancelled before its start leaves the list at once.
                gone = {job: "CANCELLED" for job in states if states[job] == "PENDING"}
                states |= gone | dict(re.findall(r"(\S+),(\S+)", listed))
        if all(states.get(job.job_id) in _ENDED or job.done() for job in jobs):
            break
        time.sleep(1)
    return states


def _fault(job: Any, state: str | None) -> str | None:
    """Why a submitit job that has ended gave no result, or None if it gave one."""
    if (
        job.paths.result_pickle.exists()
        or (state := state if state in _ENDED else job.state) == "COMPLETED"
    ):
        # On a network file system the result may be late, and this waits for it.
        if job.exception() is None:
            return None
        state = "FAILED"
    if str(state).startswith("CANCELLED"):
        return CANCELLED
    shown = "" if state == "FINISHED" else f" as {state}"
    return f"submitit's job {job.job_id} ended{shown} with no result; see {job.paths.stderr}"
