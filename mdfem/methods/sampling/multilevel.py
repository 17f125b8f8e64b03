"""Multilevel quasi-Monte Carlo or Monte Carlo, over both the mesh and the number of variables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdfem.methods.core.approximations import Approximation, Control, ControlVariate, Sampled
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.intervals import ConfidenceInterval
from mdfem.methods.core.run import Run
from mdfem.methods.sampling.estimator import Estimator
from mdfem.methods.sampling.sampler import PILOT_PAIRS, Sampler
from mdfem.result import Result
from mdfem.types import Floats


def multilevel(run: Run) -> Result:
    """F(0) + Σ_k Q_(n_k)[ΔF_(h_k, s_k) − ΔF_(h_(k−1), s_(k−1))], where ΔF = F − F(0)."""
    return Estimator(run).estimate(cheapest_sum)


def take_over(run: Run, control: Control | None) -> Result:
    """Finish a run, with `control` as the first term of the sum if a pilot shows that it pays.

    If sampling never betters the run's last estimate, the result has that one and no terms.
    """
    estimator = Estimator(run)
    result = estimator.estimate(partial(cheapest_sum, control=control))
    sampled = 0.0 if estimator.known is None else result.estimate - float(estimator.known[0])
    return replace(result, sampled_estimate=sampled)


def cheapest_sum(
    sampler: Sampler, last: Approximation, accuracy: Floats, control: Control | None = None
) -> Sequence[Sampled]:
    """The approximations up to `last` that a pilot shows to be worth their cost.

    If errors fall like σ·n^−λ and a point costs c, the best allocation of points costs a power of
    Σ (σ·c^λ)^(2/(2λ+1)). The least such sum is a shortest path through the candidates.
    """
    run = sampler.run
    candidates = [*_control_variate(run, control), *_cheaper_approximations(run, last), last]
    if len(candidates) == 1:
        return candidates
    pilot, unit = sampler.draw(candidates, PILOT_PAIRS, accuracy), np.eye(len(candidates))
    seconds = np.array([candidate.seconds(run.integrand) for candidate in candidates])
    rate = 0.5 if sampler.rule.sets.rule == "monte_carlo" else 1.0
    if not np.isfinite(pilot.values[0]).all():
        return cheapest_sum(sampler, last, accuracy)

    def length(signs: Floats) -> float:
        sigma = quotient(ConfidenceInterval.of(pilot, signs).observed, accuracy).max()
        return float(sigma * (np.abs(signs) @ seconds) ** rate) ** (2 / (2 * rate + 1))

    paths: list[tuple[float, list[int]]] = []
    for k, candidate in enumerate(candidates):
        alone = 0.0 if isinstance(candidate, ControlVariate) else length(unit[k])
        options = [
            (total + length(unit[k] - unit[i]), [*path, k]) for i, (total, path) in enumerate(paths)
        ]
        paths.append(min([(alone, [k]), *options], key=lambda option: option[0]))
    return [candidates[k] for k in paths[-1][1]]


def _control_variate(run: Run, control: Control | None) -> list[Sampled]:
    if control is None or not control.variables or not np.isfinite(control.mean).all():
        return []
    anchor = control(control.variables, np.zeros((1, len(control.variables))))[0]
    variate = ControlVariate(control, run.ranking.coordinates(control.variables), anchor)
    return [variate] if np.isfinite(anchor).all() else []


def _cheaper_approximations(run: Run, last: Approximation) -> list[Approximation]:
    """Coarser meshes and fewer variables, the cheapest first.

    Each coarser mesh has the variables that the next one resolves. The two coarsest also come with
    a third, a ninth, … of those. On fine meshes it is the solve that costs, not the variables.
    """
    firsts, found = run.ranking.first_levels(last.coordinates + 1), []
    lowest = max(0, min(run.base, last.level) - 1)
    for level in range(last.level, lowest - 1, -1):
        kept = last.on(level).only(np.flatnonzero(firsts <= max(run.base, level + 1)))
        if level < last.level and len(kept):
            found.append(kept)
        while (level == lowest or level == lowest + 1 < last.level) and len(kept) >= 6:
            kept = kept.only(slice(len(kept) // 3))
            found.append(kept)
    return sorted(found, key=lambda approximation: approximation.seconds(run.integrand))
