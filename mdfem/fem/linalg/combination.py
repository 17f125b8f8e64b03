"""Sums Σ y_j·v_j for lanes of y. BLAS is half as fast at this shape, and needs the v_j copied."""

from collections.abc import Sequence

from mdfem.fem.linalg.sparse import get
from mdfem.support.lanes import kernel, load, spread, store
from mdfem.types import Floats

_AT_ONCE = 16
_BLOCK = 384
"""So many sums stay in the processor's first cache."""


def combine(vectors: Sequence[Floats], y: Floats, first: int, out: Floats) -> None:
    """Add Σ_k y[:, first + k]·vectors[k] to `out`, which is overwritten if `first` is 0.

    y has the shape (batches, variables, WIDTH), and `out` has (batches, size, WIDTH).
    """
    for start in range(0, len(vectors), _AT_ONCE):
        some = vectors[start : start + _AT_ONCE]
        _add((*some, *[some[0]] * (_AT_ONCE - len(some))), len(some), y, first + start, out)


@kernel
def _add(vectors: tuple[Floats, ...], count: int, y: Floats, first: int, out: Floats) -> None:
    """Only the first `count` vectors are added. The tuple is padded, so as to compile only once."""
    zero = spread(0.0)
    for batch in range(len(y)):
        weights, sums = y[batch], out[batch]
        for start in range(0, len(sums), _BLOCK):
            for j in range(0, count, 4):
                a, b, c, d = vectors[j], vectors[j + 1], vectors[j + 2], vectors[j + 3]
                p = load(weights, first + j)
                q = load(weights, first + j + 1) if j + 1 < count else zero
                r = load(weights, first + j + 2) if j + 2 < count else zero
                s = load(weights, first + j + 3) if j + 3 < count else zero
                for k in range(start, min(start + _BLOCK, len(sums))):
                    total = load(sums, k) if first + j else zero
                    total = total + get(a, k) * p + get(b, k) * q + get(c, k) * r + get(d, k) * s
                    store(sums, k, total)
