"""The error estimate: the forecast times safety factors, which the latest checks set.

    error = c·(2·truncation + 3·cubature)·max(t, p) + 2·t·finite element + rounding

Here c is the average of |mean|/size over the computed surpluses, and at least 1 if F may jump.
The factors t and p are 1, unless the check by terms or by points has found more than was forecast.
"""

from dataclasses import replace

import numpy as np

from mdfem.methods.adaptive.checks import Residual
from mdfem.methods.adaptive.forecast import Forecast
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.monitor import Errors
from mdfem.types import Floats, Mask

_TRUNCATION, _CUBATURE, _FINITE_ELEMENT = 2.0, 3.0, 2.0
"""Safety factors. Forecasts are right on average, and those of cubature scatter most."""
_CONTRADICTION = 4.0
"""A residual so many times its forecast in mean square shows a part of F that no term has."""
_MOST_FACTOR = 4.0


class SafetyFactors:
    """Each array has an entry for each output."""

    def __init__(self, outputs: int) -> None:
        self._by_terms, self._by_points = np.ones((2, outputs))
        """t and p: the factors by which each check last exceeded the forecast."""
        self._shown = np.zeros(outputs)
        """The error that the points last showed."""
        self._unexplained = np.zeros(outputs)
        """The same where the forecast is 0, so that no factor can account for it."""

    def factors(self, forecast: Forecast) -> Errors:
        """From the parts of a forecast to those of the error estimate."""
        both = np.maximum(self._by_terms, self._by_points)
        return _usual_factors(forecast) * Errors(both, both, self._by_terms, np.ones_like(both))

    def errors(self, forecast: Forecast) -> Errors:
        errors = forecast.errors * self.factors(forecast)
        return replace(errors, truncation=errors.truncation + self._unexplained)

    def note_terms(self, before: Forecast, after: Forecast, excess: Floats) -> None:
        """The drawn surpluses put the sum that was forecast `before` higher by `excess`."""
        old, new = (own.errors.total - own.errors.rounding for own in (before, after))
        self._by_terms = np.maximum(quotient(old + excess, np.maximum(old, new)), 1)

    def note_points(self, forecast: Forecast, residual: Residual) -> Mask:
        """The error is at least the size of R = F − S, measured as that of a surplus is.

        The forecast is refuted if E[R] is significantly beyond the error estimate, or if F may
        jump and either has an edge or an R far larger than forecast. Only a confidence interval
        counts then, and the error is at least |E[R]| plus twice its half-width. Returns where that
        is so. Elsewhere F passes for smooth, and the forecast holds even if the interval is wide.
        """
        expected, interval = (forecast.errors * _usual_factors(forecast)).total, residual.interval
        mean, size = np.abs(interval.value), residual.mean_square / forecast.sizes.scale
        missing = forecast.errors.stochastic + forecast.errors.rounding
        contradicted = (size > _CONTRADICTION * missing) | forecast.grid.evidence.has_edge
        refuted = (mean - interval.student > expected) | (contradicted & forecast.grid.may_jump)
        half_width = np.maximum(2 * interval.student, interval.half_width * forecast.grid.may_jump)
        self._shown = np.max(
            [forecast.mean_share * size, refuted * (mean + half_width), residual.too_rare], axis=0
        )
        self._raise_to(forecast, self._shown)
        return refuted

    def note_finer_mesh(self, forecast: Forecast, effect: Floats) -> None:
        """After the check by points, a finer mesh has shown this `effect` beyond the surrogate."""
        self._raise_to(forecast, np.maximum(self._shown, _FINITE_ELEMENT * effect))

    def cap(self) -> None:
        """Limit t and p, so that a check that failed is soon made again.

        The next rounds may well find the cause, and a large factor would refine all else in vain.
        """
        self._by_terms = np.minimum(self._by_terms, _MOST_FACTOR)
        self._by_points = np.minimum(self._by_points, _MOST_FACTOR)

    def _raise_to(self, forecast: Forecast, error: Floats) -> None:
        usual = forecast.errors * _usual_factors(forecast)
        shortfall = np.maximum(error - usual.total, 0)
        self._by_points = 1 + quotient(shortfall, usual.stochastic)
        self._unexplained = shortfall * (self._by_points == 1)


def _usual_factors(forecast: Forecast) -> Errors:
    """Where F may be rough, one slow variable may carry the error, unlike the average surplus."""
    share = np.maximum(forecast.mean_share, forecast.grid.may_jump)
    ones = np.ones_like(share)
    return Errors(_TRUNCATION * share, _CUBATURE * share, _FINITE_ELEMENT * ones, ones)
