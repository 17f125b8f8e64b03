"""`mdfem log`: bring records that are only on disk into a store."""

from collections.abc import Sequence
from pathlib import Path

from mdfem.cli.commands.options import Parser, parse_with_tracking
from mdfem.cli.exits import Exit, complain, exit_for
from mdfem.cli.summary import short_path
from mdfem.errors import InputError, MdfemError
from mdfem.tracking.address import locate, sqlite_path
from mdfem.tracking.record import RESULT, UNLOGGED, read_result
from mdfem.tracking.store import TrackingError, connect
from mdfem.tracking.writer import log_later


def main(argv: Sequence[str]) -> int:
    parser = Parser(
        "mdfem log",
        description="Log results that did not reach their store, or copy results to another "
        "store. No result is logged twice.",
    )
    parser.add_argument(
        "folders",
        nargs="*",
        type=Path,
        metavar="FOLDER",
        help="every result below it is logged (default: the unlogged below the working folder)",
    )
    arguments = parse_with_tracking(parser, argv)
    folders = [folder for root in arguments.folders for folder in _records_below(root)]
    if not arguments.folders:
        folders = sorted(path.parent for path in Path.cwd().rglob(UNLOGGED))
        folders = [folder for folder in folders if (folder / RESULT).exists()]
    if not folders:
        print("No result below this folder is waiting to be logged.")
    code = Exit.OK
    for folder in folders:
        try:
            _log(folder, arguments.uri, arguments.experiment)
        except TrackingError as error:
            complain(f"{error} The results stay on disk; try again later.")
            return Exit.NOT_LOGGED
        except MdfemError as error:
            complain(error)
            code = exit_for(error)
    return code


def _records_below(root: Path) -> list[Path]:
    found = [root] if root.name == RESULT and root.is_file() else sorted(root.rglob(RESULT))
    if not found:
        raise InputError(f"{root}: there is no {RESULT} below it. Give a run's output folder.")
    return [path.resolve().parent for path in found]


def _log(folder: Path, uri: str | None, experiment: str | None) -> None:
    record = read_result(folder)
    if uri is None:
        uri = record["tracking"]["uri"]
        if (database := sqlite_path(uri)) and not database.parent.is_dir():
            uri = None  # The project has moved, and its store with it.
    store = connect(locate(uri))
    if experiment:
        record["tracking"]["experiment"] = experiment
    verb = "logged" if log_later(store, record, folder) else "was already logged"
    print(f"{short_path(folder)}: {verb} as run {record['run_id']} in {store.label}")
