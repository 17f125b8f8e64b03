"""PDEs whose solution is an integral, for every y.

On the interval, a·u′ = c − f·x. On the square with no source, a head at each end and
a = a₁(x)·a₂(y), u is that of the interval and the outflow is ∫a₂ times the interval's.
The first mode has one sign, so the output is monotone in y₁, and P(G > t) is the mean over the
other variables of a probability in y₁ alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from experiments.reliability.case import Dice
from experiments.reliability.statistics.truth import Drawn, Truth, anova, gauss, tensor
from mdfem import Boundary, FormulaField, Integral, Interval, Outflow, Problem, Square
from mdfem.types import Floats, Measure

_PANELS, _MANY = 50, 48
"""Modes jump only at the ends of panels. So many modes stand for an infinite field."""
_HEADS = {"left": Boundary(value=1), "right": Boundary(value=0), "rest": Boundary()}
_NAMES = {"sin": np.sin, "cos": np.cos, "exp": np.exp, "pi": np.pi}


@dataclass(frozen=True)
class Rod:
    """Driven by f = 1 with G = ∫u, or else by a head with G the outflow."""

    modes: tuple[str, ...]
    """Formulas in x, or on the square in y."""
    measure: Measure
    flow: bool

    def __call__(self, y: Floats) -> Floats:
        return np.concatenate([self._output(y[k : k + 2048]) for k in range(0, len(y), 2048)])

    def _output(self, y: Floats) -> Floats:
        x, weights = _rule(_PANELS, 3)
        zeroth, first, second = (weights * x ** np.arange(3)[:, None]) @ self._resistance(y, x).T
        if not self.flow:
            return second - first**2 / zeroth
        if not any("y" in mode for mode in self.modes):
            return 1 / zeroth
        return np.exp(y @ _table(self.modes, "y", _PANELS, 3)) @ weights / zeroth

    def _resistance(self, y: Floats, x: Floats) -> Floats:
        total = y @ _table(self.modes, "x", *((_PANELS, 3) if len(x) == 3 * _PANELS else (500, 1)))
        return np.exp(-total) if self.measure == "gaussian" else 1 / (1 + total)

    def _points(self, first: Floats, others: Floats) -> Floats:
        return np.column_stack([np.repeat(first, len(others)), np.tile(others, (len(first), 1))])

    def _others(self, count: int) -> tuple[Floats, Floats]:
        """A rule for all variables but y₁, with about count² points."""
        if len(self.modes) == 3:
            return tensor(self.measure, count, 2)
        u = qmc.Sobol(len(self.modes) - 1, seed=0).random_base2(int(np.log2(4 * count**2)))
        return ndtri(u) if self.measure == "gaussian" else u - 0.5, np.full(len(u), 1 / len(u))

    def _rule(self, count: int) -> tuple[Floats, Floats]:
        (first, own), (others, weights) = gauss(self.measure, 8), self._others(count)
        return self._points(first, others), np.kron(own, weights)

    @cached_property
    def _lines(self) -> tuple[Floats, Floats, Floats]:
        """A grid of y₁ along which G rises, log G on it for each other point, and their weights."""
        reach = (7 if self.measure == "gaussian" else 0.5) * (1 if self.flow else -1)
        nodes, grid = reach * np.cos(np.linspace(0, np.pi, 24)), np.linspace(-reach, reach, 201)
        others, weights = self._others(48)
        logs = np.log(self(self._points(nodes, others))).reshape(len(nodes), -1)
        return (
            np.linspace(-1, 1, 201) * abs(reach),
            BarycentricInterpolator(nodes, logs)(grid),
            weights,
        )

    def above(self, t: float) -> float:
        grid, logs, weights = self._lines
        k, lines = (logs < np.log(t)).sum(axis=0).clip(1, len(grid) - 1), np.arange(len(weights))
        low, high = logs[k - 1, lines], logs[k, lines]
        share = ((np.log(t) - low) / np.abs(high - low)).clip(0, 1)
        root = grid[k - 1] + share * (grid[1] - grid[0])
        return weights @ (ndtr(-root) if self.measure == "gaussian" else 0.5 - root)

    def fields(self, at: Floats) -> Floats:
        (x, _), (y, weights) = _rule(500, 1), self._rule(16)
        resistance = self._resistance(y, x) / len(x)
        zeroth, first = np.cumsum(resistance, axis=1), np.cumsum(resistance * x, axis=1)
        u = (first[:, -1:] if not self.flow else -1) / zeroth[:, -1:] * zeroth
        u = np.pad(u - first * (not self.flow), ((0, 0), (1, 0))) + self.flow
        both = weights @ u, np.sqrt(weights @ (u - weights @ u) ** 2)
        return np.array([np.interp(at, np.linspace(0, 1, len(x) + 1), own) for own in both])

    def truth(self) -> Truth:
        if len(self.modes) == 3:
            truth = anova(self, self.measure, 3, 14)
        else:
            y, weights = self._rule(48)
            values = self(y)
            truth = Truth(weights @ (values - weights @ values) ** 2)
        return replace(truth, above=self.above, span=(1e-4, 1e3), fields=self.fields)


def _rule(panels: int, count: int) -> tuple[Floats, Floats]:
    nodes, weights = gauss("uniform", count)
    x = (np.arange(panels)[:, None] + 0.5 + nodes) / panels
    return x.ravel(), np.tile(weights, panels) / panels


@cache
def _table(modes: tuple[str, ...], axis: str, panels: int, count: int) -> Floats:
    """The modes that vary along an axis, and zeros for the others."""
    x, _ = _rule(panels, count)
    own = [mode if ("y" in mode) == (axis == "y") else "0" for mode in modes]
    return np.array([eval(mode, _NAMES | {axis: x}) + 0 * x for mode in own])


def _problem(rod: Rod, square: bool = False, **field: object) -> Drawn:
    law = "lognormal" if rod.measure == "gaussian" else "uniform"
    coefficient = FormulaField(law=law, **field or {"modes": rod.modes})  # type: ignore[arg-type]
    if not rod.flow:
        return Problem(Interval(), coefficient, 1, Integral()), rod.truth()
    heads = {name: head for name, head in _HEADS.items() if square or name != "rest"}
    domain = Square() if square else Interval()
    return Problem(domain, coefficient, 0, Outflow("right"), boundary=heads), rod.truth()


def _mode(dice: Dice, size: float, axis: str = "x") -> str:
    shape = dice.pick(
        f"cos({dice.whole(1, 6)}*pi*x)",
        f"sin({dice.real(2, 12)}*x)",
        f"(x<{dice.whole(5, 45) / _PANELS})",
        f"exp(-(x-{dice.real(0.2, 0.8)})**2*{dice.real(10, 80)})",
    )
    return f"{size * dice.real(0.3, 1):.3g}*{shape}".replace("(x", f"({axis}").replace(
        "*x", f"*{axis}"
    )


def _few(measure: Measure, square: bool, dice: Dice) -> Drawn:
    size = 0.9 if measure == "gaussian" else 0.6
    first = f"{size * dice.real(0.6, 1):.3g}*" + dice.pick("sin(pi*x)", "(1-x/2)", "(x<0.6)")
    modes = first, _mode(dice, size), _mode(dice, size, "y" if square else "x")
    return _problem(Rod(modes, measure, square or dice.pick(True, False)), square)


def _many(dice: Dice) -> Drawn:
    mode = f"{dice.real(0.4, 1)}*j**-{dice.real(2, 3)}*sin(j*pi*x)"
    modes = tuple(mode.replace("j", str(j)) for j in range(1, _MANY + 1))
    return _problem(Rod(modes, dice.pick("uniform", "gaussian"), dice.pick(True, False)), mode=mode)


KINDS: dict[str, tuple[int, Callable[[Dice], Drawn]]] = {
    "rod_uniform": (32, partial(_few, "uniform", False)),
    "rod_lognormal": (32, partial(_few, "gaussian", False)),
    "rod_infinite": (24, _many),
    "flow_cell": (20, partial(_few, "gaussian", True)),
}
