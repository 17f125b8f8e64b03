"""The defaults and presets of conf/, and the config that results from settings on top of them."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import yaml

from mdfem.cli.schema import KEYS, Config, flatten, known, options, typed, unmet
from mdfem.cli.values import shown
from mdfem.errors import InputError
from mdfem.tracking.provenance import CONF


@cache
def preset(name: str | None = None) -> Config:
    """Every key as a built-in preset has it. Any other name gives the defaults."""
    files = ["config", *([f"problem/{name}"] if name in options("problem") else [])]
    settings: Config = {}
    for tree in map(_load, files):
        for entry in tree.pop("defaults"):
            if isinstance(entry, dict):
                settings |= {group.removeprefix("override /"): o for group, o in entry.items()}
        settings |= flatten(tree)
    return {key: typed(key, settings[key]) for key in KEYS}


@cache
def references() -> dict[str, dict[str, float]]:
    """By preset, the `value` of E[G(u)] and its `uncertainty`."""
    return _load("references")


def applicable(config: Config) -> Config:
    return {key: value for key, value in config.items() if not unmet(key, config)}


def resolve(settings: Mapping[str, Any], varied: Collection[str] = ()) -> tuple[Config, list[str]]:
    """The typed keys that apply, and warnings about settings that do not.

    A setting that does not apply is an error if it is part of the problem. It is passed over
    if the group that it depends on is among `varied`, since it is then meant for another job.
    """
    config = preset() | {known(k, v): typed(known(k, v), v) for k, v in settings.items()}
    warnings = []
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
        if KEYS[key].role == "problem":
            raise InputError(message)
        warnings.append(message)
    return applicable(config), warnings


def _load(name: str) -> dict[str, Any]:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return yaml.load((CONF / f"{name}.yaml").read_text(encoding="utf-8"), loader)
