"""Tables as CSV, in which users' names and formulas stay text."""

from pathlib import Path

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write all digits. Text that a spreadsheet would run as a formula gets a leading '."""
    table.map(_defuse).to_csv(path, index=False, encoding="utf-8")


def _defuse(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell
