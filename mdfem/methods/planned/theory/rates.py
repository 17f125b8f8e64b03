"""The exponents and constants of the theorems of Nguyen and Nuyens."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mdfem.cubature.gauss import gauss_rule
from mdfem.types import Floats, Ints, Measure


def highest_rate(p_star: float, q: float, tau: float, d_prime: float) -> float:
    """λ = (1/p* − 1/q)/(1 + d′/τ). For q = 1 this is τ(1 − p*)/(p*(τ + d′))."""
    rate = (1 / p_star - 1 / q) / (1 + d_prime / tau)
    # α = ⌊λ⌋ + 1 jumps at whole numbers, and the cases at ½: rounding must not decide the side.
    nearest = round(2 * rate) / 2
    return nearest if math.isclose(rate, nearest, rel_tol=1e-12) else rate


@cache
def kernel_mean(alpha: int, measure: Measure = "uniform") -> float:
    """M = E[K(y, y)^½] for the anchored Sobolev kernel of order α.

    K(y, y) = Σ_{r=1..α−1} (y^r/r!)² + |y|^(2α−1)/((2α − 1)·(α − 1)!²).
    """
    nodes, weights = gauss_rule(128, "uniform")
    end = 0.5 if measure == "uniform" else 12.0
    t = nodes + 0.5
    y, dy = end * t**2, 2 * end * t * weights  # This substitution removes the root at y = 0.
    taylor = np.cumprod([np.ones_like(y), *(y / r for r in range(1, alpha))], axis=0)
    diagonal = (taylor[1:] ** 2).sum(axis=0) + taylor[-1] ** 2 * y / (2 * alpha - 1)
    density = 1.0 if measure == "uniform" else np.exp(-(y**2) / 2) / math.sqrt(2 * math.pi)
    return 2 * float((np.sqrt(diagonal) * density * dy).sum())


def log_proven_constant(alpha: int, rate: float, sizes: Ints) -> Floats:
    """log C_{u,λ} for |u| in `sizes`: 2^λ·C_{1,λ}^(λ|u|) for α = 1, else 4^λ·C_{α,λ}^(λ|u|).

    Below the range of λ that the theorem covers, the bound at its lower end holds too.
    """
    rate = max(rate, 0.5 if alpha == 1 else 1.0)
    if alpha == 1:
        rest = 1 / 6 if rate == 0.5 else 1 / (3 ** (0.5 / rate) * (2 ** (1 / rate) - 2))
        return rate * (math.log(2) + sizes * math.log((13 / 12) ** (0.5 / rate) + rest))
    embedding = math.lgamma(alpha + 1) + math.log(alpha) / 2
    embedding += alpha * math.log(3 / 2) + (alpha - 1) * math.log(5 / 3)
    interlacing = alpha * (alpha - 1) / 2 * math.log(2)
    series = alpha * math.log1p(1 / (2 ** (alpha / rate) - 2))
    return rate * (math.log(4) + sizes * (interlacing + embedding + series))


def paper_cost(size: int) -> float:
    """£_u = 2^|u|·|u|."""
    return 2.0**size * size


@dataclass(frozen=True, kw_only=True)
class Rates:
    """The parameters of a plan. With no mesh, τ is infinite and d′ is 0."""

    p_star: float
    rate: float
    """The cubature rate λ."""
    alpha: int
    rho: float
    q: float = 1.0
    tau: float = math.inf
    d_prime: float = 0.0
    lambda_1: float = 0.0
    proven: bool = False
    measure: Measure = "uniform"
    cost: Callable[[int], float] = paper_cost

    @property
    def kernel_mean(self) -> float:
        return kernel_mean(self.alpha, self.measure)

    @property
    def a_mdfem(self) -> float:
        """The exponent of the MDFEM's cost in 1/ε."""
        return 1 / self.rate + self.d_prime / self.tau

    @property
    def a_sl(self) -> float:
        """The exponent of the single-level method's cost in 1/ε."""
        return 3 * self.p_star / 2 + self.d_prime / self.tau

    def log_costs(self, sizes: Ints) -> Floats:
        """log £_u for |u| in `sizes`. The empty set is one solve."""
        return np.log([1.0, *map(self.cost, range(1, sizes.max() + 1))])[sizes]

    def log_amplitudes(self, sizes: Ints, log_bounds: Floats) -> Floats:
        """log A_u from log γ_u·M_u, where A_u = γ_u·2^λ·C_{u,λ}·|u|^(λ₁|u|)."""
        logs = log_bounds - sizes * math.log(self.kernel_mean) + self.rate * math.log(2)
        logs += self.lambda_1 * sizes * np.log(np.maximum(sizes, 1))
        return logs + log_proven_constant(self.alpha, self.rate, sizes) if self.proven else logs
