"""The infinite expansion of a Gaussian Matérn field, scaled to a box around the domain."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdfem.fields.base import BaseExpansion, BaseField
from mdfem.fields.expansion import Spectrum, Stationary
from mdfem.fields.frame import Frame
from mdfem.fields.mode_table import ModeTable, table_work
from mdfem.fields.synthesis import Synthesis
from mdfem.fields.waves import SpectralModes
from mdfem.mesh.domain import Domain
from mdfem.support.lanes import WIDTH
from mdfem.types import Floats, Ints

_MOST_TABULATED = 2**15
"""At more points, the factors of a `ModeTable` would take much memory."""
_CALL_WORK, _ALONE = 1e6, 2
"""What Python adds to the work for one mode, and how much dearer a spline is outside a batch."""


class SpectralExpansion(BaseExpansion, Stationary):
    regular = True

    def __init__(
        self, field: BaseField, domain: Domain, variance: float, frame: Frame, waves: SpectralModes
    ) -> None:
        super().__init__(field, domain)
        self._frame, points = frame, frame(domain.mesh().points)
        self._sides = np.ptp(points, axis=1, keepdims=True)
        self._centre = points.min(axis=1, keepdims=True) + self._sides / 2
        self._variance, self._waves = variance, waves
        self._syntheses: dict[int, Synthesis] = {}

    @cached_property
    def count(self) -> int | None:  # type: ignore[override]
        """None, unless the field is so smooth that its leading modes hold all its variance."""
        complete = 1 - np.cumsum(self._waves.leading.squares) <= self._waves.tolerance
        return int(np.argmax(complete)) + 1 if complete[-1] else None

    def omitted(self, x: Floats) -> Floats:
        return np.full(x.shape[1], 2 * self._variance * self._waves.tolerance)

    def mode(self, j: int, x: Floats) -> Floats:
        waves, out = self._waves, np.zeros((x.shape[1], 1))
        if j > (self.count or j):
            return out[:, 0]
        place = j - len(waves.leading.squares)
        waves.sort_through(place)
        if place > 0 and (waves.indices[:, place - 1] >= waves.box).any():
            return math.sqrt(self._variance) * waves.wave(place - 1, self._unit(x))
        self.add_up(np.array([j]), np.ones((1, 1)), x, out)
        return out[:, 0]

    def at(self, x: Floats) -> Callable[[int], Floats]:
        if not self._tabulates(x.shape[1]):
            return super().at(x)
        table, scale = ModeTable(self._waves, self._unit(x)), math.sqrt(self._variance)
        return lambda j: scale * table.mode(j - 1) * (j <= (self.count or j))

    def add_up(self, variables: Ints, y: Floats, x: Floats, out: Floats) -> None:
        synthesis = self._synthesis(int(variables.max()))
        synthesis(variables - 1, math.sqrt(self._variance) * y, self._unit(x), out)

    def sums(self, y: Floats, x: Floats) -> Floats:
        if y.shape[1] not in (1, WIDTH) or not len(y):
            return super().sums(y, x)
        self.add_up(np.arange(1, len(y) + 1), y, x, out := np.empty((x.shape[1], y.shape[1])))
        return out

    def spline(self, numbers: Ints, y: Floats, room: float) -> Callable[[Floats], Floats]:
        synthesis = self._synthesis(int(numbers.max()))
        total = synthesis.spline(numbers - 1, math.sqrt(self._variance) * y, room)
        return lambda x: total(self._unit(x))

    def work(self, last: int, points: int) -> float:
        return self._synthesis(last).work(points)

    def memory(self, last: int) -> float:
        return self._synthesis(last).memory

    def mode_work(self, last: int, points: int) -> float:
        if self._tabulates(points):
            return _CALL_WORK + table_work(self._waves, points)
        return _CALL_WORK + _ALONE * self.work(last, points)

    def _tabulates(self, points: int) -> bool:
        by_spline = _ALONE * self.work(1, points)
        return points <= _MOST_TABULATED and table_work(self._waves, points) < by_spline

    def spectrum(self, variables: range) -> Spectrum:
        squares, frequencies, rest = self._waves.spectrum(variables.start - 1, variables.stop - 1)
        wavenumbers = self._frame.wavenumbers(frequencies / self._sides)
        return Spectrum(self._variance * squares, wavenumbers, self._variance * rest)

    def _unit(self, x: Floats) -> Floats:
        return (self._frame(x) - self._centre) / self._sides

    def _synthesis(self, last: int) -> Synthesis:
        count = self._waves.sort_through(last - len(self._waves.leading.squares))
        if count not in self._syntheses:
            self._syntheses[count] = Synthesis(self._waves, count)
        return self._syntheses[count]
