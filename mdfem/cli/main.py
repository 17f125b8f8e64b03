"""The `mdfem` command. Its subcommands load on use, so that --help answers at once."""

import difflib
import gc
import os
import signal
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from importlib import import_module
from itertools import takewhile
from pathlib import Path

from mdfem.cli import signals
from mdfem.cli.exits import Exit, complain, exit_for
from mdfem.errors import InputError, MdfemError, explain
from mdfem.tracking import logging_process
from mdfem.version import __version__

COMMANDS = ("plan", "report", "runs", "ui", "rerun", "diff", "log", "rule", "examples")
"""Each but the first has a module of its name in `commands`."""
_HELP = """\
Estimate E[G(u)], where -div(a grad u) = f and a depends on infinitely many random variables.

  mdfem [FILE.yaml] [key=value ...]   one run, logged to MLflow
  mdfem -m key=a,b ...                a Hydra sweep; finished runs are skipped
  mdfem plan [key=value ...]          what a planned method would do, without solving
  mdfem report --out DIR              fitted exponents, figures and tables
  mdfem runs                          the runs in the store, a line each
  mdfem ui                            open the store in MLflow's UI
  mdfem rerun RUN                     repeat a run from its record, and compare
  mdfem diff A B                      how two runs differ
  mdfem log [FOLDER ...]              log results that did not reach the store
  mdfem rule FILE ...                 export a cubature rule in LDData form
  mdfem examples [FOLDER]             copy out the examples

Examples:
  mdfem problem=cosine_2d_slow epsilon=1e-7
  mdfem domain=lshape field=formula 'field.mode=sin(j*pi*x)*cos(j*y)/j^2' source=1+x
  mdfem problem=flow_cell rtol=1e-4 'outputs.middle.at=[0.5,0.5]'
  mdfem -m problem=sine_1d_sparse method=mdfem,single_level epsilon=1e-2,1e-3

Keys, with their defaults:
{keys}

Flags: --json (print the record), --cfg job (show the config), --version; --hydra-help has more.
Each command has its own --help.
Exit codes: 1 failure, 2 bad input or refused plan, 3 tolerance missed, 4 result not logged."""


def command() -> None:
    """The entry point of the installed script."""
    # Start-up imports some millions of lasting objects. Searching them for cycles, then and at
    # exit, would take a third of a small run's time.
    gc.set_threshold(200_000, 20, 20)
    with logging_process.started() if _is_one_run(sys.argv[1:]) else nullcontext():
        code = main()
    gc.freeze()
    sys.exit(code)


def _is_one_run(argv: Sequence[str]) -> bool:
    """Whether the words seem to ask for a single run. A wrong guess costs only time."""
    flags = {word for word in argv if word.startswith("-")}
    return flags <= {"--json"} and not (argv and argv[0].isalpha())


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with signals.stoppable():
            code = _dispatch(list(sys.argv[1:] if argv is None else argv))
            sys.stdout.flush()
            return int(code)
    except signals.Stopped as stop:
        complain(f"stopped by {signal.Signals(stop.number).name}.")
        return 128 + stop.number
    except MdfemError as error:
        complain(error)
        return int(exit_for(error))
    except MemoryError:
        complain("out of memory. Raise epsilon, or lower budget.memory_gb to stop in time.")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        complain(explain(error))
    return int(Exit.FAILED)


def _command(name: str, argv: Sequence[str]) -> int:
    if name == "plan":
        return import_module("mdfem.cli.commands.run").main(argv, kind="plan")
    return import_module(f"mdfem.cli.commands.{name}").main(argv)


def _dispatch(argv: list[str]) -> int:
    flags = list(takewhile(("-m", "--multirun", "--json").__contains__, argv))
    if argv[len(flags) :][:1] in (["plan"], ["rerun"]):
        argv.insert(0, argv.pop(len(flags)))
    first = argv[0] if argv else ""
    if first.isalpha() and first != "help" and len(first) < 20 and argv[1:2] != ["="]:
        if first in COMMANDS:
            return _command(first, argv[1:])
        if not Path(first).is_file():
            nearest = ", ".join(difflib.get_close_matches(first, COMMANDS, 1) or COMMANDS)
            raise InputError(f"{first}: there is no such command. Try {nearest}, or --help.")
    if first == "help" or {"-h", "--help"} & set(argv):
        print(_HELP.format(keys="\n".join(_keys())))
    elif "--version" in argv:
        print(f"mdfem {__version__}")
    else:
        return _command("run", argv)
    return Exit.OK


def _keys() -> Iterator[str]:
    from mdfem.config.schema import LISTED, explained

    for key in LISTED:
        setting, meaning = explained(key)
        text = f"  {f'{key}={setting}' if setting else key:<27} {meaning.replace('`', '')}"
        yield textwrap.fill(text, 100, subsequent_indent=" " * 30)
