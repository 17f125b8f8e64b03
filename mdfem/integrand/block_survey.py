"""Rates named inputs and the modes of fields, by stepping them in blocks.

Each input is a block, and so is each octave of a field's modes. A block is stepped by one standard
deviation to both sides, from the anchor and from two generic points. The even part of the response
is its effect on the mean. The odd part has no such effect, but its square over a scale of F is what
products with other variables make of it.

Within a block, the modes share the effect in proportion to their mean squares. Modes that are too
fine for the survey's mesh get the effect per mean square of the last blocks that were measured.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mdfem.fields.expansion import Expansion, Stationary
from mdfem.inputs.uncertainty import Uncertainty
from mdfem.integrand.base import Integrand, Survey
from mdfem.support.deadline import timely
from mdfem.types import DEVIATION, Floats, Ints, Variables

_LEAST_MODES, _MOST_MODES = 4, 64
_LISTED_MODES = 16
"""So many of a user's own modes are stepped one by one, since they may have nothing in common."""
_LEAST_PEAK = 0.1
"""An input with no even part at one step is not yet known to be linear. A bounded one is odd in its
normal score, and far from linear. `test_a_bounded_input_among_correlated_ones` needs this."""


class _Block(NamedTuple):
    field: int
    """The place of its field, or −1 for an input."""
    modes: range
    variables: Ints


class BlockSurvey:
    """`f` gives F on the `level`. `quadrature` has points (d, n) in the domain, and weights."""

    def __init__(
        self,
        integrand: Integrand,
        uncertainty: Uncertainty,
        level: int,
        f: Callable[[Variables, Floats], Floats],
        quadrature: tuple[Floats, Floats] | None,
    ) -> None:
        self._integrand, self._uncertainty, self._quadrature = integrand, uncertainty, quadrature
        self._fields, self._solves = list(uncertainty.fields.values()), 0
        self._blocks = blocks = list(self._measurable_blocks(level))
        self._unresolved = np.array(
            [integrand.first_level(int(b.variables[-1])) > level for b in blocks]
        )
        responses = [self._step(f, block) for block in timely(blocks, "surveying the inputs")]
        size, even, odd = np.reshape(responses, (len(blocks), 3, integrand.columns)).swapaxes(0, 1)
        size = np.maximum(np.abs(integrand.anchor(level)), size.max(axis=0, initial=0))
        even[even <= 4 * integrand.rounding(level) * size] = 0
        odd[odd <= 4 * integrand.rounding(level) * size] = 0
        with np.errstate(all="ignore"):
            # This is the scale by which the adaptive MDFEM compares mean squares with means.
            scale = np.fmin(2 * size, (odd**2 + even**2).sum(axis=0) / even.sum(axis=0))
            self._effects = np.fmax(even, odd**2 / scale)
            self._peaks = np.nan_to_num(2 * (even / odd) ** 2).clip(_LEAST_PEAK, 1).max(axis=1)
        self._share_flat_outputs(size, even + odd == 0)

    def _measurable_blocks(self, level: int) -> Iterator[_Block]:
        for place, name in enumerate(self._uncertainty.names, 1):
            if name in self._uncertainty.laws:
                yield _Block(-1, range(0), np.array([place]))
        for place, field in enumerate(self._fields):
            last, singly = 0, 1 if field.regular else _LISTED_MODES
            while last < min(field.count or _MOST_MODES, _MOST_MODES):
                modes = range(last + 1, 1 + (last + 1 if last < singly else 2 * last))
                modes = modes[: (field.count or modes.stop) - last]
                variables = self._uncertainty.variables_of(place, np.array(modes))
                optional = last >= max(singly, _LEAST_MODES)
                if optional and self._integrand.first_level(int(variables[-1])) > level:
                    break
                last = modes[-1]
                yield _Block(place, modes, variables)

    def _step(self, f: Callable[[Variables, Floats], Floats], block: _Block) -> list[Floats]:
        """The typical size of F, and the even and odd parts of its response to a block."""
        leading = [b.variables for b in self._blocks if b.field < 0 or b.modes[0] <= _LEAST_MODES]
        variables = np.union1d(np.concatenate(leading), block.variables)
        own, random = np.isin(variables, block.variables), np.random.default_rng(block.variables[0])
        signs = random.choice([-1, 1], (2, 3, len(variables)))
        centres = signs[0] * random.uniform(0.5, 1, len(variables)) * ~own * [[0], [1], [1]]
        points = centres + np.multiply.outer([-1, 0, 1], signs[1] * own)
        points = DEVIATION[self._uncertainty.measure] * points.reshape(9, -1)
        below, middle, above = f(tuple(variables.tolist()), points).reshape(3, 3, -1)
        self._solves += len(points)
        size = np.abs([below, middle, above]).mean(axis=0)
        parts = (size, (above + below) / 2 - middle, (above - below) / 2)
        return [np.hypot.reduce(part, axis=0) / 3**0.5 for part in parts]

    def _share_flat_outputs(self, size: Floats, unmoved: Floats) -> None:
        """An output that may jump, such as an indicator, can depend on a block that left it alone.

        Such a block gets its share of another output, or else that of its variance.
        """
        totals = self._effects.sum(axis=0)
        flat = self._integrand.rough & (2 * unmoved.sum(axis=0) >= len(unmoved))
        if flat.any() and len(self._blocks):
            prior = np.array([self._share_of_variance(block) for block in self._blocks])
            others = (self._effects / np.where(totals > 0, totals, 1))[:, ~flat]
            shares = others.max(axis=1) if others.any() else prior / prior.sum()
            sizes = np.where(totals > 0, totals, np.where(size > 0, size, 1) / 16)
            self._effects[:, flat] = np.maximum(self._effects, np.outer(shares, sizes))[:, flat]

    def _share_of_variance(self, block: _Block) -> float:
        if block.field < 0:
            return 1.0
        own = [b.modes for b in self._blocks if b.field == block.field]
        squares = self._mean_squares(self._fields[block.field], range(1, own[-1].stop))
        return float(squares[block.modes.start - 1 : block.modes.stop - 1].sum() / squares.sum())

    def of(self, variables: range) -> Survey:
        numbers = np.array(variables)
        effects, peaks = np.zeros((len(numbers), self._integrand.columns)), np.zeros(len(numbers))
        for block, effect, peak in zip(self._blocks, self._effects, self._peaks, strict=True):
            if block.field < 0:
                effects[numbers == block.variables], peaks[numbers == block.variables] = (
                    effect,
                    peak,
                )
        places, modes = self._uncertainty.origins(numbers)
        for place, field in enumerate(self._fields):
            if len(own := modes[places == place]):
                squares = self._mean_squares(field, range(own[0], own[-1] + 1))
                effects[places == place] = squares[:, None] * self._effect_per_square(place, own)
                peaks[places == place] = self._peaks_of(field, squares)
        solves, self._solves = self._solves, 0
        return Survey(effects, peaks, solves, self._rest(variables.stop))

    def _effect_per_square(self, place: int, modes: Ints) -> Floats:
        own = [k for k, block in enumerate(self._blocks) if block.field == place]
        totals = [self._mean_squares(self._fields[place], self._blocks[k].modes).sum() for k in own]
        ratios = self._effects[own] / np.array(totals)[:, None]
        # A mode that is too fine for the mesh may vanish on it, and seem to do nothing.
        ratios[self._unresolved[own]] = ratios.max(axis=0)
        # A block may well leave an output that jumps alone at three points, and yet matter.
        ratios = np.where((ratios == 0) & self._integrand.rough, ratios.max(axis=0), ratios)
        later = ratios[-3 if self._fields[place].regular else 0 :].max(axis=0)
        ends = [self._blocks[k].modes[-1] for k in own]
        return np.vstack([ratios, later])[np.searchsorted(ends, modes)]

    def _mean_squares(self, field: Expansion, modes: range) -> Floats:
        """They are never 0, so that a block has a ratio even if no point has hit its modes."""
        assert self._quadrature is not None
        if isinstance(field, Stationary):
            return field.spectrum(modes).squares + 1e-150
        points, weights = self._quadrature
        mode, modes_in_time = field.at(points), timely(modes, "surveying the modes")
        return np.array([np.average(mode(j) ** 2, weights=weights) for j in modes_in_time]) + 1e-150

    def _peaks_of(self, field: Expansion, squares: Floats) -> Floats:
        """See `Survey.peak`. A product of d sines has a peak of 2^d times its mean square."""
        assert self._quadrature is not None
        points = self._quadrature[0]
        highest = 2 ** len(points) * squares
        if field.law == "lognormal":
            return highest / 2
        unit = np.mean(field.mean(points) ** 2) * (field.law == "uniform")
        unit = max(unit, self._mean_squares(field, range(1, 2))[0])
        return np.minimum(highest / unit / (12 if field.law == "uniform" else 2), 1)

    def _rest(self, start: int) -> Floats | None:
        """The effect of all variables from `start` on, if the fields have it in closed form."""
        if start <= len(self._uncertainty.names):
            return None
        rest, (places, modes) = self.omitted() * 0, self._uncertainty.origins(np.arange(1, start))
        for place, field in enumerate(self._fields):
            done = int(modes[places == place].max(initial=0))
            if isinstance(field, Stationary) and done:
                ratio = self._effect_per_square(place, np.array([done + 1]))[0]
                rest += ratio * field.spectrum(range(done, done + 1)).rest
            elif done != field.count:
                return None
        return rest

    def omitted(self) -> Floats:
        total = np.zeros(self._integrand.columns)
        for place, field in enumerate(self._fields):
            assert self._quadrature is not None
            points, weights = self._quadrature
            square = np.average(np.maximum(field.omitted(points), 0), weights=weights)
            total += square * self._effect_per_square(place, np.array([_MOST_MODES + 1]))[0]
        return total
