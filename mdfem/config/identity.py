"""What makes two runs the same, and what a run is called."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache
from pathlib import PurePath
from typing import Any

from mdfem.config.presets import applicable, preset
from mdfem.config.schema import (
    GROUPS,
    KEYS,
    METHOD,
    MODEL,
    PATHS,
    PROBLEM,
    Config,
    head,
    is_for_display,
    load,
    names_in,
    options,
    parts,
    template,
)
from mdfem.tracking.formats import where_only_parts
from mdfem.tracking.provenance import fingerprint, provenance
from mdfem.tracking.record import Inputs

CODE = "python:"
"""The prefix of a config value that stands for Python code, by its name and hash."""
_BOOKKEEPING = ("tracking.uri", "tracking.experiment", "resume")
RESOURCES = ("budget", "workers", "scheduler", "evaluations")
"""The keys that begin so say what a run may use, and not what it is asked for."""
_FIRST_RELEASE_KEYS = re.compile(
    r"\w+|(budget|theory)\.\w+|integrand\.(function|weights|measure)|functional\.weight"
    r"|field\.(law|amplitude|decay|variance|length|smoothness|truncated)"
)
"""The first release's fingerprints hold these at their defaults too. Any other key counts only
where it differs from its default, so that adding one changes no fingerprint."""
_DEFAULT_PRESET = "sine_1d"
_LONGEST_CHANGES = 40
_NAMES_IN_LABEL = 3


def labels_of(config: Config, inputs: Inputs, kind: str) -> dict[str, str]:
    """Fingerprints of the problem, of the series that varies only ε and seed, and of the run."""
    normal = _normalised(config, inputs)
    # With no refinement, the elements are part of what is asked.
    asked = (*PROBLEM, "fem") if config.get("fem.refine") == "none" else PROBLEM
    problem_id = _fingerprint(normal, asked)
    label = config["name"] or _preset_ids().get(problem_id) or _describe(config, normal, asked)
    code = provenance()["code"]["id"]
    return {
        "problem_label": label,
        "problem_id": problem_id,
        "series_id": fingerprint([kind, problem_id, _fingerprint(normal, METHOD)]),
        "code": code,
        "identity": fingerprint(
            [kind, code, {key: v for key, v in normal.items() if key not in _BOOKKEEPING}]
        ),
    }


def request_of(labels: Mapping[str, str], config: Config, swept: Collection[str]) -> str:
    """A fingerprint of what a run was asked for. A converged run answers any job with the same.

    Budgets and workers do not count, unless a sweep varies them in order to compare. It needs only
    what the records of every format hold.
    """
    free = [key for key in config if head(key) in RESOURCES and key not in swept]
    rest = {
        key: value
        for key, value in config.items()
        if not _is_among(key, (*PROBLEM, *METHOD)) and key not in (*_BOOKKEEPING, *free)
        if value is not None and not is_later_default(key, value)
    }
    return fingerprint([labels["series_id"], labels["code"], rest])


def reference_of(config: Config, problem_id: str) -> tuple[float | None, float | None]:
    """The user's reference value and uncertainty, or those of a preset that is this problem."""
    if config["reference.value"] is not None:
        return config["reference.value"], config["reference.uncertainty"] or 0.0
    known = load("references").get(_preset_ids().get(problem_id, ""), {})
    return known.get("value"), known.get("uncertainty")


def name_of(config: Config, label: str, swept: Collection[str]) -> str:
    """A run's name. What a sweep varies comes first, since MLflow's UI shows only the start."""
    tolerances = [key for key in ("epsilon", "rtol") if config[key] is not None]
    chosen = [key for key in ("fem", "cubature", "seed") if config.get(key) != preset()[key]]
    keys = [key for key in ("problem", "method", "epsilon", *config) if key in swept]
    keys += ["problem", "method", *tolerances, *chosen]
    return " ".join(
        label if key == "problem" else _brief(key, config[key])
        for key in dict.fromkeys(keys)
        if key in config and key not in (*_BOOKKEEPING, "name")
    )


def holds_code(config: Config) -> bool:
    """Whether only the program that made a config can repeat its run."""
    asked = [value for key, value in config.items() if head(key) in (*PROBLEM, *METHOD)]
    return re.search(rf"{CODE}\S+#\w{{12}}", str(asked)) is not None


def is_later_default(key: str, value: Any) -> bool:
    """Whether a key came after the first release, and `value` is its default."""
    key = template(key) if head(key) == "fields" else key
    return key in KEYS and not _FIRST_RELEASE_KEYS.fullmatch(key) and value == KEYS[key].default


def orders_of(config: Config) -> Config:
    """The names of several inputs or fields, whose order decides which variables they take."""
    names = {f"{group}.(order)": names_in(config, group) for group in ("inputs", "fields")}
    return {key: listed for key, listed in names.items() if len(listed) > 1}


def _normalised(config: Config, inputs: Inputs) -> Config:
    """The config with files by their content, and without differences of spelling."""
    normal = {}
    for key, value in config.items():
        if key in inputs:
            value = [entry["sha256"] for entry in inputs[key]]
            value += [config[key].rpartition(":")[2]] if key == MODEL else []
        elif value is not None and KEYS[key].kind in ("formula", "law"):
            value = _canonical(value)
        elif value is not None and KEYS[key].kind == "formulas":
            value = [_canonical(entry) for entry in value]
        if value is not None and not is_later_default(key, config[key]):
            pair = head(key) == "correlation"
            normal[".".join([head(key), *sorted(parts(key)[1:])]) if pair else key] = value
    for key in ("field", *(f"fields.{name}" for name in names_in(config, "fields"))):
        if normal.get(f"{key}.mean") == (1 if config.get(f"{key}.law") == "uniform" else 0):
            del normal[f"{key}.mean"]
    normal |= orders_of(config)
    # Up to format 2 these keys stood for another problem, whose runs must stay apart in a report.
    return normal | {f"{part}.only_measures": True for part in where_only_parts(config)}


def _canonical(formula: str) -> str | float:
    with suppress(ValueError):
        return float(formula)
    return formula.replace(" ", "").replace("**", "^")


def _fingerprint(normal: Config, heads: Collection[str]) -> str:
    return fingerprint({key: value for key, value in normal.items() if _is_among(key, heads)})


def _is_among(key: str, heads: Collection[str]) -> bool:
    """Whether a key begins with one of `heads`, and says more than how an output is shown."""
    return head(key) in heads and not is_for_display(key)


@cache
def _preset_ids() -> dict[str, str]:
    return {
        _fingerprint(_normalised(applicable(preset(name)), {}), PROBLEM): name
        for name in options("problem")
    }


def _describe(config: Config, normal: Config, asked: Collection[str]) -> str:
    """A problem by how it differs from its preset, or else by its kind and its fingerprint."""
    name = config["problem"]
    if name and name not in options("problem"):
        return name
    if config["integrand"] == "function":
        function, _, digest = config["integrand.function"].removeprefix(CODE).partition("#")
        return f"{function}-{digest[:4]}"
    if config["integrand"] == "umbridge":
        return f"{config[MODEL] or 'umbridge'}-{_fingerprint(normal, asked)[:4]}"
    if config["integrand"] == "python":
        function = config[MODEL].rpartition(":")[2].partition("#")[0]
        return f"{function}-{_fingerprint(normal, asked)[:4]}"
    base = _normalised(preset(name), {})
    changed = [
        k for k in config if _is_among(k, asked) and normal.get(k) not in (None, base.get(k))
    ]
    changes = ",".join(_brief(key, config[key]) for key in changed if config[key] != "file")
    short = 0 < len(changes) <= _LONGEST_CHANGES and "..." not in changes
    short &= config.get("field", "") is not None  # Every preset's coefficient is a field.
    if short and (name or not set(changed) & set(GROUPS)):
        return f"{name or _DEFAULT_PRESET}({changes})"
    keys = ("integrand", "domain", "domain.path", "field.law", "field", "functional")
    words = [PurePath(str(config[key])).stem[:24] for key in keys if config.get(key)]
    words = [word for word in words if word not in ("pde", "file", "uniform", "integral")]
    words += [*names_in(config, "inputs"), *names_in(config, "fields")][:_NAMES_IN_LABEL]
    mark = [_fingerprint(normal, asked)[:4]] if name or set(changed) - set(keys) else []
    return "-".join([*([name] if name else words), *mark])


def _brief(key: str, value: Any) -> str:
    if key in GROUPS and value not in ("auto", None):
        return value
    if key in ("epsilon", "rtol") and value:
        digits, _, power = f"{value:.3e}".partition("e")
        return f"{'eps' if key == 'epsilon' else key}={float(digits):g}e{int(power)}"
    if key in PATHS:
        return str(value).rpartition("/")[2]
    text = f"{value:g}" if isinstance(value, float) else str(value).replace(" ", "")
    return f"{key}={text if len(text) <= 24 else text[:21] + '...'}"
