"""The cubature rule of a plan, for both planned methods."""

import math
from dataclasses import dataclass

from mdfem.cubature.pointsets import PointSets
from mdfem.methods.core.run import REPLICATIONS
from mdfem.methods.planned.theory.parameters import Parameters
from mdfem.settings import Cubature


@dataclass(frozen=True)
class PlannedRule:
    """A QMC or Monte Carlo rule with its replications, or Gauss rules if `sets` is None."""

    sets: PointSets | None
    randomised: bool
    replications: int
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, parameters: Parameters, cubature: Cubature, seed: int) -> "PlannedRule":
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
                f"{sets.file.label}: the plan assumes the rate {parameters.rule_rate:.3g}, and the "
                "file shows no order that high. For a rule of first order, set theory.rate=0.9."
            )
        return cls(sets, True, cubature.replications or REPLICATIONS, tuple(warnings))

    @property
    def least_m(self) -> int:
        """log₂ of the fewest points: all those of a rule from a file that is not extensible."""
        return self.sets.largest_m if self.sets and self.sets.file and self.sets.file.fixed else 0

    @property
    def log_excess_points(self) -> float:
        """log(n/2^m), which is 0 except for a rank-1 lattice whose n is no power of 2."""
        return math.log(self.sets.size(self.least_m) / 2**self.least_m) if self.sets else 0.0

    @property
    def cbc_components(self) -> int:
        """The components per dimension that the CBC construction must find, or 0 if none."""
        return self.sets.interlacing if self.sets and not self.sets.extensible else 0
