"""What a user tells the planned methods to assume."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mdfem.errors import InputError
from mdfem.formula.parser import Formula
from mdfem.support.checks import check_choice, check_number

CONSTANTS = ("unit", "proven")
ACTIVE_SETS = ("paper", "minimal")


@dataclass(frozen=True, kw_only=True)
class Theory:
    """The assumptions behind a plan. Whatever is None is derived from the problem."""

    weights: str | float | Callable[..., Any] | None = None
    """b_j, which are also the γ_j: a formula in j, or a function of an array of j as floats."""
    p_star: float | None = None
    """An exponent p* for which Σ b_j^p* is finite."""
    tau: float | None = None
    """The rate in |F − F_h| ≲ h^τ."""
    d_prime: float | None = None
    """The exponent in the cost h^(−d′) of one solve."""
    constants: str = "unit"
    """C_{u,λ} in the cubature error bound: `unit` for 1, or `proven`."""
    active_set: str = "paper"
    """`paper` for the threshold set, or `minimal` for the fewest terms that meet the same bound."""
    q: float = 1.0
    """The terms' errors add up in the q-norm, 1 ≤ q ≤ ∞. With mesh levels, q is 1."""
    rho: float | None = None
    """The ρ in (1, q/p*] of the paper's active set. The default, q/p*, is best as ε → 0."""
    rate: float | None = None
    """The cubature rate λ to plan for. The default is the highest that p* and the rule allow."""
    lambda_1: float = 0.0
    """The λ₁ in the cubature error bound (ln n)^(λ₁|u|)·n^−λ."""
    cost: str | float | Callable[[int], float] | None = None
    """The cost £_u of one value of a term: a formula in k = |u|, or a function of k.

    The default is 2^k·k.
    """

    def __post_init__(self) -> None:
        check_choice("theory.constants", self.constants, CONSTANTS)
        check_choice("theory.active_set", self.active_set, ACTIVE_SETS)
        for key, name in (("weights", "j"), ("cost", "k")):
            value = getattr(self, key)
            if value is not None and not callable(value):
                Formula(value, f"theory.{key}", [name])
        if self.q != math.inf:
            _check_at_least("theory.q", self.q, 1)
        _check_at_least("theory.lambda_1", self.lambda_1, 0)
        if self.p_star is not None:
            check_number("theory.p_star", self.p_star, above=0, below=self.q)
        if self.rho is not None and self.rho != math.inf:
            check_number("theory.rho", self.rho, above=1)
        for key in ("tau", "d_prime", "rate"):
            if getattr(self, key) is not None:
                check_number(f"theory.{key}", getattr(self, key), above=0)


def _check_at_least(key: str, value: float, least: float) -> None:
    check_number(key, value)
    if value < least:
        raise InputError(f"{key}={value}: give a number of at least {least}.")
