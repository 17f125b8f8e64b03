"""`mdfem examples [FOLDER]`: copy out the examples that come with an install."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from mdfem.cli.exits import Exit
from mdfem.errors import InputError
from mdfem.tracking.provenance import CONF

EXAMPLES = CONF.with_name("examples")
"""Beside conf/, in a wheel as in a checkout."""


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        "mdfem examples", description="Copy the examples to a folder. No file is overwritten."
    )
    parser.add_argument(
        "folder", metavar="FOLDER", nargs="?", default="examples", help="(default: examples)"
    )
    folder = Path(parser.parse_args(argv).folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder}: a file is in the way. Name another folder.") from None
    for example in sorted(filter(Path.is_file, EXAMPLES.iterdir())):
        target = folder / example.name
        print(f"{target}: {_copy(example.read_bytes(), target)}")
    return Exit.OK


def _copy(content: bytes, target: Path) -> str:
    """Write a file unless its name is taken, and say what was done."""
    try:
        with target.open("xb") as file:
            file.write(content)
    except FileExistsError:
        same = target.is_file() and target.read_bytes() == content
        return "there already" if same else "left as it is, although it differs from the example"
    return "written"
