"""E[G(u)] with a stated uncertainty, and a tolerance well above it.

The largest modes get a sparse grid of Gauss rules. What the others add is found by scrambled Sobol'
points in antithetic pairs; in 1D their second-order term is a control variate. The modes of an
infinite field beyond `Case.modes` are extrapolated in 1D, and bounded in 2D.
"""

import math
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from scipy.special import ndtri, roots_hermitenorm, roots_legendre
from scipy.stats import qmc

from experiments.reliability.case import Case, rounded
from experiments.reliability.models import Flux, Model, Spectral
from mdfem.types import Floats

MARGIN = 20
"""A tolerance is raised until it is so many times the reference's uncertainty."""

_LEADING = 6
_REPLICATIONS = 8
_WORK = {Flux: 1e8, Spectral: 4e6}
"""The most samples times quadrature points to spend on one rule."""


@dataclass(frozen=True)
class Reference:
    value: float
    uncertainty: float
    """The last changes of the deterministic parts, plus 3.5 standard errors (99%)."""
    epsilon: float


def compute(case: Case) -> Reference:
    kind = Flux if case.problem.domain.dim == 1 else Spectral
    coarse = kind(case, 0)
    wanted = case.share * _masses(coarse).sum()
    target = wanted / MARGIN / 4
    model, spatial_error = _refine(case, coarse, target)
    order = np.argsort(-_masses(model), kind="stable")[: np.count_nonzero(_masses(model))]
    lead, rest = order[:_LEADING], order[_LEADING:]
    value, gauss_error = _leading(model, model.modes[lead], target)
    added, sampling_error, shares = _remaining(model, lead, rest, target)
    far, far_error = _beyond(model, shares) if model.endless else (0.0, 0.0)
    uncertainty = spatial_error + gauss_error + sampling_error + far_error + 1e-14 * model.scale
    epsilon = rounded(max(wanted, 1.06 * MARGIN * uncertainty), 2)
    return Reference(float(value + added + far), rounded(uncertainty, 3), epsilon)


def _relative(model: Model, modes: Floats) -> Floats:
    return modes / model.mean if model.uniform else modes


def _masses(model: Model) -> Floats:
    """About each mode's effect on the mean, were there no cancellation."""
    squares = _relative(model, model.modes) ** 2 @ model.w / model.w.sum()
    return model.scale * model.variance * squares


def _refine(case: Case, model: Model, target: float) -> tuple[Model, float]:
    """Refine in space until the means of eight random antithetic pairs all stand still."""
    y = _variables(model, np.random.default_rng(1).random((8, len(model.modes))))
    y = np.vstack([y, -y])
    values = model.values(model.mean + y @ model.modes)
    for refinement in range(1, model.finest + 1):
        model, before = type(model)(case, refinement), values
        values = model.values(model.mean + y @ model.modes)
        error = np.abs((values - before).reshape(2, -1).mean(axis=0)).max()
        if error < target:
            break
    return model, error


def _variables(model: Model, unit: Floats) -> Floats:
    return unit - 0.5 if model.uniform else ndtri(unit)


def _leading(model: Model, modes: Floats, target: float) -> tuple[float, float]:
    """Smolyak's combinations of Gauss rules, deepened until three in a row agree."""
    sizes = np.abs(_relative(model, modes)).max(axis=1)
    rates = np.log(1 + 3 / sizes).clip(max=5)
    tensors: dict[tuple[int, ...], float] = {}
    values, error, depth = [], math.inf, max(3, rates.max()) + 0.1
    work = _WORK[type(model)] / len(model.w)
    while error > target and (len(values) < 3 or sum(map(math.prod, tensors)) < work):
        coefficients = _combination(rates, depth)
        for counts in coefficients.keys() - tensors.keys():
            tensors[counts] = _tensor_gauss(model, modes, counts)
        values.append(math.fsum(c * tensors[counts] for counts, c in coefficients.items()))
        if len(values) >= 3:
            error = max(abs(values[-1] - values[-2]), abs(values[-2] - values[-3]) / 10)
        depth += max(1.5, rates.min(), depth / 6)
    return values[-1], error


def _combination(rates: Floats, depth: float) -> dict[tuple[int, ...], int]:
    """The coefficient of each tensor rule, for all counts n with Σ rate·(n − 1) ≤ depth."""
    spent: dict[tuple[int, ...], float] = {(): 0.0}
    for rate in rates:
        spent = {
            (*counts, more + 1): used + more * rate
            for counts, used in spent.items()
            for more in range(int((depth - used) / rate) + 1)
        }
    coefficients = dict.fromkeys(spent, 1)
    for i in range(len(rates)):
        coefficients = {
            n: c - coefficients.get((*n[:i], n[i] + 1, *n[i + 1 :]), 0)
            for n, c in coefficients.items()
        }
    return {counts: c for counts, c in coefficients.items() if c}


@cache
def _gauss(uniform: bool, count: int) -> tuple[Floats, Floats]:
    return (roots_legendre if uniform else roots_hermitenorm)(count)


def _tensor_gauss(model: Model, modes: Floats, counts: tuple[int, ...]) -> float:
    rules = [_gauss(model.uniform, n) for n in counts]
    y = np.reshape(np.meshgrid(*(t for t, _ in rules), indexing="ij"), (len(modes), -1)).T
    y = y / 2 if model.uniform else y
    weights = reduce(np.multiply.outer, (w / w.sum() for _, w in rules)).ravel()
    values = [model.values(model.mean + y[i : i + 32] @ modes) for i in range(0, len(y), 32)]
    return math.fsum(weights * np.concatenate(values))


def _remaining(
    model: Model, lead: Floats, rest: Floats, target: float
) -> tuple[float, float, Floats]:
    """What the smaller modes add, its uncertainty, and in 1D each one's share of it."""
    shares = np.zeros(len(model.modes))
    if not len(rest):
        return 0.0, 0.0, shares
    modes = model.modes[lead], model.modes[rest]
    engines = [qmc.Sobol(len(lead) + len(rest), rng=seed) for seed in range(_REPLICATIONS)]
    sums, blocks, size = np.zeros(_REPLICATIONS), 0, 64 if isinstance(model, Flux) else 8
    while True:
        for _ in range(max(blocks, 1)):
            for replication, engine in enumerate(engines):
                y = _variables(model, engine.random(size) + 2.0**-31)
                mean, share = _block(model, *modes, y[:, : len(lead)], y[:, len(lead) :])
                sums[replication] += mean
                shares[rest] += share
            blocks += 1
        error = 3.5 * np.std(sums / blocks, ddof=1) / math.sqrt(_REPLICATIONS)
        spent = 6 * blocks * size * _REPLICATIONS * len(model.w)
        if error < target or spent > _WORK[type(model)]:
            return sums.mean() / blocks, error, shares / (blocks * _REPLICATIONS)


def _block(
    model: Model, lead: Floats, rest: Floats, y_lead: Floats, y_rest: Floats
) -> tuple[float, Floats | float]:
    s, t = model.mean + y_lead @ lead, y_rest @ rest
    change = (model.values(s + t) + model.values(s - t)) / 2 - model.values(s)
    if not isinstance(model, Flux):
        return change.mean(), 0.0
    term, shares = model.quadratic(s, rest, y_rest, t)
    return (change - term).mean() + shares.sum(), shares


def _beyond(model: Model, shares: Floats) -> tuple[float, float]:
    """The modes that were not taken, from the geometric fall of the blocks 2^k ≤ j < 2^(k+1)."""
    masses = _masses(model)
    starts = (len(masses) + 1) // np.array([8, 4, 2]) - 1
    _, middle, last = np.add.reduceat(masses, starts)
    # After a late peak the fall is too steep to go on; no field here falls slower than by half.
    ratio = last / middle if middle > 2 * last else 0.5
    if not isinstance(model, Flux):
        return 0.0, 2 * last * ratio / (1 - ratio)
    effects = np.add.reduceat(shares, starts)
    far = effects[2] * ratio / (1 - ratio)
    drift = abs(effects[2] - ratio * effects[1]) * ratio / (1 - ratio)
    return far, drift + 0.05 * last * ratio / (1 - ratio)
