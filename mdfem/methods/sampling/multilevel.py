"""Multilevel quasi-Monte Carlo or Monte Carlo, over both the mesh and the number of variables."""

from collections.abc import Sequence

from mdfem.integrand.base import Integrand
from mdfem.methods.sampling.ladder import SOLVER_SHARE, Ladder
from mdfem.methods.sampling.samples import Rung, Sampler, standard_error
from mdfem.parallel.workers import Workers
from mdfem.result import Result
from mdfem.settings import Settings, Tolerance

_PILOT_PAIRS = 16


def multilevel(workers: Workers, tolerance: Tolerance, settings: Settings) -> Result:
    """F(0) + Σ_k Q_(n_k)[ΔF_(h_k, s_k) − ΔF_(h_(k−1), s_(k−1))], where ΔF = F − F(0)."""
    return Ladder(workers, tolerance, settings, _cheapest_rungs).run()


def _cheapest_rungs(sampler: Sampler, last: Rung, base: int, tolerance: float) -> Sequence[Rung]:
    """The candidates that a pilot shows to be worth their cost.

    If errors fall like σ·n^−λ and a point costs c, the best allocation of points costs a power of
    Σ (σ·c^λ)^(2/(2λ+1)). The least such sum is a shortest path through the candidates.
    """
    rungs = _candidates(sampler.integrand, last, base)
    if len(rungs) == 1:
        return rungs
    means = sampler.draw(rungs, _PILOT_PAIRS, SOLVER_SHARE * tolerance).means
    seconds = [rung.seconds(sampler.integrand) for rung in rungs]
    rate = 0.5 if sampler.sets.rule == "monte_carlo" else 1.0

    def length(sigma: float, cost: float) -> float:
        return (sigma * cost**rate) ** (2 / (2 * rate + 1))

    paths: list[tuple[float, list[int]]] = []
    for k, own in enumerate(means):
        options = [
            (total + length(standard_error(own - means[i]), seconds[k] + seconds[i]), [*path, k])
            for i, (total, path) in enumerate(paths)
        ]
        paths.append(min([(length(standard_error(own), seconds[k]), [k]), *options]))
    return [rungs[k] for k in paths[-1][1]]


def _candidates(integrand: Integrand, last: Rung, base: int) -> list[Rung]:
    """Cheaper approximations of the last rung, from the cheapest up to it.

    Each coarser mesh comes with the variables that it resolves, and with ever fewer of them.
    """
    rungs, firsts = [last], [integrand.first_level(j) for j in last.variables]
    lowest = max(0, min(base, last.level) - 1)
    for level in range(last.level, lowest - 1, -1):
        kept = [k for k, first in enumerate(firsts) if first <= max(base, level + 1)]
        # On fine meshes the pilot is dear, and it is the solve that costs, not the variables.
        fewest = 2 if level <= lowest + 1 < last.level or level == lowest else max(1, len(kept))
        while len(kept) >= min(fewest, max(1, len(last.variables))):
            rungs.append(Rung(level, tuple(kept), tuple(last.variables[k] for k in kept)))
            kept = kept[: len(kept) // 3]
    rungs = [rung for rung in dict.fromkeys(rungs) if rung != last]
    return [*sorted(rungs, key=lambda rung: rung.seconds(integrand)), last]
