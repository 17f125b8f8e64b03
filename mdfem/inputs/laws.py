"""The law of one input: from text such as uniform(2, 6), or a frozen law of scipy.stats."""

import inspect
import math
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mdfem.cubature.families import Classical, Family, LegendreOfNormal, Tabulated
from mdfem.errors import InputError, MdfemWarning
from mdfem.formula.parser import Formula
from mdfem.types import Floats


class _Spelling(NamedTuple):
    scipy_name: str
    condition: str
    """What the parameters must meet, as a formula in their names."""
    arguments: Callable[..., tuple[float, ...]]
    """From the parameters to SciPy's shapes, location and scale."""

    @property
    def parameters(self) -> list[str]:
        return list(inspect.signature(self.arguments).parameters)


_SPELLINGS = {
    "uniform": _Spelling("uniform", "a < b", lambda a, b: (a, b - a)),
    "normal": _Spelling("norm", "s > 0", lambda m, s: (m, s)),
    "lognormal": _Spelling("lognorm", "s > 0", lambda m, s: (s, 0, np.exp(m))),
    "loguniform": _Spelling("loguniform", "0 < a < b", lambda a, b: (a, b)),
    "triangular": _Spelling(
        "triang", "a <= mode <= b and a < b", lambda a, mode, b: ((mode - a) / (b - a), a, b - a)
    ),
    "truncnormal": _Spelling(
        "truncnorm", "s > 0 and a < b", lambda m, s, a, b: ((a - m) / s, (b - m) / s, m, s)
    ),
    "beta": _Spelling(
        "beta",
        "alpha > 0 and beta > 0 and a < b",
        lambda alpha, beta, a, b: (alpha, beta, a, b - a),
    ),
    "gamma": _Spelling("gamma", "shape > 0 and scale > 0", lambda shape, scale: (shape, 0, scale)),
    "weibull": _Spelling(
        "weibull_min", "shape > 0 and scale > 0", lambda shape, scale: (shape, 0, scale)
    ),
    "gumbel": _Spelling("gumbel_r", "scale > 0", lambda location, scale: (location, scale)),
}
_SMOOTH = {spelling.scipy_name for spelling in _SPELLINGS.values()} - {"triang"}
_SMOOTH |= {"expon", "chi2", "gumbel_l", "logistic", "rayleigh"}
"""SciPy's laws whose quantile is known to be an analytic function of the normal score."""


def _uniform(a: float, b: float, z: Floats) -> Floats:
    return a + (b - a) * ndtr(z)


def _normal(m: float, s: float, z: Floats) -> Floats:
    return m + s * z


def _lognormal(m: float, s: float, z: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(m + s * z)


_CLOSED_FORMS = {"uniform": _uniform, "normal": _normal, "lognormal": _lognormal}
"""A call of SciPy's quantile takes a hundred times as long, which tells with many inputs."""
_BOUNDED = {"uniform", "loguniform", "triang", "truncnorm", "beta", "trapezoid", "truncexpon"}
"""Another may have gaps, as a histogram does, and its quantile then jumps."""


class Law:
    """An input X as a function of its normal score z, which is X = Q(Φ(z)) for the quantile Q."""

    def __init__(self, distribution: Any) -> None:
        self._distribution, self._name = distribution, distribution.dist.name
        self.uniform = self._name in ("uniform", "loguniform")
        """Whether X or its logarithm is uniform."""
        self.smooth = self._name in _SMOOTH
        self.bounded = self._name in _BOUNDED and bool(np.isfinite(distribution.support()).all())
        """Whether it is bounded, and known to have a quantile that a table can follow."""
        self.closed_form: Callable[[Floats], Floats] | None = None

    @property
    def mean(self) -> float:
        return float(self._distribution.mean())

    def at_score(self, z: Floats) -> Floats:
        """Each tail is computed from its own side, where its probabilities keep their digits."""
        if self.closed_form:
            return self.closed_form(z)
        distinct, back = np.unique(z, return_inverse=True)
        tails, upper = np.maximum(ndtr(-np.abs(distinct)), 1e-300), distinct > 0
        values = self._distribution.ppf(tails[~upper])
        return np.append(values, self._distribution.isf(tails[upper]) if upper.any() else [])[back]

    def score(self, x: Floats) -> Floats:
        lower, upper = self._distribution.cdf(x), self._distribution.sf(x)
        return np.where(lower < upper, 1, -1) * ndtri(np.minimum(lower, upper).clip(min=1e-300))

    @cached_property
    def family(self) -> Family:
        """The polynomials for this input among normal variables.

        They are those of X itself. If its density on (0, ∞) starts from 0, they are those of log X,
        in which 1/X is as smooth as X is. For a law with heavy tails they need not exist, so
        one that is not known takes Hermite's in z.
        """
        if self.uniform:
            return LegendreOfNormal()
        if self._name in ("norm", "lognorm") or not (self.bounded or self.smooth):
            return Classical("gaussian")
        if self.bounded or self._distribution.support()[0] != 0 or self._distribution.pdf(0) > 0:
            return Tabulated(self.at_score, self.score, self.bounded)
        return Tabulated(self._logarithm_at_score, self._score_of_logarithm)

    def _logarithm_at_score(self, z: Floats) -> Floats:
        return np.log(self.at_score(z).clip(min=1e-300))

    def _score_of_logarithm(self, t: Floats) -> Floats:
        return self.score(np.exp(t))


def read_law(key: str, given: object) -> Law | float:
    """A law, or the number at which an input is fixed."""
    if hasattr(given, "dist") and hasattr(given, "ppf"):
        name = given.dist.name
        law = _checked(given, f"{key}: the parameters of this {name} law are impossible.")
        if not math.isfinite(law.mean):
            message = f"{key}: this {name} law has no mean, so an output need not have one either."
            warnings.warn(message, MdfemWarning, stacklevel=2)
        return law
    found = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", given) if isinstance(given, str) else None
    if found and found[1].lower() in _SPELLINGS:
        return _from_text(f"{key}={given}", found[1].lower(), found[2])
    if isinstance(given, str | Real) and not isinstance(given, bool):
        with suppress(InputError):
            if math.isfinite(number := _number(key, str(given))):
                return number
    known = ", ".join(f"{name}({', '.join(own.parameters)})" for name, own in _SPELLINGS.items())
    raise InputError(f"{key}={given!r} is no law. Give a number to fix it, or one of {known}.")


def _from_text(label: str, name: str, listed: str) -> Law:
    from scipy import stats  # It takes half a second to import.

    spelling, pieces = _SPELLINGS[name], list[str]()
    for piece in listed.split(","):
        within_brackets = pieces and pieces[-1].count("(") > pieces[-1].count(")")
        pieces.append(f"{pieces.pop()},{piece}" if within_brackets else piece)
    usage = f"{label}: give {name}({', '.join(spelling.parameters)}) with {spelling.condition}"
    usage += ", whose values do not overflow."
    if len(pieces) != len(spelling.parameters):
        raise InputError(usage)
    numbers = np.array([_number(label, piece) for piece in pieces])
    with np.errstate(all="ignore"):
        law = _checked(getattr(stats, spelling.scipy_name)(*spelling.arguments(*numbers)), usage)
    law.closed_form = partial(_CLOSED_FORMS[name], *numbers) if name in _CLOSED_FORMS else None
    return law


def _checked(distribution: Any, complaint: str) -> Law:
    """SciPy takes any parameters, and gives NaN for impossible ones."""
    with np.errstate(all="ignore"):
        median = distribution.ppf(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise InputError(complaint)
    return Law(distribution)


def _number(label: str, text: str) -> float:
    """A parameter may be a formula of constants, such as log(1e-5)."""
    try:
        return float(text)
    except ValueError:
        return float(Formula(text, f"{label}: parameter", ())())
