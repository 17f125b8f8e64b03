"""What is known of the variables before any of their terms is computed."""

import numpy as np

from mdfem.methods.monitor import Monitor
from mdfem.types import Floats

_MOST = 2**18
_SLOWEST = 0.95
"""Masses whose sum over (H/4, H] is more than this share of that over (H/16, H/4] do not decay."""
_STRIDE = 256


class Importance:
    """The survey of variables 1 to H, and an extrapolation to those beyond.

    Arrays are indexed by j itself; row 0 is zero.
    """

    mass: Floats
    """About |E[F(y_j)] − F(0)|."""
    shares: Floats
    """How each variable's mass is spread over the patches. Rows add up to 1, or to 0."""
    peak: Floats

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._integrand = monitor, monitor.integrand
        self.size = 0
        self.reason: str | None = None
        """Why the survey cannot go further, once it has tried to."""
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
        return self.complete or self._ratio < _SLOWEST

    @property
    def tail(self) -> float:
        """The summed mass of the variables beyond H, if it keeps falling like a power of j."""
        if self.complete:
            return 0.0
        ratio = min(self._ratio, _SLOWEST)
        return self._block(self.size) * ratio / (1 - ratio)

    def widen(self) -> bool:
        """Double H, if that can be done."""
        if self.size >= _MOST:
            self.reason = f"The modes decay too slowly: those beyond j = {self.size} still matter."
        if self.complete or self.reason:
            return False
        self._extend(2 * self.size)
        return True

    @property
    def _ratio(self) -> float:
        outer, inner = self._block(self.size), self._block(self.size // 4)
        return outer / inner if inner else float(outer > 0)

    def _block(self, end: int) -> float:
        # A factor of four spans a whole level of wavelets in 1D and 2D, and gaps in the modes.
        return float(self.mass[end // 4 + 1 : end + 1].sum())

    def _extend(self, size: int) -> None:
        size = min(size, self._integrand.dimension or size)
        surveys = []
        while self.size < size and not self.reason:
            end = min(size, self.size + _STRIDE)
            surveys.append(self._integrand.survey(range(self.size + 1, end + 1)))
            self._monitor.charge(surveys[-1].solves, 0, 1)
            self.size, self.reason = end, self._monitor.overrun()
        local = np.vstack([survey.mass for survey in surveys])
        if self.size == len(local):
            self.mass = np.zeros(1)
            self.shares = self.peak = np.zeros((1, local.shape[1]))
        mass = local.sum(axis=1)
        self.mass = np.append(self.mass, mass)
        self.shares = np.vstack([self.shares, local / np.where(mass > 0, mass, 1)[:, None]])
        self.peak = np.vstack([self.peak, *(survey.peak for survey in surveys)])
