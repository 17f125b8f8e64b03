"""A telescoping sum of independent sample means, as in multilevel Monte Carlo.

E[F] ≈ offset + E[A₀] + Σ_k E[A_k − A_(k−1)]
"""

import math
from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np

from mdfem.methods.core.approximations import Approximation, ControlVariate, Sampled
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.confidence import half_width_of_sum, student_factor
from mdfem.methods.core.intervals import ConfidenceInterval
from mdfem.methods.core.samples import Sample
from mdfem.methods.sampling.sampler import PILOT_PAIRS, Sampler
from mdfem.result import Term
from mdfem.types import Floats

_FIRST_PAIRS = 128


class Correction:
    """One term of the sum: a sample's last approximation, less the one before if there is one."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.signs = sample, (-1, 1)[-len(sample.approximations) :]
        self.interval = ConfidenceInterval.of(sample, self.signs)

    @property
    def standard_error(self) -> Floats:
        """That of the mean, raised to allow for what the points may have missed."""
        return self.interval.half_width / student_factor(self.sample.design.replications - 1)

    def refine(self) -> None:
        """Double the points."""
        self.sample.grow(self.sample.m + 1)
        self.interval = ConfidenceInterval.of(self.sample, self.signs)

    def term(self) -> Term:
        sample, last = self.sample, self.sample.approximations[-1]
        assert isinstance(last, Approximation)
        return Term(
            tuple(np.sort(last.variables).tolist()),
            float(self.interval.value[0]),
            2 * sample.size,
            last.level,
            sample.integrand.width(last.level),
            sample.cost,
            float(self.interval.half_width[0]),
        )


class TelescopingSum:
    """If A₀ is a control variate, its mean is known and joins the offset."""

    def __init__(
        self,
        sampler: Sampler,
        approximations: Sequence[Sampled],
        offset: Floats,
        accuracy: Floats,
        earlier: Sequence[Correction] = (),
    ) -> None:
        """The solvers may leave an error of `accuracy` in the whole sum.

        A term that is among the `earlier` ones goes on with the points that it has.
        """
        self._replications, self.offset = sampler.replications, offset
        self.known = offset
        """What was known of the mean without any sample: the control's mean, or else F(0)."""
        groups: list[Sequence[Sampled]] = [*pairwise(approximations)]
        if approximations and isinstance(first := approximations[0], ControlVariate):
            self.known, self.offset = first.control.mean, offset + first.mean
        elif approximations:
            groups.insert(0, approximations[:1])
        each = accuracy / max(1, 2 * len(groups))
        kept = {_identity(own.sample.approximations): own.sample for own in earlier}
        self.corrections = [
            Correction(
                kept.get(_identity(group))
                or sampler.draw(group, PILOT_PAIRS if k else _FIRST_PAIRS, each)
            )
            for k, group in enumerate(groups)
        ]

    @property
    def value(self) -> Floats:
        values = np.array([self.offset, *(c.interval.value for c in self.corrections)])
        return np.array([math.fsum(column) for column in values.T])

    @property
    def half_width(self) -> Floats:
        errors = [np.zeros_like(self.offset), *(c.standard_error for c in self.corrections)]
        return half_width_of_sum(errors, self._replications)

    @property
    def standard_error(self) -> float:
        """That of the first output."""
        return math.hypot(*(c.standard_error[0] for c in self.corrections))

    @property
    def seconds(self) -> float:
        """The time that the samples took, by the integrand's fixed model."""
        return sum(c.sample.seconds for c in self.corrections)

    def refine(self, goal: Floats) -> None:
        """Add points to the term where they remove the most variance for their cost."""
        missed = self.half_width > goal

        def profit(correction: Correction) -> float:
            errors = quotient(correction.standard_error, goal, np.inf)[missed]
            return float(errors.max()) / math.sqrt(correction.sample.seconds)

        max(self.corrections, key=profit).refine()

    def refresh_intervals(self) -> None:
        """Bring every interval up to date with what the run has seen since it was formed."""
        for correction in self.corrections:
            correction.interval = ConfidenceInterval.of(correction.sample, correction.signs)


def _identity(approximations: Sequence[Sampled]) -> Hashable:
    return tuple(
        (own.level, own.variables.tobytes()) if isinstance(own, Approximation) else id(own.control)
        for own in approximations
    )
