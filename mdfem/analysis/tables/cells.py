"""What the cells of all tables have in common, for readers and in CSV."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mdfem.analysis.study.verdicts import NO_THEORY

NOTHING = "–"


def readable(rows: Iterable[dict[str, str]]) -> pd.DataFrame:
    """A table of strings, without the columns that say nothing."""
    table = pd.DataFrame(rows).fillna(NOTHING)
    return table.loc[:, ~table.isin([NOTHING, NO_THEORY]).all()]


def short(value: float) -> str:
    """A tolerance as people type it, such as 1e-4."""
    digits, exponent = f"{value:.2e}".split("e")
    return f"{value:.3g}" if value >= 1 else f"{float(digits):g}e{int(exponent)}"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write all digits. Text that a spreadsheet would run as a formula gets a leading '."""

    def as_text(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula else cell

    table.map(as_text).to_csv(path, index=False, encoding="utf-8")
