"""A sequence of weights γ_j ≥ 0, and sums over all of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from mdfem.cubature.gauss import gauss_rule
from mdfem.errors import InputError
from mdfem.types import Floats

HEAD = 2**16
"""The weights with j below this are always taken one by one."""
_OCTAVES = 1000
_PANELS, _NODES = 4, 8
"""The tail, up to j = 2^1000, is integrated with 4 Gauss rules of 8 nodes in each octave."""
_PERIOD = 6
"""Octaves after which the levels of wavelets repeat, in one, two and three dimensions."""
_UNDERFLOW = math.log(1e-290)


@dataclass(frozen=True, eq=False)
class WeightTable:
    """The weights at nodes j, such that Σ_j f(γ_j) ≈ Σ `counts`·f(exp(`log_weights`)).

    The head is j = 1, 2, … with the count 1 each. The tail is a quadrature rule for all later j.
    """

    j: Floats
    counts: Floats
    log_weights: Floats
    decay: float
    """The β in γ_j ≈ j^−β as j → ∞. Infinite for finitely many or faster-falling weights."""
    _sums: dict[tuple[float, float], float] = field(default_factory=dict, init=False, repr=False)

    def log_remainder(self, power: float) -> float:
        """log Σ γ_j^power over the j beyond the last node, as a geometric series."""
        if self.decay == math.inf:
            return -math.inf
        log_ratio = _PERIOD * math.log(2) * (1 - self.decay * power)
        if log_ratio > -1e-8:
            return math.inf
        last = slice(-_PERIOD * _PANELS * _NODES, None)
        block = logsumexp(power * self.log_weights[last], b=self.counts[last])
        return float(block + log_ratio - math.log(-math.expm1(log_ratio)))

    def log_sum_over_sets(self, power: float, scale: float) -> float:
        """log Σ_u (γ_u·scale^|u|)^power, which is Σ_j log(1 + (γ_j·scale)^power)."""
        if (power, scale) not in self._sums:
            logs = log_log1p(power * (self.log_weights + math.log(scale))) + np.log(self.counts)
            rest = self.log_remainder(power) + power * math.log(scale)
            with np.errstate(over="ignore"):
                self._sums[power, scale] = float(np.exp(logs).sum() + np.exp(rest))
        return self._sums[power, scale]

    def log_largest_set(self, scale: float) -> float:
        """log max_u γ_u·scale^|u|, which is 0 unless some γ_j·scale passes 1."""
        return float((np.maximum(self.log_weights + math.log(scale), 0) * self.counts).sum())

    def last_above(self, log_weight: float) -> float:
        """The largest j whose weight is above the one given, or 0.

        Past the head this is the last node above it, which is within 5% of that j.
        """
        return float(self.j[self.log_weights > log_weight].max(initial=0))


class Weights:
    """γ_j = function(j) for j = 1, …, count, in any order of size.

    The function takes and returns arrays of floats. Sums over j ≥ `HEAD` are integrals, so it is
    also called between whole numbers there. Where it underflows, its last trend is continued.
    """

    def __init__(self, function: Callable[[Floats], Floats], label: str, count: int | None) -> None:
        self.label, self.count = label, count
        self._function = function

    @cached_property
    def table(self) -> WeightTable:
        return self._tabulate(HEAD.bit_length() - 1)

    def table_through(self, j: float) -> WeightTable:
        """A table whose head is long enough to list every weight up to `table`'s node j."""
        octaves = int(1.1 * j).bit_length()
        return self.table if 2**octaves <= HEAD else self._tabulate(octaves)

    def log(self, j: Floats) -> Floats:
        """log γ_j, which must be finite or −∞."""
        logs = self._logs(j)
        if not (logs < math.inf).all():
            bad = j[np.argmin(logs < math.inf)]
            raise InputError(
                f"theory.weights={self.label}: make it finite and not negative at j={bad:.0f}."
            )
        return logs

    def _logs(self, j: Floats) -> Floats:
        logs, used = np.full(len(j), -math.inf), j <= (self.count or math.inf)
        if not used.any():
            return logs
        try:
            with np.errstate(all="ignore"):
                logs[used] = np.log(np.asarray(self._function(j[used]), dtype=float))
        except Exception as error:
            raise InputError(
                f"theory.weights={self.label}: it raised {error!r}. Give a formula in j, or a "
                "function that maps an array of j, as floats, to an array of weights."
            ) from error
        return logs

    def _tabulate(self, first: int) -> WeightTable:
        head = np.arange(1.0, 2**first)
        nodes, shares = gauss_rule(_NODES, "uniform")
        within = ((np.arange(_PANELS)[:, None] + 0.5 + nodes) / _PANELS).ravel()
        # The sum over an octave is the integral over it, moved down by ½ (the midpoint rule).
        x = np.exp2(np.arange(first, _OCTAVES)[:, None] + within)
        counts = x * math.log(2) * np.tile(shares, _PANELS) / _PANELS
        logs = self.log(head)
        tail, decay = self._extrapolated(self._logs(x.ravel() - 0.5).reshape(x.shape))
        counts = np.append(np.ones(len(head)), counts)
        return WeightTable(np.append(head, x - 0.5), counts, np.append(logs, tail), decay)

    def _extrapolated(self, logs: Floats) -> tuple[Floats, float]:
        """The octaves of log γ, continued by the last trend where they underflow, and their β."""
        sound = np.append(((logs > _UNDERFLOW) & (logs < math.inf)).all(axis=1), False)
        known = int(np.argmin(sound))
        if self.count is not None or known <= _PERIOD:
            return np.where(logs < math.inf, logs, -math.inf), math.inf
        step = float(np.median(logs[known - 1] - logs[known - 1 - _PERIOD]))
        periods, phase = np.divmod(np.arange(len(logs) - known), _PERIOD)
        filled = logs[known - _PERIOD + phase] + step * (periods[:, None] + 1)
        return np.vstack([logs[:known], filled]), round(-step / _PERIOD / math.log(2), 9)


def log_log1p(log_x: Floats) -> Floats:
    """log(log(1 + x)) from log x, for any x ≥ 0."""
    return np.where(log_x < -40, log_x, np.log(np.logaddexp(0, np.maximum(log_x, -40))))
