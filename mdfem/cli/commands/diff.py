"""`mdfem diff A B`: how two records differ."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mdfem.cli.commands.options import Parser, parse_with_tracking
from mdfem.cli.exits import Exit
from mdfem.config.identity import is_later_default, orders_of
from mdfem.display.tables import text_table
from mdfem.errors import InputError
from mdfem.tracking.record import (
    CONFIG,
    NUMBERS,
    RESULT,
    output_numbers,
    read_provenance,
    read_result,
)
from mdfem.tracking.store import RECORDS, open_store

RUN_HELP = "a run's id (or the start of it), its name, its output folder or its result.json"
_MOST_ROWS = 40


def main(argv: Sequence[str]) -> int:
    parser = Parser(
        "mdfem diff", description="Show how two runs differ in config, code, environment, results."
    )
    parser.add_argument("runs", nargs=2, metavar="RUN", help=RUN_HELP)
    arguments = parse_with_tracking(parser, argv)
    a, b = arguments.runs
    with record_folder(a, arguments.uri) as first, record_folder(b, arguments.uri) as second:
        for letter, record in (("A", read_result(first)), ("B", read_result(second))):
            print(f"{letter}: {record['name']} (run {record['run_id']})")
        print_changes(first, second)
    return Exit.OK


@contextmanager
def record_folder(reference: str, uri: str | None) -> Iterator[Path]:
    """A folder that holds the record of a run, fetched from the store if need be."""
    path = Path(reference)
    if len(reference) < 256 and path.exists():
        folder = path.parent if path.name == RESULT else path
        if not (folder / RESULT).is_file():
            raise InputError(f"{reference}: there is no {RESULT} here. Give {RUN_HELP}.")
        yield folder.resolve()
        return
    store = open_store(uri)
    query = RECORDS
    if re.fullmatch("[0-9a-f]{32}", reference):
        query += f" and attributes.run_id = '{reference}'"
    runs = [run.info for run in store.runs(list(store.experiments()), query)]
    found = [run for run in runs if run.run_id.startswith(reference) or run.run_name == reference]
    if len(found) != 1:
        count = f"{len(found)} runs" if found else "no such run, and there is no such folder"
        raise InputError(
            f"{reference}: {store.label} has {count}. Give a run's id, or its output folder."
        )
    (run,) = found
    with TemporaryDirectory() as name:
        if run.status == "FINISHED":
            store.download_record(run.run_id, Path(name))
        if not (Path(name) / RESULT).is_file():
            raise InputError(
                f"{reference}: the run is {run.status}, and the store has no record of it. "
                f"Give its output folder, or run the {CONFIG} in there."
            )
        yield Path(name)


def print_changes(first: Path, second: Path, only: Collection[str] = ()) -> None:
    """Compare two record folders, in all sections or `only` in some."""
    old, new = _sections(first), _sections(second)
    for section in only or old:
        rows = list(_changes(section, old[section], new[section]))
        print(f"{section}:\n{text_table(rows[:_MOST_ROWS])}" if rows else f"{section}: the same")
        if len(rows) > _MOST_ROWS:
            print(f"  and {len(rows) - _MOST_ROWS} more")


def _sections(folder: Path) -> dict[str, dict[str, Any]]:
    record, known = read_result(folder), read_provenance(folder)
    code = {name: value for name, value in known.get("code", {}).items() if name != "id"}
    numbers = {name: record[name] for name in NUMBERS}
    return {
        "config": record["config"] | orders_of(record["config"]),
        "inputs": {
            f"{key} ({Path(entry['file']).suffix})" if index else key: entry["sha256"][:16]
            for key, entries in record["inputs"].items()
            for index, entry in enumerate(entries)
        },
        "code": code | known.get("sources", {}),
        "environment": known.get("libraries", {}) | known.get("platform", {}),
        "results": numbers | output_numbers(record) | record["theory"],
    }


def _changes(section: str, old: dict[str, Any], new: dict[str, Any]) -> Iterator[list[str]]:
    for name in old | new:
        before, after = old.get(name), new.get(name)
        # A record that is too old to have a key agrees with one that has the key's default.
        given = [value for value in (before, after) if value is not None]
        too_old = len(given) == 1 and is_later_default(name, given[0])
        if before != after and not (section == "config" and too_old):
            step = ""
            if section == "results" and isinstance(before, float) and isinstance(after, float):
                step = f"({after - before:+.3g})"
            yield [name, _cell(before), "->", _cell(after), step]


def _cell(value: Any) -> str:
    text = "none" if value is None else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
