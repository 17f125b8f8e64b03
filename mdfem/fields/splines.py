"""Quintic splines on a uniform grid, compiled: SciPy's take ten times as long to evaluate."""

import numpy as np

from mdfem.support.compiled import compiled
from mdfem.support.lanes import WIDTH, load, spread, store
from mdfem.types import Floats

LEAST_NODES = 6


def interpolate(table: Floats) -> Floats:
    """Splines through values of shape (functions, *nodes), with not-a-knot ends.

    The result holds their coefficients in uniform B-splines, four more along each axis.
    """
    from scipy.interpolate import make_interp_spline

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


def evaluate_batch(coefficients: Floats, places: Floats, out: Floats) -> None:
    """Another spline in each lane. The lanes are the last axis of `coefficients` and of `out`."""
    solid = coefficients.reshape((1,) * (4 - coefficients.ndim) + coefficients.shape)
    _evaluate_batch(solid.reshape(-1, WIDTH), solid.shape[:3], np.ascontiguousarray(places), out)


@compiled(inline="always")
def _locate(place: float, size: int, basis: Floats, axis: int) -> int:
    """The index of the first of the six B-splines that are not zero at a place.

    Their values, times 120, are written to `basis[axis]`.
    """
    first = min(max(int(place), 0), size - 6)
    t = place - first
    for k, s in ((0, t), (1, 1 - t)):
        basis[axis, 5 - 5 * k] = s**5
        basis[axis, 4 - 3 * k] = 1 + s * (5 + s * (10 + s * (10 + s * (5 - 5 * s))))
        basis[axis, 3 - k] = 26 + s * (50 + s * (20 + s * (-20 + s * (10 * s - 20))))
    return first


@compiled(nogil=True, fastmath={"contract", "reassoc"})
def _evaluate(coefficients: Floats, places: Floats) -> Floats:
    unused = 3 - len(places)
    values, basis, first = np.empty(places.shape[1]), np.ones((3, 6)), np.zeros(3, np.int64)
    for n in range(len(values)):
        for axis in range(unused, 3):
            first[axis] = _locate(places[axis - unused, n], coefficients.shape[axis], basis, axis)
        total = 0.0
        for i in range(6 if unused < 1 else 1):
            for j in range(6 if unused < 2 else 1):
                row = 0.0
                for k in range(6):
                    row += basis[2, k] * coefficients[first[0] + i, first[1] + j, first[2] + k]
                total += basis[0, i] * basis[1, j] * row
        values[n] = total
    return values / 120.0 ** len(places)


@compiled(nogil=True)
def _evaluate_batch(flat: Floats, shape: tuple[int, ...], places: Floats, out: Floats) -> None:
    unused, scale = 3 - len(places), 120.0 ** -len(places)
    basis, first = np.ones((3, 6)), np.zeros(3, np.int64)
    for n in range(len(out)):
        for axis in range(unused, 3):
            first[axis] = _locate(places[axis - unused, n], shape[axis], basis, axis)
        # One sum for each of the six B-splines along the last axis, so that none waits for another.
        a = b = c = d = e = f = spread(0.0)
        for i in range(6 if unused < 1 else 1):
            for j in range(6 if unused < 2 else 1):
                row = ((first[0] + i) * shape[1] + first[1] + j) * shape[2] + first[2]
                weight = basis[0, i] * basis[1, j]
                a, b = a + weight * load(flat, row), b + weight * load(flat, row + 1)
                c, d = c + weight * load(flat, row + 2), d + weight * load(flat, row + 3)
                e, f = e + weight * load(flat, row + 4), f + weight * load(flat, row + 5)
        near = basis[2, 0] * a + basis[2, 1] * b + basis[2, 2] * c
        store(out, n, scale * (near + basis[2, 3] * d + basis[2, 4] * e + basis[2, 5] * f))
