"""How large each computed surplus is, and how forecasts are calibrated against that."""

from typing import NamedTuple

import numpy as np

from mdfem.methods.adaptive.grid import SparseGrid
from mdfem.methods.core.arithmetic import quotient
from mdfem.types import Floats, Ints, Mask


class Candidates(NamedTuple):
    """Surpluses that could be computed next.

    Each is the index in `rows` with the next rule in the variable of `ranks`. With rank 0 it is
    that index itself, on the finer mesh of `levels`.
    """

    rows: Ints
    ranks: Ints
    levels: Ints
    points: Ints
    """The new nodes that each takes."""
    size: Floats
    """The forecast of its size, of shape (candidates, outputs)."""
    gain: Floats
    """The forecast of the error that it stands for: its size and those of all that follow it."""

    def take(self, chosen: Ints | Mask | slice) -> "Candidates":
        return Candidates._make(column[chosen] for column in self)


class Sizes(NamedTuple):
    size: Floats
    """Shape (indices, outputs). That of the empty index is `scale`."""
    scale: Floats
    """Σ_k E[(Δ_k F)²] / Σ_k |E[Δ_k F]|, which turns a mean square into the units of a mean."""
    median: Floats
    """The median size. The surpluses that come next are about as large."""

    def weights(self, forecast: Floats) -> Floats:
        """How much each case counts in a calibration. One far below the median counts less."""
        return np.minimum(quotient(forecast, self.median, 1), 1) * (forecast > 0)

    def calibration(self, actual: Floats, forecast: Floats) -> Floats:
        """The weighted mean of actual/forecast for each output, with one extra case of 1."""
        weights = self.weights(forecast)
        return (1 + (weights * quotient(actual, forecast)).sum(axis=0)) / (1 + weights.sum(axis=0))


def measure(grid: SparseGrid) -> Sizes:
    """The size of a surplus is max(|E[Δ_k F]|, E[(Δ_k F)²]/scale), less its rounding error.

    A mean can vanish by luck, but a mean square cannot, and a Gauss rule's error is about the
    square of its interpolation error over a scale of F. The scale seen one rule lower in the same
    term is tried too.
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
    ratios = np.minimum(quotient(square[rows], square[lower], 1), 1)
    np.maximum.at(size, rows, mean[lower] * ratios - noise[rows])
    size[0] = scale
    middle = (len(size) + (size <= 0).sum(axis=0)) // 2
    return Sizes(size, scale, np.sort(size, axis=0)[middle, np.arange(len(scale))])
