"""What lets several threads work on one mesh: a workspace for each, and one builder at a time."""

import functools
import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")


class per_thread(Generic[T]):
    """A property that is computed once in each thread that reads it."""

    def __init__(self, make: Callable[[Any], T]) -> None:
        self._make, self._name = make, make.__name__

    def __get__(self, owner: Any, kind: type | None = None) -> T:
        try:
            return getattr(owner._own_to_thread, self._name)
        except AttributeError:
            local = vars(owner).setdefault("_own_to_thread", threading.local())
        setattr(local, self._name, value := self._make(owner))
        return value


def one_at_a_time(function: Callable[P, T]) -> Callable[P, T]:
    """For a function that extends a cache, which two threads must not do at once."""
    lock = threading.RLock()

    @functools.wraps(function)
    def locked(*arguments: P.args, **keywords: P.kwargs) -> T:
        with lock:
            return function(*arguments, **keywords)

    return locked
