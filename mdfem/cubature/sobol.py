"""The Sobol' sequence, from the direction numbers of Joe and Kuo that SciPy ships."""

from functools import cache
from importlib.resources import files

import numpy as np

from mdfem.cubature.nets import DIGITS, DigitalNet

LARGEST_DIMENSION = 21201
LARGEST_M = 40


def sobol(dimension: int, m: int) -> DigitalNet:
    """The first 2^m points."""
    return _sequence(max(64, 1 << (dimension - 1).bit_length())).leading(dimension, m)


@cache
def _sequence(dimension: int) -> DigitalNet:
    # This file is private to SciPy, hence the upper bound in pyproject.toml. The public `qmc.Sobol`
    # shows column c of its matrices only after 2^c steps, and needs the slow import of scipy.stats.
    with (files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file:
        table = np.load(file)
        polynomials, initial = table["poly"][:dimension], table["vinit"][:dimension]
    degrees, rows = np.frexp(polynomials)[1] - 1, np.arange(len(polynomials))
    numbers = np.zeros((len(polynomials), LARGEST_M), dtype=np.int64)
    numbers[:, : initial.shape[1]] = initial
    for c in range(LARGEST_M):
        following = numbers[rows, np.maximum(0, c - degrees)]
        for back in range(1, min(c, degrees.max()) + 1):
            used = (back <= degrees) & polynomials >> np.maximum(0, degrees - back)
            following ^= used * numbers[:, c - back] << back
        numbers[:, c] = np.where(c < degrees, numbers[:, c], following)
    numbers[0] = 1
    return DigitalNet((numbers << (DIGITS - 1 - np.arange(LARGEST_M))).astype(np.uint64))
