"""One run for each problem, with a seeded choice of statistics, and the figures of many."""

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from threadpoolctl import threadpool_limits

import mdfem
from experiments.reliability.case import Dice, rounded
from experiments.reliability.statistics import dear, functions, named, pdes
from experiments.reliability.statistics.truth import Truth
from mdfem.result.findings import Fields

KINDS = {
    f"statistics_{kind}": own
    for module in (functions, pdes, named, dear)
    for kind, own in module.KINDS.items()
}
NAMES = [f"{kind}-{number}" for kind, (count, _) in KINDS.items() for number in range(count)]


class Reading(NamedTuple):
    """The true and the estimated error of one statistic, each over its tolerance."""

    statistic: str
    error: float
    estimated: float


@dataclass(frozen=True)
class Trial:
    name: str
    converged: bool
    readings: list[Reading]
    seconds: float
    note: str

    @property
    def failed(self) -> bool:
        return not self.converged or any(reading.error > 1 for reading in self.readings)

    def __str__(self) -> str:
        verdict = "STOPPED" if not self.converged else "MISSED" if self.failed else "ok"
        errors = ", ".join(f"{what} {true:.2f} ({own:.2f})" for what, true, own in self.readings)
        return f"{verdict:7} {self.name:27} {self.seconds:.1f} s  {errors}  {self.note}"


def attempt(name: str, method: str = "adaptive_mdfem", seed: int = 0, **options: Any) -> Trial:
    """A run that raises counts as one that did not converge."""
    dice = Dice(seed, crc32(name.encode()))
    with threadpool_limits(1):
        problem, truth = KINDS[name.rpartition("-")[0]][1](dice)
        wanted, start = _wanted(dice, truth), time.process_time()
    # Unless it is tested too, the mean is asked for loosely, and gives the statistics no help.
    epsilon = truth.variance**0.5 * (1 if truth.mean is None else wanted.rtol)
    options |= {"method": method, "seed": seed, "statistics": wanted}
    try:
        with warnings.catch_warnings(action="ignore", category=mdfem.MdfemWarning):
            result = mdfem.estimate(problem, epsilon, **options)
    except Exception as error:
        return Trial(name, False, [], time.process_time() - start, f"{wanted} {error!r}")
    seconds, found = time.process_time() - start, list(readings(result, truth))
    note = f"{result.solves:,} solves, {wanted} {result.reason or ''}"
    return Trial(name, result.converged, found, seconds, note)


def _wanted(dice: Dice, truth: Truth) -> mdfem.Statistics:
    options: list[dict[str, Any]] = [{"variance": True}]
    if truth.first is not None:
        options += [{"variance": True, "sobol": True}] * (1 if truth.above else 3)
    if truth.above:
        tail = dice.scale(0.002, 0.2)
        options.append({"quantiles": [dice.real(0.2, 0.8), dice.pick(tail, 1 - tail)]})
        options.append({"above": [rounded(truth.quantile(dice.pick(tail, 1 - tail)), 6)]})
    if truth.fields:
        options.append({"fields": True})
    return mdfem.Statistics(**dice.pick(*options), rtol=dice.pick(0.03, 0.01, 0.01))


def readings(result: mdfem.Result, truth: Truth) -> Iterator[Reading]:
    """Of all Sobol' indices of one order, the worst counts."""
    found: Any = result.statistics

    def reading(statistic: str, error: Any, estimated: Any, scale: float) -> Reading:
        sizes = (float(np.abs(own).max() / (found.rtol * scale)) for own in (error, estimated))
        return Reading(statistic, *sizes)

    if truth.mean is not None:
        error = result.estimate - truth.mean
        yield reading("mean", error, result.error_estimate, truth.variance**0.5)
    if found.variance is not None:
        error = found.variance - truth.variance
        yield reading("variance", error, found.variance_error, truth.variance)
    for order, true in (("first", truth.first), ("total", truth.total)):
        own, estimated = (
            [indices[key] for indices in (found.sobol_by_name or {}).values()]
            or getattr(found, f"sobol_{key}")
            for key in (order, f"{order}_error")
        )
        if own and true is not None:
            yield reading("Sobol' indices", own - true[: len(own)], estimated, 1)
    for k, level in enumerate(found.levels or ()):
        error = found.quantiles[k] - truth.quantile(level)
        yield reading("quantile", error, found.quantiles_error[k], truth.variance**0.5)
    for k, threshold in enumerate(found.thresholds or ()):
        assert truth.above is not None
        p = truth.above(threshold)
        scale = max(min(p, 1 - p), 1e-4)
        yield reading("probability", found.above[k] - p, found.above_error[k], scale)
    if fields := result.fields:
        mean, deviation, norm = _distances(fields, truth)
        yield reading("field", mean, fields.mean_error, norm)
        yield reading("field", deviation, fields.standard_deviation_error, norm)


def _distances(fields: Fields, truth: Truth) -> tuple[float, float, float]:
    """In L², the errors of both fields and the norm of the true standard deviation."""
    assert truth.fields is not None
    assert len(fields.cells) == len(fields.points) + 1, "The cells are not linear."
    corners = fields.points[:, fields.cells]
    volumes = np.abs(np.linalg.det((corners[:, 1:] - corners[:, :1]).T))
    # Random points, alike in each cell, serve as a rule for any dimension.
    shares = np.random.default_rng(0).dirichlet(np.ones(len(fields.cells)), 64)
    true = truth.fields((shares @ corners[0]).ravel()).reshape(2, len(shares), -1)
    own = shares @ np.array([fields.mean, fields.standard_deviation])[:, fields.cells]
    squares = np.square([*(own - true), true[1]]).mean(axis=1) @ volumes / volumes.sum()
    mean, deviation, norm = np.sqrt(squares).tolist()
    return mean, deviation, norm


def figures(trials: Sequence[Trial], statistic: str | None = None) -> dict[str, float]:
    """Shares in percent. The figures on errors are over the runs that claim convergence."""
    trials = [t for t in trials if statistic in (None, *(r.statistic for r in t.readings))]
    claimed = [
        r for t in trials if t.converged for r in t.readings if statistic in (None, r.statistic)
    ]
    within = [reading.error <= 1 for reading in claimed] or [math.nan]
    caution = [r.estimated / r.error if r.error else math.inf for r in claimed]
    return {
        "runs": len(trials),
        "converged %": 100 * float(np.mean([trial.converged for trial in trials] or [math.nan])),
        "statistics": len(claimed),
        "within tolerance %": 100 * float(np.mean(within)),
        "worst error/tolerance": max((reading.error for reading in claimed), default=math.nan),
        "median estimated/true": median(caution or [math.nan]),
        "seconds": sum(trial.seconds for trial in trials),
    }


def table(method: str, trials: Sequence[Trial]) -> str:
    statistics = sorted({reading.statistic for trial in trials for reading in trial.readings})
    rows = {name: figures(trials, name) for name in statistics} | {"all": figures(trials)}
    lines = [f"\n{method:22}" + "  ".join(rows["all"])]
    for name, row in rows.items():
        lines.append(f"{name:22}" + "  ".join(f"{v:{len(key)}.4g}" for key, v in row.items()))
    return "\n".join(lines)


def trustworthy(trials: Sequence[Trial]) -> bool:
    found = figures(trials)
    return found["converged %"] >= 95 and found["within tolerance %"] >= 99
