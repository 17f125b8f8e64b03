"""What makes two runs the same, and what a run is called."""

from collections.abc import Collection
from contextlib import suppress
from functools import cache
from typing import Any

from mdfem.config.presets import applicable, preset
from mdfem.config.schema import GROUPS, KEYS, METHOD, PATHS, PROBLEM, Config, head, load, options
from mdfem.tracking.provenance import fingerprint, provenance
from mdfem.tracking.record import Inputs

_BOOKKEEPING = ("tracking.uri", "tracking.experiment", "resume")


def labels_of(config: Config, inputs: Inputs, kind: str) -> dict[str, str]:
    """Fingerprints of the problem, of the series that varies only ε and seed, and of the run."""
    essence = _essence(config, inputs)
    problem_id = _fingerprint(essence, PROBLEM)
    code = provenance()["code"]["id"]
    return {
        "problem_label": _preset_ids().get(problem_id) or _describe(config, essence),
        "problem_id": problem_id,
        "series_id": fingerprint([kind, problem_id, _fingerprint(essence, METHOD)]),
        "code": code,
        "identity": fingerprint(
            [kind, code, {key: v for key, v in essence.items() if key not in _BOOKKEEPING}]
        ),
    }


def reference_of(config: Config, problem_id: str) -> tuple[float | None, float | None]:
    """The user's reference value and uncertainty, or those of a preset that is this problem."""
    if config["reference.value"] is not None:
        return config["reference.value"], config["reference.uncertainty"] or 0.0
    known = load("references").get(_preset_ids().get(problem_id, ""), {})
    return known.get("value"), known.get("uncertainty")


def name_of(config: Config, label: str, swept: Collection[str]) -> str:
    """What a sweep varies comes first, because the MLflow UI shows only the start of a name."""
    chosen = [key for key in ("fem", "cubature", "seed") if config.get(key) != preset()[key]]
    keys = [key for key in ("problem", "method", "epsilon", *KEYS) if key in swept]
    keys += ["problem", "method", "epsilon", *chosen]
    return " ".join(
        label if key == "problem" else _brief(key, config[key])
        for key in dict.fromkeys(keys)
        if key in config and key not in _BOOKKEEPING
    )


def _essence(config: Config, inputs: Inputs) -> Config:
    """The config with files by their content, and without differences of spelling."""
    essence = {}
    for key, value in config.items():
        if key in inputs:
            value = [entry["sha256"] for entry in inputs[key]]
        elif value is not None and KEYS[key].kind == "formula":
            value = _canonical(value)
        elif value is not None and KEYS[key].kind == "formulas":
            value = [_canonical(entry) for entry in value]
        if value is not None:
            essence[key] = value
    if essence.get("field.mean") == (1 if config.get("field.law") == "uniform" else 0):
        del essence["field.mean"]
    return essence


def _canonical(formula: str) -> str | float:
    with suppress(ValueError):
        return float(formula)
    return formula.replace(" ", "").replace("**", "^")


def _fingerprint(essence: Config, heads: Collection[str]) -> str:
    return fingerprint({key: value for key, value in essence.items() if head(key) in heads})


@cache
def _preset_ids() -> dict[str, str]:
    return {
        _fingerprint(_essence(applicable(preset(name)), {}), PROBLEM): name
        for name in options("problem")
    }


def _describe(config: Config, essence: Config) -> str:
    """A problem by how it differs from the preset that it started from."""
    name = config["problem"]
    base = _essence(preset(name), {})
    changes = ",".join(
        _brief(key, value)
        for key, value in config.items()
        if head(key) in PROBLEM
        and essence.get(key) not in (None, base.get(key))
        and value != "file"
    )
    if name and name not in options("problem"):
        return name
    if len(changes) > 60 or "..." in changes:  # What is cut off may be all that differs.
        changes = f"{changes[:54].removesuffix('...')}... {_fingerprint(essence, PROBLEM)[:4]}"
    return f"{name or 'custom'}({changes})"


def _brief(key: str, value: Any) -> str:
    if key in GROUPS and value != "auto":
        return value
    if key == "epsilon":
        digits, _, power = f"{value:.3e}".partition("e")
        return f"eps={float(digits):g}e{int(power)}"
    if key in PATHS:
        return str(value).rpartition("/")[2]
    text = f"{value:g}" if isinstance(value, float) else str(value).replace(" ", "")
    return f"{key}={text if len(text) <= 24 else text[:21] + '...'}"
