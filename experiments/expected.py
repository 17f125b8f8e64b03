"""Check a report's figures against the committed expected values, or rewrite those.

python -m experiments.expected check|write REPORT_FOLDER EXPECTED.csv
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

KEYS = ["experiment", "series"]
PLANNED = ("mdfem", "single_level")

# How far a figure may move: for a planned method, and for one driven by error estimates. A plan is
# the same on any machine, while rounding can tip an adaptive method into another refinement, and
# move an error that is near its floor. Times are never checked.
TOLERANCES = {
    "runs": (0, 0),
    "missed": (0, 0),
    "a_mdfem": (1e-3, 1e-3),
    "a_sl": (1e-3, 1e-3),
    "exponent": (0.005, 0.05),
    "exponent_final": (0.005, 0.15),
    "exponent_active_set": (0.005, 0.05),
    "exponent_achieved": (0.05, 0.15),
    "log10_cost": (0.02, 0.3),
    "log10_error": (0.1, 0.5),
}


def figures(report: Path) -> pd.DataFrame:
    """A row for each series. Its costs and resolved errors are given by their geometric means."""
    table = pd.read_csv(report / "exponents.csv", index_col=KEYS)
    points = pd.read_csv(report / "points.csv", index_col=KEYS)
    errors = points.error.where(points.unresolved.isna())
    table["log10_cost"] = np.log10(points.cost).groupby(KEYS).mean()
    table["log10_error"] = np.log10(errors).groupby(KEYS).mean()
    return table[["method", *TOLERANCES]].sort_index().round(4)


def mismatches(found: pd.DataFrame, expected: pd.DataFrame) -> Iterator[str]:
    for key in found.index.difference(expected.index):
        yield f"{' / '.join(key)}: in the report, but not expected"
    for key, row in expected.iterrows():
        if key not in found.index:
            yield f"{' / '.join(key)}: expected, but not in the report"
            continue
        for name, tolerances in TOLERANCES.items():
            value, tolerance = found.loc[key, name], tolerances[row.method not in PLANNED]
            if not np.isclose(value, row[name], rtol=0, atol=tolerance + 1e-9, equal_nan=True):
                yield f"{' / '.join(key)}: {name} is {value:g}, not {row[name]:g} ± {tolerance:g}"


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["check", "write"])
    parser.add_argument("report", type=Path)
    parser.add_argument("expected", type=Path)
    arguments = parser.parse_args(argv)
    found = figures(arguments.report)
    if arguments.action == "write":
        found.to_csv(arguments.expected, lineterminator="\n")
        print(f"Wrote the figures of {len(found)} series to {arguments.expected}.")
        return 0
    if problems := list(mismatches(found, pd.read_csv(arguments.expected, index_col=KEYS))):
        print(*problems, sep="\n", file=sys.stderr)
        print(
            f"Mismatches with {arguments.expected}: {len(problems)}. "
            "If a method was changed on purpose, `make expected` accepts its results.",
            file=sys.stderr,
        )
        return 1
    print(f"All {len(found)} series match {arguments.expected}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
