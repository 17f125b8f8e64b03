"""Random problems on the interval, one function for each way in which modes can be awkward."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from experiments.reliability.case import Case, Dice, Field, with_strength
from mdfem import (
    FormulaField,
    HaarField,
    HatField,
    Integral,
    Interval,
    PointValue,
    Problem,
    SineField,
)


@dataclass(frozen=True)
class Modes:
    """A field before it is scaled, with `Case.breaks` and `Case.modes`."""

    field: Field
    breaks: Sequence[float] = ()
    resolved: int = 255


def _wave(dice: Dice, k: str = "j") -> str:
    phase = dice.real(0.1, 3)
    return dice.pick(f"sin({k}*pi*x)", f"cos({k}*pi*x)", f"sin({k}*pi*x + {phase}*j)")


def _decay(dice: Dice) -> float:
    return dice.real(1.8, 4)


def _rule(mode: str, resolved: int = 255) -> Modes:
    return Modes(FormulaField(mode=mode), resolved=resolved)


def regular(dice: Dice) -> Modes:
    return Modes(SineField(1, dice.real(1.7, 4)))


def unsorted(dice: Dice) -> Modes:
    decay, block = _decay(dice), dice.pick(4, 8, 16, 32)
    match dice.whole(0, 2):
        case 0:
            k = f"({block}*ceil(j/{block}) - (j-1)%{block})"
            return _rule(f"{k}^-{decay}*{_wave(dice, k)}")
        case 1:
            return _rule(f"j^-{decay}*exp(2*sin({dice.real(0.7, 3)}*j))*{_wave(dice)}")
    order = dice.random.permutation(dice.whole(10, 60)) + 1
    return Modes(FormulaField(modes=[f"{k}^-{decay}*sin({k}*pi*x)" for k in order]))


def vanishing(dice: Dice) -> Modes:
    decay, period, start = _decay(dice), dice.whole(2, 7), dice.whole(2, 6)
    skipped = dice.whole(3, 40)
    k = f"max(1, j-{skipped})"
    return _rule(
        dice.pick(
            f"(j%{period} == {dice.whole(0, period - 1)})*j^-{decay}*{_wave(dice)}",
            f"(j > {skipped})*{k}^-{decay}*{_wave(dice, k)}",
            f"(1 - ({start} <= j <= {start + skipped}))*j^-{decay}*{_wave(dice)}",
        )
    )


def late_peak(dice: Dice) -> Modes:
    decay, place, height = dice.real(2.2, 4), round(dice.scale(8, 120)), dice.scale(0.01, 1)
    size = dice.pick(
        f"(1 + abs(j-{place}))^-{decay}",
        f"(j^-{decay} + {height}*(j == {place}))",
        f"(j^-{decay} + {height}/4*exp(-((j-{place})/{dice.real(1, 3)})^2))",
    )
    return _rule(f"{size}*{_wave(dice)}", 511)


def oscillating(dice: Dice) -> Modes:
    decay = dice.real(2.5, 4)
    match dice.whole(0, 3):
        case 0:
            return _rule(f"j^-{decay}*{_wave(dice, f'{dice.pick(4, 7, 8, 16)}*j')}", 63)
        case 1:
            return _rule(f"j^-{decay}*{_wave(dice, f'(j+{dice.pick(31, 63, 90, 127)})')}", 127)
        case 2:
            return Modes(FormulaField(mode=f"j^-{decay}*{_wave(dice, 'j^2')}", count=24))
    return Modes(FormulaField(mode=f"j^-{decay}*sin(2^j*pi*x)", count=dice.whole(6, 9)))


def wavelet(dice: Dice) -> Modes:
    decay = dice.real(1.1, 3)
    match dice.whole(0, 2):
        case 0:
            return Modes(HatField(1, decay))
        case 1:
            return Modes(HaarField(1, decay))
    shift, level = dice.real(0.05, 0.95), "floor(log2(j + 0.5))"
    hat = f"max(0, 1 - abs(2*(2^{level}*((x + {shift})%1 + 1) - j) - 1))"
    field = FormulaField(mode=f"2^(-{decay}*{level})*{hat}")
    return Modes(field, ((np.arange(256) / 256 - shift) % 1).tolist())


def jumping(dice: Dice) -> Modes:
    match dice.whole(0, 2):
        case 0:
            step = dice.real(0.55, 0.95)
            field = FormulaField(mode=f"j^-{dice.real(2.2, 4)}*(x > ({step}*j)%1)")
            return Modes(field, (step * np.arange(1, 128) % 1).tolist(), 127)
        case 1:
            ends = [0, *sorted(dice.real(0.02, 0.98) for _ in range(dice.whole(1, 7))), 1]
            layers = list(pairwise(ends))
        case _:
            starts = [dice.real(0, 0.7) for _ in range(dice.whole(2, 10))]
            layers = [(start, round(start + dice.scale(0.01, 0.3), 5)) for start in starts]
    modes = [f"{dice.scale(0.1, 1)}*({low} <= x < {high})" for low, high in layers]
    return Modes(FormulaField(modes=modes), np.ravel(layers).tolist())


def finite(dice: Dice) -> Modes:
    def shape() -> str:
        bump = f"exp(-((x-{dice.real(0, 1)})/{dice.scale(0.02, 0.4)})^2)"
        return dice.pick(bump, f"x^{dice.whole(0, 5)}", f"cos({dice.real(1, 30)}*x)")

    count = dice.whole(1, 12)
    return Modes(FormulaField(modes=[f"{dice.scale(0.05, 1)}*{shape()}" for _ in range(count)]))


def _quickly_summable(dice: Dice) -> Modes:
    return dice.pick(finite(dice), Modes(SineField(1, dice.real(2.5, 5)), resolved=127))


_SHAPES = (regular, unsorted, vanishing, late_peak, oscillating, wavelet, jumping, finite)
_MODES: dict[str, Callable[[Dice], Modes]] = {
    **{shape.__name__: shape for shape in _SHAPES},
    "near_zero": _quickly_summable,
    "cancelling": lambda dice: dice.pick(regular, unsorted, wavelet, finite)(dice),
    "lognormal": lambda dice: dice.pick(*_SHAPES)(dice),
}
KINDS = {kind: 48 if kind == "lognormal" else 20 for kind in _MODES}
"""How many problems of each kind the family has."""


def draw(kind: str, name: str, dice: Dice) -> Case:
    modes = _MODES[kind](dice)
    jump, at = dice.real(0.1, 0.9), dice.real(0.05, 0.95)
    means = ["1", "1", f"1 + {dice.real(-0.6, 2)}*x", f"{dice.scale(0.1, 10)}"]
    mean = dice.pick(*means, *[f"1 + {dice.real(-0.8, 4)}*(x > {jump})"] * 4 * (kind == "jumping"))
    if kind == "lognormal":
        field = replace(modes.field, mean=f"log({mean})", law="lognormal")
        strength = dice.real(0.2, 1.3)
    else:
        field = replace(modes.field, mean=mean)
        strength = 1 - dice.scale(0.005, 0.1) if kind == "near_zero" else dice.real(0.2, 0.85)
    ends = np.unique([0, 1, jump, *modes.breaks])
    x = np.concatenate([np.linspace(0, 1, 1001), (ends[1:] + ends[:-1]) / 2])[None]
    field = with_strength(field, Interval(), x, strength)
    source, functional = (_signed_data if kind == "cancelling" else _data)(dice, jump, at)
    problem = Problem(Interval(), field, source, functional)
    return Case(name, problem, dice.scale(1e-6, 3e-2), [[jump, at, *modes.breaks]], modes.resolved)


def _data(dice: Dice, jump: float, at: float) -> tuple[str, Integral | PointValue]:
    source = dice.pick("1", "1", f"exp({dice.real(-3, 3)}*x)", f"10*(x > {jump})", "100*x^2")
    weight = dice.pick("x", f"(x < {at})", "sin(pi*x)")
    return source, dice.pick(Integral(), Integral(), Integral(weight), PointValue([at]))


def _signed_data(dice: Dice, jump: float, at: float) -> tuple[str, Integral | PointValue]:
    """Data that change sign. Several pairs make G(u) or every single term vanish by symmetry."""
    source = dice.pick("x - 0.5", "sin(2*pi*x)", f"cos({dice.real(4, 15)}*x)", f"sign(x - {jump})")
    weight = dice.pick("1", "1 - 2*x", "cos(3*pi*x)", f"sign({at} - x)")
    return source, dice.pick(Integral(weight), Integral(weight), PointValue([dice.pick(0.5, at)]))
