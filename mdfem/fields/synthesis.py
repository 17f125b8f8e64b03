"""Sums of many modes as splines on a grid, found one axis at a time."""

import math

import numpy as np
from scipy.fft import next_fast_len

from mdfem.fields import splines
from mdfem.fields.frequencies import Axis, Transform
from mdfem.fields.waves import Waves
from mdfem.types import Floats, Ints

_LEAST_STEPS = 8
_POINT_WORK = {1: 40, 2: 70, 3: 200}
"""Evaluating a spline at a point takes about as long as so many terms of a matrix product."""


class Synthesis:
    """Serves the leading modes, and the first `count` waves."""

    def __init__(self, waves: Waves, count: int) -> None:
        self._leading, self._count = waves.leading, len(waves.leading.squares)
        indices = waves.indices[:, :count]
        box = np.maximum(indices.max(axis=1, initial=0) + 1, self._leading.taken.shape)
        self._shape = tuple(box.tolist())
        self._slots = np.ravel_multi_index(tuple(indices), self._shape)
        variances = waves.variances(self._shape)
        self._amplitudes = np.sqrt(variances)
        self._transforms = []
        for k, axis in enumerate(waves.axes):
            marginal = np.moveaxis(variances, k, 0).reshape(box[k], -1).sum(axis=1)
            steps = _steps(axis, marginal, waves.tolerance / (2 * waves.dim))
            self._transforms.append(Transform(axis, self._shape[k], steps))

    def work(self, points: int) -> float:
        """The time of one sum, in terms of a matrix product."""
        work = 2 * sum(block.vectors.size for block in self._leading.blocks)
        size = math.prod(self._shape)
        for count, transform in zip(self._shape, self._transforms, strict=True):
            work += size // count * transform.work // 2
            size = size // count * transform.size
        return work + 10 * size + _POINT_WORK[len(self._shape)] * points

    def __call__(self, modes: Ints, y: Floats, t: Floats, out: Floats) -> None:
        """Σ y_j·φ_j(t) into `out`, of shape (points, samples), for 1 or `splines.BATCH` samples."""
        coefficients = self._coefficients(modes, y)
        places = np.array(
            [(c - a.start) / a.step for c, a in zip(t, self._transforms, strict=True)]
        )
        if y.shape[1] == 1:
            out[:, 0] = splines.evaluate(coefficients[..., 0], places)
        else:
            splines.evaluate_batch(coefficients, places, out)

    def _coefficients(self, modes: Ints, y: Floats) -> Floats:
        samples, leads = y.shape[1], modes < self._count
        own, table = np.zeros((samples, self._count)), np.zeros((samples, *self._shape))
        own[:, modes[leads]] = y[leads].T
        table.reshape(samples, -1)[:, self._slots[modes[~leads] - self._count]] = y[~leads].T
        self._leading.mix(own, table)
        table *= self._amplitudes
        # Each transform takes the last axis and puts it first, so the samples end up last.
        for count, transform in zip(self._shape[::-1], self._transforms[::-1], strict=True):
            table = transform(table.reshape(-1, count))
        return table.reshape(*(transform.size for transform in self._transforms), samples)


def _steps(axis: Axis, variances: Floats, tolerance: float) -> int:
    """The steps to a period at which the splines' aliases change the covariance by `tolerance`."""
    cycles = axis.frequencies(np.arange(len(variances))) * axis.period / (2 * math.pi)
    steps = next_fast_len(max(_LEAST_STEPS, math.ceil(2.5 * cycles[-1])))
    while 2.5 * variances @ (cycles / (steps - cycles)) ** 6 > tolerance:
        steps = next_fast_len(math.ceil(1.05 * steps))
    return steps
