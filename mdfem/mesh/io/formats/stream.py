"""Lines and numbers from a file that holds them as text or in binary."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.mesh.io.contents import KEY, MAX_BYTES, UnusableMesh
from mdfem.support.text import read_text

_WORD = re.compile(rb"\S")
_CHUNK = 2**22
"""Bytes of text that are split into words at once."""


class Stream:
    """A cursor in `data`. A count that passes the end raises before any memory is taken for it."""

    def __init__(self, data: bytes, binary: bool = False, order: str = "<") -> None:
        self.data, self.binary, self.order, self.at = data, binary, order, 0

    def line(self) -> str:
        """The next line that is not blank, or "" at the end."""
        found = _WORD.search(self.data, self.at)
        self.at = found.start() if found else len(self.data)
        return self.rest_of_line()

    def rest_of_line(self) -> str:
        start, self.at = self.at, self.data.find(b"\n", self.at) + 1 or len(self.data)
        return decode(self.data[start : self.at]).strip(" \t\r\n\f\v")

    def peek(self) -> str:
        at, line = self.at, self.line()
        self.at = at
        return line

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def take(self, kind: Any, count: int) -> Any:
        """Read `count` numbers of the NumPy type `kind`. In text, only its being whole matters."""
        dtype, count = np.dtype(kind).newbyteorder(self.order), int(count)
        if not 0 <= count * (dtype.itemsize if self.binary else 1) <= len(self.data) - self.at:
            raise ValueError(f"it announces {count:,} numbers, and ends before them")
        if self.binary:
            self.at += count * dtype.itemsize
            return np.frombuffer(self.data, dtype, count, self.at - count * dtype.itemsize)
        parts = [numbers([], dtype)]
        while count:
            parts.append(numbers(self._words(count), dtype))
            count -= len(parts[-1])
        return np.concatenate(parts)

    def rows(self, count: int, *columns: tuple[str, int]) -> list[Any]:
        """Read a table, as an array for each pair of a type and a width in `columns`."""
        if self.binary:
            table = self.take([(f"f{k}", kind, (n,)) for k, (kind, n) in enumerate(columns)], count)
            return [table[name] for name in table.dtype.names]
        ends = np.cumsum([n for _, n in columns]).tolist()
        table = self.take("f8", count * ends[-1]).reshape(count, ends[-1])
        parts = zip(np.split(table, ends[:-1], axis=1), columns, strict=True)
        return [part if kind[0] == "f" else whole(part) for part, (kind, _) in parts]

    def _words(self, most: int) -> list[bytes]:
        if self.at >= len(self.data):
            raise ValueError("it ends within a list of numbers")
        end = self.at + min(32 * most, _CHUNK)
        window = self.data[self.at : end + len(re.split(rb"\s", self.data[end : end + 400])[0])]
        words = window.split(None, most)
        self.at += len(window) - (len(words.pop()) if len(words) > most else 0)
        return words


def numbers(words: Sequence[Any], kind: Any) -> Any:
    """Words as doubles, or as 64-bit integers if the NumPy type `kind` is whole."""
    try:
        values = np.fromiter(map(float, words), float, len(words))
    except ValueError:
        values = np.array([real(word) for word in words])
    return values if np.dtype(kind).kind == "f" else whole(values)


def real(word: str | bytes) -> float:
    """A number, also as Fortran spells it: 1.5D-3 or 1.5-3."""
    text = (word if isinstance(word, str) else decode(word)).strip()
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", text):
        raise UnusableMesh(f"it has decimal commas, as in {text[:40]}. Export it with points")
    try:
        return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[-+]))", "e", text))
    except ValueError:
        raise ValueError(f"{text[:40]!r} stands where a number should") from None


def whole(values: Any) -> Any:
    integers = values.astype(np.int64)
    if (wrong := integers != values).any():
        raise ValueError(f"{values[wrong][0]:g} stands where a whole number should")
    return integers


def decode(data: bytes) -> str:
    """Text from a binary file, as UTF-8 or else as Windows-1252."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def text_of(file: Path) -> str:
    return read_text(file, KEY, MAX_BYTES)
