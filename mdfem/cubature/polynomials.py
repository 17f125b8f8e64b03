"""Polynomials over F₂, held as integers whose bits are the coefficients, and their lattices."""

from dataclasses import dataclass
from functools import cache
from math import isqrt

import numpy as np

from mdfem.cubature.nets import DIGITS, DigitalNet
from mdfem.types import Ints


@dataclass(frozen=True)
class PolynomialLattice:
    """Point n has the coordinates n·z_j/p as series in 1/x, cut after m = deg p digits."""

    modulus: int
    vector: tuple[int, ...]
    interlacing: int = 1
    """So many consecutive components are interlaced into one coordinate."""

    @property
    def m(self) -> int:
        return self.modulus.bit_length() - 1

    def net(self) -> DigitalNet:
        """The generating matrices. Column c holds the first m digits of x^c·z/p."""
        m, remainder = self.m, np.array(self.vector, dtype=np.uint64)
        window, one = np.zeros_like(remainder), np.uint64(1)
        columns = np.zeros((len(remainder), m), dtype=np.uint64)
        for place in range(2 * m - 1):  # Long division, which yields one digit a step.
            digit = remainder >> np.uint64(m - 1)
            remainder = remainder << one ^ digit * np.uint64(self.modulus)
            window = (window << one | digit) & np.uint64(2**m - 1)
            if place >= m - 1:
                columns[:, place - m + 1] = window << (DIGITS - m)
        return DigitalNet(columns).interlaced(self.interlacing)


def multiply(a: int, b: int, modulus: int) -> int:
    """a·b mod the modulus. `a` must be reduced already, and may also be an array."""
    m, product = modulus.bit_length() - 1, a & 0
    for place in reversed(range(b.bit_length())):
        product = product << 1 ^ (product >> (m - 1)) * modulus
        if b >> place & 1:
            product ^= a
    return product


def power_of_x(exponent: int, modulus: int) -> int:
    power = 1
    for place in reversed(range(exponent.bit_length())):
        power = multiply(power, power << (exponent >> place & 1), modulus)
    return power


@cache
def primitive_polynomial(m: int) -> int:
    """The least polynomial of degree m ≥ 1 modulo which x has the full order 2^m − 1."""
    order = 2**m - 1
    small = [d for d in range(1, isqrt(order) + 1) if order % d == 0]
    proper = {*small, *(order // d for d in small)} - {order}
    return next(
        p
        for p in range(2**m + 1, 2 ** (m + 1), 2)
        if power_of_x(order, p) == 1 and all(power_of_x(d, p) != 1 for d in proper)
    )


def powers_of_x(modulus: int) -> Ints:
    """x⁰, x¹, …: every non-zero residue once, if the modulus is primitive."""
    m = modulus.bit_length() - 1
    powers = np.ones(2**m, dtype=np.int64)
    for half in (2**c for c in range(m)):
        step = power_of_x(half, modulus)
        powers[half : 2 * half] = multiply(powers[:half], step, modulus)  # type: ignore[arg-type]
    return powers[:-1]
