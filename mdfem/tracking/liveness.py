"""Whether the process behind a RUNNING run still exists."""

import json
import os
import socket
from contextlib import suppress
from pathlib import Path

import psutil

TAG = "mdfem.process"


def this_process() -> str:
    """A tag that names this process for good, although process ids are used again."""
    return json.dumps({"host": _host(), "pid": os.getpid(), "born": _birth(os.getpid())})


def has_died(tag: str | None) -> bool:
    """True only where it is certain. Nothing is known of processes on other machines."""
    try:
        process = json.loads(tag or "")
        if process["host"] != _host():
            return False
        return (
            psutil.Process(process["pid"]).status() == psutil.STATUS_ZOMBIE
            or abs(_birth(process["pid"]) - process["born"]) > 2
        )
    except psutil.NoSuchProcess:
        return True
    except (ValueError, KeyError, TypeError, psutil.Error):
        return False


def _birth(pid: int) -> float:
    """Seconds from boot, which a change of the clock leaves alone."""
    return round(psutil.Process(pid).create_time() - psutil.boot_time(), 2)


def _host() -> str:
    """The machine, and the container on it: each has process ids of its own."""
    namespace = 0
    with suppress(OSError):
        namespace = Path("/proc/self/ns/pid").stat().st_ino
    return f"{socket.gethostname()}/{namespace}"
