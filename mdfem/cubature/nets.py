"""Digital nets and rank-1 lattices in base 2.

A coordinate in [0, 1) is held as the integer of its first `DIGITS` binary digits. That is one
fewer than a double has, which leaves room to centre it: no point rounds to 0 or 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

DIGITS = 52
ONE = 1 << DIGITS
_MASK = np.uint64(ONE - 1)

Digits = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class DigitalNet:
    """2^m points. Point i is the XOR of the columns that the binary digits of i select."""

    columns: Digits
    """Shape (dimension, m). A matrix's top row is the most significant digit."""

    @property
    def dimension(self) -> int:
        return self.columns.shape[0]

    @property
    def m(self) -> int:
        return self.columns.shape[1]

    def digits(self, start: int, stop: int) -> Digits:
        """Points `start` to `stop`, of shape (stop − start, dimension)."""
        low = max(0, stop - start - 1).bit_length()
        table = np.zeros((1 << low, self.dimension), dtype=np.uint64)
        for c in range(low):
            np.bitwise_xor(table[: 1 << c], self.columns[:, c], out=table[1 << c : 2 << c])
        # The slice meets at most two aligned blocks, each a digital shift of the first.
        out = np.empty((stop - start, self.dimension), dtype=np.uint64)
        for base in range(start >> low << low, stop, 1 << low):
            first, last = max(start, base), min(stop, base + (1 << low))
            selected = self.columns[:, [c for c in range(low, self.m) if base >> c & 1]]
            offset = np.bitwise_xor.reduce(selected, axis=1)
            out[first - start : last - start] = table[first - base : last - base] ^ offset
        return out

    def shifted(self, shift: Digits, start: int, stop: int) -> Digits:
        return self.digits(start, stop) ^ shift

    def leading(self, dimension: int, m: int) -> "DigitalNet":
        """The first 2^m points in the first `dimension` coordinates."""
        return DigitalNet(self.columns[:dimension, :m])

    def interlaced(self, factor: int) -> "DigitalNet":
        """Weave the digits of each run of `factor` coordinates into one coordinate."""
        groups = self.columns.reshape(self.dimension // factor, factor, self.m)
        woven = np.zeros_like(groups[:, 0])
        for place in range(DIGITS):
            digit, component = divmod(place, factor)
            woven |= (groups[:, component] >> (DIGITS - 1 - digit) & 1) << (DIGITS - 1 - place)
        return DigitalNet(woven)

    def scrambled(self, noise: Digits) -> "DigitalNet":
        """Multiply each matrix by a random unit lower triangular one (Matoušek's scramble).

        `noise` has shape (dimension, rows), where the matrices have at most `rows` non-zero rows.
        """
        diagonal = np.uint64(ONE) >> np.arange(1, noise.shape[1] + 1, dtype=np.uint64)
        lower = diagonal | noise & (diagonal - 1)
        selected = np.where(self.columns[:, :, None] & diagonal, lower[:, None, :], 0)
        return DigitalNet(np.bitwise_xor.reduce(selected, axis=2))


@dataclass(frozen=True, eq=False)
class Lattice:
    """The points {i·z/2^m}, in the order that makes the first 2^k of them a lattice too."""

    vector: Digits
    m: int

    @property
    def dimension(self) -> int:
        return len(self.vector)

    def digits(self, start: int, stop: int) -> Digits:
        """Points `start` to `stop`, of shape (stop − start, dimension)."""
        index = np.arange(start, stop, dtype=np.uint64)
        mirrored = np.zeros_like(index)
        for c in range(self.m):
            mirrored |= (index >> c & 1) << (DIGITS - 1 - c)
        return mirrored[:, None] * self.vector & _MASK

    def shifted(self, shift: Digits, start: int, stop: int) -> Digits:
        return (self.digits(start, stop) + shift) & _MASK

    def leading(self, dimension: int, m: int) -> "Lattice":
        """The first 2^m points in the first `dimension` coordinates."""
        return replace(self, vector=self.vector[:dimension], m=m)
