"""`mdfem report`: fit the runs in a store, write a report, and log it."""

import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from mdfem.analysis.report import Report
from mdfem.analysis.summary import summary
from mdfem.cli.commands.options import Parser, parse_with_tracking
from mdfem.cli.exits import Exit, warn
from mdfem.errors import InputError
from mdfem.tracking.reader import fetch_statistics, read_runs, read_terms
from mdfem.tracking.store import Store, TrackingError, open_store
from mdfem.tracking.writer import log_report

T = TypeVar("T")

_MANIFEST = ".mdfem-report"
"""Lists the files of the last report in a folder: the only ones that the next may replace."""


def main(argv: Sequence[str]) -> int:
    arguments = parse_with_tracking(_parser(), argv)
    out = arguments.out.expanduser().absolute()
    _refuse_to_replace(out, {"index.html"})
    store = open_store(arguments.uri)
    names = [name for name in dict.fromkeys([*arguments.names, arguments.experiment]) if name]
    report = _analyse(store, names)
    code = 0
    with TemporaryDirectory() as scratch, TemporaryDirectory() as downloads:
        draft = Path(scratch)
        terms = partial(_if_readable, "terms", partial(read_terms, store))
        fetch = partial(fetch_statistics, store, Path(downloads))
        report.write(draft, terms, partial(_if_readable, "statistics", fetch))
        _publish(draft, out)
        print(summary(report), flush=True)
        if arguments.log:
            code = _log(store, report, draft)
    print(f"Report: {out / 'index.html'}")
    return code


def _parser() -> Parser:
    parser = Parser(
        prog="mdfem report",
        description="Show the answers of the runs in a store and compare their costs, in an HTML "
        "page with figures (PDF, PNG) and tables (CSV, LaTeX).",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("report"), metavar="DIR", help="default: report"
    )
    parser.add_argument(
        "--experiment",
        dest="names",
        action="append",
        default=[],
        metavar="NAME",
        help="read only this experiment; can be repeated",
    )
    parser.add_argument(
        "--no-log", dest="log", action="store_false", help="do not log the report to MLflow"
    )
    return parser


def _analyse(store: Store, names: list[str]) -> Report:
    runs = read_runs(store, names or None)
    remedy = "Run a sweep first, such as: mdfem -m epsilon=1e-4,1e-5,1e-6"
    if runs.empty:
        raise InputError(f"{store.label} has no runs to report on. {remedy}")
    report = Report(runs)
    if not report.experiments:
        raise InputError(f"No run in {store.label} counts: {report.losses}. {remedy}")
    return report


def _if_readable(what: str, read: Callable[[str], T], run_id: str) -> T | None:
    """A missing or damaged artifact costs the report one figure, and no more."""
    try:
        return read(run_id)
    except (TrackingError, OSError, ValueError) as error:
        warn(f"the {what} of run {run_id} are not drawn: {error}")
        return None


def _log(store: Store, report: Report, folder: Path) -> int:
    experiment = report.experiments[0].name if len(report.experiments) == 1 else "reports"
    try:
        run_id = log_report(store, experiment, folder, list(report.runs.run_id))
    except (TrackingError, InputError) as error:
        warn(f"the report is written, but not logged: {error}")
        return Exit.NOT_LOGGED
    print(f"Logged as run {run_id} of the experiment {experiment}.")
    return 0


def _publish(draft: Path, out: Path) -> None:
    """Replace the last report in `out`, so that no stale figure stays and no other file goes."""
    new = {path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file()}
    _refuse_to_replace(out, new)
    try:
        out.mkdir(parents=True, exist_ok=True)
        old = _last_report(out)
        # Both are listed while files change, so that an interrupted report can be replaced.
        (out / _MANIFEST).write_text("\n".join(sorted(old | new)), encoding="utf-8")
        for name in old - new:
            (out / name).unlink(missing_ok=True)
        for name in new:
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(draft / name, out / name)
        (out / _MANIFEST).write_text("\n".join(sorted(new)), encoding="utf-8")
    except OSError as error:
        raise InputError(f"--out {out}: cannot write there ({error}). Give another.") from error


def _refuse_to_replace(out: Path, names: set[str]) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: this is a file. Give a folder.")
    if clashes := sorted(name for name in names - _last_report(out) if (out / name).exists()):
        raise InputError(
            f"--out {out}: {clashes[0]} is there and is not from a report. Give another folder."
        )


def _last_report(out: Path) -> set[str]:
    if not (out / _MANIFEST).is_file():
        return set()
    listed = (out / _MANIFEST).read_text(encoding="utf-8", errors="replace").split()
    return {name for name in listed if not Path(name).is_absolute() and ".." not in name}
