"""The leading Karhunen–Loève modes of a sum of waves on the unit box.

A field Σ ξ_k·ψ_k keeps its law if ξ = Q·y + (I − QQᵀ)·y′ for any orthonormal columns Q. Taking
the leading eigenvectors of the waves' Gram matrix for Q puts most of the variance into a few y_j.
So the accuracy of the eigenvectors decides only the speed of the estimators, never their answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import qr

from mdfem.fields.frequencies import Axis
from mdfem.types import Floats, Ints

_NOISE = 1e-15
"""Eigenvalues below this share of the first are rounding."""
_ITERATIONS = 2


@dataclass(frozen=True, eq=False)
class SymmetryBlock:
    """The modes of one symmetry: even or odd along each axis."""

    waves: tuple[slice, ...]
    vectors: Floats
    """Their rows of Qᵀ."""
    ranks: Ints
    """Their places among all leading modes."""


@dataclass(frozen=True, eq=False)
class Leading:
    blocks: list[SymmetryBlock]
    squares: Floats
    """∫φ_j², falling."""
    frequencies: Floats
    """The root mean square along each axis, of shape (d, modes)."""
    taken: Floats
    """By how much the projection lowers ∫ψ_k² for each wave."""

    def mix(self, y: Floats, waves: Floats) -> None:
        """Turn y′ into ξ in place. Both arrays have a first axis of samples."""
        for block in self.blocks:
            part, own = waves[:, *block.waves], y[:, block.ranks]
            if part.any():
                own -= part.reshape(len(y), -1) @ block.vectors.T
            if own.any():
                part += (own @ block.vectors).reshape(part.shape)


def leading_modes(axes: Sequence[Axis], amplitudes: Floats, each: int) -> Leading:
    """Up to `each` modes of each symmetry, for a box of waves with these amplitudes."""
    parts = [
        tuple(slice(odd, size, 2) for odd, size in zip(parity, amplitudes.shape, strict=True))
        for parity in product(*(range(min(2, size)) for size in amplitudes.shape))
    ]
    grams = [_Gram(axes, part, amplitudes) for part in parts]
    solved = [gram.eigenpairs(each) for gram in grams]
    # Below the last eigenvalue of a full block, that block would have more.
    last = max(values[-1] if len(values) == each else 0 for values, _ in solved)
    least = max(last, _NOISE * solved[0][0][0])
    solved = [(values[values >= least], vectors[values >= least]) for values, vectors in solved]
    squares = np.concatenate([values for values, _ in solved])
    order = np.argsort(-squares, kind="stable")
    ranks = np.split(np.argsort(order), np.cumsum([len(values) for values, _ in solved])[:-1])
    blocks, taken, slopes = [], np.zeros(amplitudes.shape), []
    for part, gram, (values, vectors), places in zip(parts, grams, solved, ranks, strict=True):
        blocks.append(SymmetryBlock(part, vectors, places))
        loss = vectors * (2 * gram.times(vectors) - values[:, None] * vectors)
        taken[part] = loss.sum(axis=0).reshape(taken[part].shape)
        slopes.append([(vectors * gram.times(vectors, k)).sum(axis=1) for k in range(len(axes))])
    return Leading(
        blocks, squares[order], np.sqrt(abs(np.hstack(slopes) / squares))[:, order], taken
    )


class _Gram:
    """The matrix ∫ψ_k·ψ_l of one symmetry: a Kronecker product between two diagonal matrices."""

    def __init__(self, axes: Sequence[Axis], part: tuple[slice, ...], amplitudes: Floats) -> None:
        self._amplitudes = amplitudes[part]
        self._axes = [(axis, np.r_[waves]) for axis, waves in zip(axes, part, strict=True)]

    def times(self, rows: Floats, slope: int | None = None) -> Floats:
        """The product with each row; with `slope`, for the derivatives along that axis."""
        out = rows.reshape(-1, *self._amplitudes.shape) * self._amplitudes
        for k, (axis, waves) in enumerate(self._axes):
            # Each product moves its axis to the end, so that all come back in their order.
            out = np.tensordot(out, axis.products(waves[:, None], waves, k == slope), (1, 0))
        return (out * self._amplitudes).reshape(rows.shape)

    def eigenpairs(self, count: int) -> tuple[Floats, Floats]:
        """By subspace iteration: the values, falling, and a row for each vector."""
        size = self._amplitudes.size
        rows = np.random.default_rng(0).standard_normal((min(count, size), size))
        for _ in range(_ITERATIONS):
            rows = qr(self.times(rows).T, mode="economic")[0].T
        values, turn = np.linalg.eigh(self.times(rows) @ rows.T)
        return values[::-1], turn.T[::-1].copy() @ rows
