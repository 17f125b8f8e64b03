"""The leading Karhunen–Loève modes of a sum of waves on the unit box.

A field Σ ξ_k·ψ_k keeps its law if ξ = Q·y + (I − QQᵀ)·y′ for any orthonormal columns Q. Taking
the leading eigenvectors of the waves' Gram matrix for Q puts most of the variance into a few y_j.
So the accuracy of the eigenvectors decides only the speed of the estimators, never their answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import lu, qr

from mdfem.fields.frequencies import FrequencyRule
from mdfem.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class SymmetryBlock:
    """The modes of one symmetry: even or odd along each axis."""

    waves: tuple[slice, ...]
    vectors: Floats
    """The rows of Qᵀ that belong to these modes."""
    ranks: Ints
    """The places of these modes among all leading modes, by size."""

    @property
    def parities(self) -> tuple[int, ...]:
        return tuple(waves.start for waves in self.waves)


@dataclass(frozen=True, eq=False)
class LeadingModes:
    """The modes φ_j = Σ_k Q_kj·ψ_k, for the waves ψ_k."""

    blocks: list[SymmetryBlock]
    squares: Floats
    """∫φ_j² for each mode, in falling order."""
    frequencies: Floats
    """The root mean square frequency of each mode along each axis, of shape (d, modes)."""
    removed: Floats
    """For each wave, by how much ∫ψ_k² falls when the leading modes are projected out."""

    def to_wave_variables(self, y: Floats, waves: Floats) -> None:
        """Overwrite y′ in `waves` with ξ = Q·y + (I − QQᵀ)·y′. The first axes are the samples."""
        for block in self.blocks:
            part, own = waves[:, *block.waves], y[:, block.ranks]
            if part.any():
                own -= part.reshape(len(y), -1) @ block.vectors.T
            if own.any():
                part += (own @ block.vectors).reshape(part.shape)


def leading_modes(axes: Sequence[FrequencyRule], amplitudes: Floats, each: int) -> LeadingModes:
    """Up to `each` modes of each symmetry, for a box of waves with these amplitudes."""
    parts = [
        tuple(slice(odd, size, 2) for odd, size in zip(parity, amplitudes.shape, strict=True))
        for parity in product(*(range(min(2, size)) for size in amplitudes.shape))
    ]
    grams = [_Gram(axes, part, amplitudes) for part in parts]
    solved = [gram.eigenpairs(each) for gram in grams]
    # A block that gave all `each` modes has unknown ones below its last, so all stop there.
    last = max(values[-1] if len(values) == each else 0 for values, _ in solved)
    least = max(last, 1e-15 * solved[0][0][0])  # Smaller eigenvalues are rounding errors.
    solved = [(values[values >= least], vectors[values >= least]) for values, vectors in solved]
    squares = np.concatenate([values for values, _ in solved])
    order = np.argsort(-squares, kind="stable")
    ranks = np.split(np.argsort(order), np.cumsum([len(values) for values, _ in solved])[:-1])
    blocks, removed, slopes = [], np.zeros(amplitudes.shape), []
    for part, gram, (values, vectors), places in zip(parts, grams, solved, ranks, strict=True):
        blocks.append(SymmetryBlock(part, vectors, places))
        loss = vectors * (2 * gram.times(vectors) - values[:, None] * vectors)
        removed[part] = loss.sum(axis=0).reshape(removed[part].shape)
        slopes.append([(vectors * gram.times(vectors, k)).sum(axis=1) for k in range(len(axes))])
    return LeadingModes(
        blocks, squares[order], np.sqrt(abs(np.hstack(slopes) / squares))[:, order], removed
    )


class _Gram:
    """The matrix ∫ψ_k·ψ_l of one symmetry: a Kronecker product between two diagonal matrices."""

    def __init__(
        self, axes: Sequence[FrequencyRule], part: tuple[slice, ...], amplitudes: Floats
    ) -> None:
        self._amplitudes = amplitudes[part]
        self._axes = [(axis, np.r_[waves]) for axis, waves in zip(axes, part, strict=True)]

    def times(self, rows: Floats, slope: int | None = None) -> Floats:
        """The matrix times each row. With `slope`, that of the derivatives along this axis."""
        out = rows.reshape(-1, *self._amplitudes.shape) * self._amplitudes
        for k, (axis, waves) in enumerate(self._axes):
            # Each product moves its axis to the end, so that all come back in their order.
            out = np.tensordot(out, axis.products(waves[:, None], waves, k == slope), (1, 0))
        return (out * self._amplitudes).reshape(rows.shape)

    def eigenpairs(self, count: int) -> tuple[Floats, Floats]:
        """The largest eigenvalues and their vectors as rows, by two steps of subspace iteration."""
        size = self._amplitudes.size
        rows = np.random.default_rng(0).standard_normal((min(count, size), size))
        # Any well-conditioned basis will do after the first step, and LU gives the cheapest.
        rows = lu(self.times(rows).T, permute_l=True, check_finite=False)[0].T
        rows = qr(self.times(rows).T, mode="economic", check_finite=False)[0].T
        values, turn = np.linalg.eigh(self.times(rows) @ rows.T)
        return values[::-1], turn.T[::-1].copy() @ rows
