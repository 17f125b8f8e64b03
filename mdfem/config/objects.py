"""From a config to the arguments of `mdfem.estimate` and `mdfem.plan`."""

import re
from collections.abc import Collection, Sequence
from os.path import expanduser
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from mdfem.api import PLANNED_METHODS
from mdfem.config.model_file import FileModel
from mdfem.config.presets import as_recorded
from mdfem.config.schema import (
    KEYS,
    LIKE,
    MODEL,
    PATHS,
    Config,
    group_of,
    head,
    names_in,
    parts,
    section,
    text_of,
)
from mdfem.config.values import MISSING, shown
from mdfem.cubature.files import read_rule
from mdfem.errors import InputError
from mdfem.fem.model.integrand import Model
from mdfem.integrand.function import Function
from mdfem.integrand.ridge import Ridge
from mdfem.methods.planned.assumptions import Theory
from mdfem.parallel.workers import MAX_WORKERS
from mdfem.problem.boundary import Boundary
from mdfem.problem.functional import Output
from mdfem.problem.problem import Problem
from mdfem.settings import RULES, Budget, Cubature, Samples, Statistics
from mdfem.statistics.request import Request
from mdfem.support.checks import check_count, check_number

_MAX_NAME = 250
_OUTPUT_KEYS = ("epsilon", "rtol", "formula", "quantiles", "above", "unit", "label")
"""Those that belong to an `Output`, and not to its functional."""


def arguments_of(
    config: Config, origin: Path, kind: str, typed: Collection[str] = ()
) -> dict[str, Any]:
    """The keyword arguments for a config, with relative paths taken from `origin`.

    Building them checks every value and file. Only the keys that were `typed` on the command line
    can name code.
    """
    check_run_keys(config)
    config = config | {k: origin / expanduser(config[k]) for k in PATHS if k in config}  # noqa: PTH111
    cubature = _cubature(config)
    budget = Budget(**section(config, "budget"))
    theory = section(config, "theory")
    order = config.get("fem", "auto")
    arguments = {
        "epsilon": config["epsilon"],
        "method": config["method"],
        "order": None if order == "auto" else int(order.removeprefix("p")),
        "cubature": cubature,
        "theory": Theory(**theory) if theory else None,
        "problem": _problem(config, origin, typed),
    }
    if config.get("fem.refine", "auto") != "auto":
        arguments["refine"] = config["fem.refine"]
    if cubature.path is not None:
        read_rule(cubature.path)
    statistics = Statistics(**section(config, "statistics"))
    planned = kind == "plan" or config["method"] in PLANNED_METHODS
    samples, file = Samples(**section(config, "samples")), config["evaluations"]
    request = Request(arguments["problem"], statistics)
    request.refuse_unavailable(config["method"], planned, samples, file)
    if kind == "plan":
        if config["rtol"] is not None:
            raise InputError(f"rtol={config['rtol']:g}: a plan knows no answer. Give only epsilon.")
        return arguments | {"epsilon": as_recorded(config)["epsilon"]}
    passed = {key: config[key] for key in ("rtol", "seed", "workers", "scheduler")}
    passed["evaluations"] = file and origin / expanduser(file)  # noqa: PTH111
    return arguments | passed | {"budget": budget, "statistics": statistics, "samples": samples}


def input_files(arguments: dict[str, Any]) -> dict[str, Sequence[Path]]:
    """By key, every file that a run reads, the named one first."""
    problem = arguments["problem"]
    domain = domain_of(problem)
    files = {"domain.path": domain.files()} if hasattr(domain, "files") else {}
    files |= {MODEL: problem.files} if isinstance(problem, FileModel) else {}
    rule = getattr(arguments["cubature"], "path", None)
    return files | ({"cubature.path": [Path(rule)]} if rule else {})


def domain_of(problem: object) -> Any:
    """That of a problem or a model, or None."""
    if isinstance(problem, Model):
        return problem.arguments["domain"]
    return getattr(problem, "domain", None)


def check_run_keys(config: Config) -> None:
    """The checks that would otherwise come only after a run has been started in the store."""
    for key, value in config.items():
        if value is None and (entry := KEYS[key]).default == MISSING:
            meaning = entry.meaning or KEYS[f"{LIKE[head(key)]}.{parts(key)[-1]}"].meaning
            raise InputError(f"{'='.join(entry.when)}: give {key}. {meaning}.")
    if config["rtol"] is not None:
        check_number("rtol", config["rtol"], above=0, below=1)
    if config["epsilon"] is not None and not (config["rtol"] and config["epsilon"] == 0):
        check_number("epsilon", config["epsilon"], above=0)
    check_count("seed", config["seed"], 0)
    check_count("workers", config["workers"], 1, MAX_WORKERS)
    if (uncertainty := config["reference.uncertainty"]) is not None and (
        uncertainty < 0 or config["reference.value"] is None
    ):
        raise InputError(
            f"reference.uncertainty={uncertainty}: give at least 0, together with reference.value."
        )
    for key in ("name", "tracking.experiment"):
        if config[key] is not None and not 0 < len(config[key]) <= _MAX_NAME:
            raise InputError(f"{key}={config[key][:40]}: give 1 to {_MAX_NAME} characters.")


def builder(group: str, option: str) -> Any:
    """What an option's `# @build` line names. Only the files in conf/ are asked."""
    (target,) = re.findall(r"# @build (\S+)", text_of(f"{group}/{option}"))
    return resolve_name(target)


def _build(config: Config, key: str) -> Any:
    return builder(group_of(key) or key, config[key])(**section(config, key))


def _cubature(config: Config) -> Cubature:
    if config["cubature"] in RULES:
        return Cubature(config["cubature"], **section(config, "cubature"))
    rule = _build(config | {"cubature.replications": None}, "cubature")
    return Cubature(rule, replications=config["cubature.replications"])


def _problem(config: Config, origin: Path, typed: Collection[str]) -> Any:
    if config["integrand"] == "python":
        return _model(config, origin, typed)
    if config["integrand"] == "umbridge":
        return _served(config)
    return _pde(config) if config["integrand"] == "pde" else _build(config, "integrand")


def _model(config: Config, origin: Path, typed: Collection[str]) -> Model:
    if config[MODEL] is None:
        raise InputError(f"integrand=python: give {MODEL}=FILE.py:NAME on the command line.")
    if MODEL not in typed:
        raise InputError(
            f"{shown(MODEL, config[MODEL])}: a config file or a record alone never runs code. If "
            "you trust that file, type this key again on the command line."
        )
    domain = config["domain"] and _build(config, "domain")
    return FileModel(origin, domain=domain, **section(config, "integrand"), **_uncertain(config))


def _served(config: Config) -> Any:
    """A UM-Bridge model, whose laws stand either by name or in the list `integrand.inputs`."""
    keys, uncertain = section(config, "integrand"), _uncertain(config)
    if (named := uncertain["inputs"]) and "inputs" in keys:
        raise InputError("integrand.inputs: inputs.NAME gives laws too. Keep one of the two.")
    keys |= {"inputs": named} if named else {}
    try:
        return builder("integrand", "umbridge")(**keys, correlation=uncertain["correlation"])
    except InputError as error:
        if not named:
            raise
        message = str(error).replace("integrand.inputs", "inputs")
        raise InputError(message.replace(", or a single law for all", ", in its order")) from None


def _pde(config: Config) -> Any:
    if config["domain"] is None:
        raise InputError("domain=null: a PDE needs a domain. Give one, or leave the key out.")
    if config["field"] is None and config["coefficient"] is None:
        raise InputError(
            "coefficient: a problem with inputs, fields or field=null has no default field. Give "
            "a formula for a, such as coefficient=1, or give a field, such as field=sine."
        )
    built = {key: config[key] and _build(config, key) for key in ("domain", "field", "functional")}
    conditions: dict[str, dict[str, str]] = {}
    for key, formula in section(config, "boundary").items():
        part, _, member = key.rpartition(".")
        conditions.setdefault(part, {})[member] = formula
    boundary = {part: Boundary(**members) for part, members in conditions.items()}
    outputs = {name: _output(config, f"outputs.{name}") for name in names_in(config, "outputs")}
    formulas = {key: config[key] for key in ("source", "coefficient")}
    return Problem(boundary=boundary, outputs=outputs, **formulas, **built, **_uncertain(config))


def _uncertain(config: Config) -> dict[str, Any]:
    """The arguments `inputs`, `correlation` and `fields`."""
    pairs = {tuple(key.split(".")): value for key, value in section(config, "correlation").items()}
    fields = {name: _field(config, f"fields.{name}") for name in names_in(config, "fields")}
    return {"inputs": section(config, "inputs"), "correlation": pairs or None, "fields": fields}


def _field(config: Config, key: str) -> Any:
    try:
        return _build(config, key)
    except InputError as error:
        raise InputError(re.sub(r"\bfield(?=[.=])", lambda _: key, str(error))) from None


def _output(config: Config, key: str) -> Any:
    rest = dict(config)
    own = {word: rest.pop(f"{key}.{word}", None) for word in _OUTPUT_KEYS}
    if config[key] == "formula" and own["formula"] is None:
        raise InputError(f"{key}=formula: give {key}.formula, such as 2*functional.")
    return Output(None if config[key] == "formula" else _build(rest, key), **own)


def ridge(function: str, weights: str, measure: Any) -> Any:
    return Function(Ridge(function, weights), measure=measure)
