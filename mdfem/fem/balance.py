"""Scales a matrix to the diagonal of A₀, which makes A₀ a better preconditioner for it.

With v = √a·u, the operator −∇·(a∇u) becomes −Δv plus a term of order zero, so the iterations no
longer grow with the contrast of a. Where a jumps or oscillates fast, that term does more harm.
"""

import math

import numpy as np

from mdfem.fem.lanes import WIDTH, kernel, load, spread, store
from mdfem.fem.sparse import Rows
from mdfem.types import Floats

_LEAST_CONTRAST = 1.5
_ROUGHEST = 0.8
"""Scaling pays while |∇log √a|, in the mean, is below this multiple of the range of log √a."""


@kernel
def balance(edges: Rows, mean: Floats, entries: Floats, scales: Floats, contrast: Floats) -> bool:
    """A ← SAS in the lanes where that pays, with S in `scales`. False if it pays in none.

    `edges` has the pattern of the entries, and the weights of the mean in which roughness is taken.
    `contrast` becomes the greatest Δa²/(a·a₀), as far as the diagonal shows it.
    """
    starts, columns, weights = edges
    low, high = np.full(WIDTH, np.inf), np.zeros(WIDTH)
    for row in range(len(scales)):
        diagonal = starts[row + 1] - np.uint32(1)
        for lane in range(WIDTH):
            scale = scales[row, lane] = math.sqrt(mean[diagonal] / entries[diagonal, lane])
            low[lane], high[lane] = min(low[lane], scale), max(high[lane], scale)
    uneven = False
    for lane in range(WIDTH):
        contrast[lane] = max(1 / low[lane] - low[lane], high[lane] - 1 / high[lane]) ** 2
        uneven |= high[lane] ** 2 > _LEAST_CONTRAST * low[lane] ** 2
    if not uneven:
        return False

    total, roughness = spread(0.0), np.empty((1, WIDTH))
    for row in range(len(scales)):
        steps = spread(0.0)
        for k in range(starts[row], starts[row + 1]):
            step = load(scales, row) - load(scales, columns[k])
            steps += weights[k] * (step * step)
        total += steps / (load(scales, row) * load(scales, row))
    store(roughness, 0, total)
    for lane in range(WIDTH):
        if not roughness[0, lane] < (_ROUGHEST * math.log(high[lane] / low[lane])) ** 2:
            scales[:, lane] = 1

    for row in range(len(scales)):
        for k in range(starts[row], starts[row + 1]):
            store(entries, k, load(scales, row) * load(scales, columns[k]) * load(entries, k))
    return True
