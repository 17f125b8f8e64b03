"""Rows as Markdown tables, and their place in the page on performance."""

import os
import platform
import re
from contextlib import suppress
from itertools import groupby
from pathlib import Path


def tables(rows):
    """The lines of a table for each run of rows of one kind. Its fields name the columns."""
    for number, (kind, run) in enumerate(groupby(rows, type)):
        if number:
            yield ""
        yield _line(name.replace("_", " ").capitalize() for name in kind._fields)
        yield "|---" * len(kind._fields) + "|"
        yield from map(_line, run)


def _line(cells):
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def machine():
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{os.cpu_count()} cores of {processor}, with Python {platform.python_version()}"


def publish(path, group, lines):
    """Replace what stands between a group's two markers."""
    opening, closing = f"<!-- {group} -->\n", f"<!-- /{group} -->\n"
    before, _, rest = path.read_text(encoding="utf-8").partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise SystemExit(f"{path} lacks the lines {opening.strip()} and {closing.strip()}.")
    body = "\n".join(["", *lines, "", ""])
    path.write_text(before + opening + body + closing + after, encoding="utf-8")
