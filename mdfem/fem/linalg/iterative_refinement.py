"""Products with stiffness matrices that are exact for constants, and refinement by them.

A stiffness matrix has row sums of 0, but its rounded entries do not. Where a is far above its
surroundings, u is nearly constant, and that rounding would leak more than the true flux. So A·x is
taken as Σ_k A_ik·(x_k − x_i), and solves are corrected by the defects that this shows.
"""

from collections.abc import Callable

import numpy as np

from mdfem.errors import RangeError
from mdfem.fem.linalg.sparse import Rows, dot, get
from mdfem.support.lanes import kernel, load, store
from mdfem.types import Floats

_MOST_STEPS = 30
_NOISE = 1e-6
_ROUNDING = 8 * float(np.finfo(float).eps)


@kernel
def difference_product(
    pattern: Rows, entries: Floats, whole: Floats, x: Floats, y: Floats
) -> Floats:
    """y = A·x less the row sums times x. `whole` is 0 for the rows that keep theirs, and else 1.

    Those are the rows that lack the columns of some fixed nodes. Returns xᵀy.
    """
    starts, columns, _ = pattern
    for row in range(len(y)):
        diagonal, own = starts[row + 1] - np.uint32(1), load(x, row)
        level = whole[row] * own
        total = get(entries, diagonal) * (own - level)
        for k in range(starts[row], diagonal):
            column, entry = columns[k], get(entries, k)
            other = load(x, column)
            total += entry * (other - level)
            store(y, column, load(y, column) + entry * (own - whole[column] * other))
        store(y, row, total)
    return dot(y, x)


def refine(
    solve: Callable[[Floats], Floats],
    defect: Callable[[Floats], Floats],
    x: Floats,
    diagonal: Floats,
    goal: float = 0.0,
) -> None:
    """Add solve(defect(x)) to x, until a step's energy is below the goal or x's rounding."""
    sizes, done = [], np.zeros(x.shape[1], dtype=bool)
    r = np.zeros(0)
    for _ in range(_MOST_STEPS):
        before, r = r, defect(x)
        step = solve(r)
        x[: len(step)] += step
        sizes.append(np.abs(dot(step, r)))
        done |= ~(sizes[-1] > goal + (diagonal * (_ROUNDING * x) ** 2).sum(axis=0))
        if len(sizes) > 1:  # Or the steps have stalled at the rounding of the defect.
            # Steps that are noise, as in flat cells, take back the one before. Slow ones repeat it.
            noise = (dot(step, before) <= 0) & (np.abs(step).max(0) < _NOISE * np.abs(x).max(0))
            done |= (sizes[-1] > sizes[-2] / 4) & (noise | (sizes[-1] < 1e-14 * sizes[0]))
        if done.all():
            return
    raise RangeError(
        "The contrast of the coefficient is beyond double precision on this mesh. Lower it: what "
        "conducts a million times better than its surroundings is as good as a perfect conductor."
    )
