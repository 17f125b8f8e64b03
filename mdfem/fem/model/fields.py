"""A sample of a random field as a function of position, which is what a model is handed.

A weak form asks for the field at the same quadrature points many times, and so does the next
sample. A particle's path asks at one new point after another. Three ways serve these:

- The modes of a Matérn field add up to one spline for each sample, which is cheap anywhere.
- Other modes are tabulated at the points, and the tables are kept for later samples.
- At a few points they are not kept, and all modes are evaluated in one go.

The way depends only on the arguments, so what happens to be kept changes no bit.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from mdfem.fields.expansion import Expansion
from mdfem.inputs.uncertainty import Modes
from mdfem.support.deadline import check_time
from mdfem.support.memory import Memory
from mdfem.types import Floats

_FEW_POINTS = 8
_TABLE_NUMBERS = 2**17
"""A table holds an octave of modes, or as much of one as has so many numbers."""
_SPLINE_BYTES = 2**26
"""What the splines of one call of the model may keep, for each field."""
_RECENT = 4
"""A sample remembers its values at so many sets of points: those of cells, of facets, and so on."""


class Tables:
    """The mean and the modes of a field at the points that it has been asked for."""

    def __init__(self, name: str, field: Expansion, memory: Memory) -> None:
        self.name, self.field, self.dim = name, field, len(field.anisotropy)
        self._memory, self._key = memory, object()

    def mean(self, x: Floats) -> Floats:
        if self.field.constant(0):
            return self._constant_mean
        if x.shape[1] <= _FEW_POINTS:
            return self.field.mean(x)
        return self._kept((_digest(x), 0), partial(self.field.mean, x))

    @cached_property
    def _constant_mean(self) -> Floats:
        return self.field.mean(np.zeros((self.dim, 1)))

    def add_up(self, modes: Modes, x: Floats) -> Floats:
        """Σ y_j·φ_j(x), of shape (samples, n)."""
        if x.shape[1] <= _FEW_POINTS:
            return modes.y @ self.field.modes(modes.numbers, x)
        total, digest = np.zeros((len(modes.y), x.shape[1])), _digest(x)
        for run, columns in self._runs(modes, x.shape[1]):
            y = np.zeros((len(total), len(run)))
            y[:, modes.numbers[columns] - run.start] = modes.y[:, columns]
            total += y @ self._kept((digest, run.start), partial(self._table, run, x))
        return total

    def _runs(self, modes: Modes, points: int) -> Iterator[tuple[range, slice]]:
        """The modes of each table that is needed, and their columns in `modes`."""
        longest, start = 1 << max(0, (_TABLE_NUMBERS // points).bit_length() - 1), 0
        while start < len(modes.numbers):
            j = int(modes.numbers[start])
            length = min(1 << (j.bit_length() - 1), longest)
            run = range(j - j % length, j - j % length + length)
            stop = int(np.searchsorted(modes.numbers, run.stop))
            yield run, slice(start, stop)
            start = stop

    def _table(self, run: range, x: Floats) -> Floats:
        check_time("laying the modes on a mesh")
        return np.array(list(map(self.field.at(x), run)))

    def _kept(self, key: tuple[bytes, int], build: Callable[[], Floats]) -> Floats:
        if (table := self._memory.get((self._key, key))) is None:
            table = build()
            self._memory.reserve()
            self._memory.put((self._key, key), table)
        return table


class FieldSample:
    """Maps points of shape (d, …) to values of shape (…), or if `vectorized` (…, samples)."""

    def __init__(self, tables: Tables, modes: Modes, vectorized: bool) -> None:
        active = np.flatnonzero(modes.y.any(axis=0))
        active = active[np.argsort(modes.numbers[active])]
        self._tables, self._modes = tables, Modes(modes.numbers[active], modes.y[:, active])
        self._vectorized = vectorized
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=_RECENT)

    def __call__(self, points: ArrayLike) -> Floats:
        x, dim = np.asarray(points, dtype=float), self._tables.dim
        if dim == 1 and x.shape[:1] != (1,):
            x = x[None]
        if x.shape[:1] != (dim,):
            raise ValueError(
                f"The field {self._tables.name} takes points of shape ({dim}, ...), as w.x is, "
                f"and was given the shape {x.shape}"
            )
        values = self._remembered(x.reshape(dim, -1)).T.reshape(*x.shape[1:], len(self._modes.y))
        return values if self._vectorized else values[..., 0][()]

    def _remembered(self, x: Floats) -> Floats:
        if x.shape[1] <= _FEW_POINTS:
            return self._at(x)
        for known, values in self._recent:
            if np.array_equal(known, x):
                return values.copy()
        self._recent.appendleft((x := x.copy(), values := self._at(x)))
        return values.copy()

    def _at(self, x: Floats) -> Floats:
        """Of shape (samples, n)."""
        if not (len(self._modes.numbers) and x.size):
            total = np.zeros((len(self._modes.y), x.shape[1]))
        elif self._splines:
            total = np.array([spline(x) for spline in self._splines])
        else:
            total = self._tables.add_up(self._modes, x)
        total += self._tables.mean(x)
        return np.exp(total) if self._tables.field.law == "lognormal" else total

    @cached_property
    def _splines(self) -> list[Callable[[Floats], Floats]]:
        """One for each sample, or none if the field is not of that kind."""
        (numbers, y), field = self._modes, self._tables.field
        return [*filter(None, (field.spline(numbers, own, _SPLINE_BYTES / len(y)) for own in y))]


def _digest(x: Floats) -> bytes:
    return hashlib.sha1(np.ascontiguousarray(x).data, usedforsecurity=False).digest()
