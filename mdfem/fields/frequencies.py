"""A quadrature rule for the Matérn spectrum along one axis of the unit box.

By Bochner's theorem k(r) = ∫S(ω)·cos(ω·r) dω, so a rule with positive weights turns the field into
a sum of waves with independent amplitudes. Equally spaced frequencies give the periodic extension,
whose period must exceed the box by many correlation lengths. Here they are crowded around ω = 0,

    ω(k) = Δ/h · asinh(exp(−h·n)·sinh(h·k)),        k = 0, 1, …,

and tend to Δ·(k − n). This conformal map keeps the poles of S away from the rule, so that a short
period 2π/Δ does for any length, at the price of n extra frequencies.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import qr
from scipy.special import erfc

from mdfem.fields.covariance import spectral_density
from mdfem.formula.sines import sine
from mdfem.types import Floats, Ints

_EQUISPACED = 20.0
"""Where h·(k − n) passes this, the frequencies are equally spaced to the last bit."""
_CHUNK = 2**18
"""The most numbers that go through the FFT at a time."""


@dataclass(frozen=True, eq=False)
class FrequencyRule:
    """The frequencies ω(k) of one axis, and their waves on −½ ≤ t ≤ ½.

    The waves are numbered from 0 in the order 1, sin ω(1)t, cos ω(1)t, sin ω(2)t, ….
    """

    period: float
    """2π/Δ, in sides of the box."""
    grading: float
    """The h in ω(k): the rate at which the spacing of the low frequencies grows."""
    extra: int
    """The n in ω(k): how many more frequencies there are than with equal spacing."""

    @classmethod
    def fitted(
        cls, length: float, smoothness: float, reach: float, tolerance: float, top: float
    ) -> "FrequencyRule":
        """The rule with about the fewest frequencies below `top` that gives k(r) to `tolerance`.

        `reach` is the distance at which the correlation has fallen to the tolerance.
        """

        def rule(period: float, digits: float) -> FrequencyRule:
            h = math.pi**2 * (1 - 1 / period) / digits
            slit = math.sin(math.pi / 2 * min(1, (period - 1) / reach))
            return cls(period, h, math.ceil(-math.log(slit) / h))

        digits = -math.log(tolerance)
        periods = (1.125, 1.25, 1.5, 2.0, 3.0)
        period = min(periods, key=lambda p: rule(p, digits).extra + top * p / (2 * math.pi))
        while (axis := rule(period, digits))._error(length, smoothness) > tolerance:
            digits, reach = 1.1 * digits, 1.02 * reach
        return axis

    def nodes(self, k: Floats | Ints) -> tuple[Floats, Floats]:
        """ω(k), and the weights ω′(k) of the trapezoidal rule, doubled for ±k."""
        h, step = self.grading, 2 * math.pi / self.period
        graded = np.minimum(k, self.extra + _EQUISPACED / h)
        growth = np.exp(h * (graded - self.extra)) / 2
        sinh, cosh = -growth * np.expm1(-2 * h * graded), growth * (1 + np.exp(-2 * h * graded))
        weights = step * cosh / np.hypot(1, sinh) * np.where(k, 2, 1)
        return step * (np.arcsinh(sinh) / h + (k - graded)), weights

    def frequencies(self, waves: Ints) -> Floats:
        return self.nodes((waves + 1) // 2)[0]

    def values(self, waves: Ints, t: Floats) -> Floats:
        """The waves with these numbers at the points t, of shape (len(t), len(waves))."""
        half_turns = np.outer(self.frequencies(waves) / math.pi, t)
        half_turns[waves % 2 == 0] += 0.5
        return sine(1, half_turns).T

    def spanning(self, waves: Ints, tolerance: float) -> Floats:
        """The fewest orthonormal columns U with waves = U·Uᵀ·waves on the box, to a tolerance."""
        # Chebyshev points on half of the box fix an even or odd function of so low a frequency.
        count = len(waves) + math.ceil(self.frequencies(waves).max(initial=0) / 2) + 16
        t = np.cos(np.pi / 2 * (np.arange(count) + 0.5) / count) / 2
        # Unlike LAPACK's SVD, which has failed on these matrices, pivoted QR does not iterate.
        columns, triangle, _ = qr(self.values(waves, t).T, mode="economic", pivoting=True)
        return columns[:, np.abs(triangle.diagonal()) > tolerance]

    def products(self, first: Ints, second: Ints, slopes: bool = False) -> Floats:
        """∫ first·second dt for waves of like parity, or with `slopes` for their derivatives."""
        a, b = self.frequencies(first), self.frequencies(second)
        sign = np.where(first % 2 == slopes, 1, -1)
        mean = (np.sinc((a - b) / (2 * math.pi)) + sign * np.sinc((a + b) / (2 * math.pi))) / 2
        return a * b * mean if slopes else mean

    def _error(self, length: float, smoothness: float) -> float:
        """The largest error in k(r), estimated by comparing with the rule of half the step."""
        # The taper blurs k by far less than the gap between the box and its next copy.
        taper = 40 / (self.period - 1)
        halves = np.arange(2 * (self.extra + math.ceil(taper * self.period)))
        omega, weights = self.nodes(halves / 2)
        density = length * spectral_density((length * omega) ** 2, smoothness, 1)
        weights *= density * (-1) ** halves / 2
        weights *= np.exp(-((omega / taper) ** 2))
        return float(np.abs(np.cos(np.outer(np.linspace(0, 1, 17), omega)) @ weights).max())


class SplineTransform:
    """The linear map from amplitudes of the first `count` waves to quintic B-spline coefficients.

    There are `steps` knots to a period. A wave is divided by sinc⁶, the Fourier transform of the
    B-spline, so that its spline holds it exactly, beside small aliases. Few waves take a dense
    matrix, and many an FFT.
    """

    def __init__(self, axis: FrequencyRule, count: int, steps: int) -> None:
        self._axis, self._count, self._steps = axis, count, steps
        self.step = axis.period / steps
        half = math.ceil(0.5 / self.step)
        self.start = -half * self.step
        """The first knot. There are two more coefficients than knots at each end."""
        self._places = np.arange(-half - 2, half + 3)
        self._graded = 1 + 2 * math.ceil(axis.extra + _EQUISPACED / axis.grading)
        self.size, by_fft = len(self._places), 200 * steps + 2 * self._graded**2
        self._dense = count <= self._graded or self.size * count <= by_fft
        self.work = self.size * count if self._dense else by_fft
        """About the multiplications for one vector."""

    def __call__(self, amplitudes: Floats) -> Floats:
        """The coefficients, with a column for each row of `amplitudes`."""
        if self._dense:
            return self._matrix @ amplitudes.T
        out, step = np.empty((self.size, len(amplitudes))), max(1, _CHUNK // self._steps)
        for start in range(0, len(amplitudes), step):
            out[:, start : start + step] = self._by_fft(amplitudes[start : start + step])
        return out

    def _by_fft(self, amplitudes: Floats) -> Floats:
        spectrum = np.zeros((len(amplitudes), self._steps // 2 + 1), dtype=complex)
        low = self._extension[: spectrum.shape[1]]
        spectrum[:, : len(low)] = amplitudes[:, : self._graded] @ low.T
        sines, cosines = (amplitudes[:, self._graded + parity :: 2] for parity in (0, 1))
        even = spectrum[:, (self._graded + 1) // 2 - self._axis.extra :]
        even[:, : cosines.shape[1]] += cosines / 2
        even[:, : sines.shape[1]] -= 0.5j * sines
        spectrum /= np.sinc(np.arange(spectrum.shape[1]) / self._steps) ** 6
        return fft.irfft(spectrum, self._steps, norm="forward").T[self._places]

    @cached_property
    def _matrix(self) -> Floats:
        waves = np.arange(self._count)
        damping = np.sinc(self._axis.frequencies(waves) * self.step / (2 * math.pi)) ** 6
        return self._axis.values(waves, self._places.astype(float) * self.step) / damping

    @cached_property
    def _extension(self) -> Floats:
        """The Fourier series of the unevenly spaced waves, cut off smoothly outside the box."""
        period = self._axis.period
        size = fft.next_fast_len(self._graded + math.ceil(100 * period / (period - 1)))
        t = fft.fftfreq(size) * period
        window = erfc(24 * (np.abs(t) - (period + 1) / 4) / (period - 1)) / 2
        waves = window[:, None] * self._axis.values(np.arange(self._graded), t)
        return fft.rfft(waves, axis=0, norm="forward")
