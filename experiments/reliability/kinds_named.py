"""Named inputs with their own laws, several fields, facies, and outputs that are formulas."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gamma, kv, ndtr, ndtri

from experiments.reliability.case import Case, Dice, Known, rounded
from mdfem import (
    Boundary,
    Cube,
    Integral,
    Interval,
    MaternField,
    Outflow,
    Output,
    PointValue,
    Problem,
    Square,
)
from mdfem.types import Floats

_SCORES = np.linspace(-8, 8, 1601)
_ROD = {"left": Boundary(value=0), "right": Boundary(inflow=1)}


def _law(dice: Dice) -> tuple[str, Any]:
    """A positive law of any size, as it is typed and as SciPy has it."""
    a = dice.scale(0.1, 10)
    b, s, shape = rounded(a * dice.scale(1.2, 30)), dice.scale(0.05, 1), dice.real(3, 12)
    mode, p, q = rounded(a + (b - a) * dice.real(0, 0.99)), dice.real(0.5, 5), dice.real(0.5, 5)
    m = rounded(math.log(a))
    return dice.pick(
        (f"uniform({a},{b})", stats.uniform(a, b - a)),
        (f"loguniform({a},{b})", stats.loguniform(a, b)),
        (f"lognormal({m},{s})", stats.lognorm(s, 0, math.exp(m))),
        (f"triangular({a},{mode},{b})", stats.triang((mode - a) / (b - a), a, b - a)),
        (f"beta({p},{q},{a},{b})", stats.beta(p, q, a, b - a)),
        (
            f"truncnormal({mode},{a},{a},{b})",
            stats.truncnorm(1 - mode / a, (b - mode) / a, mode, a),
        ),
        (f"gamma({shape},{a})", stats.gamma(shape, 0, a)),
        (f"weibull({shape},{a})", stats.weibull_min(shape, 0, a)),
    )


def _on_scores(law: Any) -> Floats:
    return np.where(_SCORES < 0, law.ppf(ndtr(_SCORES)), law.isf(ndtr(-_SCORES)))


def _moment(law: Any, power: int) -> float:
    return float(np.average(_on_scores(law) ** power, weights=np.exp(-(_SCORES**2) / 2)))


def wall(name: str, dice: Dice) -> Case:
    """u = (k·inner + q/2)/(k + h) at the cooled side, in 1D to 3D. k and h may be correlated."""
    laws = dict(zip(("k", "h", "q", "inner"), (_law(dice) for _ in range(4)), strict=True))
    rho, domain = (
        dice.pick(0, 0, dice.real(-0.8, 0.8)),
        dice.pick(Interval, Interval, Square, Cube)(),
    )
    z, w = _SCORES[:, None], _SCORES
    weights = np.exp(-(z**2 - 2 * rho * z * w + w**2) / (2 - 2 * rho**2))
    k, h = _on_scores(laws["k"][1])[:, None], _on_scores(laws["h"][1])
    (q, qq), (t, tt) = ([_moment(laws[own][1], n) for n in (1, 2)] for own in ("q", "inner"))
    u, square = (k * t + q / 2) / (k + h), (k**2 * tt + k * t * q + qq / 4) / (k + h) ** 2
    means = {"u": u, "flow": h * u, "square": square}
    means = {key: float(np.average(own, weights=weights)) for key, own in means.items()}
    rtol = dice.scale(1e-6, 1e-2) if not rho else dice.scale(1e-4, 1e-2)
    outputs = {"flow": Outflow("right"), "square": Output(formula="functional^2")}
    outputs = {key: outputs[key] for key in dice.pick((), ("flow",), ("flow", "square"))}
    sides = {"left": Boundary(value="inner"), "right": Boundary(transfer="h"), "rest": Boundary()}
    problem = Problem(
        domain,
        source="q",
        functional=PointValue([1, 0.3, 0.6][: domain.dim]),
        boundary=sides,
        outputs=outputs,
        inputs={key: text for key, (text, _) in laws.items()},
        correlation={"k": {"h": rho}},
        coefficient="k",
    )
    known = {key: Known(mean, rtol * mean, relative=True) for key, mean in means.items()}
    return Case(name, problem, known=known["u"], outputs={key: known[key] for key in outputs})


def _matern(dice: Dice, law: Any, mean: float = 0) -> MaternField:
    smoothness = dice.pick(0.5, 1.5, 2.5)
    return MaternField(dice.scale(0.1, 1.5), dice.scale(0.1, 1), smoothness, law=law, mean=mean)


def soils(name: str, dice: Dice) -> Case:
    """u(1) = ∫1/a on a rod of two or three layers, each with a field or an input of its own."""
    ends = [0, *sorted(dice.real(0.05, 0.95) for _ in range(dice.pick(1, 2))), 1]
    fields, inputs, terms, mean = {}, {}, [], 0.0
    for k, (left, right) in enumerate(pairwise(ends)):
        if k == 1 and dice.pick(True, False):
            inputs[f"soil{k}"], law = _law(dice)
            mean += (right - left) * _moment(law, -1)
        else:
            log_mean = dice.real(-2, 2)
            fields[f"soil{k}"] = field = _matern(dice, "lognormal", log_mean)
            mean += (right - left) * math.exp(field.variance / 2 - log_mean)
        terms.append(f"soil{k}*({left} <= x {'<' if right < 1 else '<='} {right})")
    named = {"inputs": inputs, "fields": fields, "coefficient": " + ".join(terms)}
    problem = Problem(source=0, functional=PointValue([1]), boundary=_ROD, **named)
    return Case(name, problem, known=Known(mean, mean * dice.scale(2e-3, 5e-2), relative=True))


def random_source(name: str, dice: Dice) -> Case:
    """E[(∫u)²] on a rod, for ∫u = ∫z·f/k with z = x(1 − x)/2 and a normal field f."""
    level, (text, law) = dice.pick(0, dice.real(-1, 1)), _law(dice)
    field, (t, w) = _matern(dice, "normal", level), np.polynomial.legendre.leggauss(200)
    r, w, nu = (t + 1) / 2, w / 2, field.smoothness
    x = np.outer(1 - r, r)
    overlap = (1 - r) * ((x * (1 - x) * (x + r[:, None]) * (1 - x - r[:, None]) / 4) @ w)
    z = math.sqrt(2 * nu) * r / field.length
    variance = 2 * field.variance * w @ (overlap * 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z))
    mean = float((variance + level**2 / 144) * _moment(law, -2))
    named = {"inputs": {"k": text}, "fields": {"f": field}, "coefficient": "k"}
    problem = Problem(source="f", functional=Integral(transform="s^2"), **named)
    return Case(name, problem, known=Known(mean, mean * dice.scale(1e-4, 3e-2), relative=True))


def facies(name: str, dice: Dice) -> Case:
    """u(1) = ∫1/a on a rod of two materials, divided by a field or at an uncertain place."""
    first, second, share = dice.scale(0.1, 10), dice.scale(0.1, 10), dice.real(0.1, 0.9)
    if dice.pick(True, False):
        field = _matern(dice, "normal")
        threshold = rounded(math.sqrt(field.variance) * ndtri(share))
        share, test = ndtr(threshold / math.sqrt(field.variance)), f"g < {threshold}"
        named: dict[str, Any] = {"fields": {"g": field}}
    else:
        half = dice.scale(0.005, 0.1)
        named, test = {"inputs": {"L": f"uniform({share - half},{share + half})"}}, "x < L"
    coefficient, mean = f"where({test}, {first}, {second})", share / first + (1 - share) / second
    problem = Problem(
        source=0, functional=PointValue([1]), boundary=_ROD, coefficient=coefficient, **named
    )
    return Case(name, problem, known=Known(mean, mean * dice.scale(3e-3, 5e-2), relative=True))


def failure(name: str, dice: Dice) -> Case:
    """The chance that a lognormal load u(1) = q/k passes a lognormal strength, as a formula."""
    deviations, chance = [dice.scale(0.05, 0.5) for _ in range(3)], dice.scale(5e-3, 0.2)
    margin = rounded(-math.hypot(*deviations) * ndtri(chance))
    means = (0, 0, margin)
    inputs = {n: f"lognormal({m},{s})" for n, m, s in zip("kqR", means, deviations, strict=True)}
    ends = {"left": Boundary(value=0), "right": Boundary(inflow="q")}
    outputs = {"margin": Output(formula="R - functional"), "fails": Output(formula="margin < 0")}
    named = {"inputs": inputs, "coefficient": "k", "outputs": outputs}
    problem = Problem(source=0, functional=PointValue([1]), boundary=ends, **named)
    load, rtol = math.exp((deviations[0] ** 2 + deviations[1] ** 2) / 2), dice.scale(0.03, 0.3)
    chance = ndtr(-margin / math.hypot(*deviations))
    known = {"fails": Known(chance, rtol * chance)}
    return Case(name, problem, known=Known(load, rtol * load, relative=True), outputs=known)


KINDS = {
    "wall": (60, wall),
    "soils": (20, soils),
    "random_source": (20, random_source),
    "facies": (20, facies),
    "failure": (20, failure),
}
