"""Multilevel quasi-Monte Carlo or Monte Carlo, over both the mesh and the number of variables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Monitor
from mdfem.methods.sampling.approximations import Approximation, Control, ControlVariate, Sampled
from mdfem.methods.sampling.estimator import Estimator
from mdfem.methods.sampling.intervals import Mean, quotient
from mdfem.methods.sampling.samples import PILOT_PAIRS
from mdfem.parallel.workers import Workers
from mdfem.result import Result
from mdfem.settings import Settings, Tolerance
from mdfem.types import Floats

_FEWER = 3
"""The factor between the numbers of variables of successive candidates."""


def multilevel(workers: Workers, tolerance: Tolerance, settings: Settings) -> Result:
    """F(0) + Σ_k Q_(n_k)[ΔF_(h_k, s_k) − ΔF_(h_(k−1), s_(k−1))], where ΔF = F − F(0)."""
    monitor = Monitor(workers.integrand, tolerance, settings)
    return Estimator(workers, monitor, Importance(monitor), settings).run(cheapest_sum)


def sample(
    workers: Workers,
    monitor: Monitor,
    importance: Importance,
    settings: Settings,
    control: Control | None = None,
) -> Result:
    """Take over a run, with `control` as the first term of the sum if a pilot shows that it pays.

    If sampling never betters the monitor's last estimate, the result has that one and no terms.
    """
    estimator, cost = Estimator(workers, monitor, importance, settings), monitor.cost
    result = estimator.run(partial(cheapest_sum, control=control))
    sampled = 0.0 if estimator.known is None else result.estimate - float(estimator.known[0])
    return replace(result, sampled_estimate=sampled, sampled_cost=monitor.cost - cost)


def cheapest_sum(
    estimator: Estimator, last: Approximation, accuracy: Floats, control: Control | None = None
) -> Sequence[Sampled]:
    """The candidates that a pilot shows to be worth their cost.

    If errors fall like σ·n^−λ and a point costs c, the best allocation of points costs a power of
    Σ (σ·c^λ)^(2/(2λ+1)). The least such sum is a shortest path through the candidates.
    """
    sampler, candidates = estimator.sampler, [*_variate(estimator, control)]
    candidates += _candidates(estimator, last)
    if len(candidates) == 1:
        return candidates
    pilot, unit = sampler.draw(candidates, PILOT_PAIRS, accuracy), np.eye(len(candidates))
    seconds = np.array([candidate.seconds(sampler.integrand) for candidate in candidates])
    rate = 0.5 if sampler.sets.rule == "monte_carlo" else 1.0
    if not np.isfinite(pilot.values[0]).all():
        return cheapest_sum(estimator, last, accuracy)

    def length(signs: Floats) -> float:
        sigma = quotient(Mean.of(pilot, signs).error, accuracy).max()
        return float(sigma * (np.abs(signs) @ seconds) ** rate) ** (2 / (2 * rate + 1))

    paths: list[tuple[float, list[int]]] = []
    for k, candidate in enumerate(candidates):
        alone = 0.0 if isinstance(candidate, ControlVariate) else length(unit[k])
        options = [
            (total + length(unit[k] - unit[i]), [*path, k]) for i, (total, path) in enumerate(paths)
        ]
        paths.append(min([(alone, [k]), *options], key=lambda option: option[0]))
    return [candidates[k] for k in paths[-1][1]]


def _variate(estimator: Estimator, control: Control | None) -> list[Sampled]:
    if control is None or not len(control.variables) or not np.isfinite(control.mean).all():
        return []
    variables = tuple(sorted(control.variables))
    anchor = control(variables, np.zeros((1, len(variables))))[0]
    if not np.isfinite(anchor).all():
        return []
    return [ControlVariate(control, estimator.ranking.coordinates(variables), variables, anchor)]


def _candidates(estimator: Estimator, last: Approximation) -> list[Approximation]:
    """Cheaper approximations of the last one, from the cheapest up to it.

    Each coarser mesh comes with the variables that the next resolves, and the coarsest with ever
    fewer. On fine meshes the pilot is dear, and it is the solve that costs, not the variables.
    """
    firsts = estimator.ranking.first_levels(last.coordinates[-1] + 1)[last.coordinates]
    lowest, candidates = max(0, min(estimator.base, last.level) - 1), []
    for level in range(last.level, lowest - 1, -1):
        kept = last.on(level).only(np.flatnonzero(firsts <= max(estimator.base, level + 1)))
        if level < last.level and len(kept):
            candidates.append(kept)
        while (level == lowest or level == lowest + 1 < last.level) and len(kept) >= 2 * _FEWER:
            kept = kept.only(slice(len(kept) // _FEWER))
            candidates.append(kept)
    return [*sorted(candidates, key=lambda a: a.seconds(estimator.sampler.integrand)), last]
