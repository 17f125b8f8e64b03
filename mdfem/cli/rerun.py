"""`mdfem rerun RUN`. The record's config goes through the schema, and never through Hydra."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from mdfem.cli.diff import RUN_HELP, describe, record_folder
from mdfem.cli.exits import Exit, warn
from mdfem.cli.job import Context, perform
from mdfem.cli.options import Parser, parse_with_tracking
from mdfem.cli.summary import announce
from mdfem.config.presets import resolve
from mdfem.config.schema import PATHS
from mdfem.errors import InputError
from mdfem.tracking.compare import compare
from mdfem.tracking.record import Record, kept_inputs, read_result


def main(argv: Sequence[str]) -> int:
    parser = Parser(
        "mdfem rerun",
        description="Repeat a run from its record alone. Exit with 1 if the estimate differs.",
    )
    parser.add_argument("run", metavar="RUN", help=RUN_HELP)
    arguments = parse_with_tracking(parser, argv, ("workers", "scheduler", "hydra.run.dir"))
    name = arguments.keys.pop("hydra.run.dir", f"outputs/{datetime.now():%Y-%m-%d/%H-%M-%S-%f}")
    folder = Path(name).resolve()
    with record_folder(arguments.run, arguments.uri) as source:
        if folder == source:
            raise InputError(f"hydra.run.dir={name}: this is the record itself. Give another.")
        earlier = read_result(source)
        copies = {key: str(path) for key, path in kept_inputs(earlier, source).items()}
        # A record decides neither what is contacted nor which files outside it are read.
        here = dict.fromkeys(PATHS) | {"tracking.uri": arguments.uri, "scheduler": None}
        if arguments.experiment:
            here["tracking.experiment"] = arguments.experiment
        config = resolve(earlier["config"] | here | copies | arguments.keys, (), warn)
        kind = "plan" if earlier["kind"] == "plan" else "estimate"
        context = Context(Path.cwd(), kind, labels={"rerun_of": earlier["run_id"]})
        folder.mkdir(parents=True, exist_ok=True)
        outcome = perform(config, folder, context)
        code = announce(outcome)
        changes = compare(source, folder)
    for section in ("code", "environment"):
        print(describe(section, changes[section]))
    assert outcome.record is not None
    return code if _judge(earlier, outcome.record) else Exit.FAILED


def _judge(earlier: Record, later: Record) -> bool:
    name = "cost" if later["kind"] == "plan" else "estimate"
    old, new = earlier[name], later[name]
    if old == new:
        print(f"The {name} is identical: {new!r}.")
        return True
    gap = f" by {abs(new - old):.3g}" if None not in (old, new) else ""
    print(f"The {name} differs{gap}: it was {old!r} and is now {new!r}.")
    if earlier["converged"] is False:
        print(f"The recorded run had stopped early: {earlier.get('reason')}")
    return False
