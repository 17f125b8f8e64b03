"""The confidence interval for the mean of a sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.confidence import UNSEEN, standard_error, student_factor
from mdfem.methods.core.samples import Sample
from mdfem.types import Floats

_SORTED = 2**12
"""Jumps are looked for among so many points of each replication."""


@dataclass(frozen=True, eq=False)
class ConfidenceInterval:
    """An estimate of E[Σ_k c_k·A_k], for the approximations A_k of a sample.

    Each entry is an array over the outputs. The half-width is the largest of three.
    """

    value: Floats
    student: Floats
    """Student's half-width, from the scatter of the replications."""
    irregular: Floats
    """The rule of three, for a jump or a heavy tail among the sample's own values."""
    unseen: Floats
    """The rule of three, for the rare events that the whole run has seen."""

    @property
    def observed(self) -> Floats:
        """The half-width from this sample's own values, without the bound for unseen events."""
        return np.maximum(self.student, self.irregular)

    @property
    def half_width(self) -> Floats:
        return np.maximum(self.observed, self.unseen)

    @classmethod
    def of(
        cls, sample: Sample, coefficients: Floats | Sequence[float] = (1,)
    ) -> "ConfidenceInterval":
        c, may_jump = np.array(coefficients, dtype=float), sample.evidence.may_jump
        # A standard error that fell faster than n^−2 over the last two doublings is luck.
        recent = np.array([k for k in sample.means if k >= sample.m - 2])
        means = np.einsum("a,kacr->kcr", c, np.array([sample.means[k] for k in recent]))
        scatter = (standard_error(means) * 4.0 ** (recent[:, None] - sample.m)).max(axis=0)

        values = np.einsum("a,acirn->cirn", c, sample.values)
        size, unseen = _heavy_tail(point_means(values, sample), sample.size), 0 * scatter
        if may_jump.any():
            some, weights = values[..., :_SORTED], sample.weights[..., :_SORTED]
            # Points of low weight were drawn far out on purpose, so their gaps mean nothing.
            gap = _widest_gap(some[:, weights >= min(0.25, weights.max())])
            size, unseen = np.maximum(size, gap * may_jump), _unseen(sample, c)
        student = student_factor(sample.design.replications - 1) * scatter
        return cls(means[-1].mean(axis=-1), student, UNSEEN / sample.size * size, unseen)


def point_means(values: Floats, sample: Sample) -> Floats:
    """From values of shape (outputs, images, replications, n) to one for each independent point."""
    return (values * sample.weights).mean(axis=1).reshape(len(values), -1)


def _heavy_tail(values: Floats, count: int) -> Floats:
    """d·min(1, 8d/Σd)², for the largest of the deviations d from the mean.

    All replications miss the far end of a heavy tail, and so their scatter is too small. The sign
    of that is a deviation that makes up an eighth of all. The square lets the bound fade faster
    than Student's interval once many points share the sum.
    """
    sizes = np.abs(values - values.mean(axis=1, keepdims=True))
    largest = sizes.max(axis=1)
    share = quotient(largest, sizes.sum(axis=1)) * values.shape[1] / count
    return largest * np.minimum(1, 8 * share) ** 2


def _widest_gap(values: Floats) -> Floats:
    """The size of a jump: a gap among each row's sorted values that stands out from its neighbours.

    It must be twice as wide as the seven on each side together. For a smooth density that has a
    chance of 3^−14. Replications can agree by luck about a jump near the edge of a stratum.
    """
    v, reach = np.sort(values, axis=1), 7
    if v.shape[1] <= 2 * reach + 1:
        return np.zeros(len(v))
    gaps = np.diff(v[:, reach:-reach], axis=1)
    neighbours = v[:, 2 * reach + 1 :] - v[:, : -2 * reach - 1] - gaps
    return (gaps * (gaps > 2 * neighbours)).max(axis=1)


def _unseen(sample: Sample, coefficients: Floats) -> Floats:
    """The run's bound for rare events, for these approximations.

    Meshes are taken to differ at an extreme by the same share of F's deviation as elsewhere.
    """
    solved = [k for k in np.flatnonzero(coefficients) if sample.approximations[k] in sample.solved]
    if not solved:
        return sample.evidence.unseen_bound(sample.size)
    used = [own for own in sample.solved if sample.approximations.index(own) in solved]
    values = sample.values[solved].reshape(len(solved), sample.integrand.columns, -1)
    deviations = np.abs(values[-1] - np.median(values[-1, :, :_SORTED], axis=1, keepdims=True))
    reach, hides = deviations.max(axis=1), len(set(map(len, used))) > 1
    if len(used) == 1:
        return sample.evidence.unseen_bound(sample.size, reach)
    anchors = np.array([sample.integrand.anchor(own.level) for own in used])
    differences = np.ptp(values + anchors[..., None], axis=0)
    share = quotient(differences.mean(axis=1), deviations.mean(axis=1), 1).clip(max=1)
    return sample.evidence.unseen_bound(sample.size, reach, share, hides)
