"""Rates modes by their effect on E[G(u)] to second order, with no solve but that at the anchor.

For ψ_j = φ_j/a₀, and ψ_j = φ_j under the lognormal law, Cauchy–Schwarz bounds that effect by

    c·(∫ψ_j² a₀|∇u₀|²)^½·(∫ψ_j² a₀|∇z₀|²)^½,        c = 1/12 (uniform) or 1/2 (lognormal).

A transform multiplies it by its steepest secant over the range that G is likely to take.
"""

from functools import cached_property

import numpy as np

from mdfem.fem.outputs import Outputs
from mdfem.fem.refinement.probes import Probes, probe_count
from mdfem.fem.spaces.space import Space
from mdfem.fields.expansion import Expansion, Stationary
from mdfem.integrand.base import Survey
from mdfem.support.deadline import timely
from mdfem.types import Floats

_FEW = 2**12
_LEADING = 8
_ONE_BY_ONE, _FEWEST = 64, 2**9
"""Broad modes after so many are rated together, at so few probes."""


class Surveyor:
    """Bounds the effect of each mode on each output, from the solutions on one space."""

    def __init__(self, expansion: Expansion, space: Space, outputs: Outputs) -> None:
        self._expansion, self._space, self._outputs = expansion, space, outputs
        self._by_count: dict[int, _EnergyWeights] = {}

    def survey(self, variables: range) -> Survey:
        if isinstance(self._expansion, Stationary):
            return self._from_spectrum(self._expansion, variables)
        effects, peaks = np.empty((len(variables), len(self._scales))), np.empty(len(variables))
        numbers = np.array(variables)
        together = np.array([j > _ONE_BY_ONE and self._expansion.broad(j) for j in variables])
        for row in timely(np.flatnonzero(~together), "surveying the modes"):
            effects[row], peaks[row] = self._rate(variables[row])
        if together.any():
            weights = self._weights(_FEWEST)
            values = self._expansion.modes(numbers[together], weights.points)
            effects[together], peaks[together] = weights.rate(values**2)
        return Survey(effects * self._scales, peaks)

    def _from_spectrum(self, expansion: Stationary, variables: range) -> Survey:
        """Survey a stationary field. Each φ² counts as its mean, as their sum is constant."""
        squares, wavenumbers, rest = expansion.spectrum(variables)
        effect, peak = self._weights(_FEW).rate(np.ones(_FEW))
        per_unit, peaks = effect * self._scales, 2 ** len(wavenumbers) * peak * squares
        return Survey(np.outer(squares, per_unit), peaks, rest=rest * per_unit)

    def omitted(self) -> Floats:
        weights = self._weights(_FEW)
        return (
            weights.rate(np.maximum(self._expansion.omitted(weights.points), 0))[0] * self._scales
        )

    @cached_property
    def _scales(self) -> Floats:
        """The main effect of a mode whose relative effect is 1, for each output."""
        scales = self._outputs.scales
        if not self._outputs.transformed:
            return scales
        leading = range(1, min(self._expansion.count or _LEADING, _LEADING) + 1)
        spreads = scales * np.sqrt(sum(self._rate(j)[0] for j in leading))
        return scales * self._outputs.sensitivities(spreads)

    def _rate(self, j: int) -> tuple[Floats, Floats]:
        count = probe_count(self._expansion, j)
        # A mode that spreads wide needs few probes, however far down the list it is.
        weights = self._weights(_FEW if j > _FEW // 4 else count)
        values = self._expansion.mode(j, weights.points)
        if len(values) < count and np.count_nonzero(values) < _FEW // 4:
            weights = self._weights(count)
            values = self._expansion.mode(j, weights.points)
        return weights.rate(values**2)

    def _weights(self, count: int) -> "_EnergyWeights":
        if count not in self._by_count:
            self._by_count[count] = _EnergyWeights(self._expansion, self._space, count)
        return self._by_count[count]


class _EnergyWeights:
    """A rule for ∫ψ²·a₀|∇v|² on a set of probes, for v = u₀ and for each adjoint."""

    def __init__(self, expansion: Expansion, space: Space, count: int) -> None:
        probes, volumes = Probes.on(space.cells, count), space.cells.volumes
        self.points = probes.points
        uniform = expansion.law == "uniform"
        self._factor = expansion.mean(self.points) ** -2 / 12 if uniform else 0.5
        totals = space.energy @ volumes
        # Where u₀ is flat, the other modes can still drive a flux: so no place counts for nothing.
        shares = space.energy / np.where(totals > 0, totals, 1)[:, None] + 0.02 / volumes.sum()
        weights = shares[:, probes.cells] * probes.weights
        self._weights = (weights * (shares @ volumes / weights.sum(axis=1))[:, None]).T

    def rate(self, squares: Floats) -> tuple[Floats, Floats]:
        """From φ² at the probes, of one mode or with a row for each, to its effects and its peak.

        The effect on each output is relative to ‖u₀‖·‖z₀‖.
        """
        relative = squares * self._factor
        roots = np.sqrt(relative @ self._weights)
        effects = roots[..., :1] * roots[..., 1:]
        # A mode acts where it lies, and everywhere else through the flux that it diverts.
        return effects, np.maximum(relative.max(axis=-1), effects.max(axis=-1))
