"""`mdfem rule FILE`: export one of our cubature rules."""

import argparse
from collections.abc import Sequence

from mdfem.cli.exits import Exit
from mdfem.config import values
from mdfem.cubature.pointsets import export_rule
from mdfem.errors import InputError


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        "mdfem rule", description="Write a rule in LDData form, as cubature=file reads it."
    )
    add = parser.add_argument
    add("file", metavar="FILE")
    add("--rule", default="interlaced", help="interlaced (the default), shifted or sobol")
    add("--dimension", required=True, help="the number of variables")
    add("--points", required=True, help="a power of 2")
    add("--interlacing", default="2", help="the factor of an interlaced rule (default: 2)")
    add("--decay", default="0", help="build for the weights j^-DECAY (default: 0, unweighted)")
    arguments = parser.parse_args(argv)
    rule = values.choose("--rule", arguments.rule, ("interlaced", "shifted", "sobol"))
    dimension, points, interlacing = (
        values.count(f"--{name}", getattr(arguments, name))
        for name in ("dimension", "points", "interlacing")
    )
    if points < 2 or points.bit_count() != 1:
        raise InputError(f"--points={arguments.points}: give a power of 2, such as 1024.")
    decay = values.number("--decay", arguments.decay)
    export_rule(arguments.file, rule, dimension, points.bit_length() - 1, interlacing, decay)
    print(f"{arguments.file}: {rule} rule with {points:,} points in {dimension} dimensions")
    return Exit.OK
