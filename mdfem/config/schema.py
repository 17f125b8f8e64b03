"""The config keys, as the files in conf/ declare them: each below a comment `# type: meaning`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any

import yaml

from mdfem.config import values
from mdfem.config.suggestions import remedy
from mdfem.errors import InputError
from mdfem.tracking.provenance import CONF

Config = dict[str, Any]
"""Typed values under their command-line keys, such as `field` and `field.decay`."""

PROBLEM = (
    *("integrand", "domain", "inputs", "correlation", "field", "fields", "coefficient"),
    *("source", "boundary", "functional"),
)
"""The keys that begin so say what is asked."""
METHOD = ("outputs", "statistics", "method", "fem", "cubature", "theory")
"""These say what else is wanted, and how. Runs that differ only in other keys form a series."""
NAMED = ("inputs", "correlation", "fields", "boundary", "outputs")
"""The second part of these keys is a name of the user's, for which the schema has NAME."""
LIKE = {"fields": "field", "outputs": "functional"}
"""Each name below one of these takes the options and the keys of that group."""
OPTIONAL = ("field", "domain")
"""The groups that may be null: a formula can be the coefficient, and a model needs no mesh."""
MODEL = "integrand.model"
"""With integrand=python, the one key that names code."""
_INTEGRANDS = dict.fromkeys((*PROBLEM[1:], "outputs", "fem"), ("pde",)) | {
    **dict.fromkeys(("inputs", "correlation"), ("pde", "python", "umbridge")),
    **dict.fromkeys(("domain", "fields"), ("pde", "python")),
}
"""The integrands that read the keys which begin so."""
_ENTRY = re.compile(r"^( *)(?:# (\S+): (.+)\n *)?(?:- )?(\w+):(.*)", re.MULTILINE)
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Key:
    kind: str
    """The name of a reader in `values`, choices such as `a|b`, `option` for a config group, or
    the name of a group whose options and keys this key takes too."""
    meaning: str
    default: Any
    when: tuple[str, ...] = ()
    """A group, and the options with which the key applies. Empty for always."""


class _Keys(dict[str, Key]):
    """Looking up outputs.flux.at gives the entry of outputs.NAME.at, for that output."""

    def __missing__(self, key: str) -> Key:
        if template(key) not in self:
            raise KeyError(key)
        entry = self[template(key)]
        return replace(entry, when=tuple(w.replace("NAME", parts(key)[1]) for w in entry.when))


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
            when = ("integrand", *_INTEGRANDS[head(key)]) if head(key) in _INTEGRANDS else ()
            yield key, Key(kind, meaning, yaml.load(default, _LOADER), when)


def _keys() -> _Keys:
    keys = dict([*_declared("config"), *_declared("shared/given")])
    for group in [key for key in keys if keys[key].kind == "option"]:
        for option in options(group):
            for key, entry in _declared(f"{group}/{option}"):
                first = keys.get(key, replace(entry, when=(group,)))
                keys[key] = replace(first, when=(*first.when, option))
    for plural, group in LIKE.items():
        for key in [key for key in keys if key.startswith(f"{group}.")]:
            if keys[key].when[0] != group:
                keys[key] = replace(keys[key], when=(group, *options(group)))
            when = (f"{plural}.NAME", *keys[key].when[1:])
            keys[when[0] + key.removeprefix(group)] = replace(keys[key], when=when, meaning="")
    # An output may also be a formula, which has no key of a functional but these two.
    for key in ("outputs.NAME.unit", "outputs.NAME.label"):
        keys[key] = replace(keys[key], when=(*keys[key].when, "formula"))
    key = "outputs.NAME.formula"
    keys[key] = replace(keys[key], when=("outputs.NAME", "formula"))
    order = ["problem", "name", *PROBLEM, *METHOD, *map(head, keys)]
    return _Keys(sorted(keys.items(), key=lambda item: order.index(head(item[0]))))


def head(key: str) -> str:
    return key.partition(".")[0]


def parts(key: str) -> list[str]:
    """The path of a key in a nested config. The name of a boundary part may hold points."""
    found = re.fullmatch(r"(boundary)\.(.+)\.([^.]*)", key)
    return list(found.groups()) if found else key.split(".")


def template(key: str) -> str:
    """A key as the schema lists it."""
    path = parts(key)
    for place, word in zip(name_places(path), ("NAME", "OTHER"), strict=False):
        path[place] = word
    return ".".join(path)


def name_places(path: list[str]) -> range:
    """The places of the user's names among the parts of a key. A correlation has two."""
    count = 2 if path[0] == "correlation" else int(path[0] in NAMED)
    return range(1, min(1 + count, len(path)))


KEYS = _keys()
GROUPS = ("problem", *(key for key in KEYS if KEYS[key].kind == "option"))
PATHS = tuple(key for key in KEYS if KEYS[key].kind == "path")
ADDRESSES = tuple(key for key in KEYS if KEYS[key].kind == "address")
LISTED = tuple(key for key in KEYS if KEYS[key].meaning)
"""The keys that --help and docs/config.md show."""


def known(key: str, value: Any = "") -> str:
    """The schema's spelling of a key, or an error that suggests a close one."""
    spelt = _spelt(key)
    if template(spelt) in KEYS:
        return spelt
    # The names in input.k and field.sand.law are kept too, but field.colour holds no name.
    path = parts(spelt if head(spelt) in NAMED else key.strip())
    names = [] if head(spelt) in GROUPS and len(path) == 2 else path[1:3]
    keys = [_named(other, *names) for other in KEYS]
    if members := [other for other in keys if other.startswith(f"{spelt}.")]:
        raise InputError(f"{values.shown(key, value)}: set one of {', '.join(members)} instead.")
    raise InputError(f"{values.shown(key, value)}: there is no such key. {remedy(spelt, keys)}")


def _named(key: str, name: str = "NAME", other: str = "OTHER") -> str:
    """A key of the schema with the user's names in it."""
    return ".".join({"NAME": name, "OTHER": other}.get(part, part) for part in key.split("."))


def _spelt(key: str) -> str:
    """In lower case and with underscores, except in a name of the user's."""
    first, dot, rest = key.strip().partition(".")
    path = parts(first.lower() + dot + rest)
    words = [word.lower().replace("-", "_") for word in path]
    for place in name_places(path):
        words[place] = values.name(key, values.unquote(path[place])) or "."
    return _without_name(".".join(words))


def _without_name(key: str) -> str:
    """field.name is the key `field`, but inputs.name is an input."""
    return key if template(key) in KEYS else key.removesuffix(".name")


def is_for_display(key: str) -> bool:
    """Whether a key says only how an output is shown."""
    return re.fullmatch(r"(functional|outputs\.NAME)\.(unit|label)", template(key)) is not None


def names_in(config: Config, group: str) -> list[str]:
    """The names of the inputs, fields or outputs that are set, in their order."""
    return [name for name in section(config, group) if "." not in name]


def group_of(key: str) -> str | None:
    """The config group among whose options a key chooses."""
    return key if key in GROUPS else KEYS[key].kind if KEYS[key].kind in GROUPS else None


def choices(key: str) -> list[str]:
    """The values that a key can take, if they can be listed."""
    group, kind = group_of(key), KEYS[key].kind
    if template(key) == "outputs.NAME":
        return [*options("functional"), "formula"]
    return options(group) if group else kind.split("|") if "|" in kind else []


def is_null(key: str, word: str) -> bool:
    """Whether a word with no quotes unsets a key. For fem.refine, `none` is a value."""
    return word.lower() in values.NULLS and word.lower() not in choices(key)


def explained(key: str) -> tuple[str, str]:
    """The default and the meaning of a key, as --help and docs/config.md give them."""
    entry, listed = KEYS[key], ", ".join(f"`{choice}`" for choice in choices(key))
    some = entry.when and list(entry.when[1:]) not in (["pde"], choices(entry.when[0]))
    only = f"For `{'`, `'.join(entry.when[1:])}`" if some else ""
    default = "" if entry.default in (None, values.MISSING) else str(entry.default).lower()
    return default, ". ".join(filter(None, [entry.meaning, listed and f"One of {listed}", only]))


def typed(key: str, value: Any) -> Any:
    """A value in the type of its key."""
    if value in (None, values.MISSING):
        if KEYS[key].default not in (None, values.MISSING) and key not in OPTIONAL:
            raise InputError(f"{key}=null: it needs a value. Give one, or leave the key out.")
        return None
    read = values.READERS.get(KEYS[key].kind)
    return read(key, value) if read else values.choose(key, value, choices(key))


def unmet_condition(key: str, config: Config) -> tuple[str, ...]:
    """The group and options that would make a key apply, or nothing if it does apply."""
    if not (when := KEYS[key].when):
        return ()
    return unmet_condition(when[0], config) or (() if config[when[0]] in when[1:] else when)


def section(config: Config, group: str) -> dict[str, Any]:
    """The keys below `group` that are set, as keyword arguments."""
    below = [key for key in config if key.startswith(f"{group}.") and config[key] is not None]
    return {key.removeprefix(f"{group}."): config[key] for key in below}


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values. A group's `name` stands under the group's own key."""
    for key, value in tree.items():
        if isinstance(value, Mapping) and not holds_data(f"{prefix}{key}"):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield _without_name(f"{prefix}{key}"), value


def holds_data(key: str) -> bool:
    return key in KEYS and KEYS[key].kind == "data"


def nest(config: Config) -> dict[str, Any]:
    """The inverse of `flatten`, in the shape that Hydra composes."""
    tree: dict[str, Any] = {}
    for key, value in config.items():
        has_members = any(other.startswith(f"{key}.") for other in (*KEYS, *config))
        *path, last = [*parts(key), "name"] if has_members else parts(key)
        reduce(lambda node, part: node.setdefault(part, {}), path, tree)[last] = value
    return tree
