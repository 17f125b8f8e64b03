"""Keeps the values at the nodes of sparse grids, so that no statistic solves for one again."""

from collections.abc import Mapping

import numpy as np

from mdfem.methods.adaptive.indices import Keys, codes
from mdfem.methods.adaptive.nodes import Nodes, NodeSolver
from mdfem.methods.core.run import Run
from mdfem.types import Floats


class RememberingSolver(NodeSolver):
    """Solves only for new nodes. It keeps as many numbers as the grids themselves do."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._known: dict[int, tuple[Keys, Floats]] = {}
        """By level, the sorted keys of the nodes and their values."""

    def size(self) -> int:
        """The number of nodes that are known."""
        return sum(len(keys) for keys, _ in self._known.values())

    def require(self, accuracy: Floats) -> None:
        """Solve to this accuracy from now on, and forget values that are far less accurate."""
        if self._integrand.exact_changes and (self.accuracy > 100 * accuracy).any():
            self._known = {}
        self.accuracy = accuracy

    def solve(self, batches: Mapping[int, Nodes]) -> dict[int, tuple[Floats | None, Floats]]:
        none = np.empty(0, np.uint64), np.empty((0, self._integrand.columns))
        known = {level: self._known.get(level, none) for level in batches}
        keys = {level: _keys(nodes) for level, nodes in batches.items()}
        new = {level: ~np.isin(keys[level], known[level][0]) for level in batches}
        outcomes = super().solve(
            {k: Nodes(v[new[k]], y[new[k]], anchor) for k, (v, y, anchor) in batches.items()}
        )
        for level, (anchor, values) in outcomes.items():
            old_keys, old_values = known[level]
            merged, rows = np.unique(np.append(old_keys, keys[level][new[level]]), True)
            table = np.vstack([old_values, values])[rows]
            self._known[level] = merged, table
            outcomes[level] = anchor, table[np.searchsorted(merged, keys[level])]
        return outcomes


def _keys(nodes: Nodes) -> Keys:
    """A hash of each node that does not depend on the order of its variables."""
    return codes(codes(nodes.variables) ^ nodes.values.view(np.uint64)).sum(axis=1)  # type: ignore[arg-type]
