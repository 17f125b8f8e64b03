"""Moments and Sobol' indices of one output, from polynomials and points that they have not seen.

For each replication k, a polynomial S_k is fitted to the values of all the others. Its statistics
follow from its coefficients. The points of replication k are independent of it, so for any h

    E[h(S_k)] + mean over replication k of (h(F) − h(S_k))

is an unbiased estimate of E[h(F)], however poor the fit. The answer is the mean of these over k.
This is cross-fitting (Chernozhukov and others, "Double/debiased machine learning"): every point
serves both to fit and to test, but never for the same polynomial.
"""

import math
from functools import cached_property

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.confidence import UNSEEN, standard_error, student_factor
from mdfem.methods.core.run import REPLICATIONS, SEARCH_POINTS
from mdfem.statistics.derived import Estimate
from mdfem.statistics.regression.fit import Degrees, polynomial_table, sparse_fit
from mdfem.statistics.regression.points import Evaluated
from mdfem.types import Floats, Mask

MOST_FITTED = 2048
"""The time of a fit grows like the cube of its points. Later ones only test it."""
_MOST_FOR_INDICES = 2**15


def half_width(terms: Floats) -> float:
    """Of the mean of a term for each point. It is the largest of three.

    1. Student's interval from the scatter of the terms. The fits share points, which can double
       the variance of the mean, so it has a factor √2.
    2. The same from the scatter of the replications, which shows one polynomial that goes astray
       between the points. Once most points only test, this has its own Student factor and
       replaces the first, which cannot see what Sobol' points gain over random ones.
    3. The rule of three, for an event as large as the largest term.
    """
    count, deviations = len(terms), terms - terms.mean()
    folds = np.arange(count) % REPLICATIONS
    means = np.bincount(folds, deviations) / np.bincount(folds)
    if count > 2 * MOST_FITTED:
        student = student_factor(REPLICATIONS - 1) * standard_error(means)
    else:
        scatter = max(math.sqrt(2) * float(standard_error(terms)), float(standard_error(means)))
        student = student_factor(count - 1) * scatter
    return float(max(student, UNSEEN / count * np.abs(deviations).max()))


class CrossFit:
    """All numbers are those of (F − `offset`)/`scale`, whose squares cannot overflow."""

    def __init__(self, points: Evaluated, output: int, earlier: "CrossFit | None" = None) -> None:
        """The polynomials of an `earlier` one are kept if they were fitted to `MOST_FITTED`."""
        self.points, values = points, points.values[:, output]
        self.works, self.weights = np.isfinite(values), points.weights
        self.folds = np.arange(len(values)) % REPLICATIONS
        first = values[:MOST_FITTED][self.works[:MOST_FITTED]]
        self.offset, self.scale = float(np.median(first)), float(np.ptp(first)) or 1.0
        self.rounding = 4 * points.model.rounding(0) * float(np.nanmax(np.abs(values)))
        self.varies = bool(np.ptp(values[self.works]) > self.rounding)
        self._noise = self.rounding / self.scale + 1e-13
        """What rounding leaves in a value or in a fit."""
        self.values = np.where(self.works, (values - self.offset) / self.scale, 0)
        kept = earlier and min(len(earlier.values), len(values)) >= MOST_FITTED
        self.fits: list[dict[Degrees, float]] = earlier.fits if earlier and kept else self._fit()
        self.polynomials = [self.expansion(fit) for fit in self.fits]
        self.fitted = self._held_out(self.polynomials, len(values))[:, 0]
        """At each point, the polynomial that has not seen it."""
        self.residuals = np.where(self.works, self.values - self.fitted, 0)

    def _fit(self) -> list[dict[Degrees, float]]:
        points, some = self.points, slice(MOST_FITTED)
        families = map(points.model.family, points.variables)
        tables = np.array([*map(polynomial_table, families, points.y[some].T)])
        seen = (np.flatnonzero((self.works & (self.folds != k))[some]) for k in range(REPLICATIONS))
        return [sparse_fit(tables[..., own], self.values[own], self.weights[own]) for own in seen]

    def expansion(self, fit: dict[Degrees, float], parts: Floats | None = None) -> ChaosExpansion:
        """A fit; or several polynomials, each with a row of `parts` as factors on its terms."""
        table = np.array([*fit.values()])[:, None] * (1 if parts is None else parts.T)
        return self.points.expansion(np.array([*fit]), table)

    def _held_out(self, polynomials: list[ChaosExpansion], count: int) -> Floats:
        found = np.empty((count, len(polynomials[0].mean)))
        for k, own in enumerate(polynomials):
            found[k::REPLICATIONS] = own(self.points.variables, self.points.y[k:count:REPLICATIONS])
        return found

    def mean_of(
        self, true: Floats, fitted: Floats, exact: Floats, filled: bool = False
    ) -> Estimate:
        """θ = E[h(F) | F works], from h(F) and h(S_k) at the points, and each E[h(S_k)].

        It solves E[1(works)·(h(F) − θ)] = 0, with h(S_k) − θ as a control variate. Where a
        constant is the better control, as for a poor fit, that is taken instead. If the failures
        have been `filled` with other values, the mean is over all points.
        """
        weights, count, works = self.weights, len(true), self.works | filled
        share = max(1 - float(np.mean(weights * ~works)), float(np.mean(weights * works)) / 2)
        plain, found = np.average(true, weights=weights * works), []
        for control, known in ((fitted, exact[self.folds]), (plain, plain)):
            terms = known - plain + weights * (works * (true - plain) - (control - plain))
            shift = terms.mean() / share
            error = half_width(terms + shift * weights * ~works) / share
            if self.points.model.skips and count < SEARCH_POINTS and not filled:
                # A region of failures that no point has met would take its values away.
                error = max(error, UNSEEN / count * np.abs(true - plain)[works].max())
            found.append(Estimate(plain + shift, np.array(error)))
        return found[0].or_else(found[1])

    @cached_property
    def mean(self) -> Estimate:
        exact = np.array([own.mean[0] for own in self.polynomials])
        return self.mean_of(self.values, self.fitted, exact)

    @cached_property
    def variance(self) -> Estimate:
        return self._variance(self.values)

    def _variance(self, values: Floats, filled: bool = False) -> Estimate:
        means = np.array([own.mean[0] for own in self.polynomials])
        centre, doubt, _ = self.mean_of(values, self.fitted, means, filled)
        exact = [
            np.square(own.coefficients[1:]).sum() + (own.mean[0] - centre) ** 2
            for own in self.polynomials
        ]
        squares = (values - centre) ** 2, (self.fitted - centre) ** 2
        found = self.mean_of(*squares, np.array(exact), filled)
        return Estimate(np.maximum(found.value, 0), found.error + doubt**2 + self._noise)

    @cached_property
    def square(self) -> float:
        """E[(F − S_k)²], which is about the mean square error of a fit to all points."""
        return float(np.mean(self.weights * self.residuals**2))

    def indices(self, members: Mask) -> Estimate:
        """The first-order and then the total index of each set of variables, a row of `members`.

        The formula is that of `statistics.sobol`: with R = F − S, the index of F is that of S plus
        (2·E[(PS − I·(S − E S))·R] + ‖PR‖² − I·Var R)/Var F, and 0 ≤ ‖PR‖² ≤ E[R²]. Where the
        model fails, the polynomial stands in for it, since indices need independent inputs.
        """
        count, shares, polynomials = min(len(self.values), _MOST_FOR_INDICES), [], []
        for fit in self.fits:
            involved = members @ (np.array([*fit]).T > 0)
            parts = np.vstack([involved & (involved.sum(axis=0) == 1), involved])
            squares, varying = np.square([*fit.values()]), involved.any(axis=0)
            shares.append(quotient(parts @ squares, squares[varying].sum()))
            polynomials.append(self.expansion(fit, parts - np.outer(shares[-1], varying)))
        variance = self._variance(self.fitted + self.residuals, filled=True)
        if (least := variance.value - variance.error) <= 0:
            guess = np.mean(shares, axis=0)
            return Estimate(guess, np.maximum(guess, 1 - guess))
        weighted = (self.weights * self.residuals)[:count, None]
        corrections = 2 * weighted * self._held_out(polynomials, count) / variance.value
        terms = np.array(shares)[self.folds[:count]] + corrections
        value, error = terms.mean(axis=0).clip(0, 1), np.array([*map(half_width, terms.T)])
        error = (error * variance.value + np.abs(corrections.mean(axis=0)) * variance.error) / least
        square = (self.square + half_width(self.weights * self.residuals**2) + self._noise) / least
        widest = np.maximum(value, 1 - value)
        return Estimate(value, np.minimum(error + widest * square, widest))
