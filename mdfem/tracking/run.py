"""The life of one record in a store: started while the work goes on, then logged or ended."""

import shlex
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mdfem.errors import InputError, MdfemError
from mdfem.result import Result
from mdfem.tracking import logging_process
from mdfem.tracking.record import Record, results_of
from mdfem.tracking.store import probe
from mdfem.tracking.writer import end_run, log_progress, log_record, now, start_run

_STOP_SECONDS = 3.0
"""How long a run that was stopped waits for its store to open."""
_PROGRESS_SECONDS = 2.0
"""The least time between two reports of progress, and before the first."""


class TrackedRun:
    """The MLflow run of a record, which is in `folder`. Trouble with the store stops no work.

    Such trouble is passed to `warn`. A `strict` run raises it if it is a mistake in the input.
    If a signal stops the work, `salvage` writes a record of the result so far and returns it.
    """

    def __init__(
        self,
        uri: str,
        record: Record,
        folder: Path,
        warn: Callable[[str], None],
        salvage: Callable[[Record, Path, Result, str], Record],
        strict: bool,
        origin: Path | None = None,
    ) -> None:
        self._uri, self._record, self._folder = uri, record, folder
        self._warn, self._strict = warn, strict
        self._start = partial(logging_process.ask, uri, start_run, record, origin)
        self._starting: Future[str] | None = None
        self._salvage = salvage
        self._so_far: Result | None = None
        self._unsent: Result | None = None
        self._sending: Future[None] | None = None
        self._due = time.perf_counter() + _PROGRESS_SECONDS

    @contextmanager
    def running(self) -> Iterator[None]:
        """RUNNING from here on, and FAILED or KILLED if an exception leaves."""
        if self._strict:
            probe(self._uri)
        try:
            self._starting = self._start()
            self.poll()
            with _after_sigterm(lambda: self._kill("SIGTERM")):
                yield
        except Exception as error:
            self._end("FAILED", str(error) or repr(error))
            raise
        except BaseException as stop:
            self._kill(signal.Signals(getattr(stop, "number", signal.SIGINT)).name)
            raise

    def report(self, so_far: Result) -> None:
        """Keep the result so far, and send its numbers to the store when it is time."""
        self._so_far = self._unsent = so_far
        self.poll()

    def poll(self) -> None:
        """Do what is due, without waiting for another process."""
        self._note_start()
        if not (self._unsent and self._record["run_id"] and time.perf_counter() >= self._due):
            return
        # After a failure nothing more is sent, and `log` says what is wrong.
        if self._sending is None or (self._sending.done() and not self._sending.exception()):
            entries = results_of(self._unsent, self._record["reference"]) | {"converged": None}
            arguments = self._record, entries, now()
            self._sending = logging_process.ask(self._uri, log_progress, *arguments)
            self._unsent, self._due = None, time.perf_counter() + _PROGRESS_SECONDS

    def _note_start(self) -> None:
        """Once the store has answered the request to start the run, note its id or its error."""
        if self._starting is None or not self._starting.done():
            return
        starting, self._starting = self._starting, None
        try:
            self._record["run_id"] = starting.result()
        except (MdfemError, OSError) as error:
            if self._strict and isinstance(error, InputError):
                raise
            self._warn(f"{error} Computing all the same.")

    def log(self) -> str | None:
        """Log the record from disk. None, or else why that failed and how to log it."""
        self._unsent = None
        wait(filter(None, [self._starting]))
        self.poll()
        try:
            probe(self._uri)
            if self._record["run_id"] is None:
                self._record["run_id"] = self._start().result()
            logging_process.ask(self._uri, log_record, self._record, self._folder).result()
        except (MdfemError, OSError) as error:
            return why_not_logged(error, self._folder)
        return None

    def _kill(self, cause: str) -> None:
        """The disk gets the result so far before the store does. A whole record stays as it is."""
        record, self._unsent = None, None
        if self._so_far and "ended" not in self._record:
            with suppress(MdfemError):
                record = self._salvage(self._record, self._folder, self._so_far, cause)
        self._end("KILLED")
        if record and (run_id := self._record["run_id"]):
            with suppress(MdfemError, OSError):
                probe(self._uri)
                record["run_id"] = run_id
                logging_process.ask(self._uri, log_record, record, self._folder).result()

    def _end(self, status: str, reason: str | None = None) -> None:
        wait(filter(None, [self._starting]), _STOP_SECONDS if status == "KILLED" else None)
        with suppress(MdfemError, OSError):
            self._note_start()
            if (run_id := self._record["run_id"]) is not None:
                logging_process.ask(self._uri, end_run, run_id, status, reason).result()


def why_not_logged(error: Exception, folder: Path) -> str:
    """Why the record in `folder` is not in the store, and how to log it."""
    command = f"mdfem log {shlex.quote(str(folder))}"
    return f"{error} The result is safe on disk; log it later with: {command}"


@contextmanager
def _after_sigterm(act: Callable[[], None]) -> Iterator[None]:
    """Act on a SIGTERM whose handler lets the work go on.

    Submitit's does. Slurm sends it to a cancelled job, and then a SIGKILL that nothing can see.
    """
    before = signal.getsignal(signal.SIGTERM)
    if not callable(before) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: Any) -> None:
        signal.signal(signal.SIGTERM, before)  # A second act would wait for the first one's lock.
        before(number, frame)
        act()

    signal.signal(signal.SIGTERM, handle)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is handle:
            signal.signal(signal.SIGTERM, before)
