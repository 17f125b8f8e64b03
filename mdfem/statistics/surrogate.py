"""Polynomial surrogates S of F, with the size of R = F − S measured by sampling."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from mdfem.errors import BudgetError, InputError, MdfemWarning
from mdfem.integrand.base import Integrand
from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.run import Run
from mdfem.parallel.workers import Workers, one_blas_thread
from mdfem.settings import Settings, Tolerance
from mdfem.statistics.derived import Change, Derived, Source, shifted
from mdfem.statistics.study import Study
from mdfem.statistics.variance import VarianceEstimate, refit, spread
from mdfem.support.checks import check_choice
from mdfem.support.deadline import Exhausted, deadline
from mdfem.support.memory import memory_limit
from mdfem.types import Floats, Variables

_TIGHTER, _REFITS = 1 / 16, 3
_CHEAP_SECONDS, _SECONDS_PER_COEFFICIENT = 0.25, 2e-5
"""A fit that sampling has overtaken is taken further only while it costs this little."""
_ROUGHLY = 0.25
"""The relative tolerance of E[R²]."""


class Residuals(Derived):
    """R² for each output. With a `reference`, S stands for F − reference, and else for ΔF."""

    def __init__(self, source: Source, surrogate: ChaosExpansion, reference: Floats | None) -> None:
        super().__init__(source, np.arange(len(source.anchor)), source.deviation**2)
        self._surrogate, self._reference = surrogate, reference
        self.extra_seconds = surrogate.seconds

    def on(self, level: int) -> Change:
        if self._reference is None:
            return super().on(level)
        return shifted(self.inner, level, self._reference, self.source.accuracy)

    def values(self, change: Change, variables: Variables, points: Floats) -> Floats:
        return (change(variables, points) - self._surrogate(variables, points)) ** 2


def square_error(
    study: Study, surrogate: ChaosExpansion, rtol: float, reference: Floats | None = None
) -> Floats:
    """A bound on E[R²], which need not be sharp below `rtol` times the variance."""
    absolute = np.maximum(_ROUGHLY * rtol * study.source.deviation**2, study.noise**2)
    tolerance = Tolerance(absolute, np.full_like(absolute, _ROUGHLY))
    means = study.sample(Residuals(study.source, surrogate, reference), tolerance)
    return np.maximum(means.value, 0) + means.error


def fair_solves(study: Study, sampled: int) -> float:
    """The solves of a fit that takes as long as so many `sampled` ones, or of a cheap fit."""
    seconds = study.integrand.seconds(study.base)
    return max(sampled * seconds, _CHEAP_SECONDS) / (seconds + _SECONDS_PER_COEFFICIENT)


def fits(study: Study, first: VarianceEstimate, rtol: float) -> Iterator[VarianceEstimate]:
    """`first`, which aimed at `rtol`, and then ever better surrogates while they can be had."""
    fit, seconds = first, study.integrand.seconds(study.base)
    for refits in range(1, _REFITS + 2):
        if fit.surrogate is None:
            return
        yield fit
        dear = len(fit.surrogate.degrees) * (seconds + _SECONDS_PER_COEFFICIENT) > _CHEAP_SECONDS
        if fit.reason or (fit.sampled and dear) or refits > _REFITS:
            return
        with study.account.within(0.5):
            fit = refit(study, fit, rtol * _TIGHTER**refits)


class _Fit(NamedTuple):
    polynomial: ChaosExpansion
    reference: Floats
    errors: dict[str | None, float]
    dimension: int | None


class LazySurrogate:
    """A polynomial close to F, which is fitted when it is first used, with a budget of its own.

    It aims at a root mean square error of `statistics.rtol` standard deviations.
    """

    def __init__(self, build: Callable[[], Integrand], settings: Settings, rtol: float) -> None:
        self._build: Callable[[], Integrand] | None = build
        self._settings = Settings(budget=settings.budget, seed=settings.seed, progress=_ignore)
        self._rtol = rtol

    def __call__(self, y: ArrayLike, output: str | None = None) -> Floats:
        """The values at points of shape (…, d), which give y₁ to y_d. Later variables are 0."""
        fit = self._fit
        if output is not None:
            check_choice("output", output, [name for name in fit.errors if name])
        points = _points(y, fit.dimension)
        rows = points.reshape(-1, points.shape[-1])
        values = fit.polynomial(tuple(range(1, rows.shape[1] + 1)), rows) + fit.reference
        return values[:, list(fit.errors).index(output)].reshape(points.shape[:-1])[()]

    @property
    def error_estimate(self) -> float:
        """Of the root mean square of F − S over all variables, mesh error included."""
        return self._fit.errors[None]

    @property
    def error_estimates(self) -> dict[str, float]:
        """The same for each further output."""
        return {name: error for name, error in self._fit.errors.items() if name}

    @property
    def variables(self) -> Variables:
        """Those that it depends on."""
        return self._fit.polynomial.variables

    @cached_property
    def _fit(self) -> _Fit:
        if self._build is None:
            raise InputError("surrogate: the problem could not be pickled. Use it before pickling.")
        settings = replace(self._settings, started=perf_counter())
        limit = memory_limit(settings.budget.memory_gb)
        with deadline(settings.started, settings.budget.seconds), limit, one_blas_thread():
            try:
                integrand = self._build()
                run = Run(Workers(integrand), Tolerance(*np.ones((2, integrand.columns))), settings)
                return _fitted(Study(run, "adaptive_mdfem", self._rtol))
            except Exhausted as stop:
                raise BudgetError(f"surrogate: {stop}") from None

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled even where its problem cannot."""
        try:
            return self.__dict__ | {"_build": cloudpickle.dumps(self._build)}
        except Exception:
            return self.__dict__ | {"_build": cloudpickle.dumps(None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_build": cloudpickle.loads(state["_build"])}


def _fitted(study: Study) -> _Fit:
    aim, integrand, best = study.rtol**2, study.integrand, None
    with study.account.within(0.5):
        first = spread(study, max(aim, _ROUGHLY), aim / 2)
    reference = integrand.anchor(study.resolving_level(study.rtol / 8))
    allowed = np.maximum(aim * first.variance, (4 * study.noise) ** 2)
    with suppress(Exhausted):
        for fit in fits(study, first, aim / 2):
            assert fit.surrogate is not None
            square = square_error(study, fit.surrogate, aim, reference)
            if best is None or (square / allowed).max() < (best[1] / allowed).max():
                best = fit.surrogate, square
            if (square <= allowed).all():
                break
    if best is None:
        raise Exhausted(first.reason or study.account.overrun())
    if (excess := (best[1] / allowed).max()) > 1:
        message = (
            f"surrogate: its error is {math.sqrt(excess):.2g} times what statistics.rtol asks."
        )
        warnings.warn(message, MdfemWarning, stacklevel=5)
    errors = dict(zip((None, *integrand.outputs), np.sqrt(best[1]).tolist(), strict=True))
    return _Fit(best[0], reference, errors, integrand.dimension)


def _points(y: ArrayLike, dimension: int | None) -> Floats:
    try:
        points = np.array(y, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"y={y!r:.60}: give an array with a row for each point.") from None
    if not 0 < points.shape[-1] <= (dimension or math.inf):
        raise InputError(
            f"y has the shape {points.shape}. Give a row for each point, and a column for each of "
            f"y₁, y₂, …{f', at most {dimension}' if dimension else ''}."
        )
    return points


def _ignore(fraction: float) -> None:
    """Unlike a lambda, it can be pickled."""
