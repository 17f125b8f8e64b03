"""Running sums of u and u² at the nodes of one space, so that memory does not grow with points."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np

from mdfem.fem.integrand import OnLadder
from mdfem.integrand.base import Integrand
from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.samples import Block, Design, ReplicatedSample
from mdfem.statistics.ensemble import REPLICATIONS
from mdfem.statistics.groundwork import Groundwork
from mdfem.types import Floats

_BYTES_PER_NODE = 160 * REPLICATIONS


class Moments(ReplicatedSample):
    """Sums of u − u₀ and of its square, on the mesh and with the variables of a model.

    u₀ is the solution that the space holds. It is u at y = 0 unless loads are uncertain.
    """

    def __init__(
        self, groundwork: Groundwork, design: Design, model: Approximation, width: int
    ) -> None:
        """Samples with one design have the same points if these have the same `width`."""
        super().__init__(groundwork.run.workers, groundwork.account, design, [model])
        self.space, self.dimension = cast(OnLadder, self.integrand).space(model.level), width
        self._anchor = self.space.local[0] + self.space.data.offset
        self.numbers_per_point, self._accuracy = self._anchor.size // 4, 1e-5 * groundwork.rtol
        self.memory = self.integrand.memory(model.level) + _BYTES_PER_NODE * self._anchor.size
        groundwork.account.require(memory=self.memory)
        self._sums = np.zeros((design.replications, 2, *self._anchor.shape))

    def _computation(self) -> Callable[[Integrand, Floats], Floats]:
        return partial(_add_up, self.solved[0], self._accuracy)

    def _keep(self, m: int, start: int, outcomes: Iterator[tuple[Block, Floats, Floats]]) -> None:
        sums = self._sums.copy()
        for block, new, _ in outcomes:
            sums[block.place[0]] += new
        self._sums = sums

    def replications(self) -> Floats:
        """The mean and the standard deviation by each replication: (replications, 2, cells, nodes).

        The deviation is linearised about that of all points, so that few points do not bias it.
        """
        own = self._sums / 2**self.m
        mean, square = own.mean(axis=0)
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        change = own[:, 1] - square - 2 * mean * (own[:, 0] - mean)
        own[:, 1] = deviation + quotient(change, 2 * deviation)
        own[:, 0] += self._anchor
        return own


def _add_up(model: Approximation, accuracy: float, integrand: Integrand, y: Floats) -> Floats:
    variables, points = model.arguments(y.reshape(-1, y.shape[-1]))
    changes = cast(OnLadder, integrand).solution_changes(variables, points, model.level, accuracy)
    changes = changes.reshape(*y.shape[1:3], *changes.shape[1:])
    return np.stack([changes.sum(axis=1), np.square(changes).sum(axis=1)], axis=1)
