"""`Result.surrogate`: a polynomial S close to F, whose error is measured by sampling F − S."""

import math
import warnings
from collections.abc import Callable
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
from mdfem.methods.adaptive.mdfem import Refinement
from mdfem.methods.core.run import Run
from mdfem.parallel.workers import Workers, one_blas_thread
from mdfem.settings import Settings, Tolerance
from mdfem.statistics.derived import DerivedRun
from mdfem.statistics.groundwork import Groundwork
from mdfem.statistics.nodes import RememberingSolver
from mdfem.statistics.sobol import ResidualProducts
from mdfem.statistics.variance import surrogates, variance
from mdfem.support.checks import check_choice
from mdfem.support.deadline import Exhausted, deadline
from mdfem.support.memory import memory_limit
from mdfem.types import Floats, Variables

_ROUGHLY = 0.25
"""The relative tolerance of the variance, and of the mean square error."""


class SquaredErrors(ResidualProducts):
    """(F − S)² for each output, where S stands for F less an `anchor` that has no mesh error."""

    def __init__(self, groundwork: Groundwork, surrogate: ChaosExpansion, anchor: Floats) -> None:
        super().__init__(groundwork, surrogate, surrogate.coefficients[:, :0], np.arange(0))
        self._limit = anchor

    def change(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        offset = self.inner.anchor(level) - self._limit
        values = self.inner.change(variables, points, level, self._accuracy) + offset
        return self.changes(lambda *_: values, variables, points)


class Fit(NamedTuple):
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
    def _fit(self) -> Fit:
        if self._build is None:
            raise InputError("surrogate: the problem could not be pickled. Use it before pickling.")
        settings = replace(self._settings, started=perf_counter())
        limit = memory_limit(settings.budget.memory_gb)
        with deadline(settings.started, settings.budget.seconds), limit, one_blas_thread():
            try:
                integrand = self._build()
                run = Run(Workers(integrand), Tolerance(*np.ones((2, integrand.columns))), settings)
                return _fitted(run, self._rtol)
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


def _fitted(run: Run, rtol: float) -> Fit:
    """Fit ever better polynomials, and sample the error of each, until one is close enough."""
    integrand, aim, best = run.integrand, rtol**2, None
    groundwork = Groundwork(run, rtol, solver := RememberingSolver(run))
    with run.account.within(0.5):
        tolerance = np.maximum(rtol / 8 * groundwork.deviation, groundwork.noise)
        run.monitor.tolerance, mean = Tolerance(tolerance, 0 * tolerance), Refinement(run)
        mean.grid.solver = solver
        mean.refine()
        known = variance(groundwork, max(aim, _ROUGHLY), aim / 2)
    reference, allowed = mean.forecast.anchor, np.maximum(aim * known.value, groundwork.noise**2)
    with suppress(Exhausted):
        for surrogate in surrogates(groundwork, aim / 2):
            wanted = Tolerance(_ROUGHLY * allowed, np.full_like(allowed, _ROUGHLY))
            means = DerivedRun(
                SquaredErrors(groundwork, surrogate, reference), wanted
            ).by_sampling()
            square = np.maximum(means.value, 0) + means.error
            if best is None or (square / allowed).max() < (best[1] / allowed).max():
                best = surrogate, square
            if (square <= allowed).all():
                break
    if best is None:
        raise Exhausted(known.reason or run.account.overrun())
    if (excess := (best[1] / allowed).max()) > 1:
        message = (
            f"surrogate: its error is {math.sqrt(excess):.2g} times what statistics.rtol asks."
        )
        warnings.warn(message, MdfemWarning, stacklevel=5)
    errors = dict(zip((None, *integrand.outputs), np.sqrt(best[1]).tolist(), strict=True))
    return Fit(best[0], reference, errors, integrand.dimension)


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
