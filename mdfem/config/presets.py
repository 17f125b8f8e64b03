"""The defaults and presets of conf/, and the config that results from settings on top of them."""

from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any

from mdfem.config.schema import (
    KEYS,
    PROBLEM,
    Config,
    flatten,
    head,
    known,
    load,
    options,
    typed,
    unmet,
)
from mdfem.config.values import shown
from mdfem.errors import InputError


@cache
def preset(name: str | None = None) -> Config:
    """Every key as a built-in preset has it. Any other name gives the defaults."""
    settings = {key: entry.default for key, entry in KEYS.items()}
    tree = load(f"problem/{name}") if name in options("problem") else {}
    for entry in tree.pop("defaults", ()):
        settings |= {group.removeprefix("override /"): option for group, option in entry.items()}
    return {key: typed(key, value) for key, value in (settings | dict(flatten(tree))).items()}


def applicable(config: Config) -> Config:
    return {key: value for key, value in config.items() if not unmet(key, config)}


def resolve(settings: Mapping[str, Any], varied: Collection[str], warn: Callable) -> Config:
    """The typed keys that apply. Settings that do not are named in a warning.

    A setting that does not apply is an error if it is part of the problem. It is passed over
    if the group that it depends on is among `varied`, since it is then meant for another job.
    """
    config = preset() | {known(k, v): typed(known(k, v), v) for k, v in settings.items()}
    for key, value in config.items():
        when = unmet(key, config)
        if not when or value in (None, preset()[key], preset(config["problem"])[key]):
            continue
        if when[0] in varied or "problem" in varied:
            continue
        message = (
            f"{shown(key, value)}: it has no effect with {when[0]}={config[when[0]]}. "
            f"Leave it out, or set {when[0]} to {' or '.join(when[1:])}."
        )
        if head(key) in PROBLEM:
            raise InputError(message)
        warn(message)
    return applicable(config)
