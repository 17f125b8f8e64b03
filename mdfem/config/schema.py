"""The config keys, as the files in conf/ declare them: each below a comment `# type: meaning`."""

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import yaml

from mdfem.config import values
from mdfem.errors import InputError
from mdfem.tracking.provenance import CONF

Config = dict[str, Any]
"""Typed values under their command-line keys, such as `field` and `field.decay`."""

PROBLEM = ("integrand", "domain", "field", "source", "functional")
"""The keys that begin so say what is asked."""
METHOD = ("method", "fem", "cubature", "theory")
"""These say how it is answered. Runs that differ only in other keys form a series."""
_PDE = (*PROBLEM[1:], "fem")
_ENTRY = re.compile(r"^( *)(?:# (\S+): (.+)\n *)?(?:- )?(\w+):(.*)", re.MULTILINE)
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Key:
    kind: str
    """The name of a reader in `values`, choices such as `a|b`, or `option` for a config group."""
    meaning: str
    default: Any
    when: tuple[str, ...] = ()
    """A group, and the options with which the key applies. Empty for always."""


def load(name: str) -> dict[str, Any]:
    return yaml.load(text_of(name), _LOADER)


def text_of(name: str) -> str:
    return (CONF / f"{name}.yaml").read_text(encoding="utf-8")


@cache
def options(group: str) -> list[str]:
    """The built-in options of a config group."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def _declared(name: str) -> Iterator[tuple[str, Key]]:
    """The keys of a file, and those of the shared files in its defaults list."""
    text = text_of(name)
    for shared in re.findall(r"^  - /(shared/\w+)", text, re.MULTILINE):
        yield from _declared(shared)
    package = [*re.findall(r"^# @package (\w+)", text, re.MULTILINE), name.rpartition("/")[0]][0]
    path = [package]
    for indent, kind, meaning, word, default in _ENTRY.findall(text):
        path[1 + len(indent) // 2 :] = [word]
        if kind:
            key = ".".join(part for part in path if part not in ("", "_global_", "defaults"))
            when = ("integrand", "pde") if head(key) in _PDE else ()
            yield key, Key(kind, meaning, yaml.load(default, _LOADER), when)


def _keys() -> dict[str, Key]:
    keys = dict(_declared("config"))
    for group in [key for key in keys if keys[key].kind == "option"]:
        for option in options(group):
            for key, entry in _declared(f"{group}/{option}"):
                first = keys.get(key, replace(entry, when=(group,)))
                keys[key] = replace(first, when=(*first.when, option))
    order = ["problem", *PROBLEM, *METHOD, *map(head, keys)]
    return {key: keys[key] for key in sorted(keys, key=lambda key: order.index(head(key)))}


def head(key: str) -> str:
    return key.partition(".")[0]


KEYS = _keys()
GROUPS = ("problem", *(key for key in KEYS if KEYS[key].kind == "option"))
PATHS = tuple(key for key in KEYS if KEYS[key].kind == "path")


def known(key: str, value: Any = "") -> str:
    """The schema's spelling of a key, or an error that suggests the nearest one."""
    spelt = key.strip().lower().replace("-", "_").removesuffix(".name")
    if spelt in KEYS:
        return spelt
    if members := [other for other in KEYS if other.startswith(f"{spelt}.")]:
        raise InputError(f"{values.shown(key, value)}: set one of {', '.join(members)} instead.")
    nearest = difflib.get_close_matches(spelt[:80], KEYS, 1, 0.7) or [
        other for other in KEYS if other.endswith(f".{spelt.rpartition('.')[2]}")
    ]
    if (group := head(spelt)) in GROUPS and not nearest:
        nearest = [other for other in KEYS if other.startswith(f"{group}.")] + [f"{group}.name"]
    remedy = f"Did you mean {' or '.join(nearest)}?" if nearest else "`mdfem --help` lists them."
    raise InputError(f"{values.shown(key, value)}: there is no such key. {remedy}")


def choices(key: str) -> list[str]:
    """The values that a key can take, if they can be listed."""
    kind = KEYS[key].kind
    return options(key) if key in GROUPS else kind.split("|") if "|" in kind else []


def explained(key: str) -> tuple[str, str]:
    """The default and the meaning of a key, as --help and docs/config.md give them."""
    entry, listed = KEYS[key], ", ".join(f"`{choice}`" for choice in choices(key))
    only = f"For `{'`, `'.join(entry.when[1:])}`" * (entry.when[1:] not in ((), ("pde",)))
    default = "" if entry.default in (None, values.MISSING) else str(entry.default).lower()
    return default, ". ".join(filter(None, [entry.meaning, listed and f"One of {listed}", only]))


def typed(key: str, value: Any) -> Any:
    """A value in the type of its key."""
    if value in (None, values.MISSING):
        if KEYS[key].default not in (None, values.MISSING):
            raise InputError(f"{key}=null: it needs a value. Give one, or leave the key out.")
        return None
    read = values.READERS.get(KEYS[key].kind)
    return read(key, value) if read else values.choose(key, value, choices(key))


def unmet(key: str, config: Config) -> tuple[str, ...]:
    """The group and options that would make a key apply, or nothing if it does apply."""
    if not (when := KEYS[key].when):
        return ()
    return unmet(when[0], config) or (() if config[when[0]] in when[1:] else when)


def section(config: Config, group: str) -> dict[str, Any]:
    """The keys below `group` that are set, as keyword arguments."""
    below = [key for key in config if key.startswith(f"{group}.") and config[key] is not None]
    return {key.removeprefix(f"{group}."): config[key] for key in below}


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
