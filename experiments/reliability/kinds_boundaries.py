"""Boundary conditions, outflows and boundary integrals, on problems that separate."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy.special import roots_legendre

from experiments.reliability.answers import Answer, Law, Rule, constant_field, posed
from experiments.reliability.case import Case, Dice, Known, rounded
from mdfem import (
    Boundary,
    Cube,
    FormulaField,
    Integral,
    MaternField,
    Outflow,
    PointValue,
    Problem,
    Square,
)
from mdfem.types import Floats

FLOW_CELL = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()}
BOXES = {2: Square(), 3: Cube()}


@dataclass(frozen=True)
class Profile:
    """A mode of one coordinate t: size·cos(wavenumber·t) for low < t < high, and 0 elsewhere."""

    size: float
    wavenumber: float = 0
    low: float = -1
    high: float = 2

    @classmethod
    def draw(cls, dice: Dice, size: float) -> "Profile":
        low = dice.real(0.05, 0.7)
        layer = cls(rounded(size), 0, low, rounded(low + dice.scale(0.02, 0.28)))
        return dice.pick(layer, cls(rounded(size), dice.real(1, 9)))

    def formula(self, t: str) -> str:
        shape = f"cos({self.wavenumber}*{t})"
        return f"{self.size}*{shape if self.wavenumber else f'({self.low} < {t} < {self.high})'}"

    def __call__(self, t: Floats) -> Floats:
        return self.size * np.cos(self.wavenumber * t) * ((self.low < t) & (t < self.high))


def _panels(profiles: list[Profile], *breaks: float) -> tuple[Floats, Floats]:
    """Gauss points and weights on (0, 1), in panels that end at every jump."""
    jumps = [end for profile in profiles for end in (profile.low, profile.high)]
    ends = np.unique(np.clip([*np.linspace(0, 1, 9), *jumps, *breaks], 0, 1))
    t, w = roots_legendre(16)
    half = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + half * (t + 1)).ravel(), (half * w).ravel()


def _end(dice: Dice, kind: str) -> tuple[Boundary, tuple[float, float, float]]:
    """A condition, and the α, β and γ with which it reads α·u + β·a·∂u/∂n = γ."""
    value, inflow, transfer = dice.real(-1, 3), dice.real(-1, 2), dice.scale(1e-2, 1e3)
    cooled = Boundary(inflow=inflow, transfer=transfer, ambient=value)
    return {
        "value": (Boundary(value=value), (1.0, 0.0, value)),
        "inflow": (Boundary(inflow=inflow), (0.0, 1.0, inflow)),
        "transfer": (cooled, (transfer, 1.0, inflow + transfer * value)),
    }[kind]


def rod(name: str, dice: Dice) -> Case:
    """a·u′ = c − f·x for a constant f, and the two conditions give c and u(0)."""
    law: Law = dice.pick("uniform", "lognormal")
    count, f, at = dice.whole(1, 3), dice.real(-2, 5), dice.real(0.02, 0.98)
    top = 1.7 / count if law == "uniform" else 1.5 / count**0.5
    profiles = [Profile.draw(dice, top * dice.real(0.2, 1)) for _ in range(count)]
    kinds = dice.pick("value", "transfer"), dice.pick("value", "inflow", "transfer")
    (left, (a0, b0, g0)), (right, (a1, b1, g1)) = (
        _end(dice, kind) for kind in dice.pick(kinds, kinds[::-1])
    )
    rule, (x, w) = Rule.gauss(law, count), _panels(profiles, at)
    total = rule.points @ [profile(x) for profile in profiles]
    b = w / (1 + total if law == "uniform" else np.exp(total))
    slope, load = a1 * b.sum(axis=1) + b1, g1 + f * (a1 * b @ x + b1)
    determinant = a0 * slope + a1 * b0
    start, c = (g0 * slope + b0 * load) / determinant, (a0 * load - a1 * g0) / determinant
    steps = (c[:, None] - f * x) * b
    answers: list[Answer] = [
        (Integral(), start + steps @ (1 - x)),
        (PointValue([at]), start + steps @ (x < at)),
        (Outflow("left"), c) if a0 else (Integral(over="left"), start),
    ]
    field = FormulaField(modes=[profile.formula("x") for profile in profiles], law=law)
    problem = Problem(field=field, source=f, boundary={"left": left, "right": right})
    return posed(name, dice, problem, rule, answers[: 3 if a1 or not a0 else 2], 1e-7)


def separable(dim: int, name: str, dice: Dice) -> Case:
    """The flow cell with a = A(x)·B(t), for t = y or z: u is that of a rod with a = A."""
    along = [Profile.draw(dice, dice.real(0.2, 1)) for _ in range(dice.whole(1, 4 - dim))]
    across = Profile.draw(dice, dice.real(0.2, 1))
    at = [dice.real(0.02, 0.98) for _ in range(dim)]
    anisotropy = [dice.pick(1, dice.scale(0.1, 10)) for _ in range(dim)]
    rule, (t, w) = Rule.gauss("lognormal", len(along) + 1), _panels([*along, across], at[0])
    b = w * np.exp(-rule.points[:, :-1] @ [profile(t) for profile in along])
    resistance, section = b.sum(axis=1), np.exp(rule.points[:, -1:] * across(t)) @ w
    answers: list[Answer] = [
        (Outflow("right"), anisotropy[0] * section / resistance),
        (PointValue(at), b @ (t > at[0]) / resistance),
        (Integral(over="top"), b @ t / resistance),
    ]
    modes = [*(profile.formula("x") for profile in along), across.formula("xyz"[dim - 1])]
    field = FormulaField(modes=modes, law="lognormal", anisotropy=anisotropy)
    problem = Problem(BOXES[dim], field, source=0, boundary=FLOW_CELL)
    return posed(name, dice, problem, rule, answers, 1e-5 if dim == 2 else 1e-3)


def spreader(dim: int, name: str, dice: Dice) -> Case:
    """Heat enters by a patch of the left side and leaves by a transfer h on the right.

    A cosine across x, of wavenumber k, decays along x at the rate λ = |k·√anisotropy|.
    """
    anisotropy = [1.0, *(dice.pick(1, dice.scale(0.2, 5)) for _ in range(dim - 1))]
    field, rule, a = constant_field(dice)
    h, at = dice.scale(0.1, 100), [dice.real(0.1, 1) for _ in range(dim)]
    lows = [dice.real(0, 0.6) for _ in range(dim - 1)]
    patch = [(low, rounded(low + dice.scale(0.02 if dim == 2 else 0.15, 0.4))) for low in lows]
    k = np.pi * np.arange(200_000 if dim == 2 else 1500)
    twice = np.where(k > 0, 2, 1)
    moments = [hi * np.sinc(k * hi / np.pi) - lo * np.sinc(k * lo / np.pi) for lo, hi in patch]
    rate = np.sqrt(reduce(np.add.outer, [r * k**2 for r in anisotropy[1:]])).ravel()[1:]
    near = rate < 300

    def series(x: float, tests: list[Floats]) -> Floats:
        """Σ amplitude·test at the depth x. Only the slow terms feel the right side."""
        terms = reduce(np.kron, [twice * m * t for m, t in zip(moments, tests, strict=True)])
        first, shares, r = terms[0], terms[1:] / rate, rate[near]
        echo = (a[:, None] * r - h) / (a[:, None] * r + h) * np.exp(-2 * r)
        slow = (np.exp(-r * x) + echo * np.exp(r * x)) / (1 - echo) @ shares[near]
        fast = np.exp(-rate[~near] * x) @ shares[~near]
        return first / h + (first * (1 - x) + slow + fast) / a

    answers: list[Answer] = [
        (Integral(over="chip"), series(0, moments)),
        (PointValue(at), series(at[0], [np.cos(k * t) for t in at[1:]])),
    ]
    where = "".join(f"*({lo} < {t} < {hi})" for t, (lo, hi) in zip("yz", patch, strict=False))
    chip = Boundary(inflow=1, where=f"(x == 0){where}")
    boundary = {"chip": chip, "right": Boundary(transfer=h), "rest": Boundary()}
    field = replace(field, anisotropy=anisotropy)
    problem = Problem(BOXES[dim], field, source=0, boundary=boundary)
    return posed(name, dice, problem, rule, answers, 1e-7 if dim == 2 else 1e-3)


def duality(name: str, dice: Dice) -> Case:
    """Keller's duality: inverting a and swapping x with y inverts the flow cell's outflow.

    If that leaves the law of a·exp(−mean) alone, the mean logarithm of the outflow is `mean`.
    """
    mean, modes = dice.real(-12, 3), []
    for _ in range(dice.whole(1, 2)):
        size, k, m = dice.real(0.2, 1), dice.real(1, 7), dice.real(0, 7)
        modes += [f"{size}*cos({k}*{s})*cos({m}*{t})" for s, t in ("xy", "yx")]
    shape = dice.real(0.2, 1), dice.real(0.2, 0.8), dice.pick(0.5, 1.5, 2.5)
    field, least = dice.pick(
        (FormulaField(modes=modes, mean=mean, law="lognormal"), 1e-4),
        (MaternField(*shape, mean=mean, law="lognormal"), 1e-2),
    )
    problem = Problem(Square(), field, 0, Outflow("right", transform="log(s)"), FLOW_CELL)
    return Case(name, problem, known=Known(mean, dice.scale(least, 3e-2)))


KINDS = {
    "rod": (50, rod),
    "separable": (20, partial(separable, 2)),
    "separable_3d": (5, partial(separable, 3)),
    "spreader": (14, partial(spreader, 2)),
    "spreader_3d": (4, partial(spreader, 3)),
    "duality": (10, duality),
}
