"""Rates modes by their effect on E[G(u)] to second order, with no solve but that at the anchor.

For ψ_j = φ_j/a₀, and ψ_j = φ_j under the lognormal law, Cauchy–Schwarz bounds that effect by

    c·(∫ψ_j² a₀|∇u₀|²)^½·(∫ψ_j² a₀|∇z₀|²)^½,        c = 1/12 (uniform) or 1/2 (lognormal).
"""

import numpy as np

from mdfem.fem.probes import PATCHES, Probes, probe_count
from mdfem.fem.space import Space
from mdfem.fields.expansion import Expansion
from mdfem.integrand.base import Survey
from mdfem.types import Floats

_FEW = 2**12


class Surveyor:
    def __init__(self, expansion: Expansion, space: Space) -> None:
        self._expansion, self._space = expansion, space
        self._views: dict[int, _View] = {}

    def survey(self, variables: range) -> Survey:
        mass, peak = np.zeros((2, len(variables), PATCHES))
        for row, j in enumerate(variables):
            count = probe_count(self._expansion, j)
            # A mode that spreads wide needs few probes, however far down the list it is.
            view = self._view(_FEW if j > _FEW // 4 else count)
            values = self._expansion.mode(j, view.points)
            if len(values) < count and np.count_nonzero(values) < _FEW // 4:
                view = self._view(count)
                values = self._expansion.mode(j, view.points)
            mass[row], peak[row] = view.rate(values**2)
        return Survey(mass.sum(axis=1, keepdims=True), peak.max(axis=1))

    def omitted(self) -> float:
        view = self._view(_FEW)
        return float(view.rate(np.maximum(self._expansion.omitted(view.points), 0))[0].sum())

    def _view(self, count: int) -> "_View":
        if count not in self._views:
            self._views[count] = _View(self._expansion, self._space, count)
        return self._views[count]


class _View:
    """The two energies at one set of probes."""

    def __init__(self, expansion: Expansion, space: Space, count: int) -> None:
        probes, volumes = Probes.on(space.cells, count), space.cells.volumes
        self.points = probes.points
        uniform = expansion.law == "uniform"
        self._factor = expansion.mean(self.points) ** -2 / 12 if uniform else 0.5
        totals = space.energy @ volumes
        self._scale = np.sqrt(totals.prod())
        # Where u₀ is flat, the other modes can still drive a flux: so no place counts for nothing.
        shares = space.energy / np.where(totals > 0, totals, 1)[:, None] + 0.02 / volumes.sum()
        self._weights = shares[:, probes.cells] * probes.weights
        self._patches, self._starts = np.unique(probes.patches, return_index=True)

    def rate(self, squares: Floats) -> Floats:
        """The rows of `Survey.mass` and `Survey.peak` for a mode, from φ² at the probes."""
        rows, relative = np.zeros((2, PATCHES)), squares * self._factor
        local = np.add.reduceat(self._weights * relative, self._starts, axis=1)
        primal, dual = local.sum(axis=1)
        if primal > 0:
            effect = np.sqrt(primal) * np.sqrt(dual)
            rows[0, self._patches] = self._scale * effect * (local.sum(axis=0) / (primal + dual))
            # A mode acts where it lies, and everywhere else through the flux that it diverts.
            rows[1] = effect
            rows[1, self._patches] = np.maximum(np.maximum.reduceat(relative, self._starts), effect)
        return rows
