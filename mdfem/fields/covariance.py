"""The Matérn correlation k(r) with the length ℓ and smoothness ν, and its spectral density.

ν = ∞ stands for the limit k(r) = exp(−r²/(2ℓ²)), whose spectral density is the normal one.
"""

import math

import numpy as np
from scipy.special import betainc, gammaincc, kve, poch

from mdfem.types import Floats


def correlation(distance: Floats, length: float, smoothness: float) -> Floats:
    """k(r) = 2^(1−ν)/Γ(ν)·z^ν·K_ν(z), where z = √(2ν)·r/ℓ."""
    if smoothness == math.inf:
        return np.exp(-(np.minimum(distance / length, 1e4) ** 2) / 2)
    z, nu = np.minimum(math.sqrt(2 * smoothness) * distance / length, 1e4), smoothness
    with np.errstate(all="ignore"):
        logarithm = math.log(2) - math.lgamma(nu) + nu * np.log(z / 2) + np.log(kve(nu, z)) - z
    # K_ν overflows only at z = 0 or, for a large ν, where two terms of the series will do.
    return np.where(np.isfinite(logarithm), np.exp(logarithm), 1 - z**2 / (4 * max(nu - 1, 1)))


def decay_distance(level: float, smoothness: float) -> float:
    """The distance r/ℓ at which k(r) has fallen to a small `level`."""
    distances = np.geomspace(0.1, 100, 400) / math.sqrt(2 * min(smoothness, 0.5))
    return float(distances[np.argmax(correlation(distances, 1, smoothness) < level)])


def spectral_density(squares: Floats, smoothness: float, dim: int) -> Floats:
    """The S(ω) in k(r) = ∫S(ω)·cos(ω·r) dω for ℓ = 1, from the `squares` |ω|².

    S(ω) = Γ(ν + d/2)/(Γ(ν)·(2πν)^(d/2)) · (1 + |ω|²/(2ν))^−(ν + d/2)
    """
    if smoothness == math.inf:
        return np.exp(-squares / 2) / (2 * math.pi) ** (dim / 2)
    scale = poch(smoothness, dim / 2) / (2 * math.pi * smoothness) ** (dim / 2)
    return scale * np.exp(-(smoothness + dim / 2) * np.log1p(squares / (2 * smoothness)))


def spectral_tail(radius: float, smoothness: float, dim: int) -> float:
    """The integral of S over |ω| > radius: the share of the variance in those frequencies."""
    if smoothness == math.inf:
        return float(gammaincc(dim / 2, radius**2 / 2))
    return float(betainc(smoothness, dim / 2, 1 / (1 + radius**2 / (2 * smoothness))))
