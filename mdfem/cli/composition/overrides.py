"""A config file and key=value words, turned into overrides that Hydra reads as they were meant."""

import json
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from mdfem.cli.composition.configfile import SWEPT, check_calls, check_commas, read_config
from mdfem.cli.composition.grammar import (
    Verbatim,
    bracketed,
    check_jobs,
    count_values,
    override,
    quoted,
    references,
)
from mdfem.cli.exits import warn
from mdfem.config import values
from mdfem.config.schema import (
    GROUPS,
    KEYS,
    MODEL,
    PROBLEM,
    group_of,
    head,
    is_for_display,
    is_null,
    known,
    typed,
)
from mdfem.config.values import unquote
from mdfem.errors import InputError
from mdfem.support.text import plain
from mdfem.tracking.address import conceal, redact
from mdfem.tracking.formats import FORMAT, where_only_parts

Settings = dict[str, list[Any]]
"""By key, the one value or the values to sweep."""
Options = Callable[[str], Collection[str]]
"""The options of a config group, the user's own included. Empty if there is no such group."""

_SWEEP_FUNCTION = re.compile(r"(range|choice|glob|sort|shuffle|int|float|interval|tag)\(")
_LISTS = ("numbers", "formulas", "names")
_SINCE_AXES = re.compile(
    r"name|rtol|coefficient|(boundary|outputs|statistics|inputs|fields)\..*"
    r"|.*\.(anisotropy|merge|refine|through|over|transform|angle|unit|label)"
)
"""Keys that came with lists by axis. In a file without them, such a list may be an older sweep."""


class Overrides(NamedTuple):
    words: list[str]
    sweep: bool
    replaced: set[str]
    """Groups of the file's for which the command line has chosen another option."""
    counts: dict[str, int]
    """For each key whose word lists several values, how many."""
    typed: frozenset[str]
    """The keys that stood on the command line."""


def translate(file: str | None, words: Sequence[str], sweep: bool, options: Options) -> Overrides:
    """The overrides for a config file and the command line, which wins over the file.

    Keys and types are checked here. Whether a value is in range is left to each job.
    """
    ours, hydras = _sort(words, options)
    saved, version = read_config(file) if file else ({}, FORMAT)
    for key in [key for key in saved if key.startswith("hydra.") and not key.startswith(SWEPT)]:
        value = values.name(key, saved.pop(key))
        hydras.insert(0, f"{key}={quoted(value.upper() if key == 'hydra.mode' else value)}")
    sweep = (
        sweep
        or any(key.startswith(SWEPT) for key in saved)
        or any(re.fullmatch(r"hydra\.mode='?MULTIRUN'?", word) for word in hydras)
    )
    typed_in = _exclusive({key: _parse(key, text, sweep, options) for key, text in ours.items()})
    try:
        from_file = _exclusive(_from_file(saved, sweep, options))
        for key, entries in from_file.items():  # Reading a value may have tidied it into a call.
            check_calls(key, override(key, entries))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    replaced = {key for key in typed_in if group_of(key) and key in from_file}
    if any(head(key) in ("problem", *PROBLEM) and not is_for_display(key) for key in typed_in):
        from_file = {
            key: entries
            for key, entries in from_file.items()
            if not key.startswith("reference.")
            and not ("problem" in replaced and head(key) in (*PROBLEM, "outputs", "name"))
        }
    settings = _with_implied_groups(from_file | typed_in)
    if version <= 2:
        settings |= _walls(settings, from_file, f"{file} has format {version}")
    rendered = [
        override(key, entries)
        for key, entries in settings.items()
        if (key, entries) != ("problem", [None])
    ]
    counts = {key: len(entries) for key, entries in settings.items() if len(entries) > 1}
    return Overrides(rendered + hydras, sweep, replaced - {"problem"}, counts, frozenset(ours))


def _walls(settings: Settings, from_file: Settings, cause: str) -> Settings:
    """inflow=0 for each part of an old file that has only `where`, also after the command line."""
    given = {key: entries for key, entries in settings.items() if entries != [None]}
    parts = [part for part in where_only_parts(given) if f"{part}.where" in from_file]
    for part in parts:
        warn(f"{cause}, in which only `where` meant no flow. So {part}.inflow=0 is added.")
    return {f"{part}.inflow": ["0"] for part in parts}


def _sort(words: Sequence[str], options: Options) -> tuple[dict[str, str], list[str]]:
    """The schema's keys with their text, and the words that are Hydra's own business."""
    ours, hydras = {}, []
    for word in words:
        typed_key, equals, text = word.partition("=")
        key = plain(typed_key).lstrip("+~")
        if re.match(r"hydra[./]", key) or (key not in KEYS and equals and options(key)):
            if key == "hydra.mode":
                text = text.upper()
            elif key.endswith("dir") and "${" not in text:
                text = quoted(unquote(text))
            hydras.append(typed_key + equals + text)
        elif not equals or typed_key.startswith("~"):
            raise InputError(
                f"{redact(word)}: expected key=value, with no space around the = sign. "
                "Put quotes around a value that holds spaces, and unset one with key=null."
            )
        else:
            ours[known(key, redact(text))] = text
    return ours, hydras


def _from_file(saved: dict[str, Any], sweep: bool, options: Options) -> Settings:
    settings: Settings = {}
    for key, value in sorted(saved.items(), key=lambda item: item[0].startswith(SWEPT)):
        if key.startswith(SWEPT):
            key = key.removeprefix(SWEPT)
            if isinstance(value, str):
                settings[key] = _parse(key, value, True, options)
                continue
        several = isinstance(value, list) and KEYS[key].kind not in _LISTS
        if several and KEYS[key].kind == "by_axis":
            several = sweep and _sweeps_axes(key, value, saved)
        if several and not (sweep and value):
            raise InputError(f"{values.shown(key, value)}: give one value, or add -m to sweep.")
        settings[key] = [_convert(key, entry, options) for entry in (value if several else [value])]
    return settings


def _sweeps_axes(key: str, entries: list[str], saved: Collection[str]) -> bool:
    """Whether, in a sweep, a list gives a job for each entry and not a number for each axis."""
    if len(entries) not in (2, 3) or "[" in "".join(map(str, entries)) or SWEPT + key in saved:
        return True
    several = not any(map(_SINCE_AXES.fullmatch, saved))
    listed = ", ".join(map(str, entries))
    warn(
        f"{key}=[{listed}] is read as {'a sweep' if several else 'a value for each axis'}. To "
        f"leave no doubt, write '[{listed}]' in quotes for the axes, or sweep on the command line."
    )
    return several


def _parse(key: str, text: str, sweep: bool, options: Options) -> list[Any]:
    """The values in the text of one key=value word."""
    if key == "tracking.uri" and redact(text) != text:
        return [conceal(unquote(text))]
    text = (
        text.strip() if values.READERS.get(KEYS[key].kind) is values.name else plain(text).strip()
    )
    parts = values.split(text) if sweep else [text]
    for part in parts:
        check_commas(key, part)
    if len(parts) > 1 and any(re.fullmatch(r"0\d+", part) for part in parts):
        raise InputError(f"{key}={text}: this looks like a decimal comma. Write a point instead.")
    if not sweep and group_of(key) and "," in text:
        raise InputError(f"{key}={text}: add -m to sweep over several values.")
    if _SWEEP_FUNCTION.match(text) and not re.match(r"(int|float)\([xyzj]", text):
        if not sweep:
            raise InputError(f"{key}={text}: add -m to sweep over several values.")
        if re.search(r"(glob|interval|tag)\(", text):
            return [Verbatim(text)]
        parts = _expand(key, text)
    return [_convert(key, None if is_null(key, part) else unquote(part), options) for part in parts]


def _expand(key: str, text: str) -> list[str]:
    try:
        sweep = OverridesParser.create().parse_override(f"key={text}")
        check_jobs({key: count_values(sweep)})
        entries = list(sweep.sweep_iterator())
    except HydraException as error:
        raise InputError(f"{key}={text}: {str(error).splitlines()[0]}. Check the sweep.") from None
    # range(0.1, 0.5, 0.1) would give 0.30000000000000004, which no one will search for.
    return [
        f"{entry:.14g}" if isinstance(entry, float) else str(getattr(entry, "text", entry))
        for entry in entries
    ]


def _convert(key: str, value: Any, options: Options) -> Any:
    kind = KEYS[key].kind
    if kind == "data" and value is not None:
        return json.dumps(typed(key, value))  # As text, Hydra neither merges it nor parses it.
    if kind in ("formula", "formulas") and (value := typed(key, value)) is not None:
        return list(map(bracketed, value)) if kind == "formulas" else bracketed(value)
    if "${" in str(value):
        return value if isinstance(value, list) else Verbatim(quoted(value))
    if key in GROUPS and value is not None:
        return values.choose(key, value, options(key))
    value = typed(key, value)
    return conceal(value) if key == "tracking.uri" and value else value


def _exclusive(settings: Settings) -> Settings:
    """Giving field.mode unsets the field.modes of a preset or file, and the other way round."""
    for key, entries in list(settings.items()):
        if entries != [None] and (found := re.fullmatch(r"((?:field|fields\..+)\.mode)(s?)", key)):
            settings.setdefault(found[1] if found[2] else f"{found[1]}s", [None])
    return settings


def _with_implied_groups(settings: Settings) -> Settings:
    """domain.path means domain=file, and so on, unless the group was chosen."""
    used = references(settings)
    implied = {
        KEYS[key].when[0]: [KEYS[key].when[1]]
        for key, entries in settings.items()
        if len(KEYS[key].when) == 2
        and KEYS[key].when[1] != "pde"
        and entries != [None]
        and key not in used
    }
    if any(re.search(r"\.py:\w+$", str(entry)) for entry in settings.get(MODEL, ())):
        implied.setdefault("integrand", ["python"])
    # A field keeps the place at which it was first named, since that decides its variables.
    first = {key: entries for key, entries in implied.items() if head(key) != "fields"}
    return first | settings | (implied | settings)
