"""`mdfem diff A B`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mdfem.cli.commands.options import Parser, parse_with_tracking
from mdfem.cli.exits import Exit
from mdfem.cli.summary import table
from mdfem.config.identity import is_later_default
from mdfem.errors import InputError
from mdfem.tracking.compare import Change, compare
from mdfem.tracking.record import CONFIG, RESULT, read_result
from mdfem.tracking.store import open_store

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
        sections = compare(first, second)
        sections["config"] = [change for change in sections["config"] if not _is_default(change)]
        for section, changes in sections.items():
            print(describe(section, changes))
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
    from mdfem.tracking.reader import find_run

    store = open_store(uri)
    run = find_run(store, reference).info
    with TemporaryDirectory() as name:
        if run.status == "FINISHED":
            store.download_record(run.run_id, Path(name))
        if not (Path(name) / RESULT).is_file():
            raise InputError(
                f"{reference}: the run is {run.status}, and the store has no record of it. "
                f"Give its output folder, or run the {CONFIG} in there."
            )
        yield Path(name)


def describe(section: str, changes: Sequence[Change]) -> str:
    if not changes:
        return f"{section}: the same"
    rows = [
        (change.name, _cell(change.before), "->", _cell(change.after), _step(section, change))
        for change in changes[:_MOST_ROWS]
    ]
    more = f"\n  and {len(changes) - _MOST_ROWS} more" if len(changes) > _MOST_ROWS else ""
    return f"{section}:\n{table(rows, indent='  ')}{more}"


def _is_default(change: Change) -> bool:
    """A key that one record is too old to have, and that the other leaves at its default."""
    pair = (change.before, change.after)
    return None in pair and is_later_default(change.name, pair[change.before is None])


def _cell(value: Any) -> str:
    text = "none" if value is None else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _step(section: str, change: Change) -> str:
    floats = isinstance(change.before, float) and isinstance(change.after, float)
    return f"({change.after - change.before:+.3g})" if section == "results" and floats else ""
