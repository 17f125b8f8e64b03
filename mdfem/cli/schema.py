"""The config keys: the type of each, and when it applies. conf/config.yaml has the defaults."""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from mdfem.cli import values
from mdfem.cli.values import bound, count, flag, formula, formulas, name, number, numbers, shown
from mdfem.errors import InputError
from mdfem.tracking.provenance import CONF

Config = dict[str, Any]
"""Typed values under their command-line keys, such as `field` and `field.decay`."""


@dataclass(frozen=True)
class Key:
    """`role` says whether a key defines the problem, the way to solve it, or neither."""

    read: values.Reader
    role: Literal["problem", "method", "other"]
    when: tuple[str, ...] = ()
    """A group, and the options with which the key applies. Empty for always."""
    optional: bool = False


def _one_of(*choices: str) -> values.Reader:
    return lambda key, value: values.choose(key, value, choices)


def _option(group: str, value: Any) -> str:
    return values.choose(group, value, options(group))


_PDE, _RIDGE = ("integrand", "pde"), ("integrand", "ridge")
_FAMILY = ("field", "sine", "cosine", "hat", "haar")
_FORMULA, _MATERN = ("field", "formula"), ("field", "matern")
_PLANNED = ("method", "mdfem", "single_level")

KEYS = {
    "problem": Key(name, "other", optional=True),
    "integrand": Key(_option, "problem"),
    "integrand.function": Key(formula, "problem", _RIDGE),
    "integrand.weights": Key(formula, "problem", _RIDGE),
    "integrand.measure": Key(_one_of("uniform", "gaussian"), "problem", _RIDGE),
    "domain": Key(_option, "problem", _PDE),
    "domain.path": Key(name, "problem", ("domain", "file"), optional=True),
    "field": Key(_option, "problem", _PDE),
    "field.law": Key(_one_of("uniform", "lognormal"), "problem", _PDE),
    "field.mean": Key(formula, "problem", _PDE, optional=True),
    "field.amplitude": Key(number, "problem", _FAMILY),
    "field.decay": Key(number, "problem", _FAMILY),
    "field.mode": Key(formula, "problem", _FORMULA, optional=True),
    "field.modes": Key(formulas, "problem", _FORMULA, optional=True),
    "field.count": Key(count, "problem", ("field", "formula", "matern"), optional=True),
    "field.variance": Key(number, "problem", _MATERN),
    "field.length": Key(number, "problem", _MATERN),
    "field.smoothness": Key(number, "problem", _MATERN),
    "field.truncated": Key(flag, "problem", _MATERN),
    "source": Key(formula, "problem", _PDE),
    "functional": Key(_option, "problem", _PDE),
    "functional.weight": Key(formula, "problem", ("functional", "integral")),
    "functional.at": Key(numbers, "problem", ("functional", "point"), optional=True),
    "method": Key(_option, "method"),
    "fem": Key(_option, "method", _PDE),
    "cubature": Key(_option, "method"),
    "cubature.path": Key(name, "method", ("cubature", "file"), optional=True),
    "cubature.replications": Key(count, "method", optional=True),
    "theory.weights": Key(formula, "method", _PLANNED, optional=True),
    "theory.p_star": Key(number, "method", _PLANNED, optional=True),
    "theory.tau": Key(number, "method", _PLANNED, optional=True),
    "theory.d_prime": Key(number, "method", _PLANNED, optional=True),
    "theory.constants": Key(_one_of("unit", "proven"), "method", _PLANNED),
    "theory.active_set": Key(_one_of("paper", "minimal"), "method", _PLANNED),
    "theory.q": Key(bound, "method", _PLANNED),
    "theory.rho": Key(bound, "method", _PLANNED, optional=True),
    "theory.rate": Key(number, "method", _PLANNED, optional=True),
    "theory.lambda_1": Key(number, "method", _PLANNED),
    "theory.cost": Key(formula, "method", _PLANNED, optional=True),
    "epsilon": Key(number, "other"),
    "seed": Key(count, "other"),
    "budget.seconds": Key(number, "other"),
    "budget.solves": Key(count, "other"),
    "budget.memory_gb": Key(number, "other"),
    "reference.value": Key(number, "other", optional=True),
    "reference.uncertainty": Key(number, "other", optional=True),
    "workers": Key(count, "other"),
    "scheduler": Key(name, "other", optional=True),
    "resume": Key(flag, "other"),
    "pictures": Key(flag, "other"),
    "tracking.uri": Key(name, "other", optional=True),
    "tracking.experiment": Key(name, "other"),
}
GROUPS = ("problem", *(key for key, entry in KEYS.items() if entry.read is _option))
PATHS = ("domain.path", "cubature.path")


@cache
def options(group: str) -> list[str]:
    """The built-in options of a config group."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def known(key: str, value: Any = "") -> str:
    """The schema's spelling of a key, or an error that suggests the nearest one."""
    spelt = key.strip().lower().replace("-", "_").removesuffix(".name")
    if spelt in KEYS:
        return spelt
    if members := [other for other in KEYS if other.startswith(f"{spelt}.")]:
        raise InputError(f"{shown(key, value)}: set one of {', '.join(members)} instead.")
    nearest = difflib.get_close_matches(spelt[:80], KEYS, 1, 0.7) or [
        other for other in KEYS if other.endswith(f".{spelt.rpartition('.')[2]}")
    ]
    if (group := spelt.partition(".")[0]) in GROUPS and not nearest:
        nearest = [other for other in KEYS if other.startswith(f"{group}.")] + [f"{group}.name"]
    remedy = f"Did you mean {' or '.join(nearest)}?" if nearest else "`mdfem --help` lists them."
    raise InputError(f"{shown(key, value)}: there is no such key. {remedy}")


def typed(key: str, value: Any) -> Any:
    """A value in the type of its key."""
    if value is not None:
        return KEYS[key].read(key, value)
    if not KEYS[key].optional:
        raise InputError(f"{key}=null: it needs a value. Give one, or leave the key out.")
    return None


def unmet(key: str, config: Config) -> tuple[str, ...]:
    """The group and options that would make a key apply, or nothing if it does apply."""
    if not (when := KEYS[key].when):
        return ()
    return unmet(when[0], config) or (() if config[when[0]] in when[1:] else when)


def section(config: Config, group: str) -> dict[str, Any]:
    """The keys below `group`, as keyword arguments."""
    prefix = f"{group}."
    return {key.removeprefix(prefix): v for key, v in config.items() if key.startswith(prefix)}


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values. A group's `name` stands under the group's own key."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}".removesuffix(".name"), value


def nest(config: Config) -> dict[str, Any]:
    """The inverse of `flatten`, in the shape that Hydra composes."""
    tree: dict[str, Any] = {}
    for key, value in config.items():
        group, dot, member = key.partition(".")
        if dot or any(other.startswith(f"{key}.") for other in KEYS):
            tree.setdefault(group, {})[member or "name"] = value
        else:
            tree[key] = value
    return tree
