"""The syntax of an Abaqus input file: keywords with their options and rows of words."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mdfem.mesh.io.contents import Contents, UnusableMesh
from mdfem.mesh.io.formats.stream import text_of


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def cards(file: Path, contents: Contents) -> Iterator[Card]:
    card = Card("", {}, [])
    for line in _lines(file, contents):
        if line.startswith("*"):
            yield card
            card = _keyword(line)
        else:
            card.rows.append([word.strip(' \t"') for word in line.split(",")])
    yield card


def _keyword(line: str) -> Card:
    keyword, *options = re.findall(r'(?:[^,"]|"[^"]*")+', line[1:]) or [""]
    pairs = (option.partition("=") for option in options)
    named = {key.strip().upper(): value.strip(' \t"') for key, _, value in pairs}
    return Card("".join(keyword.split()).upper(), named, [])


def _lines(file: Path, contents: Contents, within: tuple[Path, ...] = ()) -> Iterator[str]:
    """The lines that are no comments, with those of included files in their place."""
    if file.resolve() in within:
        raise UnusableMesh(f"{file.name} includes itself. Remove that line")
    text = re.sub(
        r"(?m)^([ \t]*\*[^*\n].*,)[ \t]*\n(?=[ \t]*[A-Za-z][\w ]*=)", r"\1", text_of(file)
    )
    for line in map(str.strip, text.split("\n")):
        card = _keyword(line) if re.match(r"\*[^*]", line) else Card("", {}, [])
        if line and not line.startswith("**") and card.keyword != "INCLUDE":
            yield line
        if "INPUT" in card.options and card.keyword in ("INCLUDE", "NODE", "ELEMENT"):
            other = contents.companion(file, card.options["INPUT"])
            yield from _lines(other, contents, (*within, file.resolve()))
