"""Fast component-by-component (CBC) construction of interlaced polynomial lattice rules.

With t(x) = 2^⌊log₂x⌋ and t(0) = 0, each component in turn minimises the merit

    mean over the points of  Π_j [1 + Γ_j·(Π_{l=1..α} (1 + ω(x_{j,l})) − 1)].

Points and candidates are both ordered by powers of x, so that the merits of all candidates are
one cyclic correlation (Nuyens and Cools). The work is O(α·s·n·log n) and the memory O(n).
"""

from functools import lru_cache

import numpy as np

from mdfem.cubature import cache
from mdfem.cubature.polynomials import PolynomialLattice, powers_of_x, primitive_polynomial
from mdfem.types import Floats

LARGEST_M = 28
BYTES_PER_POINT = 160
"""The peak memory of a construction, for each point."""
SECONDS_PER_POINT = 1e-7
"""Rough time of a construction, for each component."""
_WORTH_STORING = 2**14
"""The least points times components to cache. Smaller rules are built as fast as they are read."""


def kernel(t: Floats, interlacing: int) -> Floats:
    """The kernel ω = (1 − (2^α − 1)·t^(α−1))/(2^α − 2) at t = t(x), for the interlacing factor α.

    For α = 1 it is ¼ − t/2, the anchored Sobolev kernel averaged over digital shifts.
    """
    if interlacing == 1:
        return 0.25 - t / 2
    return (1 - (2.0**interlacing - 1) * t ** (interlacing - 1)) / (2.0**interlacing - 2)


@lru_cache(maxsize=512)
def polynomial_lattice(m: int, interlacing: int, weights: tuple[float, ...]) -> PolynomialLattice:
    """The rule of 2^m points for the weights Γ_j, from the disk cache if it is there."""
    if interlacing * len(weights) << m < _WORTH_STORING:
        return construct(m, interlacing, weights)
    key = [m, interlacing, list(weights)]
    vector = cache.load("cbc", key)
    if vector is None:
        vector = construct(m, interlacing, weights).vector
        cache.store("cbc", key, vector)
    return PolynomialLattice(primitive_polynomial(m), tuple(vector), interlacing)


def construct(m: int, interlacing: int, weights: tuple[float, ...]) -> PolynomialLattice:
    """The rule of 2^m points. Its leading coordinates do not depend on later weights."""
    if m == 0:
        return PolynomialLattice(1, (0,) * (interlacing * len(weights)), interlacing)
    modulus = primitive_polynomial(m)
    powers = powers_of_x(modulus)
    # A residue r of degree k gives a coordinate whose first non-zero digit is worth 2^(k − m).
    omega = kernel(np.ldexp(1.0, np.frexp(powers)[1] - 1 - m), interlacing)
    search, exponents = _ComponentSearch(omega), []
    # The point 0 is left out, since it adds the same to every candidate's merit.
    finished = np.ones(len(powers))
    for weight in weights:
        current = np.ones(len(powers))
        for _ in range(interlacing):
            exponents.append(search.best(finished * current))
            current *= 1 + np.roll(omega, -exponents[-1])
        finished *= 1 + weight * (current - 1)
        finished /= np.abs(finished).max() or 1.0  # Thousands of factors could overflow.
    return PolynomialLattice(modulus, tuple(powers[exponents].tolist()), interlacing)


class _ComponentSearch:
    """Finds the k that minimises Σ_i f_i·ω_{i+k}, among those not taken before."""

    def __init__(self, omega: Floats) -> None:
        # 2^m − 1 can be prime, so the cycle is unrolled into a transform of length 2^(m+1).
        self._length = 2 * len(omega) + 2
        self._spectrum = np.fft.rfft(np.tile(omega - omega.mean(), 2), self._length)
        self._size = float(np.std(omega))
        self._taken = np.zeros(len(omega), dtype=bool)

    def best(self, factors: Floats) -> int:
        spectrum = np.fft.rfft(factors - factors.mean(), self._length)
        np.conjugate(spectrum, out=spectrum)
        spectrum *= self._spectrum
        merits = np.fft.irfft(spectrum, self._length)[: len(factors)]
        # Under fast-decaying weights, one component would otherwise win again and again.
        if self._taken.all():
            self._taken[:] = False
        merits[self._taken] = np.inf
        # The first of those that tie to rounding wins, so that platforms agree on the rule.
        noise = 2 * np.finfo(float).eps * len(factors) * self._size * np.std(factors)
        choice = int(np.argmax(merits <= merits.min() + noise))
        self._taken[choice] = True
        return choice
