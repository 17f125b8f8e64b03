"""SIGINT, SIGTERM and SIGHUP as one exception, so that a run can end itself as KILLED.

A batch system's warning of a job's time limit ends the budget instead.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mdfem.support.deadline import end_budget

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
_received: list[int] = []
_warnings: list[str] = []


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def check() -> None:
    """Raise again for a signal whose exception a library has swallowed or replaced."""
    if _received:
        raise Stopped(_received[0])


def forget() -> None:
    """Drop the signals received, for a command whose normal end is a signal."""
    _received.clear()


@contextmanager
def stoppable() -> Iterator[None]:
    """Within this, the first signal raises `Stopped`, and a second ends the process at once."""
    _received.clear()
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.getsignal(number) for number in numbers}
    hook = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if _received else hook(lost)
    for number in numbers:
        if before[number] is not signal.SIG_IGN or number == signal.SIGINT:  # Respect nohup.
            signal.signal(number, _stop)
    try:
        yield
    finally:
        sys.unraisablehook = hook
        for number, handler in before.items():
            signal.signal(number, handler)
        check()


def heed_time_limit() -> None:
    """For the rest of a submitit job, let the warning of its time limit end the budget.

    Submitit's own handler would give up the job, and its estimate with it. That handler still gets
    a warning that follows SIGTERM: the job is then being preempted, and is put back in the queue.
    """
    warning = signal.Signals[f"SIG{os.environ.get('SUBMITIT_PREEMPT_SIGNAL', 'USR2')}"]
    requeue, bypass = signal.getsignal(warning), signal.getsignal(signal.SIGTERM)

    def warned(number: int, frame: Any) -> None:
        _warnings.append(
            "The job was about to reach its time limit. Raise hydra.launcher.timeout_min."
        )
        repeat_warning()

    def terminated(number: int, frame: Any) -> None:
        signal.signal(warning, requeue)
        if callable(bypass):
            bypass(number, frame)

    signal.signal(warning, warned)
    signal.signal(signal.SIGTERM, terminated)


def repeat_warning() -> None:
    """End the budget if the warning has come. A run that only warms up may have used it up."""
    if _warnings:
        end_budget(_warnings[0])


def _stop(number: int, frame: Any) -> None:
    _received.append(number)
    signal.signal(number, signal.SIG_DFL)
    raise Stopped(number)
