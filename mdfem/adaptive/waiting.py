"""The variables that have no term yet, and what their families may add up to."""

import numpy as np

from mdfem.adaptive.growth import Evidence
from mdfem.adaptive.tree import Tree, sums_after
from mdfem.adaptive.variables import Horizon
from mdfem.types import Floats

_LEAST_YIELD = 0.3
"""The terms so far may have cancelled in a way that the next ones will not."""


class Waiting:
    """A family's size is its head's mass, enlarged for the coupling, times the yield so far."""

    def __init__(self, tree: Tree, horizon: Horizon, growth: float) -> None:
        self._tree, self._horizon, self._growth = tree, horizon, growth
        self.shelved: dict[int, str] = {}
        """Variables that no mesh within the budget resolves, with the reason."""
        self._weights: Floats = np.zeros(0)
        self._yield = 1.0

    def update(self, families: dict[int, float]) -> None:
        """Line the variables up, given the total size of each active family, oldest first."""
        horizon = self._horizon
        if len(self._weights) != len(horizon.mass):
            couplings = horizon.shares @ horizon.peak.sum(axis=0)
            self._boosts = np.exp(np.minimum(3, self._growth * couplings))
            self._weights = horizon.mass * self._boosts
            self._order = np.argsort(-self._weights, kind="stable")
        evidence = Evidence()
        for head, size in list(families.items())[len(families) // 2 :]:
            evidence.observe("yield", size / self._weights[head].item())
        self._yield = max(evidence.mean("yield", 2.0), _LEAST_YIELD)

        free = self._weights > 0
        free[[*families, *self.shelved]] = False
        self._queue = self._order[free[self._order]]
        self._after = sums_after(self._weights[self._queue])

    def __len__(self) -> int:
        return len(self._queue)

    def variable(self, position: int) -> tuple[int, float, float]:
        """The variable at a place in the line, its family's size, and that of all behind it."""
        j = self._queue[position].item()
        return j, self._yield * self._weights[j].item(), self._yield * self._after[position].item()

    @property
    def shelved_size(self) -> float:
        return self._yield * float(self._weights[list(self.shelved)].sum())

    def beyond(self, mass: float) -> float:
        """The size of the families of variables past the horizon, given their summed mass."""
        outer = slice(self._horizon.size // 4, None)
        total = self._horizon.mass[outer].sum()
        return self._yield * mass * float(self._weights[outer].sum() / total if total else 1)
