"""What the two planned methods share: how they draw points."""

import math
from dataclasses import dataclass

import numpy as np

from mdfem.cubature.pointsets import PointSets
from mdfem.methods.planned.theory.parameters import Parameters
from mdfem.settings import Cubature
from mdfem.types import Floats

REPLICATIONS = 8


@dataclass(frozen=True)
class Sampling:
    """How a planned method draws its points. Gauss rules have no point sets."""

    sets: PointSets | None
    randomised: bool
    replications: int
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, parameters: Parameters, cubature: Cubature, seed: int) -> "Sampling":
        """The rule of `parameters`, with lattices built for unweighted spaces."""
        if parameters.rule == "gauss":
            return cls(None, False, 1)
        sets = PointSets(
            parameters.rule,
            parameters.rates.measure,
            seed,
            path=cubature.path,
            interlacing=parameters.order,
            decay=0,
        )
        if parameters.rule == "interlaced" and cubature.replications is None:
            return cls(sets, False, 1)
        warnings = []
        if sets.file and sets.file.order <= parameters.rule_rate:
            warnings.append(
                f"{sets.file.label}: the plan assumes the rate {parameters.rule_rate:.3g}, and the file "
                "shows no order that high. For a rule of first order, set theory.rate=0.9."
            )
        return cls(sets, True, cubature.replications or REPLICATIONS, tuple(warnings))

    @property
    def least_m(self) -> int:
        """A rule from a file is used whole unless it is extensible."""
        return self.sets.largest_m if self.sets and self.sets.file and self.sets.file.fixed else 0

    @property
    def log_surplus(self) -> float:
        """log n/2^m, for a rank-1 lattice whose n is no power of 2."""
        return math.log(self.sets.size(self.least_m) / 2**self.least_m) if self.sets else 0.0

    @property
    def components(self) -> int:
        """The components that CBC must find for each dimension."""
        return self.sets.interlacing if self.sets and not self.sets.extensible else 0


def exp(log: float) -> float:
    """e^log, infinite on overflow, and whole if it is so but for rounding."""
    if log > 709:
        return math.inf
    value = math.exp(log)
    return float(round(value)) if math.isclose(value, round(value), rel_tol=1e-14) else value


def standard_error(values: Floats) -> float | None:
    """Of the mean over replications."""
    return float(np.std(values, ddof=1) / math.sqrt(len(values))) if len(values) > 1 else None
