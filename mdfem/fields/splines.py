"""Quintic splines on a uniform grid, compiled: SciPy's take ten times as long to evaluate."""

import numpy as np
from scipy.interpolate import make_interp_spline

from mdfem.compiled import compiled
from mdfem.types import Floats

LEAST_NODES = 6


def interpolate(table: Floats) -> Floats:
    """Splines through values of shape (functions, *nodes), with not-a-knot ends.

    The result holds their coefficients in uniform B-splines, four more along each axis.
    """
    for axis, size in enumerate(table.shape[1:], start=1):
        # The nodes, and two more points at each end, determine the coefficients.
        places = np.union1d(np.arange(size), [0.5, 1.5, size - 2.5, size - 1.5])
        values = make_interp_spline(np.arange(size), table, 5, axis=axis)(places)
        spline = make_interp_spline(places, values, 5, np.arange(-5, size + 5), axis=axis)
        table = np.moveaxis(spline.c, 0, axis)
    return np.ascontiguousarray(table)


def evaluate(coefficients: Floats, places: Floats) -> Floats:
    """One spline at places of shape (d, n), in steps of the grid from its first node."""
    solid = coefficients.reshape((1,) * (3 - coefficients.ndim) + coefficients.shape)
    return _evaluate(solid, np.ascontiguousarray(places))


@compiled()
def _evaluate(coefficients: Floats, places: Floats) -> Floats:
    unused = 3 - len(places)
    values, basis, first = np.empty(places.shape[1]), np.ones((3, 6)), np.zeros(3, np.int64)
    for n in range(len(values)):
        for axis in range(unused, 3):
            place = places[axis - unused, n]
            first[axis] = min(max(int(place), 0), coefficients.shape[axis] - 6)
            t = place - first[axis]
            for k, s in ((0, t), (1, 1 - t)):
                basis[axis, 5 - 5 * k] = s**5
                basis[axis, 4 - 3 * k] = 1 + s * (5 + s * (10 + s * (10 + s * (5 - 5 * s))))
                basis[axis, 3 - k] = 26 + s * (50 + s * (20 + s * (-20 + s * (10 * s - 20))))
        total = 0.0
        for i in range(6 if unused < 1 else 1):
            for j in range(6 if unused < 2 else 1):
                row = 0.0
                for k in range(6):
                    row += basis[2, k] * coefficients[first[0] + i, first[1] + j, first[2] + k]
                total += basis[0, i] * basis[1, j] * row
        values[n] = total
    return values / 120.0 ** len(places)
