"""Checks the hypotheses that a plan can run without. Each check yields a warning if it fails."""

import math
from collections.abc import Iterator

from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.methods.planned.theory.kappa import kappa
from mdfem.methods.planned.theory.rates import Rates
from mdfem.methods.planned.theory.regularity import regularity
from mdfem.methods.planned.theory.weights import Weights
from mdfem.problem.problem import Problem

Figures = dict[str, float | bool | str]

_UNCOVERED = "so the theorem does not cover this problem and the error may exceed epsilon"


def check_cost(rates: Rates, figures: Figures) -> Iterator[str]:
    """The bound on the cost needs λ₁ < 1/q + λ(1 + d′/τ), and £_u at most exponential in |u|."""
    bound = 1 / rates.q + rates.rate * (1 + rates.d_prime / rates.tau)
    if rates.lambda_1 >= bound:
        yield (
            f"theory.lambda_1={rates.lambda_1:g} is not below {bound:.4g}, so the theorem does not "
            "bound the cost."
        )
    figures["cost_holds"] = holds = _at_most_exponential(rates)
    if not holds:
        yield "theory.cost grows faster than exponentially, so the theorem does not bound the cost."


def check_field(
    problem: Problem, weights: Weights, bound: float, figures: Figures
) -> Iterator[str]:
    """The bound on the error needs κ < `bound` and b_j ≤ 1. Positivity was checked before."""
    value = kappa(problem, weights)
    figures.update(elliptic=True, kappa=value, kappa_bound=bound, kappa_holds=value < bound)
    if not value < bound:
        yield (
            f"κ = {value:.3g} (kappa) is not below {bound:.3g}, {_UNCOVERED}. Lower "
            "field.amplitude, give slower-falling theory.weights, or use method=adaptive_mdfem."
        )
    if weights.table.log_weights.max() > 1e-12:
        yield f"theory.weights={weights.label} passes 1, and the theorem needs b_j ≤ 1."


def check_mesh(
    problem: Problem, integrand: Integrand, order: int, rates: Rates, figures: Figures
) -> Iterator[str]:
    """The planned τ must be one that the problem's smoothness gives, and d′ at least d."""
    found = regularity(problem, order)
    reach = min(found.on_cells, integrand.tau)
    figures.update(tau_proven=min(found.proven, reach), tau_holds=rates.tau <= reach)
    if not reach:
        yield f"No rate τ (tau) is proven, since {found.obstacle}, {_UNCOVERED}."
    elif rates.tau > reach:
        obstacle = found.obstacle if reach == found.on_cells else "the solution is singular"
        yield (
            f"τ = {rates.tau:.3g} (tau) is assumed, but {obstacle}, {_UNCOVERED}. "
            f"Give theory.tau={reach:.4g}, or use method=adaptive_mdfem."
        )
    if rates.d_prime < problem.domain.dim:
        yield (
            f"theory.d_prime={rates.d_prime:g} is below the dimension, and no solve costs less "
            "than its unknowns, so the theorem does not bound the cost."
        )


def _at_most_exponential(rates: Rates) -> bool:
    """Whether the slope of log £ gains less than 0.1 from k = 16…32 to k = 32…64.

    That separates k!, which gains log 2, from a power such as 1/k, which gains 0.02.
    """
    try:
        first, second, third = (math.log(rates.cost(size)) for size in (16, 32, 64))
    except InputError:
        return False
    return (third - second) / 32 - (second - first) / 16 < 0.1
