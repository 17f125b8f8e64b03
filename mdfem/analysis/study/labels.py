"""The keys in which runs differ, and short names that tell problems and series apart."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from mdfem.config.schema import METHOD, PROBLEM

Run = dict[str, Any]
"""A row of the screened runs."""
Item = TypeVar("Item")

_GROUPS = tuple(group for group in METHOD if group != "method")
_LONGEST_NAME = 70
_NO_CHANGE = re.compile(r"(functional|outputs\.[^.]+)\.(unit|label|quantiles|above)")


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    """The items that share a key, in the order first seen."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def settings_of(run: Run) -> dict[str, str]:
    """The choices of a run, other than its problem and method, that can change its numbers."""
    return _parameters(run, _GROUPS)


def problem_keys(run: Run) -> dict[str, str]:
    """Without those that only say how an output is shown, or which statistics it has."""
    keys = _parameters(run, PROBLEM)
    return {key: text for key, text in keys.items() if not _NO_CHANGE.fullmatch(key)}


def choices_of(run: Run, repeats: bool = True) -> dict[str, str]:
    """The method and its settings; with `repeats`, also what varies within a series."""
    chosen = {"method": run["method"], **settings_of(run)}
    if repeats:
        chosen |= {run["tolerance_key"]: f"{run['tolerance']:g}", "seed": str(run["seed"])}
        chosen |= _parameters(run, ["budget"])
    return chosen


def varied(choices: Iterable[Mapping[str, str]]) -> list[str]:
    """The keys that do not have the same value in all."""
    every = list(choices)
    keys = dict.fromkeys(key for chosen in every for key in chosen)
    return [key for key in keys if len({chosen.get(key) for chosen in every}) > 1]


def definition_of(run: Run) -> str:
    """The keys of a run's problem in full, which its label may have cut short."""
    return "; ".join(f"{key}={text}" for key, text in problem_keys(run).items())


def problem_names(runs: Sequence[Run]) -> dict[str, str]:
    """A name for each problem id.

    Problems that share a `name`, or whose labels were cut short, are named by the keys that they
    differ in. If the names are still equal, as after a mesh file was edited, the ids are added.
    """
    latest = {run["problem_id"]: run for run in runs}
    names = {key: _brief(run["problem_label"]) for key, run in latest.items()}
    unclear, counts = defaultdict(list), Counter(names.values())
    for key, name in names.items():
        if counts[name] > 1 or "..." in name:
            unclear[name.partition("(")[0] if "..." in name else name].append(key)
    for stem, ids in unclear.items():
        keys = [problem_keys(latest[key]) for key in ids]
        telling = varied(keys)
        for key, own in zip(ids, keys, strict=True):
            changes = ",".join(f"{name}={own[name]}" for name in telling if name in own)
            if 0 < len(changes) <= _LONGEST_NAME:
                names[key] = stem + _brief(f"({changes})")
    return dict(zip(names, _unique(list(names.values()), list(names)), strict=True))


def variant_names(runs: Sequence[Run]) -> list[str]:
    """Name the series of one problem, given a run of each, by the settings that they differ in."""
    settings = [settings_of(run) for run in runs]
    names = [run["method"] + (" (plan)" if run["kind"] == "plan" else "") for run in runs]
    for key in dict.fromkeys(key for chosen in settings for key in chosen):
        values = defaultdict(set)
        for name, chosen in zip(names, settings, strict=True):
            values[name].add(chosen.get(key))
        # The element and the rule are short, and matter when methods are compared.
        telling = key in _GROUPS and len({chosen.get(key) for chosen in settings}) > 1
        if telling or any(len(seen) > 1 for seen in values.values()):
            names = [
                ", ".join(filter(None, [name, mention(key, chosen.get(key, "auto"))]))
                for name, chosen in zip(names, settings, strict=True)
            ]
    return _unique(names, [run["series_id"] for run in runs])


def mention(key: str, value: str) -> str:
    """A setting as a legend gives it, or nothing if it is left to the method."""
    if value == "auto":
        return ""
    return value if key in _GROUPS else f"{key.removeprefix('theory.')}={value}"


def _parameters(run: Run, groups: Sequence[str]) -> dict[str, str]:
    keys = [key for key in run if key.split(".")[0] in groups and isinstance(run[key], str)]
    keys.sort(key=lambda key: (groups.index(key.split(".")[0]), key))
    return {key: run[key] for key in keys}


def _brief(label: str) -> str:
    """hat_1d(field.decay=3,source=x) becomes hat_1d(decay=3, source=x)."""
    return re.sub(r"(?<=[(, ])field\.", "", re.sub(r",(?=[\w.]+=(?!=))", ", ", label))


def _unique(names: list[str], ids: list[str]) -> list[str]:
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name} #{key[:6]}"
        for name, key in zip(names, ids, strict=True)
    ]
