"""The error estimate: the forecast with its margins, raised by what the checks have found."""

import numpy as np

from mdfem.methods.adaptive.checks import Residual
from mdfem.methods.adaptive.forecast import Forecast
from mdfem.methods.adaptive.sizes import quotient
from mdfem.types import Floats

_SAFETY = np.array([[2.0], [3.0], [2.0], [1.0]])
"""For each part of the error. Forecasts are right on average; those of cubature scatter most."""
_CONTRADICTION = 4.0
"""A residual so many times its forecast in mean square shows a part of F that no term has."""


class ErrorEstimate:
    """Arrays have a column for each output, and parts a row for each field of `ErrorParts`."""

    def __init__(self, outputs: int) -> None:
        self._by_terms, self._by_points = np.ones((2, outputs))
        """The factors by which each check last exceeded the forecast."""
        self._shown, self._unexplained = np.zeros((2, outputs))
        """The error that the points last showed, and the same where the forecast was 0."""

    def factors(self, forecast: Forecast) -> Floats:
        """From the parts of a forecast to those of the error estimate."""
        factors = _margins(forecast)
        factors[:2] *= np.maximum(self._by_terms, self._by_points)
        factors[2] *= self._by_terms
        return factors

    def parts(self, forecast: Forecast) -> Floats:
        parts = forecast.parts * self.factors(forecast)
        parts[0] += self._unexplained
        return parts

    def take_terms(self, before: Forecast, after: Forecast, excess: Floats) -> None:
        """The drawn terms put the sum that was forecast `before` higher by `excess`."""
        old, new = (forecast.parts[:3].sum(axis=0) for forecast in (before, after))
        self._by_terms = np.maximum(quotient(old + excess, np.maximum(old, new)), 1)

    def take_points(self, forecast: Forecast, residual: Residual) -> None:
        """The residual F − S is measured as any surplus is.

        But if its mean is plainly beyond the estimate, or if F may jump and the residual's size
        contradicts the forecast, then the forecast is refuted and a confidence interval counts.
        """
        expected = (forecast.parts * _margins(forecast)).sum(axis=0)
        mean, size = np.abs(residual.mean), residual.square / forecast.sizes.scale
        refuted = mean - residual.half_width > expected
        contradicted = size > _CONTRADICTION * forecast.parts.sum(axis=0)
        refuted |= contradicted & forecast.grid.integrand.rough
        self._shown = np.maximum(forecast.share * size, refuted * (mean + 2 * residual.half_width))
        self._raise(forecast, self._shown)

    def take_hidden(self, forecast: Forecast, effect: Floats) -> None:
        """After the points, a finer mesh has shown this `effect` beyond the surrogate."""
        self._raise(forecast, np.maximum(self._shown, _SAFETY[2] * effect))

    def _raise(self, forecast: Forecast, error: Floats) -> None:
        parts = forecast.parts * _margins(forecast)
        missed, missing = np.maximum(error - parts.sum(axis=0), 0), parts[:2].sum(axis=0)
        self._by_points = 1 + quotient(missed, missing, 0)
        self._unexplained = missed * (missing == 0)

    def relent(self) -> None:
        """Have a check that failed made again soon: the next round may well find its cause."""
        self._by_terms = np.minimum(self._by_terms, _CONTRADICTION)
        self._by_points = np.minimum(self._by_points, _CONTRADICTION)


def _margins(forecast: Forecast) -> Floats:
    """Where F may be rough, one slow variable may carry the error, unlike the average surplus."""
    factors = _SAFETY * np.ones_like(forecast.parts)
    factors[:2] *= np.maximum(forecast.share, forecast.grid.integrand.rough)
    return factors
