"""SIGINT, SIGTERM and SIGHUP as one exception, so that a run can end itself as KILLED."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
_received: list[int] = []


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def check() -> None:
    """Raise again for a signal whose exception a library has swallowed or replaced."""
    if _received:
        raise Stopped(_received[0])


def forget() -> None:
    """For a command that a signal is meant to end."""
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


def _stop(number: int, frame: Any) -> None:
    _received.append(number)
    signal.signal(number, signal.SIG_DFL)
    raise Stopped(number)
