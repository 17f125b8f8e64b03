"""Tables as CSV and LaTeX, in which users' names and formulas stay text."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")
_TYPESET = frozenset(
    [
        *map(chr, range(32, 127)),
        *"ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ"
        "ĆćČčĚěĞğıŁłŃńŇňŐőŒœŘřŚśŞşŠšŮůŰűŹźŻżŽž",
    ]
)
"""What pdfLaTeX can set with no package. Any other character is written as its code point."""
_LATEX = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        # Braces keep -- from becoming a dash, and [ or * from joining the \\ before them.
        "-": "{-}",
        "[": "{[}",
        "*": "{*}",
        "ε": r"$\varepsilon$",
        "λ": r"$\lambda$",
        "τ": r"$\tau$",
        "κ": r"$\kappa$",
        "π": r"$\pi$",
        "∞": r"$\infty$",
        "−": "$-$",
        "×": r"$\times$",
        "†": r"\dag{}",
        "–": "--",
        "…": r"\dots{}",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        '"': r"\texttt{\char34}",
    }
)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write all digits. Text that a spreadsheet would run as a formula gets a leading '."""
    table.map(_defuse).to_csv(path, index=False, encoding="utf-8")


def write_latex(table: pd.DataFrame, path: Path) -> None:
    """Write a table of strings as a `tabular`, for a document that loads booktabs."""
    lines = [
        r"\begin{tabular}{" + "l" * table.shape[1] + "}",
        r"\toprule",
        _latex_row(table.columns),
        r"\midrule",
        *map(_latex_row, table.itertuples(index=False)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _defuse(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell


def _latex_row(cells: Iterable[str]) -> str:
    return " & ".join(map(_latex_cell, cells)) + r" \\"


def _latex_cell(text: str) -> str:
    escaped = " ".join(text.split()).translate(_LATEX)
    return "".join(c if c in _TYPESET else f"{{[}}U+{ord(c):04X}]" for c in escaped)
