"""The variables that have no term yet, and what their families may add up to."""

import numpy as np

from mdfem.methods.adaptive.growth import Evidence
from mdfem.methods.adaptive.tree import sums_after
from mdfem.methods.importance import Importance
from mdfem.types import Floats, Measure

_LEAST_YIELD = 0.3
"""The terms so far may have cancelled in a way that the next ones will not."""
_STRONG = 8


class Waiting:
    """A family's size is its head's mass, boosted by all variables, times the yield so far."""

    def __init__(self, importance: Importance, measure: Measure) -> None:
        self._importance, self._measure = importance, measure
        self.shelved: dict[int, str] = {}
        """Variables that no mesh within the budget resolves, with the reason."""
        self._patch_boosts = _boosts(importance.peak[:, None], measure)
        self._weights: Floats = np.zeros(0)
        self._yield = 1.0

    def weight(self, j: int) -> float:
        """The size of a family by the bare model."""
        return self._weights[j].item()

    def update(self, families: dict[int, float]) -> None:
        """Line the variables up, given the total size of each active family, oldest first."""
        importance = self._importance
        if len(self._weights) != len(importance.mass[:, 0]):
            self._weights = importance.mass[:, 0] * self._patch_boosts[0]
            self._order = np.argsort(-self._weights, kind="stable")
        evidence = Evidence()
        for head, size in list(families.items())[len(families) // 2 :]:
            evidence.observe("yield", size / self.weight(head))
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
        return j, self._yield * self.weight(j), self._yield * self._after[position].item()

    @property
    def shelved_size(self) -> float:
        return self._yield * float(self._weights[list(self.shelved)].sum())

    def beyond(self, mass: float) -> float:
        """The size of the families of variables past the importance, given their summed mass."""
        outer = slice(self._importance.size // 4, None)
        total = self._importance.mass[:, 0][outer].sum()
        return self._yield * mass * float(self._weights[outer].sum() / total if total else 1)


def _boosts(peak: Floats, measure: Measure) -> Floats:
    """By patch, the factor by which all variables together enlarge the effect of a small one.

    It is E[exp(Σ y_j φ_j)] for Gaussian variables. For uniform ones, with p_j = |ψ_j|/2, it is

        E[(1 + Σ y_j ψ_j)^−3] = ∫ ½s²·e^−s·Π_j sinh(s·p_j)/(s·p_j) ds,

    which grows without bound as the coefficient nears zero. Weak variables enter by their variance.
    """
    if measure == "gaussian":
        return np.exp(np.minimum(peak.sum(axis=0), 12))
    ranked = np.sort(peak, axis=0)[::-1]
    p = np.sqrt(3 * ranked[:_STRONG])
    # Variables that would reach the pole together cannot all act at one place, or have no pole.
    strong = np.cumsum(p, axis=0) < 1
    weak = ranked[_STRONG:].sum(axis=0) + (ranked[:_STRONG] * ~strong).sum(axis=0)
    s = np.exp(np.arange(-5, 12, 0.25))[:, None, None]
    z = np.maximum(s * p * strong, 1e-9)
    logs = (z + np.log(-np.expm1(-2 * z) / (2 * z))).sum(axis=1) - s[:, 0]
    return (0.25 * s[:, 0] ** 3 / 2 * np.exp(logs)).sum(axis=0) * np.exp(np.minimum(6 * weak, 3))
