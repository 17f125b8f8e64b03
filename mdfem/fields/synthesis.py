"""Sums Σ y_j·φ_j of many spectral modes, turned into one tensor-product spline axis by axis."""

import math
from collections.abc import Callable

import numpy as np
from scipy.fft import next_fast_len

from mdfem.fields import splines
from mdfem.fields.frequencies import FrequencyRule, SplineTransform
from mdfem.fields.waves import SpectralModes
from mdfem.support.deadline import check_time
from mdfem.support.lanes import WIDTH
from mdfem.types import Floats, Ints

_LEAST_STEPS = 8
_SLAB = 2**22
"""About the most coefficients of splines that are held at a time."""
_OVERLAP = splines.LEAST_NODES - 1
"""The planes that neighbouring slabs share, since a point takes six along each axis."""
_POINT_WORK = {1: 40, 2: 70, 3: 200}
"""Evaluating a spline at a point takes about as long as so many terms of a matrix product."""


class Synthesis:
    """Evaluates sums of the leading modes and the `count` largest waves."""

    def __init__(self, waves: SpectralModes, count: int) -> None:
        self._leading, self._count = waves.leading, len(waves.leading.squares)
        indices = waves.indices[:, :count]
        box = np.maximum(indices.max(axis=1, initial=0) + 1, waves.box)
        self._shape = tuple(box.tolist())
        self._slots = np.ravel_multi_index(tuple(indices), self._shape)
        variances = waves.variances(self._shape)
        self._amplitudes = np.sqrt(variances)
        self._transforms = []
        for k, axis in enumerate(waves.axes):
            marginal = np.moveaxis(variances, k, 0).reshape(box[k], -1).sum(axis=1)
            steps = _spline_steps(axis, marginal, waves.tolerance / (2 * waves.dim))
            self._transforms.append(SplineTransform(axis, self._shape[k], steps))

    def work(self, points: int) -> float:
        """The time of one sum at so many points, counted in multiplications of a matrix product."""
        work = 2 * sum(block.vectors.size for block in self._leading.blocks)
        size = math.prod(self._shape)
        for count, transform in zip(self._shape, self._transforms, strict=True):
            work += size // count * transform.work // 2
            size = size // count * transform.size
        return work + 10 * size + _POINT_WORK[len(self._shape)] * points

    @property
    def memory(self) -> float:
        """The peak bytes of a batch: the waves' amplitudes, their first transform, and a slab."""
        waves, planes = math.prod(self._shape), self._transforms[-1].size
        slab = self._plane * min(planes, self._thickness(WIDTH) + _OVERLAP)
        return 8 * WIDTH * (waves + waves // self._shape[-1] * planes + 1.5 * slab)

    @property
    def _plane(self) -> int:
        """The number of spline coefficients in one plane across the last axis."""
        return math.prod(transform.size for transform in self._transforms[:-1])

    def _thickness(self, samples: int) -> int:
        """The planes in a slab, without the overlap."""
        return max(2 * _OVERLAP, _SLAB // (self._plane * samples))

    def __call__(self, modes: Ints, y: Floats, t: Floats, out: Floats) -> None:
        """Σ y_j·φ_j(t) into `out`, of shape (points, samples), for 1 or `WIDTH` samples.

        The whole grid can take gigabytes, so it is formed in slabs across its last axis.
        """
        samples, last = y.shape[1], self._transforms[-1]
        planes = last(self._wave_amplitudes(modes, y).reshape(-1, self._shape[-1]))
        places = self._places(t)
        if (thickness := self._thickness(samples)) + _OVERLAP >= last.size:
            self._evaluate(planes, places, out)
            return
        slabs = places[-1].astype(int).clip(0, last.size - _OVERLAP - 1) // thickness
        for slab in np.flatnonzero(np.bincount(slabs)):
            check_time("adding up the modes")
            inside, start = np.flatnonzero(slabs == slab), slab * thickness
            own, values = places[:, inside], np.empty((len(inside), samples))
            own[-1] -= start
            self._evaluate(planes[start : start + thickness + _OVERLAP], own, values)
            out[inside] = values

    def spline(self, modes: Ints, y: Floats, room: float) -> Callable[[Floats], Floats]:
        """t ↦ Σ y_j·φ_j(t) for one sample. A grid beyond `room` bytes is formed in every call."""
        last = self._transforms[-1]

        def in_slabs(t: Floats) -> Floats:
            self(modes, y[:, None], t, out := np.empty((t.shape[1], 1)))
            return out[:, 0]

        if 8 * self._plane * last.size > room:
            return in_slabs
        planes = last(self._wave_amplitudes(modes, y[:, None]).reshape(-1, self._shape[-1]))
        coefficients = np.ascontiguousarray(self._coefficients(planes)[..., 0])
        return lambda t: splines.evaluate(coefficients, self._places(t))

    def _places(self, t: Floats) -> Floats:
        """The points in steps of the splines' grid."""
        return np.array([(c - a.start) / a.step for c, a in zip(t, self._transforms, strict=True)])

    def _wave_amplitudes(self, modes: Ints, y: Floats) -> Floats:
        """The amplitude of each wave, with a first axis of samples."""
        samples, leads = y.shape[1], modes < self._count
        own, table = np.zeros((samples, self._count)), np.zeros((samples, *self._shape))
        own[:, modes[leads]] = y[leads].T
        table.reshape(samples, -1)[:, self._slots[modes[~leads] - self._count]] = y[~leads].T
        self._leading.to_wave_variables(own, table)
        table *= self._amplitudes
        return table

    def _coefficients(self, table: Floats) -> Floats:
        """Transform some planes along the other axes. The result has a last axis of samples."""
        shape = (*(transform.size for transform in self._transforms[:-1]), len(table))
        # Each transform takes the last axis and puts it first, so the samples end up last.
        for count, transform in zip(self._shape[-2::-1], self._transforms[-2::-1], strict=True):
            table = transform(table.reshape(-1, count))
        return table.reshape(*shape, -1)

    def _evaluate(self, planes: Floats, places: Floats, out: Floats) -> None:
        coefficients = self._coefficients(planes)
        if out.shape[1] == 1:
            out[:, 0] = splines.evaluate(coefficients.reshape(coefficients.shape[:-1]), places)
        else:
            splines.evaluate_batch(coefficients, places, out)


def _spline_steps(axis: FrequencyRule, variances: Floats, tolerance: float) -> int:
    """The knots to a period that keep the splines' aliasing error in k(r) within `tolerance`.

    With N knots, a wave of c cycles to a period has an alias of the relative size (c/(N − c))⁶.
    """
    cycles = axis.frequencies(np.arange(len(variances))) * axis.period / (2 * math.pi)
    steps = next_fast_len(max(_LEAST_STEPS, math.ceil(2.5 * cycles[-1])))
    while 2.5 * variances @ (cycles / (steps - cycles)) ** 6 > tolerance:
        steps = next_fast_len(math.ceil(1.05 * steps))
    return steps
