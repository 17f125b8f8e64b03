"""What is known of the variables before any of their terms is computed."""

import numpy as np

from mdfem.integrand.base import SURVEY_BYTES
from mdfem.methods.monitor import Monitor
from mdfem.types import Floats

_MOST = 2**18
_MOST_KNOWN = 2**22
"""Where the rest is known in closed form, so are the masses, and they cost little."""
_SLOWEST = 0.95
"""Masses whose sum over (H/4, H] is more than this share of that over (H/16, H/4] do not decay."""
_STRIDE = 256


class Importance:
    """The survey of variables 1 to H, and an extrapolation to those beyond.

    Arrays are indexed by j itself; row 0 is zero.
    """

    mass: Floats
    """About |E[F(y_j)] − F(0)|, with a column for each output."""
    peak: Floats

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._integrand = monitor, monitor.integrand
        self.size, self.mass, self.peak = 0, np.zeros((1, self._integrand.columns)), np.zeros(1)
        self.reason: str | None = None
        """Why the survey cannot go further, once it has tried to."""
        self._rest: Floats | None = None
        self._extend(max(16, self._integrand.lookahead))
        while not self.decays and self.widen():
            pass
        self.omitted = self._integrand.omitted()

    @property
    def complete(self) -> bool:
        return self.size == self._integrand.dimension

    @property
    def decays(self) -> bool:
        """Whether `tail` can be trusted."""
        return self.complete or self._rest is not None or bool((self._ratio < _SLOWEST).all())

    @property
    def tail(self) -> Floats:
        """The summed mass of the variables beyond H: as surveyed, or else as a power of j."""
        if self.complete:
            return np.zeros(self._integrand.columns)
        if self._rest is not None:
            return self._rest
        ratio = np.minimum(self._ratio, _SLOWEST)
        return self._block(self.size) * ratio / (1 - ratio)

    def widen(self) -> bool:
        """Double H, if that can be done."""
        if self.size >= (_MOST if self._rest is None else _MOST_KNOWN):
            self.reason = f"The modes decay too slowly: those beyond j = {self.size} still matter."
        elif self._rest is not None and not self.complete:
            self.reason = self.reason or self._monitor.too_large(2 * SURVEY_BYTES * self.size)
        if self.complete or self.reason:
            return False
        self._extend(2 * self.size)
        return True

    @property
    def _ratio(self) -> Floats:
        outer, inner = self._block(self.size), self._block(self.size // 4)
        return np.divide(outer, inner, out=np.sign(outer), where=inner > 0)

    def _block(self, end: int) -> Floats:
        # A factor of four spans a whole level of wavelets in 1D and 2D, and gaps in the modes.
        return self.mass[end // 4 + 1 : end + 1].sum(axis=0)

    def _extend(self, size: int) -> None:
        size = min(size, self._integrand.dimension or size)
        surveys = []
        while self.size < size and not self.reason:
            end = min(size, self.size + _STRIDE) if self._rest is None else size
            surveys.append(self._integrand.survey(range(self.size + 1, end + 1)))
            self._monitor.charge(surveys[-1].solves, 0, 1)
            self.size, self._rest, self.reason = end, surveys[-1].rest, self._monitor.overrun()
        self.mass = np.vstack([self.mass, *(survey.mass for survey in surveys)])
        self.peak = np.concatenate([self.peak, *(survey.peak for survey in surveys)])
