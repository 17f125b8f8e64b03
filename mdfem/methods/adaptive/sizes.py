"""How large each computed surplus is, and how forecasts are calibrated against that."""

from typing import NamedTuple

import numpy as np

from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.extrapolation import SLOWEST
from mdfem.types import Floats, Ints, Mask


class Moves(NamedTuple):
    """Work not done yet: the index in `rows` plus e_rank, or with rank 0 the same on `levels`."""

    rows: Ints
    ranks: Ints
    levels: Ints
    points: Ints
    size: Floats
    """The forecast of what it would add, of shape (moves, outputs)."""
    gain: Floats
    """The same with all that lies beyond it."""

    def take(self, chosen: Ints | Mask) -> "Moves":
        return Moves._make(column[chosen] for column in self)


class Sizes(NamedTuple):
    size: Floats
    """Shape (indices, outputs). That of the empty index is `scale`."""
    scale: Floats
    """E[(Δ_k F)²] over |E[Δ_k F]|, for all k together."""
    typical: Floats
    """The median size, which is about that of the margin."""

    def weights(self, forecast: Floats) -> Floats:
        """How much each case says of the margin: one far smaller says little."""
        return np.minimum(quotient(forecast, self.typical), 1) * (forecast > 0)

    def calibration(self, actual: Floats, forecast: Floats) -> Floats:
        """The mean of actual over forecast, for each output. Being right counts as one case."""
        weights = self.weights(forecast)
        return (1 + (weights * quotient(actual, forecast)).sum(axis=0)) / (1 + weights.sum(axis=0))


def measure(grid: Grid) -> Sizes:
    """A mean can vanish by luck, so a surplus is also measured as a function.

    A Gauss rule's error is about the square of its interpolation error, over a scale of F. The
    size of a surplus is the larger of its mean and what its mean square comes to in that way,
    with the scale seen in all surpluses, and with that seen one rule lower in its own term.
    """
    indices, noise = grid.indices, grid.at_last(grid.noise)
    mean = np.maximum(np.abs(grid.at_last(grid.mean)) - noise, 0)
    square = grid.at_last(grid.square)
    total = square.sum(axis=0)
    most = 2 * np.maximum.reduce([mean[0], total**0.5, grid.ranking.unit])
    scale = np.minimum(most, quotient(total, mean[1:].sum(axis=0) * (total > 0), np.inf))
    size = np.maximum(mean, square / scale - noise)
    rows, places = np.nonzero(indices.rules > 1)
    lower = indices.back[rows, places]
    falls = np.minimum(quotient(square[rows], square[lower]), 1)
    np.maximum.at(size, rows, mean[lower] * falls - noise[rows])
    size[0] = scale
    middle = (len(size) + (size <= 0).sum(axis=0)) // 2
    return Sizes(size, scale, np.sort(size, axis=0)[middle, np.arange(len(scale))])


def quotient(top: Floats | Mask, bottom: Floats, otherwise: float = 1.0) -> Floats:
    """A bottom near the end of the range counts as 0."""
    out = np.full(np.shape(top), otherwise, float)
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=out, where=bottom > 1e-200)


def series(ratio: Floats) -> Floats:
    """1 + q + q² + …, where q is taken to stay below the slowest ratio that is trusted."""
    return 1 / (1 - np.minimum(ratio, SLOWEST))
