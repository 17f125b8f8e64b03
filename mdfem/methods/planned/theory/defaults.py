"""The weights b_j, the exponent p* and the elements to use where the user names none."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.fields.families import FamilyField, WaveletField
from mdfem.formula.parser import Formula
from mdfem.integrand.base import Integrand
from mdfem.integrand.ridge import Ridge
from mdfem.methods.planned.assumptions import Theory
from mdfem.methods.planned.theory.kappa import level_formula, mode_sizes
from mdfem.methods.planned.theory.scope import refuse_uncovered
from mdfem.methods.planned.theory.weights import Weights
from mdfem.problem.problem import Problem

_FASTEST_DECAY = 6.5
"""Weights that fall faster are planned as if they did not. Rules of higher order than this
allows show their rate only at errors below double precision.
See test_very_fast_decay_is_planned_as_a_decay_of_six_and_a_half."""
_DECAY_IF_FINITE = 4.0
"""The decay assumed of finitely many weights, for which every p* is admissible."""


def planned_order(problem: Problem, order: int | None, theory: Theory) -> int:
    """`order`, or the lowest from 2 whose rate τ = 2·order keeps up with the cubature's 1/p*."""
    refuse_uncovered(problem)
    dim = problem.domain.dim
    if order is not None:
        return order
    if theory.tau is not None:
        return min(math.ceil(theory.tau / 2), 4 if dim < 3 else 2)
    if dim > 1:
        return 2  # The corners of the domain limit higher orders to the same τ = 4.
    p_star = theory.p_star
    if p_star is None and theory.weights is not None:
        count = problem.field.on(problem.domain).count
        p_star = default_p_star(given_weights(theory.weights, count), 1)
    elif p_star is None and isinstance(problem.field, FamilyField):
        p_star = _p_star_for(decay_limit(problem) - 0.5, 1)
    return min(4, max(2, math.ceil(0.5 / (p_star or 1))))


def decay_limit(problem: Problem) -> float:
    """The bound on β below which a built-in field has a finite κ for b_j ≈ j^−β.

    It is θ − 1 for modes c·j^−θ, which all overlap, and θ/d for wavelets, of which each point meets
    only one on each level.
    """
    field = problem.field
    assert isinstance(field, FamilyField)
    return field.decay / problem.domain.dim if isinstance(field, WaveletField) else field.decay - 1


def field_weights(problem: Problem, p_star: float | None, least: float) -> Weights:
    """The weights b_j for a field. If possible, they fall fast enough for 1/p* ≥ `least`."""
    field, dim = problem.field, problem.domain.dim
    if not isinstance(field, FamilyField):
        return _measured_weights(problem)
    limit, wavelet = decay_limit(problem), isinstance(field, WaveletField)
    if limit <= 1 or (p_star is not None and limit * p_star <= 1):
        raise InputError(
            f"field.decay={field.decay:g}: κ is finite only for weights b_j that fall more slowly "
            f"than j^-{limit:.4g}, so "
            + (
                "there is no admissible p* < 1. Raise field.decay, or use method=adaptive_mdfem."
                if limit <= 1
                else f"theory.p_star={p_star:g} is not admissible. Give one above {1 / limit:.4g}."
            )
        )
    needed = 1 / p_star if p_star else least if least < limit else 1
    # b_j ≈ j^−(limit − slack). A larger slack lowers κ, and a smaller one lowers Σ b_j^p*.
    slack = min(0.5 / dim if wavelet else 0.5, (limit - needed) / (2 if p_star else 3))
    if wavelet:
        return given_weights(f"2^(-{dim * (limit - slack):.10g}*{level_formula(dim)})", None)
    return given_weights(f"j^-{limit - slack:.10g}", None)


def function_weights(integrand: Integrand) -> Weights:
    """The weights of a ridge function. Those of any other must be given."""
    ridge = getattr(integrand, "f", None)
    if not isinstance(ridge, Ridge):
        raise InputError(
            "theory.weights=None: a planned method must be told how much each variable of a "
            "function matters. Give Theory(weights='j^-3') or the like, or use "
            "method=adaptive_mdfem."
        )
    formula = Formula(ridge.weights, "integrand.weights", ["j"])
    return Weights(lambda j: np.abs(formula(j=j)), formula.text, integrand.dimension)


def given_weights(weights: str | float | Callable[..., Any], count: int | None) -> Weights:
    if callable(weights):
        return Weights(weights, getattr(weights, "__name__", type(weights).__name__), count)
    formula = Formula(weights, "theory.weights", ["j"])
    return Weights(lambda j: formula(j=j), formula.text, count)


def default_p_star(weights: Weights, least: float) -> float | None:
    """A p* for which the weights are summable and 1/p* > `least`, or None if there is none."""
    decay = _DECAY_IF_FINITE if weights.count is not None else weights.table.decay
    return _p_star_for(decay, least)


def _p_star_for(decay: float, least: float) -> float | None:
    """p* for b_j ≈ j^−β: 1/p* = max(β − ⅔, (β + least)/2), with p* rounded up to two decimals.

    The margin is needed because Σ b_j^p* and the active set grow without bound as 1/p* nears β.
    """
    if decay <= least:
        return None
    decay = min(decay, max(_FASTEST_DECAY, least + 1))
    p_star = 1 / max(decay - 2 / 3, (decay + least) / 2)
    rounded = math.ceil(round(100 * p_star, 9)) / 100
    return rounded if rounded * least < 1 else p_star


def _measured_weights(problem: Problem) -> Weights:
    """b_j = (‖φ_j‖/max‖φ‖)^¾ for finitely many modes, so that the terms ‖φ_j‖/b_j of κ fall too."""
    if (count := problem.field.on(problem.domain).count) is None:
        raise InputError(
            "theory.weights=None: b_j cannot be derived for infinitely many modes given by a "
            "formula. Give theory.weights, such as j^-3, or field.count, or use "
            "method=adaptive_mdfem."
        )
    sizes = mode_sizes(problem, count)
    # A mode that no sample point has met may still be there.
    table = np.where(sizes > 0, sizes / (sizes.max() or 1), 1.0) ** 0.75
    return Weights(lambda j: table[j.astype(int) - 1], "(|mode j|/largest)^0.75", count)
