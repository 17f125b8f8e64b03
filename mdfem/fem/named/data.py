"""The values of an uncertain formula at fixed points, for batches of inputs and fields."""

import operator

import numpy as np

from mdfem.fem.mode_sums import FieldSums, Room, in_lanes
from mdfem.formula.dependence import ROUGH
from mdfem.formula.parser import Operation
from mdfem.formula.uncertain import Uncertain
from mdfem.inputs.uncertainty import Realisations, Uncertainty
from mdfem.support import lanes
from mdfem.types import Floats, Ints


class FormulaAtPoints:
    """For the points x, of shape (d, n)."""

    def __init__(self, datum: Uncertain, uncertainty: Uncertainty, x: Floats, room: Room) -> None:
        self._formula, self._count = datum.on(x), x.shape[1]
        self._fields = {}
        for name in sorted(self._formula.uses.intersection(uncertainty.fields)):
            field = uncertainty.fields[name]
            # A comparison would swallow the NaN by which the support is found.
            own = self._support(name) if datum.dependence.bends < ROUGH else slice(None)
            sums = FieldSums(field, np.ascontiguousarray(x[:, own]), room)
            self._fields[name] = own, sums, field.mean(sums.points)[:, None], field.law

    def _support(self, name: str) -> Ints | slice:
        """The points at which the formula depends on a field, such as those of one soil.

        It is tried with NaN for the field, in an arithmetic in which 0 times anything is 0.
        """

        def apply(operation: Operation, *arguments: Floats) -> Floats:
            if operation.function is not operator.mul:
                return operation.function(*arguments)
            first, second = arguments
            return np.where((first == 0) | (second == 0), 0, first * second)

        values = {own: 2 ** (0.1 + k**0.5 / 7) for k, own in enumerate(sorted(self._formula.uses))}
        tried = self._formula.evaluate({}, values | {name: np.nan}, apply)
        matters = np.broadcast_to(np.isnan(tried), (self._count, 1))
        return slice(None) if matters.all() or not matters.any() else np.flatnonzero(matters)

    def __call__(self, realisations: Realisations) -> Floats:
        """Of shape (batches, n, WIDTH). The last point y fills up the last batch."""
        batches, values = -(-realisations.size // lanes.WIDTH), {}
        rows = np.arange(batches * lanes.WIDTH).clip(max=realisations.size - 1)
        for name in self._formula.uses - self._fields.keys():
            values[name] = in_lanes(realisations.inputs[name][rows, None])
        for name, (support, sums, mean, law) in self._fields.items():
            numbers, y = realisations.fields[name]
            active = y.any(axis=0)
            own = sums(numbers[active], y[rows][:, active])
            own += mean
            with np.errstate(over="ignore"):
                values[name] = own = np.exp(own, out=own) if law == "lognormal" else own
            if sums.size < self._count:
                values[name] = np.ones((batches, self._count, lanes.WIDTH))
                values[name][:, support] = own
        return np.broadcast_to(self._formula(**values), (batches, self._count, lanes.WIDTH))
