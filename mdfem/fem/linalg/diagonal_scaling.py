"""Scales a matrix to the diagonal of A₀, which makes A₀ a better preconditioner for it.

With v = √a·u, the operator −∇·(a∇u) becomes −Δv plus a term of order zero, so the iterations no
longer grow with the contrast of a. Where a jumps or oscillates fast, that term does more harm.
"""

import math

import numpy as np

from mdfem.fem.linalg.lanes import WIDTH, kernel, load, spread, store
from mdfem.fem.linalg.sparse import Rows
from mdfem.types import Floats

_LEAST_CONTRAST = 1.5
_ROUGHEST = 0.8
"""Scaling pays while |∇log √a|, in the mean, is below this multiple of the range of log √a."""


@kernel
def compare_diagonals(
    pattern: Rows, mean: Floats, entries: Floats, scales: Floats, extremes: Floats
) -> float:
    """Fill in the scales S = (A₀/A)^½ of the diagonal, and their least and greatest in each lane.

    Gives the greatest Δa²/(a·a₀) of all lanes, as far as the diagonal shows it.
    """
    low, high, contrast = np.full(WIDTH, np.inf), np.full(WIDTH, 0.0), 0.0
    for row in range(len(scales)):
        diagonal = pattern.starts[row + 1] - np.uint32(1)
        for lane in range(WIDTH):
            scale = math.sqrt(mean[diagonal] / max(entries[diagonal, lane], 0.0))
            scales[row, lane] = scale
            low[lane], high[lane] = min(low[lane], scale), max(high[lane], scale)
    for lane in range(WIDTH):
        if not len(scales):
            low[lane] = high[lane] = 1.0
        extremes[0, lane], extremes[1, lane] = low[lane], high[lane]
        contrast = max(
            contrast, (1 / low[lane] - low[lane]) ** 2, (high[lane] - 1 / high[lane]) ** 2
        )
    return contrast


@kernel
def conditions(edges: Rows, scales: Floats, extremes: Floats) -> tuple[float, bool]:
    """Reset S to 1 in the lanes where it does not pay. `edges` weighs the mean of the roughness.

    Gives about the greatest condition number of A₀⁻¹SAS, and whether any lane is scaled.
    """
    worst = 1.0
    for lane in range(WIDTH):
        if not extremes[1, lane] < np.inf:
            return np.inf, False
        worst = max(worst, (extremes[1, lane] / extremes[0, lane]) ** 2)
    if worst <= _LEAST_CONTRAST:
        return worst, False

    starts, columns, weights = edges
    total, roughness = spread(0.0), np.empty((1, WIDTH))
    for row in range(len(scales)):
        steps = spread(0.0)
        for k in range(starts[row], starts[row + 1]):
            step = load(scales, row) - load(scales, columns[k])
            steps += weights[k] * (step * step)
        total += steps / (load(scales, row) * load(scales, row))
    store(roughness, 0, total)
    worst, scaled = 1.0, False
    for lane in range(WIDTH):
        ratio = extremes[1, lane] / extremes[0, lane]
        pays = roughness[0, lane] < (_ROUGHEST * math.log(ratio)) ** 2
        worst, scaled = max(worst, ratio if pays else ratio**2), scaled or pays
        for row in range(0 if pays else len(scales)):
            scales[row, lane] = 1.0
    return worst, scaled


@kernel
def rescale(pattern: Rows, entries: Floats, scales: Floats) -> None:
    """A ← SAS."""
    starts, columns, _ = pattern
    for row in range(len(scales)):
        for k in range(starts[row], starts[row + 1]):
            store(entries, k, load(scales, row) * load(scales, columns[k]) * load(entries, k))
