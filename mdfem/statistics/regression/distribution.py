"""Probabilities and quantiles of one output, from many values of its polynomials."""

import numpy as np

from mdfem.methods.core.confidence import UNSEEN, standard_error, student_factor
from mdfem.methods.core.run import REPLICATIONS
from mdfem.result.findings import Density
from mdfem.statistics.derived import Estimate
from mdfem.statistics.ensemble import Empirical
from mdfem.statistics.regression.crossfit import CrossFit
from mdfem.statistics.samples import STREAM
from mdfem.support.deadline import check_time

_NEAREST = 16
_BISECTIONS = 24
_BINS = 60


class FittedLaw:
    """Each polynomial is sampled at 2^m points of its own. Values are in the units of the fit."""

    def __init__(self, fit: CrossFit, m: int, smooth: bool) -> None:
        self._fit, self._smooth, points, samples = fit, smooth, fit.points, []
        for k, polynomial in enumerate(fit.polynomials):
            check_time("sampling a polynomial")
            place = STREAM + 1, range(k, k + 1), range(2**m)
            y, weights = points.rule.at(len(points.variables), m, *place)
            samples.append((polynomial(points.variables, y)[:, 0], weights))
        self._law = Empirical(*np.swapaxes(samples, 0, 1))
        self.counts_sampling = True
        """If not, the errors are those that would be left with any number of such points."""

    def above(self, t: float) -> Estimate:
        """P(F > t), by whichever of two estimates has the smaller error.

        The first corrects P(S > t) by the points at which F and S lie on different sides. Few do,
        so the rule of three bounds it. The second needs a smooth F, with points on both sides of
        t. Then R = F − S moves the threshold by E[R | S = t], to first order. That is at most the
        root mean square of R near t, for which twice that at the nearest points is taken.
        """
        fit, law = self._fit, self._law
        exact, passes = law.above(t), fit.values > t
        student = float(student_factor(REPLICATIONS - 1) * standard_error(exact))
        sampling = max(student, UNSEEN / len(law.values)) * self.counts_sampling
        found = fit.mean_of(passes.astype(float), (fit.fitted > t).astype(float), exact)
        unseen = UNSEEN / np.sum(fit.works) * np.max(fit.weights[self._nearest(t)])
        error = max(float(found.error), unseen, sampling)
        found = Estimate(found.value.clip(0, 1), np.minimum(error, 1))
        if not (self._smooth and UNSEEN < passes.sum() < len(passes) - UNSEEN):
            return found
        shift, p = 2 * np.sqrt(np.mean(fit.residuals[self._nearest(t)] ** 2)), exact.mean()
        moved = max(law.above(t - shift).mean() - p, p - law.above(t + shift).mean())
        return found.or_else(Estimate(p, moved + sampling))

    def quantile(self, level: float) -> Estimate:
        """Where P(F > t) is 1 − level. Its error spans the t at which it may be that."""
        values = self._fit.values[self._fit.works]
        start = min(values.min(), self._law.values[0]) - 1e-9
        end = max(values.max(), self._law.values[-1])

        def crossing(sign: int) -> float:
            def too_low(t: float) -> bool:
                found = self.above(t)
                return bool(found.value + sign * found.error > 1 - level)

            low, high = start, end
            if sign and (too_low(high) or not too_low(low)):
                return sign * np.inf
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                low, high = (middle, high) if too_low(middle) else (low, middle)
            return low if sign < 0 else high

        lowest, t, highest = map(crossing, (-1, 0, 1))
        return Estimate(np.array(t), np.array(max(abs(highest - t), abs(t - lowest))))

    def density(self) -> Density:
        """A histogram in the output's own units: of the polynomials if F is smooth, else of F."""
        fit = self._fit
        if self._smooth:
            law, bins = self._law, _BINS
        else:
            law = Empirical(fit.values[fit.works][None], fit.weights[fit.works][None])
            bins = min(_BINS, round(len(law.values) ** 0.5))
        low, high = law.quantile(0.001), law.quantile(0.999)
        margin = (high - low or 1) / bins
        edges = np.linspace(low - margin, high + margin, bins + 1)
        heights = np.diff([*map(law.cdf, edges)]) / np.diff(edges) / fit.scale
        return Density(tuple((fit.offset + fit.scale * edges).tolist()), tuple(heights.tolist()))

    def _nearest(self, t: float) -> np.ndarray:
        distances = np.abs(self._fit.fitted - t)
        return np.argpartition(distances, min(_NEAREST, len(distances) - 1))[:_NEAREST]
