"""`mdfem` and `mdfem plan`: compose a config, and run it once or as a sweep."""

import os
import re
from argparse import Namespace
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from mdfem.api import PLANNED_METHODS
from mdfem.cli.commands.options import Parser
from mdfem.cli.composition import compose
from mdfem.cli.composition.overrides import translate
from mdfem.cli.exits import Exit, Outcome, complain, warn
from mdfem.cli.jobs.job import Context, perform, plan_only
from mdfem.cli.jobs.sweep import run_sweep
from mdfem.cli.summary import announce, print_json, summary
from mdfem.config.identity import labels_of, name_of
from mdfem.config.presets import as_recorded
from mdfem.config.schema import known
from mdfem.errors import InputError
from mdfem.tracking.address import redact


def main(argv: Sequence[str], kind: str = "estimate") -> int:
    parser = _parser(kind)
    flags = parser.parse_intermixed_args(argv)
    _take_plain_primary(flags)
    hydra = compose.start_hydra(flags.config_path, flags.config_dir)
    name = flags.config_name
    if flags.hydra_help or flags.shell_completion:
        return _assist(hydra, parser, flags)
    file, words = _find_file(flags.overrides)
    with compose.hydra_errors():
        options = cache(partial(compose.group_options, hydra, name, words))
        overrides = translate(file, words, flags.multirun, options)
        words = _for_plan(overrides.words, words) if kind == "plan" else overrides.words
        if overrides.sweep:
            compose.check_size(hydra, name, words, overrides.counts)
        if flags.cfg:
            hydra.show_cfg(name, words, flags.cfg, flags.package, flags.resolve)
            return Exit.OK
        if flags.info:
            hydra.show_info(flags.info, name, words)
            return Exit.OK
        master = hydra.compose_config(name, words, RunMode.MULTIRUN)
        for key, value in compose.settings_of(master, resolve=False).items():
            known(key, value)
        context = Context(Path.cwd(), kind, typed=overrides.typed)
        sweep = overrides.sweep or master.hydra.mode == RunMode.MULTIRUN
        if sweep and not overrides.sweep:  # A primary config of the user's has made it one.
            compose.check_size(hydra, name, words, {})
        if kind == "plan" and not flags.log:
            return _print_plans(hydra, master, context, overrides.replaced, sweep, flags.json)
        if sweep:
            return run_sweep(hydra, words, master, context, overrides.replaced, flags.json)
        if swept := compose.swept_keys(master):
            raise InputError(f"{swept[0]}: add -m to sweep over several values.")
    return announce(_run_once(hydra, name, words, context, overrides.replaced), flags.json)


def _run_once(
    hydra: compose.Hydra, name: str, words: list[str], context: Context, varied: set[str]
) -> Outcome:
    outcomes = []

    def task(job: DictConfig) -> float:
        folder = Path(HydraConfig.get().runtime.output_dir)
        outcomes.append(perform(compose.config_of(job, varied), folder, context))
        return outcomes[0].value

    with compose.hydra_errors("hydra.run.dir"):
        returned = hydra.run(name, task, words).return_value
    if isinstance(returned, Exception):
        raise returned
    return outcomes[0]


def _assist(hydra: compose.Hydra, parser: Parser, flags: Namespace) -> Exit:
    """Hydra's help, or its completion, which must not see a command or a file in the line."""
    with compose.hydra_errors():
        if flags.hydra_help:
            hydra.hydra_help(flags.config_name, parser, flags)
            return Exit.OK
        line = os.environ.get("COMP_LINE", "")
        os.environ["COMP_LINE"] = re.sub(r" (plan|--json|--log|[^\s=]+\.ya?ml)(?= )", "", line)
        try:
            hydra.shell_completion(flags.config_name, flags.overrides)
        except ValueError as error:
            raise InputError(f"--shell-completion: {error}. Try -sc install=bash.") from None
    return Exit.OK


def _print_plans(
    hydra: compose.Hydra,
    master: DictConfig,
    context: Context,
    varied: set[str],
    sweep: bool,
    as_json: bool,
) -> int:
    """Plans that are not logged need no launcher and leave no folder."""
    swept = compose.swept_keys(master) if sweep else []
    code = Exit.OK
    for composed in compose.jobs_of(hydra, master) if sweep else [master]:
        try:
            config = as_recorded(compose.config_of(composed, {*varied, *swept}))
            record = plan_only(config, context)
        except InputError as error:
            if not sweep:
                raise
            complain(f"{' '.join(compose.words_of(composed))}: {error}")
            code = Exit.FAILED
            continue
        record["name"] = name_of(config, labels_of(config, {}, "plan")["problem_label"], swept)
        if as_json:
            print_json(record)
        else:
            print(summary(record), end="\n\n" if sweep else "\n")
        for warning in record["warnings"]:
            warn(warning)
    return code


def _for_plan(words: list[str], typed: Sequence[str]) -> list[str]:
    """Plan with method=mdfem, unless a planned method was chosen or the user typed another."""
    chosen = [word for word in words if word.startswith("method=")]
    if any(word.startswith("method=") for word in typed) or (
        chosen and set(chosen[0].removeprefix("method=").split(",")) <= set(PLANNED_METHODS)
    ):
        return words
    return ["method=mdfem", *(word for word in words if word not in chosen)]


def _take_plain_primary(flags: Namespace) -> None:
    """A primary config with no defaults list, such as .hydra/config.yaml, is read as a file.

    Composed by Hydra, it would have no groups, and `problem: NAME` in it would choose nothing.
    """
    if flags.config_path and not (flags.shell_completion or flags.hydra_help):
        path = Path(flags.config_path, f"{flags.config_name.removesuffix('.yaml')}.yaml")
        if path.is_file() and not re.search(rb"^defaults:", path.read_bytes(), re.MULTILINE):
            flags.overrides.insert(0, str(path))
            flags.config_dir = flags.config_dir or flags.config_path
            flags.config_path, flags.config_name = None, "config"


def _find_file(words: Sequence[str]) -> tuple[str | None, list[str]]:
    """The config file among the words, and the others."""
    files = [
        word
        for word in words
        if re.search(r"\.(ya?ml|json)$", word, re.IGNORECASE)
        and (not re.match(r"[+~]*[\w./@]+=", word) or Path(word).is_file())
    ] or [
        word for word in words[:1] if "=" not in word and len(word) < 256 and Path(word).is_file()
    ]
    if len(files) > 1:
        raise InputError(f"{redact(' '.join(files))}: give one config file.")
    if files and Path(files[0]).name == "result.json":
        raise InputError(f"{files[0]}: this is a record. Give it to `mdfem rerun`.")
    return next(iter(files), None), [word for word in words if word not in files]


def _parser(kind: str) -> Parser:
    parser = Parser(
        "mdfem plan" if kind == "plan" else "mdfem",
        description="Show the theory's figures, the active set and the cost, without solving.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="[FILE.yaml] key=value", help="see mdfem --help")
    add("-m", "--multirun", action="store_true", help="sweep over comma-separated values")
    add("--json", action="store_true", help="print each record as a line of JSON, and no more")
    add("-r", "--run", action="store_true", help="run once, which is the default")
    if kind == "plan":
        add("--log", action="store_true", help="record each plan, and log it as a run")
    add("-c", "--cfg", choices=("job", "hydra", "all"), help="show the config and stop")
    add("--resolve", action="store_true", help="with --cfg, resolve interpolations")
    add("-p", "--package", help="with --cfg, show only this part")
    add("-cd", "--config-dir", help="a folder with config groups of your own")
    add("-cp", "--config-path", help="a folder whose configs stand in for the built-in ones")
    add("-cn", "--config-name", default="config", help="a primary config in either folder")
    views = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")
    add("-i", "--info", nargs="?", const="all", choices=views, help="show Hydra's view and stop")
    add("--hydra-help", action="store_true", help="show these flags and Hydra's own groups")
    add("-sc", "--shell-completion", action="store_true", help="with install=bash, zsh or fish")
    return parser
