"""`mdfem runs`: the runs in a store, a line each."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from mdfem.cli.commands.options import Parser, parse_with_tracking
from mdfem.cli.exits import Exit
from mdfem.cli.summary import figure, supported, table
from mdfem.tracking.store import RECORDS, open_store

_HEADER = ("run", "started", "experiment", "status", "estimate", "error estimate", "name")


def main(argv: Sequence[str]) -> int:
    parser = Parser(
        "mdfem runs",
        description="List the runs in a store, oldest first. `rerun` and `diff` take their ids.",
    )
    parser.add_argument("--experiment", metavar="NAME", help="list only this experiment")
    arguments = parse_with_tracking(parser, argv)
    store = open_store(arguments.uri)
    names = store.experiments()
    ids = [store.experiment_id(arguments.experiment)] if arguments.experiment else list(names)
    rows = [_row(run, names[run.info.experiment_id]) for run in store.runs(ids, RECORDS)]
    print(table([_HEADER, *rows]) if rows else f"{store.label} has no runs.")
    return Exit.OK


def _row(run: Any, experiment: str) -> list[str]:
    info, metrics = run.info, run.data.metrics
    missed = info.status == "FINISHED" and metrics.get("converged") == 0
    cells = [
        info.run_id[:8],
        f"{datetime.fromtimestamp(info.start_time / 1000):%Y-%m-%d %H:%M}",
        experiment,
        "NOT CONVERGED" if missed else info.status,
        supported(metrics),
        figure(metrics.get("error_estimate"), 2),
        str(info.run_name),
    ]
    # Anyone with the store can name a run, and a terminal would obey its control characters.
    return ["".join(sign if sign.isprintable() else " " for sign in cell) for cell in cells]
