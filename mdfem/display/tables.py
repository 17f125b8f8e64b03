"""Small tables for a terminal and a notebook, in which all text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

_LEFT = 'style="text-align: left"'


def printable(text: str) -> str:
    """With a space for each control character, which a terminal would obey."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def text_table(rows: Iterable[Sequence[str]], indent: str = "  ", right: bool = False) -> str:
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    align = str.rjust if right else str.ljust
    return "\n".join(indent + "  ".join(map(align, row, widths)).rstrip() for row in cells)


def html_table(rows: Iterable[tuple[str, str]]) -> str:
    # The classes keep MathJax 2 and 3 from reading $…$ in a name as mathematics.
    body = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>"
        for name, text in rows
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
