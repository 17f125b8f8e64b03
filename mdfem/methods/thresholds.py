"""Looks for the jumps and kinks of a transform T where points are free: on a surrogate of G.

An output T(G(u)) may jump, but G itself is analytic. So a few solves give a polynomial S close to
G, and T(S(y)) at a great many points shows what the output does at rare values of G. If T is close
to a polynomial on all of them, the output is analytic too. If not, the run remembers its extremes
and jumps before it has met any, and every interval and check must then allow for them.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev

from mdfem.errors import UnavailableError
from mdfem.integrand.base import Integrand
from mdfem.integrand.wrapper import Wrapper
from mdfem.methods.adaptive.checks import PointCheck
from mdfem.methods.adaptive.mdfem import Refinement
from mdfem.methods.core.approximations import ControlVariate
from mdfem.methods.core.arithmetic import power_of_two
from mdfem.methods.core.confidence import UNSEEN
from mdfem.methods.core.evidence import RareEvent
from mdfem.methods.core.run import REPLICATIONS, SEARCH_POINTS, Run
from mdfem.methods.core.samples import PLAIN
from mdfem.parallel.workers import View
from mdfem.settings import Tolerance
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats

_SECONDS, _LEAST_POINTS, _MOST_POINTS = 0.03, 2**14, 2**17
"""The model time of the free points, and the limits on their number."""
_CREDIT = 1 / 8
"""The share of those points that counts as searched, since S is least accurate in the tails."""


def scan_transforms(run: Run) -> None:
    """Tell the run's evidence what its transforms do, if the budget has room for that."""
    if not run.evidence.may_jump.any() or (parts := run.integrand.untransformed()) is None:
        return
    try:
        with run.account.checking(), run.account.within(1 / 4, SEARCH_POINTS):
            values = _likely_values(run)
    except (Exhausted, UnavailableError):
        return
    evidence, count = run.evidence, values.shape[1]
    extremes, jumps = np.zeros((2, 3, len(values)))
    for k in np.flatnonzero(evidence.may_jump).tolist():
        transform = parts[1][k]
        s = np.sort(values[k][np.isfinite(transform(values[k]))])
        if len(s) < count / 2 or not np.ptp(outputs := transform(s)):
            continue  # Nothing is learnt of a T that is constant, or mostly not finite.
        evidence.opaque[k], evidence.searched[k] = False, _CREDIT * count
        allowed = run.monitor.tolerance.at(np.full(len(values), outputs.mean()))[k]
        evidence.may_jump[k] = not _polynomial_error(transform, s[0], s[-1]) <= allowed / 16
        extremes[:, k] = np.ravel(RareEvent.extreme(outputs[None]))
        size, place = _largest_jump(transform, s[0], s[-1])
        jumps[:, k] = size, (min(np.sum(s < place), np.sum(s > place)) + UNSEEN) / count, np.inf
    evidence.events |= {"transform's extreme": RareEvent(*extremes), "transform": RareEvent(*jumps)}


class _OnOneMesh(Wrapper):
    """The functionals G without their transforms, as a function with no mesh error."""

    def __init__(self, integrand: Integrand, level: int) -> None:
        parts = integrand.untransformed()
        assert parts is not None
        super().__init__(parts[0])
        self.finest_level, self._level = 0, level

    def level_of(self, level: int) -> int:
        return self._level

    def first_level(self, variable: int | None = None) -> int:
        return 0

    def mesh_error(self, level: int) -> None:
        return None


def _likely_values(run: Run) -> Floats:
    """A large sample of each G, of shape (outputs, n), widened by the errors of S and the mesh."""
    run.account.require(1)
    workers = View(run.workers, partial(_OnOneMesh, level=run.base))
    functionals, zero = workers.integrand, np.zeros(run.integrand.columns)
    assert isinstance(functionals, _OnOneMesh)
    settings = replace(run.settings, progress=lambda fraction: None)
    inner = Run(workers, Tolerance(zero, zero), settings, run.account)
    # This makes the mean square of G − S about a thousandth of the variance of G.
    # The other outputs get a tolerance that anything meets.
    tolerance = np.where(run.evidence.may_jump, inner.ranking.unit / 200, 1e150)
    inner.monitor.tolerance = Tolerance(tolerance, zero)
    with run.account.within(3 / 4):
        (refinement := Refinement(inner)).refine()
    residual = PointCheck(inner).by_pilot(refinement.forecast)
    if residual is None:
        raise Exhausted

    anchor, step = functionals.anchor(0), zero
    if not run.why_unavailable(run.base + 1):
        run.account.charge(functionals.inner, 1, run.base + 1, 0)
        step = functionals.inner.anchor(run.base + 1) - anchor
    surrogate = refinement.forecast.surrogate()
    free = ControlVariate(surrogate, inner.ranking.coordinates(surrogate.variables), -step)
    sample = inner.sample(inner.design(PLAIN), [free], zero)
    size = power_of_two(np.clip(_SECONDS / sample.point_seconds, _LEAST_POINTS, _MOST_POINTS))
    sample.most_kept = np.inf
    sample.grow((size // REPLICATIONS).bit_length() - 1)
    deviation = np.hypot(1.5 * np.sqrt(residual.mean_square), step / 2)
    noise = np.random.default_rng(run.settings.seed).standard_normal(size)
    return sample.values.reshape(len(zero), size) + np.outer(deviation, noise)


def _polynomial_error(transform: Callable[[Floats], Floats], low: float, high: float) -> float:
    """How far T is from a polynomial of degree 16 on an interval: in s, or else in log s."""
    s, errors = np.linspace(low, high, 2**14), []
    for variable in [s, np.log(s)] if low > 0 else [s]:
        if np.isfinite(values := transform(s)).all():
            with warnings.catch_warnings(action="ignore", category=np.exceptions.RankWarning):
                errors.append(np.abs(Chebyshev.fit(variable, values, 16)(variable) - values).max())
    return min(errors, default=np.inf)


def _largest_jump(
    transform: Callable[[Floats], Floats], low: float, high: float
) -> tuple[float, float]:
    """Its size and place. Eighth differences on a fine grid are 35 times a jump, or about 0."""
    s = np.linspace(low, high, 2**14)
    sizes = np.abs(np.diff(np.nan_to_num(transform(s), posinf=0, neginf=0), 8)) / 35
    return float(sizes.max()), float(s[sizes.argmax() + 4])
