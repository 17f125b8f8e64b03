"""`mdfem runs`: the runs in a store, a line each."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from mdfem.cli.commands.options import Parser, parse_with_tracking
from mdfem.cli.exits import Exit
from mdfem.cli.summary import figure, rounded_estimate
from mdfem.display.tables import text_table
from mdfem.tracking.store import open_store

_HEADER = ("run", "started", "experiment", "status", "estimate", "error estimate", "name")


def main(argv: Sequence[str]) -> int:
    parser = Parser(
        "mdfem runs",
        description="List the runs in a store, oldest first. `rerun` and `diff` take their ids.",
    )
    parser.add_argument("--experiment", metavar="NAME", help="list only this experiment")
    arguments = parse_with_tracking(parser, argv)
    store = open_store(arguments.uri)
    records = store.records([arguments.experiment] if arguments.experiment else None)
    rows = [_row(run, experiment) for run, experiment in records]
    print(text_table([_HEADER, *rows], indent="") if rows else f"{store.label} has no runs.")
    return Exit.OK


def _row(run: Any, experiment: str) -> list[str]:
    info, metrics = run.info, run.data.metrics
    missed = info.status == "FINISHED" and metrics.get("converged") == 0
    return [
        info.run_id[:8],
        f"{datetime.fromtimestamp(info.start_time / 1000):%Y-%m-%d %H:%M}",
        experiment,
        "NOT CONVERGED" if missed else info.status,
        rounded_estimate(metrics),
        figure(metrics.get("error_estimate"), 2),
        str(info.run_name),
    ]
