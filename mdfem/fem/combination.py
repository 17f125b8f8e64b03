"""Sums Σ y_j·v_j for lanes of y. BLAS is half as fast at this shape, and needs the v_j copied."""

from collections.abc import Sequence

from mdfem.fem.lanes import kernel, load, spread, store
from mdfem.fem.sparse import get
from mdfem.types import Floats


def combine(vectors: Sequence[Floats], y: Floats, first: int, out: Floats) -> None:
    """Add Σ_k y[:, first + k]·vectors[k] to `out`, which is overwritten if `first` is 0.

    y has the shape (batches, variables, WIDTH), and `out` has (batches, size, WIDTH).
    """
    for start in range(0, len(vectors), 4):
        some = vectors[start : start + 4]
        a, b, c, d = *some, *[some[0]] * (4 - len(some))
        _add(a, b, c, d, len(some), y, first + start, out)


@kernel
def _add(
    a: Floats, b: Floats, c: Floats, d: Floats, count: int, y: Floats, first: int, out: Floats
) -> None:
    """Only the first `count` of the four vectors are added."""
    for batch in range(len(y)):
        weights, sums, zero = y[batch], out[batch], spread(0.0)
        p = load(weights, first)
        q = load(weights, first + 1) if count > 1 else zero
        r = load(weights, first + 2) if count > 2 else zero
        s = load(weights, first + 3) if count > 3 else zero
        for k in range(len(sums)):
            before = load(sums, k) if first else zero
            store(sums, k, before + get(a, k) * p + get(b, k) * q + get(c, k) * r + get(d, k) * s)
