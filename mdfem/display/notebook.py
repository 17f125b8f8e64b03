"""A table for a notebook, in which all text stays text."""

from collections.abc import Iterable
from html import escape

_LEFT = 'style="text-align: left"'


def html_table(rows: Iterable[tuple[str, str]]) -> str:
    # The classes keep MathJax 2 and 3 from reading $…$ in a name as mathematics.
    body = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>"
        for name, text in rows
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
