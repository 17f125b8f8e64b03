"""One run against its reference, and the figures of many."""

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import mdfem
from experiments.reliability.case import Case, Known
from experiments.reliability.reference import Reference


@dataclass(frozen=True)
class Trial:
    """A run. Its tolerance and errors are those of the output that is furthest off."""

    name: str
    method: str
    epsilon: float
    converged: bool
    error: float
    error_estimate: float
    solves: int
    cost: float
    seconds: float
    """Of the processor, so that runs may share a machine."""
    note: str
    """Why the run did not converge, or else the parts of its error estimate."""

    @property
    def kind(self) -> str:
        return self.name.rpartition("-")[0]

    @property
    def ratio(self) -> float:
        return abs(self.error) / self.epsilon

    @property
    def failed(self) -> bool:
        return not self.converged or self.ratio > 1

    def __str__(self) -> str:
        verdict = "STOPPED" if not self.converged else "MISSED" if self.failed else "ok"
        return (
            f"{verdict:7} {self.name:15} ε={self.epsilon:.1e} "
            f"error={self.error / self.epsilon:+.2f}ε "
            f"estimated={self.error_estimate / self.epsilon:.2f}ε {self.solves} solves "
            f"{self.seconds:.1f} s  {self.note}"
        )


def attempt(case: Case, reference: Reference, method: str, **options: Any) -> Trial:
    """Run a method on a case. A run that raises counts as one that did not converge."""
    start, epsilon = time.process_time(), reference.epsilon
    relative = case.known is not None and case.known.relative
    first = Known(reference.value, epsilon, relative=relative)
    try:
        with warnings.catch_warnings(action="ignore", category=mdfem.MdfemWarning):
            result = mdfem.estimate(case.problem, **first.tolerance, method=method, **options)
    except Exception as error:
        seconds = time.process_time() - start
        return Trial(
            case.name, method, epsilon, False, math.inf, math.inf, 0, 0, seconds, repr(error)
        )
    parts = " ".join(
        f"{part}={size / epsilon:.2f}" for part, size in vars(result.error_parts).items()
    )
    pairs = [(result, first), *((result.outputs[key], k) for key, k in case.outputs.items())]
    found, known = max(pairs, key=lambda p: abs(p[0].estimate - p[1].value) / p[1].epsilon)
    return Trial(
        case.name,
        method,
        known.epsilon,
        result.converged,
        found.estimate - known.value,
        found.error_estimate,
        result.solves,
        result.cost,
        time.process_time() - start,
        f"{parts} {result.reason or ''}".strip(),
    )


def figures(trials: Sequence[Trial]) -> dict[str, float]:
    """Shares in percent. The figures on errors are over the runs that claim convergence."""
    claimed = [trial for trial in trials if trial.converged]
    ratios = [trial.ratio for trial in claimed]
    caution = [t.error_estimate / abs(t.error) if t.error else math.inf for t in claimed]
    return {
        "runs": len(trials),
        "converged %": 100 * len(claimed) / len(trials),
        "within ε %": 100 * sum(r <= 1 for r in ratios) / len(ratios) if claimed else math.nan,
        "worst error/ε": max(ratios, default=math.nan),
        "median estimated/true": median(caution) if claimed else math.nan,
        "median solves": median(trial.solves for trial in trials),
        "seconds": sum(trial.seconds for trial in trials),
    }


def slowdowns(ours: Sequence[Trial], theirs: Sequence[Trial]) -> dict[str, float]:
    """Our time over the best of theirs, for each problem on which that takes over a second."""
    best: dict[str, float] = {}
    for trial in theirs:
        if trial.converged:
            best[trial.name] = min(trial.seconds, best.get(trial.name, math.inf))
    return {
        trial.name: trial.seconds / best[trial.name] if trial.converged else math.inf
        for trial in ours
        if best.get(trial.name, 0) > 1
    }


def trustworthy(found: dict[str, float]) -> bool:
    """Whether figures meet the standard that the default method is held to."""
    return (
        found["converged %"] >= 97 and found["within ε %"] >= 99.5 and found["worst error/ε"] <= 3
    )
