"""Rods with named inputs and fields, whose indices by name follow from moments.

With no source, u(0) = u₀ and an inflow q at x = 1, the solution is u(x) = u₀ + q·∫₀ˣ 1/a.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from experiments.reliability.case import Dice
from experiments.reliability.statistics.truth import Drawn, Truth, gauss, product
from mdfem import Boundary, MaternField, PointValue, Problem
from mdfem.types import Floats

_CORRELATIONS: dict[float, Callable[[Floats], Floats]] = {
    0.5: lambda r: np.exp(-r),
    1.5: lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    2.5: lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}
"""Matérn's, by smoothness, at r lengths."""


def rod(start: str | float, inflow: str | float, **named: Any) -> Problem:
    ends = {"left": Boundary(value=start), "right": Boundary(inflow=inflow)}
    return Problem(source=0, functional=PointValue([1]), boundary=ends, **named)


def positive_law(dice: Dice) -> tuple[str, Any]:
    """A positive law as a user types it, and as SciPy has it."""
    low, mode, high = dice.real(0.5, 1), dice.real(1.1, 1.5), dice.real(1.6, 4)
    shape, spread = dice.real(8, 20), dice.real(0.1, 0.5)
    return dice.pick(
        (f"uniform({low},{high})", stats.uniform(low, high - low)),
        (f"loguniform({low},{high})", stats.loguniform(low, high)),
        (
            f"triangular({low},{mode},{high})",
            stats.triang((mode - low) / (high - low), low, high - low),
        ),
        (f"beta(2,{shape},{low},{high})", stats.beta(2, shape, low, high - low)),
        (f"gamma({shape},{spread})", stats.gamma(shape, scale=spread)),
        (f"lognormal(0,{spread})", stats.lognorm(spread)),
    )


def _resistance(field: MaternField, width: float) -> tuple[float, float]:
    """The mean and the variance of ∫1/a over a layer, for a lognormal field of mean 0."""
    nodes, weights = gauss("uniform", 200)
    r, variance = width * (nodes + 0.5), field.variance
    covariance = np.expm1(variance * _CORRELATIONS[field.smoothness](r / field.length))
    return width * np.exp(variance / 2), np.exp(variance) * 2 * width * weights @ (
        (width - r) * covariance
    )


def _with_start(truth: Truth, variance: float) -> Truth:
    """With an independent summand of this variance, whose name comes first."""
    assert truth.first is not None and truth.total is not None
    whole = truth.variance + variance
    first, total = (
        np.append(variance, truth.variance * own) / whole for own in (truth.first, truth.total)
    )
    return Truth(whole, first, total)


def laws(dice: Dice) -> Drawn:
    """u₀ + q/k, with a law for each."""
    texts, (start, q, k) = zip(*(positive_law(dice) for _ in range(3)), strict=True)
    mean, square = (k.expect(lambda x, n=n: x**-n) for n in (1, 2))
    truth = product(np.array([q.mean(), mean]), np.array([q.var(), square - mean**2]))
    inputs = dict(zip(("start", "q", "k"), texts, strict=True))
    return rod("start", "q", inputs=inputs, coefficient="k"), _with_start(truth, start.var())


def correlated(dice: Dice) -> Drawn:
    """q·w/k, all lognormal, in which q and k are correlated. The product is lognormal too."""
    k, w, q = (dice.real(0.15, 0.5) for _ in range(3))
    rho = dice.real(-0.8, 0.8)
    squares = np.array([k**2 + q**2 - 2 * rho * k * q, w**2])
    sigma = float(np.sqrt(squares.sum()))
    truth = product(np.exp(squares / 2), np.exp(squares) * np.expm1(squares))
    inputs = {name: f"lognormal(0,{s})" for name, s in zip("kwq", (k, w, q), strict=True)}
    problem = rod(0, "q*w", inputs=inputs, correlation={"k": {"q": rho}}, coefficient="k")
    span = np.exp(-7 * sigma), np.exp(7 * sigma)
    return problem, replace(truth, above=lambda t: ndtr(-np.log(t) / sigma), span=span)


def layers(dice: Dice) -> Drawn:
    """q·(R₁ + R₂), for the resistances R of two layers with a field each."""
    (text, q), edge = positive_law(dice), dice.whole(2, 8) / 10
    fields = {
        name: MaternField(
            law="lognormal",
            variance=dice.real(0.1, 0.6),
            length=dice.scale(0.15, 0.8),
            smoothness=dice.pick(*_CORRELATIONS),
        )
        for name in ("near", "far")
    }
    means, variances = np.transpose([*map(_resistance, fields.values(), (edge, 1 - edge))])
    alone, together = q.var() * means.sum() ** 2, q.var() * variances
    first = np.append(alone, q.mean() ** 2 * variances)
    total, variance = first + np.append(together.sum(), together), first.sum() + together.sum()
    coefficient = f"where(x<{edge},near,far)"
    problem = rod(0, "q", inputs={"q": text}, fields=fields, coefficient=coefficient)
    return problem, Truth(variance, first / variance, total / variance)


KINDS: dict[str, tuple[int, Callable[[Dice], Drawn]]] = {
    "named_laws": (16, laws),
    "named_correlated": (12, correlated),
    "named_layers": (12, layers),
}
