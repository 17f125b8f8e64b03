"""Short names that tell series apart."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

_GROUPS = ("fem", "cubature", "theory")
_PROBLEM_GROUPS = ("integrand", "domain", "field", "source", "functional")


def settings_of(run: Mapping[str, Any]) -> dict[str, str]:
    """The choices of a run, other than its problem and method, that can change its numbers."""
    return _parameters(run, _GROUPS)


def definition_of(run: Mapping[str, Any]) -> str:
    """The keys of a run's problem in full, which its label may have cut short."""
    return "; ".join(f"{key}={text}" for key, text in _parameters(run, _PROBLEM_GROUPS).items())


def problem_names(runs: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """A name for each problem id. Namesakes, as when a mesh file was edited, show their ids."""
    names = {run["problem_id"]: _brief(run["problem_label"]) for run in runs}
    return dict(zip(names, _unique(list(names.values()), list(names)), strict=True))


def variant_names(runs: Sequence[Mapping[str, Any]]) -> list[str]:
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
                name + _mention(key, chosen.get(key, "auto"))
                for name, chosen in zip(names, settings, strict=True)
            ]
    return _unique(names, [run["series_id"] for run in runs])


def _parameters(run: Mapping[str, Any], groups: Sequence[str]) -> dict[str, str]:
    keys = [key for key in run if key.split(".")[0] in groups and isinstance(run[key], str)]
    keys.sort(key=lambda key: (groups.index(key.split(".")[0]), key))
    return {key: run[key] for key in keys}


def _brief(label: str) -> str:
    """hat_1d(field.decay=3,source=x) becomes hat_1d(decay=3, source=x)."""
    return re.sub(r"(?<=[(, ])field\.", "", re.sub(r",(?=[\w.]+=(?!=))", ", ", label))


def _mention(key: str, value: str) -> str:
    if value == "auto":
        return ""
    return f", {value}" if key in _GROUPS else f", {key.removeprefix('theory.')}={value}"


def _unique(names: list[str], ids: list[str]) -> list[str]:
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name} #{key[:6]}"
        for name, key in zip(names, ids, strict=True)
    ]
