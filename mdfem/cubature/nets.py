"""Digital nets in base 2, and rank-1 lattices.

A coordinate in [0, 1) is held as the integer of its first `DIGITS` binary digits. That is one
fewer than a double has, which leaves room to centre it: no point rounds to 0 or 1.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

DIGITS = 52
ONE = 1 << DIGITS
_MASK = np.uint64(ONE - 1)
_GOLDEN = (1 + 5**0.5) / 2

Digits = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class DigitalNet:
    """2^m points. Point i is the XOR of the columns that the binary digits of i select."""

    columns: Digits
    """The columns of the generating matrices, of shape (dimension, m). Row 1 is the top digit."""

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
        """Points `start` to `stop` after a digital shift."""
        return self.digits(start, stop) ^ shift

    def leading(self, dimension: int, m: int) -> "DigitalNet":
        """The first 2^m points in the first `dimension` coordinates."""
        return DigitalNet(self.columns[:dimension, :m])

    def interlaced(self, factor: int) -> "DigitalNet":
        """Interlace the digits of each run of `factor` coordinates into one coordinate."""
        groups = self.columns.reshape(self.dimension // factor, factor, self.m)
        place = np.arange(DIGITS, dtype=np.uint64)[:, None]
        digit, component = np.divmod(place, factor)
        bits = groups[:, component[:, 0]] >> (DIGITS - 1 - digit) & 1
        return DigitalNet(np.bitwise_or.reduce(bits << (DIGITS - 1 - place), axis=1))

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
    """The n points {i·z/n}, in an order that spreads the leading ones.

    If n is a power of 2, the first 2^k are a lattice too. Otherwise i advances by about n/φ, with
    φ the golden ratio, so that they are a Kronecker sequence.
    """

    vector: Digits
    n: int

    @property
    def dimension(self) -> int:
        return len(self.vector)

    @property
    def m(self) -> int:
        """⌊log₂ n⌋."""
        return self.n.bit_length() - 1

    @property
    def binary(self) -> bool:
        return self.n == 2**self.m

    def digits(self, start: int, stop: int) -> Digits:
        """Points `start` to `stop`, of shape (stop − start, dimension)."""
        index, n = np.arange(start, stop, dtype=np.uint64), self.n
        if not self.binary:
            stride = next(k for k in count(round(n / _GOLDEN)) if math.gcd(k, n) == 1)
            residues = (index * stride % n)[:, None] * (self.vector % n) % n
            return (residues / n * ONE).astype(np.uint64)
        mirrored = np.zeros_like(index)
        for c in range(self.m):
            mirrored |= (index >> c & 1) << (DIGITS - 1 - c)
        return mirrored[:, None] * self.vector & _MASK

    def shifted(self, shift: Digits, start: int, stop: int) -> Digits:
        """Points `start` to `stop` after a shift modulo 1."""
        return (self.digits(start, stop) + shift) & _MASK

    def leading(self, dimension: int, m: int) -> "Lattice":
        """A rule that opens with the same 2^m points in the first `dimension` coordinates."""
        return Lattice(self.vector[:dimension], 2**m if self.binary else self.n)
