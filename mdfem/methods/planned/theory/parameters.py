"""Derives the parameters of a plan from an integrand and a `Theory`, and checks the hypotheses."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mdfem.errors import InputError
from mdfem.formula.parser import Formula
from mdfem.integrand.base import Integrand
from mdfem.methods.planned.assumptions import Theory
from mdfem.methods.planned.theory import defaults
from mdfem.methods.planned.theory.hypotheses import Figures, check_cost, check_field, check_mesh
from mdfem.methods.planned.theory.rates import Rates, highest_rate, paper_cost
from mdfem.methods.planned.theory.scope import refuse_uncovered_integrand
from mdfem.methods.planned.theory.units import Units
from mdfem.methods.planned.theory.weights import Weights
from mdfem.problem.problem import Problem

_FIRST_ORDER_RATE = 0.9
"""The rate λ that is planned for a rule of first order, whose error constant has a pole at 1."""
_HIGHEST_RATE = 32


@dataclass(frozen=True)
class Parameters:
    """The weights, rates and rule of a plan."""

    weights: Weights
    rates: Rates
    units: Units
    rule: str
    order: int
    """The rule's order: α for the MDFEM, and ⌊1/p*⌋ + 1 for the single-level method."""
    rule_rate: float
    """The rate that the method's cubature is planned for: λ, or 1/p*."""
    figures: Figures
    warnings: tuple[str, ...]


def choose_parameters(
    integrand: Integrand, theory: Theory, rule: object, single_level: bool
) -> Parameters:
    """Fill in what `theory` leaves open, and refuse what no theorem covers."""
    problem: Problem | None = getattr(integrand, "problem", None)
    refuse_uncovered_integrand(integrand)
    tau, d_prime = _mesh_rates(integrand, theory)
    least = 1 / theory.q + (1 + d_prime / tau) / 2  # The 1/p* at which λ = ½.
    weights = _weights(integrand, problem, theory, least)
    p_star = _p_star(weights, theory, least, strict=problem is not None and not single_level)
    highest = highest_rate(p_star, theory.q, tau, d_prime)
    rule_rate = 1 / p_star if single_level else highest
    if theory.rate is not None and theory.rate > rule_rate * (1 + 1e-12):
        raise InputError(
            f"theory.rate={theory.rate:g}: p* = {p_star:g} allows at most {rule_rate:.6g}. "
            "Lower theory.rate or theory.p_star."
        )
    highest, rule_rate = (min(rate, theory.rate or math.inf) for rate in (highest, rule_rate))
    if not isinstance(rule, str):
        raise InputError(f"cubature={rule}: a plan needs a proven rate. Choose a built-in rule.")
    if rule == "auto":
        rule = _default_rule(integrand, rule_rate, single_level)
    rate, rule_rate = (_attainable(r, rule, integrand) for r in (highest, rule_rate))
    rates = Rates(
        p_star=p_star,
        rate=rate,
        alpha=_order(rate, rule),
        rho=_rho(theory, p_star),
        q=theory.q,
        tau=tau,
        d_prime=d_prime,
        lambda_1=theory.lambda_1,
        proven=theory.constants == "proven",
        measure=integrand.measure,
        cost=paper_cost if theory.cost is None else partial(_user_cost, theory.cost),
    )
    order = _order(rule_rate, rule)
    units = Units.of(integrand, problem)
    figures: Figures = {
        "weights": weights.label,
        "p_star": p_star,
        "tau": tau,
        "d_prime": d_prime,
        "lambda": rate,
        "alpha": order,
        "a_mdfem": rates.a_mdfem,
        "a_sl": rates.a_sl,
        "cubature": rule,
        "summable": True,
        "constants": theory.constants,
        "norm": units.norm,
    }
    failures = [] if single_level else [*check_cost(rates, figures)]
    if problem is not None:
        figures["order"] = degree = getattr(integrand, "order", 0)
        bound = 1.0 if single_level else 1 / (2 * order + 1)
        failures += check_field(problem, weights, bound, figures)
        if integrand.finest_level:
            failures += check_mesh(problem, integrand, degree, rates, figures)
    figures["hypotheses_hold"] = not failures
    return Parameters(weights, rates, units, rule, order, rule_rate, figures, tuple(failures))


def _mesh_rates(integrand: Integrand, theory: Theory) -> tuple[float, float]:
    """τ and d′, which are ∞ and 0 for a function with no mesh."""
    if not integrand.finest_level:
        for key in ("tau", "d_prime"):
            if (value := getattr(theory, key)) is not None:
                raise InputError(f"theory.{key}={value}: the function has no mesh. Leave it unset.")
        return math.inf, 0.0
    if theory.q != 1:
        raise InputError(
            f"theory.q={theory.q}: with a mesh, the errors of the terms simply add. Use theory.q=1."
        )
    return float(theory.tau or integrand.tau), float(theory.d_prime or integrand.d_prime)


def _weights(
    integrand: Integrand, problem: Problem | None, theory: Theory, least: float
) -> Weights:
    if theory.weights is not None:
        return defaults.given_weights(theory.weights, integrand.dimension)
    if problem is None:
        return defaults.function_weights(integrand)
    return defaults.field_weights(problem, theory.p_star, least)


def _p_star(weights: Weights, theory: Theory, least: float, strict: bool) -> float:
    """p*, where `strict` asks for the λ ≥ ½ of the main theorem, that is 1/p* ≥ `least`."""
    decay, p_star = weights.table.decay, theory.p_star
    if p_star is None:
        p_star = defaults.default_p_star(weights, least)
    if p_star is None and not strict:
        p_star = defaults.default_p_star(weights, 1 / theory.q)
    if p_star is None:
        needed = f"λ ≥ ½ needs p* ≤ {1 / least:.4g}" if strict else f"p* must be below {theory.q:g}"
        raise InputError(
            f"theory.weights={weights.label}: there is no admissible p*. The weights fall like "
            f"j^{-decay:.4g}, and {needed}, for which Σ b_j^p* diverges. Let the weights or the "
            "field decay faster, or use method=adaptive_mdfem."
        )
    if decay * p_star <= 1 + 1e-8:
        remedy = f"Give a p* above {1 / decay:.4g}" if decay * theory.q > 1 else "No p* would do"
        raise InputError(
            f"theory.p_star={p_star:g}: it is not admissible, since b_j = {weights.label} falls "
            f"like j^{-decay:.4g} and Σ b_j^p* diverges. {remedy}, or give faster-falling weights."
        )
    if strict and p_star * least > 1 + 1e-12:
        raise InputError(
            f"theory.p_star={p_star:g}: it is not admissible, since the theorem needs λ ≥ ½. Give "
            f"at most {1 / least:.4g}, or use elements of higher order."
        )
    if p_star * _HIGHEST_RATE < 1:
        raise InputError(
            f"theory.p_star={p_star:g}: it asks for a rule of order above {_HIGHEST_RATE}, which "
            f"double precision cannot hold. Give at least {1 / _HIGHEST_RATE}."
        )
    return float(p_star)


def _rho(theory: Theory, p_star: float) -> float:
    largest = theory.q / p_star
    if theory.rho is not None and theory.rho > largest * (1 + 1e-12):
        raise InputError(f"theory.rho={theory.rho}: give at most q/p* = {largest:.6g}.")
    return theory.rho or largest


def _default_rule(integrand: Integrand, rate: float, single_level: bool) -> str:
    """The lattice rule of the paper's main theorem, or Gauss rules where that does not apply."""
    if integrand.measure != "uniform" or not (single_level or integrand.finest_level):
        return "gauss"
    return "interlaced" if rate >= 1 else "shifted"


def _attainable(rate: float, rule: str, integrand: Integrand) -> float:
    """The rate, lowered to what the rule can reach. The theorems hold for any lower λ too."""
    if rule == "monte_carlo":
        return min(rate, 0.5)
    gaussian = integrand.measure != "uniform"  # A net loses its higher order in the map to it.
    first_order = rule in ("shifted", "sobol") or (rule != "gauss" and gaussian)
    return _FIRST_ORDER_RATE if first_order and rate >= 1 else rate


def _order(rate: float, rule: str) -> int:
    return max(math.floor(rate + 1e-12) + 1, 2 if rule == "interlaced" else 1)


def _user_cost(cost: str | float | Callable[[int], float], size: int) -> float:
    try:
        value = float(cost(size) if callable(cost) else Formula(cost, "theory.cost", ["k"])(k=size))
    except Exception as error:
        raise InputError(f"theory.cost={cost}: it raised {error!r} at k={size}.") from error
    if not 0 < value < math.inf:
        raise InputError(f"theory.cost={cost}: make it positive and finite at k={size}.")
    return value
