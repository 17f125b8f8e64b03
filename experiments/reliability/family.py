"""The seeded family. Each problem depends on the seed and on its own name alone."""

from zlib import crc32

from experiments.reliability import kinds_1d, kinds_2d
from experiments.reliability.case import Case, Dice

KINDS = kinds_1d.KINDS | kinds_2d.KINDS
NAMES = [f"{kind}-{number}" for kind, count in KINDS.items() for number in range(count)]


def case(name: str, seed: int = 0) -> Case:
    """The problem of a name such as `wavelet-7`."""
    kind = name.rpartition("-")[0]
    draw = kinds_1d.draw if kind in kinds_1d.KINDS else kinds_2d.draw
    return draw(kind, name, Dice(seed, crc32(name.encode())))
