"""`mdfem rerun RUN`. The record's config goes through the schema, and never through Hydra."""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

from mdfem.cli.commands.diff import RUN_HELP, print_changes, record_folder
from mdfem.cli.commands.options import Parser, parse_with_tracking
from mdfem.cli.exits import Exit, warn
from mdfem.cli.jobs.job import Context, perform
from mdfem.cli.summary import announce
from mdfem.config.identity import holds_code
from mdfem.config.presets import resolve
from mdfem.config.records import new_folder
from mdfem.config.schema import ADDRESSES, MODEL, PATHS
from mdfem.errors import InputError
from mdfem.tracking.record import Record, kept_inputs, read_result

_CONTACTED = [key for key in ADDRESSES if key != "tracking.uri"]


def main(argv: Sequence[str]) -> int:
    parser = Parser(
        "mdfem rerun",
        description="Repeat a run from its record alone. Exit with 1 if an estimate differs.",
    )
    parser.add_argument("run", metavar="RUN", help=RUN_HELP)
    parser.add_argument("--json", action="store_true", help="print the new record, and no more")
    arguments = parse_with_tracking(parser, argv, ("workers", *_CONTACTED, MODEL, "hydra.run.dir"))
    name = arguments.keys.pop("hydra.run.dir", new_folder())
    folder = Path(name).resolve()
    with record_folder(arguments.run, arguments.uri) as source:
        if folder == source:
            raise InputError(f"hydra.run.dir={name}: this is the record itself. Give another.")
        earlier = read_result(source)
        if holds_code(earlier["config"]):
            raise InputError(
                f"{arguments.run}: it was made by mdfem.track with Python code, which a record "
                "does not hold. Run that program again."
            )
        kept = kept_inputs(earlier, source)
        copies = {key: str(path) for key, path in kept.items() if key in PATHS}
        # A record decides neither what is contacted nor which files outside it are read.
        here = dict.fromkeys([*PATHS, *ADDRESSES]) | {"tracking.uri": arguments.uri}
        if arguments.experiment:
            here["tracking.experiment"] = arguments.experiment
        config = resolve(earlier["config"] | here | copies | arguments.keys, (), warn)
        kind = "plan" if earlier["kind"] == "plan" else "estimate"
        labels = {"rerun_of": earlier["run_id"]}
        context = Context(Path.cwd(), kind, labels=labels, typed=frozenset(arguments.keys))
        folder.mkdir(parents=True, exist_ok=True)
        outcome = perform(config, folder, context)
        code = announce(outcome, arguments.json)
        assert outcome.record is not None
        with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
            # A model's file is the one input that does not come from the record.
            print_changes(source, folder, ["inputs"] * (MODEL in kept) + ["code", "environment"])
            return code if _judge(earlier, outcome.record) else Exit.FAILED


def _judge(earlier: Record, later: Record) -> bool:
    """Print whether each answer is the same to the last bit, and return whether all are."""
    name = "cost" if later["kind"] == "plan" else "estimate"
    pairs = {name: (earlier[name], later[name])} | {
        f"output {key}": (earlier["outputs"].get(key, {}).get("estimate"), output["estimate"])
        for key, output in later["outputs"].items()
    }
    for name, (old, new) in pairs.items():
        if old == new:
            print(f"The {name} is identical: {new!r}.")
        else:
            gap = f" by {abs(new - old):.3g}" if None not in (old, new) else ""
            print(f"The {name} differs{gap}: it was {old!r} and is now {new!r}.")
    same = all(old == new for old, new in pairs.values())
    if not same and earlier["converged"] is False:
        print(f"The recorded run had stopped early: {earlier.get('reason')}")
    return same
