"""numba's `njit`, with a disk cache that is neither required nor stale."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[F], F]:
    """`njit(**options)`, cached wherever numba finds a folder that it can write to.

    numba looks only at a function's own file before it trusts the cache, although code from other
    files is compiled into it. It names the cache after the function, so their hash joins the name.
    """

    def decorate(function: F) -> F:
        digest = hashlib.sha256()
        for name in sorted(_compiled_into(function.__module__, set())):
            with suppress(OSError):
                digest.update(Path(sys.modules[name].__file__ or "").read_bytes())
        function.__qualname__ += f"_{digest.hexdigest()[:8]}"
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # There is no such folder, so each process compiles for itself.
            return njit(**options)(function)

    return decorate


def _compiled_into(module: str, found: set[str]) -> set[str]:
    """A module, and those of its package that it takes compiled code from, directly or not."""
    found.add(module)
    package = module.partition(".")[0]
    for value in vars(sys.modules[module]).values():
        if isinstance(value, ModuleType):
            home = value.__name__
        elif type(value).__module__.startswith("numba."):
            home = getattr(value, "__module__", "")
        else:
            continue
        if home.startswith(f"{package}.") and home not in found:
            _compiled_into(home, found)
    return found
