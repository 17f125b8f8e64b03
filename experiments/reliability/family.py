"""The seeded family. Each problem depends on the seed and on its own name alone."""

from functools import partial
from zlib import crc32

from experiments.reliability import (
    kinds_1d,
    kinds_2d,
    kinds_boundaries,
    kinds_functions,
    kinds_geometry,
    kinds_layers,
    kinds_losses,
    kinds_named,
)
from experiments.reliability.case import Case, Dice

GROUPS = {
    "1d": {kind: (count, partial(kinds_1d.draw, kind)) for kind, count in kinds_1d.KINDS.items()}
    | kinds_layers.KINDS,
    "2d": {kind: (count, partial(kinds_2d.draw, kind)) for kind, count in kinds_2d.KINDS.items()},
    "functions": kinds_functions.KINDS,
    "losses": kinds_losses.KINDS,
    "named": kinds_named.KINDS,
    "boundaries": kinds_boundaries.KINDS,
    "geometry": kinds_geometry.KINDS,
    "singular": kinds_geometry.SINGULAR,
}
KINDS = {kind: entry for group in GROUPS.values() for kind, entry in group.items()}
"""How many problems each kind has, and the function that draws one."""
ROUGH = {"continuous", "discontinuous", "kink", "probability", "facies", "failure"}
ROUGH |= {*GROUPS["singular"], *GROUPS["losses"]}
"""The kinds that kink or jump in y, or are singular in space. The others count as smooth."""
NAMES = [f"{kind}-{number}" for kind, (count, _) in KINDS.items() for number in range(count)]


def case(name: str, seed: int = 0) -> Case:
    """The problem of a name such as `wavelet-7`."""
    _, draw = KINDS[name.rpartition("-")[0]]
    return draw(name, Dice(seed, crc32(name.encode())))
