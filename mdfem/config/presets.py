"""The defaults and presets of conf/, and the config that results from settings on top of them."""

from collections.abc import Callable, Collection, Mapping
from functools import cache, reduce
from typing import Any

from mdfem.config.schema import (
    KEYS,
    LIKE,
    NAMED,
    PROBLEM,
    Config,
    flatten,
    head,
    known,
    load,
    options,
    parts,
    typed,
    unmet_condition,
)
from mdfem.config.values import shown
from mdfem.errors import InputError
from mdfem.settings import DEFAULT_EPSILON


@cache
def preset(name: str | None = None) -> Config:
    """Every key as a built-in preset has it. Any other name gives the defaults."""
    settings = {key: entry.default for key, entry in KEYS.items() if head(key) not in NAMED}
    tree = load(f"problem/{name}") if name in options("problem") else {}
    for entry in tree.pop("defaults", ()):
        settings |= {group.removeprefix("override /"): option for group, option in entry.items()}
    return {key: typed(key, value) for key, value in (settings | dict(flatten(tree))).items()}


def applicable(config: Config) -> Config:
    return {key: value for key, value in config.items() if not unmet_condition(key, config)}


def resolve(
    settings: Mapping[str, Any], varied: Collection[str], warn: Callable, used: Collection[str] = ()
) -> Config:
    """The typed keys that apply. Settings that do not are named in a warning.

    A setting that does not apply is an error if it is part of the problem. It is passed over
    if the group that it depends on is among `varied`, since it is then meant for another job,
    and if it is among `used`, the keys that others refer to.
    """
    given = {known(k, v): typed(known(k, v), v) for k, v in settings.items()}
    config = reduce(_with_members, LIKE, preset() | given)
    for key, value in config.items():
        when, default = unmet_condition(key, config), KEYS[key].default
        if not when or value in (None, default, preset(config["problem"]).get(key)):
            continue
        if when[0] in varied or "problem" in varied or key in used:
            continue
        message = (
            f"{shown(key, value)}: it has no effect with {shown(when[0], config[when[0]])}. "
            f"Leave it out, or set {when[0]} to {' or '.join(when[1:])}."
        )
        if head(key) in PROBLEM:
            raise InputError(message)
        warn(message)
    return applicable(config)


def unwanted_defaults(settings: Mapping[str, Any]) -> list[str]:
    """The groups that stand at their defaults, and that this run has only if the user chose them.

    A problem with inputs, fields or a coefficient has no default field, and a model no domain.
    """
    given = {key: value for key, value in settings.items() if value is not None}
    if given.get("integrand") == "python":
        group = "domain"
    elif {"inputs", "fields", "coefficient"} & set(map(head, given)):
        group = "field"
    else:
        return []
    own = [key for key in given if head(key) == group]
    return [group] if all(given[key] == preset().get(key) for key in own) else []


def as_recorded(config: Config) -> Config:
    """The config with the default epsilon, if it gives neither epsilon nor rtol."""
    unset = config["epsilon"] is None and config["rtol"] is None
    return config | {"epsilon": DEFAULT_EPSILON} if unset else config


def _with_members(config: Config, plural: str) -> Config:
    """Each of the `outputs` or `fields` with all of its keys. Null removes one.

    Unless told, it has the default option of `functional` or `field`.
    """
    names = dict.fromkeys(parts(key)[1] for key in config if head(key) == plural)
    whole = {key: value for key, value in config.items() if head(key) != plural}
    for name in names:
        if option := config.get(f"{plural}.{name}", KEYS[LIKE[plural]].default):
            for key in (key.replace("NAME", name) for key in KEYS if head(key) == plural):
                whole[key] = config.get(key, typed(key, KEYS[key].default))
            whole[f"{plural}.{name}"] = option
    return whole
