"""`Result.surrogate` of a regression, which takes no further evaluation."""

import math
from collections.abc import Sequence

import numpy as np

from mdfem.statistics.regression.crossfit import CrossFit, half_width
from mdfem.statistics.regression.fit import Degrees
from mdfem.statistics.surrogate import Fit, LazySurrogate


class FittedSurrogate(LazySurrogate):
    """For each output, the mean of its polynomials.

    Since the square is convex, its mean square error is at most the mean of theirs, which the
    points that they have not seen estimate.
    """

    def __init__(self, fits: Sequence[CrossFit]) -> None:
        points, degrees, tables, errors = fits[0].points, list[Degrees](), [], []
        for column, fit in zip(np.eye(len(fits)), fits, strict=True):
            for own in fit.fits:
                degrees += own
                tables.append(np.outer([*own.values()], column * fit.scale / len(fit.fits)))
            square = fit.square + half_width(fit.weights * fit.residuals**2)
            errors.append(fit.scale * math.sqrt(square) + fit.rounding)
        self._build = None
        vars(self)["_fit"] = Fit(
            points.expansion(np.array(degrees), np.vstack(tables)),
            np.array([fit.offset for fit in fits]),
            dict(zip((None, *points.model.outputs), errors, strict=True)),
            points.model.dimension,
        )
