"""Equal-weight point sets of every rule, randomised or not, under either measure."""

from copy import copy
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from mdfem.cubature import cbc, sobol
from mdfem.cubature.files import MAX_DIMENSION, MAX_INTERLACING, RuleFile, read_rule, write_rule
from mdfem.cubature.nets import DIGITS, ONE, DigitalNet, Digits, Lattice
from mdfem.errors import InputError
from mdfem.settings import Rule
from mdfem.support.checks import check_choice, check_count, check_number
from mdfem.types import Floats, Measure

RULES = ("sobol", "shifted", "interlaced", "monte_carlo", "file")
_SPARE_BITS = np.uint64(64 - DIGITS)


class PointSets:
    """Sets of 2^m points in any dimension, which depend only on the seed and the stream.

    A stream is a tuple of whole numbers, such as (level, replication). Different streams are
    independent, and in each every point has exactly the law of `measure`. Raising the dimension
    keeps the leading coordinates. Raising m keeps the leading points if the rule is `extensible`.

    `shifted` and `interlaced` rules are built for the weights Γ_j = j^−`decay`.
    """

    def __init__(
        self,
        rule: str | Rule,
        measure: Measure,
        seed: int = 0,
        *,
        path: str | Path | None = None,
        interlacing: int = 2,
        decay: float = 2.0,
    ) -> None:
        if isinstance(rule, str):
            check_choice("cubature", rule, RULES)
        self.rule, self.measure, self.seed = rule, measure, seed
        self.interlacing = interlacing if rule == "interlaced" else 1
        self.extensible = rule not in ("shifted", "interlaced")
        self.file: RuleFile | None = read_rule(path or "") if rule == "file" else None
        self._decay, self._weights = decay, tuple[float, ...]()
        self._nets: dict[tuple[int, int], DigitalNet | Lattice] = {}
        self.largest_dimension = sobol.LARGEST_DIMENSION if rule == "sobol" else 2**24
        self.largest_m = sobol.LARGEST_M if self.extensible else cbc.LARGEST_M
        if self.file:
            self.largest_dimension, self.largest_m = self.file.rule.dimension, self.file.rule.m

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_nets": {}}

    def weighted(self, weights: tuple[float, ...]) -> "PointSets":
        """The same sets, with lattices built for these Γ_j."""
        sets = copy(self)
        sets._weights = weights
        return sets

    def size(self, m: int) -> int:
        """The points of the whole rule: 2^m, or up to twice that for a lattice from a file."""
        rule = self.file.rule if self.file else None
        return rule.n if isinstance(rule, Lattice) and m == rule.m else 2**m

    def points(
        self,
        dimension: int,
        m: int,
        stream: tuple[int, ...] | None,
        start: int = 0,
        stop: int | None = None,
    ) -> Floats:
        """Points `start` to `stop` of the 2^m, of shape (stop − start, dimension).

        With no stream, a `shifted` or `interlaced` rule is not randomised but centred, by half
        a unit of its last digit.
        """
        stop = 2**m if stop is None else stop
        if not 0 <= start <= stop <= self.size(m):
            raise IndexError(f"There are no points {start} to {stop} among 2^{m}.")
        if stream is None:
            digits = self.net(dimension, m).digits(start, stop)
            half = 0.5 * 2.0 ** max(0, DIGITS - self.interlacing * m)
        else:
            digits, half = self._randomised(dimension, m, stream, start, stop), 0.5
        x = (digits + half) / ONE
        return x - 0.5 if self.measure == "uniform" else ndtri(x)

    def net(self, dimension: int, m: int) -> DigitalNet | Lattice:
        """The rule before randomisation. Monte Carlo has none."""
        if (dimension, m) not in self._nets:
            self.require(dimension, m)
            self._nets[dimension, m] = self._build(dimension, m)
        return self._nets[dimension, m]

    def require(self, dimension: int, m: int) -> None:
        """Refuse a size that the rule does not have."""
        if dimension > self.largest_dimension or m > self.largest_m:
            raise InputError(
                f"{self.file.label if self.file else f'cubature={self.rule}'}: the run needs "
                f"2^{m} points in {dimension} dimensions, and the rule has at most "
                f"2^{self.largest_m} in {self.largest_dimension}. Raise epsilon, or take a "
                "larger rule."
            )

    def _build(self, dimension: int, m: int) -> DigitalNet | Lattice:
        if not isinstance(self.rule, str):
            return self.rule.net(dimension, m)
        if self.file:
            return self.file.sequence().leading(dimension, m)
        if self.rule == "sobol":
            return sobol.sobol(dimension, m)
        weights = self._weights[:dimension] or _power_weights(dimension, self._decay)
        return cbc.polynomial_lattice(m, self.interlacing, weights).net()

    def _randomised(
        self, dimension: int, m: int, stream: tuple[int, ...], start: int, stop: int
    ) -> Digits:
        source = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=stream))
        # Each coordinate takes a run of words of its own, so that the dimension can grow.
        words = source.random_raw((dimension, 1 + sobol.LARGEST_M * (self.rule == "sobol")))
        if self.rule == "monte_carlo":
            return _split_mix(words[:, 0], start, stop) >> _SPARE_BITS
        net = self.net(dimension, m)
        if self.rule == "sobol" and isinstance(net, DigitalNet):
            net = net.scrambled(words[:, 1 : 1 + m])
        return net.shifted(words[:, 0] >> _SPARE_BITS, start, stop)


def export_rule(
    path: str | Path, rule: str, dimension: int, m: int, interlacing: int = 2, decay: float = 0.0
) -> None:
    """Write a rule of 2^m points in LDData's form, before any randomisation.

    A `shifted` or `interlaced` rule is built for the weights j^−decay.
    """
    check_choice("cubature", rule, ("interlaced", "shifted", "sobol"))
    sets = PointSets(rule, "uniform", interlacing=interlacing)
    check_count("dimension", dimension, 1, min(MAX_DIMENSION, sets.largest_dimension))
    check_count("m", m, 1, sets.largest_m)
    check_count("interlacing", interlacing, 1, MAX_INTERLACING)
    check_number("decay", decay, above=-1, below=100)
    if rule == "sobol":
        write_rule(path, sobol.sobol(dimension, m))
    else:
        weights = _power_weights(dimension, decay)
        write_rule(path, cbc.polynomial_lattice(m, sets.interlacing, weights))


def _power_weights(dimension: int, decay: float) -> tuple[float, ...]:
    return tuple(float(j) ** -decay for j in range(1, dimension + 1))


def _split_mix(seeds: Digits, start: int, stop: int) -> Digits:
    """Outputs `start` to `stop` of SplitMix64, which needs no earlier ones, for each seed."""
    state = seeds + np.arange(start, stop, dtype=np.uint64)[:, None] * 0x9E3779B97F4A7C15
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> shift
        state *= multiplier
    return state ^ state >> np.uint64(31)
