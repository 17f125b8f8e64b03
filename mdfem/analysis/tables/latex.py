"""Tables for LaTeX that fit a plain article page, and in which users' text stays text."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

# Widths are in characters of \footnotesize, of which such a page has room for so many.
_LINE, _GAP, _PAGE_LINES = 76, 2, 44
_WIDEST = (27, 21, 15)
"""Of a column. A narrower limit is taken where that cuts a table into fewer parts."""
_LONGEST_WORD = 14
_NUMBER = re.compile(r"[-+().e\d]{,26}")
_KEYS = ("problem", "method")
"""The columns that each part of a wide table repeats."""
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
        "±": r"$\pm$",
        "×": r"$\times$",
        "†": r"\dag{}",
        "‡": r"\ddag{}",
        "–": "--",
        "…": r"\dots{}",
        "°": r"$^\circ$",
        "²": "$^2$",
        "³": "$^3$",
        "·": r"$\cdot$",
        "µ": r"$\mu$",
        "μ": r"$\mu$",
        "Ω": r"$\Omega$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        '"': r"\texttt{\char34}",
    }
)


def write_latex(table: pd.DataFrame, path: Path) -> None:
    """Write a table of strings for a document that loads booktabs.

    One that is too wide or too long for a page becomes several `tabular`s, a paragraph each.
    """
    choices = ({name: _width(table[name], most) for name in table} for most in _WIDEST)
    widths = min(choices, key=lambda widths: len(list(_across(widths))))
    parts = [
        _tabular(rows, [widths[name] for name in names])
        for names in _across(widths)
        for rows in _down(table[names], widths)
    ]
    body = "\n\\par\\medskip\n".join(parts)
    opening = r"{\footnotesize\setlength{\tabcolsep}{4pt}"
    path.write_text(f"{opening}\n{body}\n\\par}}\n", encoding="utf-8")


def _width(column: pd.Series, most: int) -> int:
    """Headings and long cells wrap. A capital counts one and a half."""
    texts = [*column, *str(column.name).split()]
    longest = max(len(text) + sum(map(str.isupper, text)) // 2 for text in texts)
    numbers = [word for text in texts for word in text.split() if _NUMBER.fullmatch(word)]
    return max([2, min(longest + 1, most), *map(len, numbers)])


def _across(widths: dict[str, int]) -> Iterator[list[str]]:
    keys = [name for name in widths if name in _KEYS]
    names = [*keys]
    for name in (name for name in widths if name not in keys):
        if names != keys and sum(widths[n] + _GAP for n in [*names, name]) > _LINE + _GAP:
            yield names
            names = [*keys]
        names.append(name)
    yield names


def _down(table: pd.DataFrame, widths: dict[str, int]) -> Iterator[pd.DataFrame]:
    lines = pd.concat([table[name].str.len() / widths[name] for name in table], axis=1)
    # Wrapping leaves about a fifth of each line empty.
    heights = lines.max(axis=1).map(lambda share: 1 if share < 1 else math.ceil(1.25 * share))
    for _, rows in table.groupby((heights.cumsum() - 1) // _PAGE_LINES):
        yield rows


def _tabular(table: pd.DataFrame, widths: Sequence[int]) -> str:
    columns = "".join(rf"p{{{width / (_LINE + 1):.3f}\linewidth}}" for width in widths)
    lines = [
        rf"\noindent\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"\toprule",
        _row(table.columns),
        r"\midrule",
        *map(_row, table.itertuples(index=False)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines)


def _row(cells: Iterable[str]) -> str:
    texts = (" ".join(map(_word, cell.split())) for cell in cells)
    return " & ".join(rf"\raggedright {text}" for text in texts) + r" \tabularnewline"


def _word(word: str) -> str:
    """A long name or formula may break after a sign, or failing that anywhere. A number may not."""
    if len(word) <= _LONGEST_WORD or _NUMBER.fullmatch(word):
        return _escaped(word)
    pieces = re.findall(r".{1,13}?(?:[-_,(=+*/.]|$)|.{1,10}", word)
    return r"\allowbreak{}".join(map(_escaped, pieces))


def _escaped(text: str) -> str:
    return "".join(c if c in _TYPESET else f"{{[}}U+{ord(c):04X}]" for c in text.translate(_LATEX))
