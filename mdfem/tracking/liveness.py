"""Whether a process still exists: that of a RUNNING run, or the command that started this one."""

import json
import os
import socket
import time
from contextlib import suppress
from pathlib import Path

import psutil

from mdfem.parallel.child import Listener

TAG = "mdfem.process"
_GRACE_SECONDS = 3600.0


def this_process() -> str:
    """A tag that names this process for good, although process ids are used again."""
    pid = os.getpid()
    return json.dumps({"host": _host(), "boot": _boot(), "pid": pid, "born": _birth(pid)})


def has_died(tag: str, started: float, budget: str | None = None, local: bool = False) -> bool:
    """Whether the process with this tag has gone, whose run `started` with a `budget` of seconds.

    Only those of this kernel and container can be looked up, and a host name does not tell: it
    may be shared. The others have died once their run is long overdue, or if they wrote to a
    `local` store before this machine started. A run that ends after all is FINISHED as usual.
    """
    try:
        process = json.loads(tag)
        same_name = process["host"] == _host()
        if same_name and process.get("boot", _boot()) == _boot():
            return (
                psutil.Process(process["pid"]).status() == psutil.STATUS_ZOMBIE
                or abs(_birth(process["pid"]) - process["born"]) > 2
            )
        if same_name and local and started < psutil.boot_time():
            return True
        return time.time() > started + 2 * float(budget or "inf") + _GRACE_SECONDS
    except psutil.NoSuchProcess:
        return True
    except (ValueError, KeyError, TypeError, psutil.Error):
        return False


def end_with(tag: str) -> None:
    """End this process and its descendants once the process with this tag has died.

    A command that is killed by SIGKILL cannot stop what it has started, so that has to watch.
    """

    def watch() -> None:
        while not has_died(tag, time.time()):
            time.sleep(0.5)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    Listener(target=watch, daemon=True).start()


def _boot() -> str:
    """What tells one running kernel from all others, where the system has it."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


def _birth(pid: int) -> float:
    """Seconds from boot, which a change of the clock leaves alone."""
    return round(psutil.Process(pid).create_time() - psutil.boot_time(), 2)


def _host() -> str:
    """The machine, and the container on it: each has process ids of its own."""
    namespace = 0
    with suppress(OSError):
        namespace = Path("/proc/self/ns/pid").stat().st_ino
    return f"{socket.gethostname()}/{namespace}"
