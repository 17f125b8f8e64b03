"""A telescoping sum of independent sample means.

E[F] ≈ offset + E[A₀] + Σ_k E[A_k − A_(k−1)]
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mdfem.methods.sampling.approximations import Approximation, ControlVariate, Sampled
from mdfem.methods.sampling.intervals import Mean, half_width, quotient
from mdfem.methods.sampling.samples import PILOT_PAIRS, Sample, Sampler
from mdfem.result import Term
from mdfem.types import Floats

_FIRST_PAIRS = 128
_WARY_PAIRS, _WARY_SECONDS = 512, 0.015
"""Nothing rules out a narrow feature in an integrand that is not analytic. The first term allows
for one until it has both so many pairs and this model time."""


class Correction:
    """The mean of the last approximation of a sample, less the one before it if there is one."""

    def __init__(self, sample: Sample, first: bool) -> None:
        self.sample, self._first = sample, first
        self.signs = (-1, 1)[-len(sample.approximations) :]
        self.mean = self._mean()

    def refine(self, goal: Floats) -> None:
        """Double the points, or at once twice if even a fall like n^−2 would not reach `goal`."""
        m, largest = self.sample.m, self.sample.sampler.sets.largest_m
        far = (self.mean.half_width > 16 * goal).any() and m + 2 <= largest
        self.sample.grow(m + 1 + bool(far))
        self.mean = self._mean()

    def _mean(self) -> Mean:
        small = self.sample.pairs < _WARY_PAIRS or self.sample.seconds < _WARY_SECONDS
        return Mean.of(self.sample, self.signs, wary=self._first and small)

    def term(self) -> Term:
        sample, last = self.sample, self.sample.approximations[-1]
        assert isinstance(last, Approximation)
        return Term(
            tuple(np.sort(last.variables).tolist()),
            float(self.mean.value[0]),
            2 * sample.pairs,
            last.level,
            sample.sampler.integrand.width(last.level),
            sample.cost,
            float(self.mean.half_width[0]),
        )


class TelescopingSum:
    """If A₀ is a control variate, its mean is known and joins the offset."""

    def __init__(
        self, sampler: Sampler, approximations: Sequence[Sampled], offset: Floats, accuracy: Floats
    ) -> None:
        """The solvers may leave an error of `accuracy` in the whole sum."""
        self._replications, self.offset = sampler.replications, offset
        self.known = offset
        """What was known of the mean without any sample: the control's mean, or else F(0)."""
        groups: list[Sequence[Sampled]] = [*pairwise(approximations)]
        if approximations and isinstance(first := approximations[0], ControlVariate):
            self.known, self.offset = first.control.mean, offset + first.mean
        elif approximations:
            groups.insert(0, approximations[:1])
        each = accuracy / max(1, 2 * len(groups))
        self.corrections = [
            Correction(sampler.draw(group, PILOT_PAIRS if k else _FIRST_PAIRS, each), first=not k)
            for k, group in enumerate(groups)
        ]

    @property
    def value(self) -> Floats:
        values = np.array([self.offset, *(c.mean.value for c in self.corrections)])
        return np.array([math.fsum(column) for column in values.T])

    @property
    def half_width(self) -> Floats:
        errors = [np.zeros_like(self.offset), *(c.mean.error for c in self.corrections)]
        return half_width(errors, self._replications)

    @property
    def standard_error(self) -> float:
        """Of the first output."""
        return math.hypot(*(c.mean.error[0] for c in self.corrections))

    @property
    def seconds(self) -> float:
        """By the fixed model."""
        return sum(c.sample.seconds for c in self.corrections)

    def refine(self, goal: Floats) -> None:
        """Add points where they remove the most variance for their cost."""
        missed = self.half_width > goal

        def gain(correction: Correction) -> float:
            errors = quotient(correction.mean.error, goal, np.inf)[missed]
            return float(errors.max()) / math.sqrt(correction.sample.seconds)

        max(self.corrections, key=gain).refine(goal)
