"""A second process for the store, since loading MLflow takes as long as a typical run."""

import gc
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from typing import Any, TypeVar

from mdfem.errors import MdfemError
from mdfem.parallel.child import Child

T = TypeVar("T")

_processes: list[Child] = []


@contextmanager
def started() -> Iterator[None]:
    """Within this, `ask` is answered by another process, which starts to load MLflow at once."""
    with closing(Child()) as process:
        process.submit(_load_mlflow)
        _processes.append(process)
        try:
            yield
        finally:
            _processes.pop()


def ask(uri: str, function: Callable[..., T], *arguments: Any) -> Future[T]:
    """The future of `function(store, *arguments)`. With no live process, it is done here."""
    if _processes and _processes[-1].alive:
        return _processes[-1].submit(_call, uri, function, *arguments)
    future: Future[T] = Future()
    try:
        future.set_result(_call(uri, function, *arguments))
    except (MdfemError, OSError) as error:
        future.set_exception(error)
    return future


def _load_mlflow() -> None:
    # It has to outlast a signal to the whole group, to mark the run as KILLED.
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    gc.disable()
    # MLflow does without these, as in its skinny build, and then loads in three quarters the time.
    sys.modules.update(pandas=None, pyarrow=None)  # type: ignore[call-overload]
    with suppress(ImportError):
        import_module("mlflow")


def _call(uri: str, function: Callable[..., T], *arguments: Any) -> T:
    from mdfem.tracking.store import connect

    return function(connect(uri), *arguments)
