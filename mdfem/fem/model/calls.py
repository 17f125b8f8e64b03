"""Calls a model's function, and keeps what it raises for the message that names the inputs."""

import inspect
import math
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mdfem.errors import InputError, IntegrandError
from mdfem.fem.model.fields import FieldSample, Tables
from mdfem.fem.model.returned import names_of, values_of
from mdfem.inputs.uncertainty import Realisations, Uncertainty
from mdfem.integrand.named import part_of
from mdfem.support.deadline import DeadlineError, admit, watched
from mdfem.support.memory import Memory
from mdfem.types import Floats

if TYPE_CHECKING:
    from mdfem.fem.model.meshes import NamedMeshes

_VECTORIZED, _WITH_FIELDS = 2**12, 64
"""The most samples in a vectorized call, and in one that has a mesh or fields."""


class Caller:
    """An exception counts as NaN, since it may come from a point too far out to matter."""

    def __init__(
        self,
        f: Callable[..., Any],
        uncertainty: Uncertainty,
        meshes: "NamedMeshes | None",
        vectorized: bool,
        memory: Memory,
    ) -> None:
        self._f, self._meshes, self._vectorized, self._memory = f, meshes, vectorized, memory
        self._tables = {name: Tables(name, own, memory) for name, own in uncertainty.fields.items()}
        self.samples = (_WITH_FIELDS if meshes or self._tables else _VECTORIZED) ** vectorized
        """The most points in one call."""
        self.names: tuple[str, ...] = ()
        """Those of all outputs, if the function returns a dict."""
        self.cause: Exception | None = None
        """The exception that `failure` last spoke of."""
        self._errors: dict[bytes, Exception] = {}
        self.fastest: dict[int, float] = {}
        """By level, the least seconds that a sample has taken."""

    def first_values(self, tried: Sequence[Realisations], level: int) -> tuple[Floats | None, int]:
        """Set the `names` by the first of these points at which the function does not raise.

        Returns the outputs if that is the very first point, and the number of points tried.
        """
        errors: list[Exception] = []
        for one in tried:
            if not isinstance(returned := self._call_twice(one, level), Exception):
                self.names = names_of(returned)
                return None if errors else self._read(returned, one)[0], 1 + len(errors)
            errors.append(returned)
        more = f", and failed at all {len(errors) - 1} other points tried" * (len(errors) > 1)
        place = f"{self._on(level)}for {tried[0].describe()}{more}"
        raise IntegrandError(f"{_account_of(errors[0])} {place}.") from errors[0]

    def values(self, some: Realisations, level: int) -> Floats:
        """Of shape (points, outputs), for at most `samples` points. The time is checked first."""
        with watched("evaluating the model"):
            return self._values(some, level)

    def _values(self, some: Realisations, level: int) -> Floats:
        returned = self._call_twice(some, level)
        if not isinstance(returned, Exception):
            return self._read(returned, some)
        if some.size == 1:
            self._errors[_key(some)] = returned
            value = math.inf if isinstance(returned, OverflowError) else math.nan
            return np.full((1, len(self.names) or 1), value)
        half = -(-some.size // 2)
        values = np.vstack([self._values(part_of(some, k, half), level) for k in (0, half)])
        if np.isfinite(values).all():
            raise IntegrandError(
                f"{_account_of(returned)} for {some.size} samples at once, but for none of them "
                "alone. With vectorized=True it must take arrays."
            ) from returned
        return values

    def _call_twice(self, some: Realisations, level: int) -> Any:
        """An exception may be a passing one, as from a file system or a program that `f` starts."""
        returned = self._call(some, level)
        return self._call(some, level) if isinstance(returned, Exception) else returned

    def _call(self, some: Realisations, level: int) -> Any:
        """What the function returns, or the exception that it raises."""
        keywords: dict[str, Any] = {
            name: own.copy() if self._vectorized else own[0] for name, own in some.inputs.items()
        }
        for name, modes in some.fields.items():
            keywords[name] = FieldSample(self._tables[name], modes, self._vectorized)
        if self._meshes:
            self._admit(self._meshes, level)
            keywords["mesh"] = self._meshes[level]
        begun = time.perf_counter()
        try:
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                returned = self._f(**keywords)
        except (DeadlineError, MemoryError):
            raise
        except Exception as error:
            return error
        seconds = (time.perf_counter() - begun) / some.size
        self.fastest[level] = min(seconds, self.fastest.get(level, math.inf))
        if self._meshes and self._meshes.was_changed(level):
            raise IntegrandError(
                "The model changed its mesh, which serves all calls. Make a new one from it, as "
                "mesh.morphed and mesh.with_boundaries do."
            )
        return returned

    def _admit(self, meshes: "NamedMeshes", level: int) -> None:
        """A call cannot be broken off, so none is begun on a new mesh unless it may end in time."""
        if level not in self.fastest:
            count = meshes.count(level)
            likely = (seconds * count / meshes.count(k) for k, seconds in self.fastest.items())
            admit(f"A call of the model on {count:,} cells", min(likely, default=0))
            self._memory.reserve(meshes.memory(level))

    def _read(self, returned: Any, some: Realisations) -> Floats:
        try:
            return values_of(returned, self.names, some.size if self._vectorized else None)
        except TypeError as error:
            raise IntegrandError(f"For {some.describe()}, the model returned {error}.") from None

    def failure(self, realisation: Realisations, level: int, values: Floats) -> str:
        """What went wrong at a point whose `values` are not all finite."""
        self.cause, column = self._errors.get(_key(realisation)), int(np.isfinite(values).argmin())
        name = f" as {self.names[column]}" if self.names else ""
        fault = (
            _account_of(self.cause) if self.cause else f"The model returned {values[column]}{name}"
        )
        return f"{fault} {self._on(level)}".rstrip()

    def forget_errors(self) -> None:
        self._errors, self.cause = {}, None

    def _on(self, level: int) -> str:
        return f"on a mesh of {self._meshes.count(level):,} cells " if self._meshes else ""


def check_signature(f: Callable[..., Any], keywords: Sequence[str]) -> None:
    """Require a function that can be called with just these keywords."""
    if not callable(f):
        raise InputError(f"f={f!r}: give a function with a keyword for each input and field.")
    try:
        signature = inspect.signature(f)
    except ValueError:  # Compiled functions may have none.
        return
    try:
        signature.bind(**dict.fromkeys(keywords))
    except TypeError as error:
        name = getattr(f, "__name__", "f")
        raise InputError(
            f"f={name}{signature}: it is called with the keywords ({', '.join(keywords)}), which "
            f"fails: {error}. It gets one for each input and field, and mesh if there is a domain."
        ) from None


def _key(one: Realisations) -> bytes:
    """In single precision, since the last bits of a correlated input depend on its batch."""
    numbers = [*one.inputs.values(), *(modes.y[0] for modes in one.fields.values())]
    return b"".join(np.arcsinh(own).astype(np.float32).tobytes() for own in numbers)


def _account_of(error: Exception) -> str:
    """What the function raised, and on which of its lines."""
    lines = traceback.extract_tb(error.__traceback__)[1:2]
    place = "".join(f" ({Path(line.filename).name}, line {line.lineno})" for line in lines)
    return f"The model raised {error!r}{place}"
