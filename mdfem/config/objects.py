"""From a config to the arguments of `mdfem.estimate` and `mdfem.plan`."""

import re
from collections.abc import Sequence
from os.path import expanduser
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import mdfem
from mdfem.checks import check_count, check_number
from mdfem.config.schema import KEYS, PATHS, Config, section, text_of
from mdfem.config.values import MISSING
from mdfem.cubature.files import read_rule
from mdfem.errors import InputError
from mdfem.integrand.ridge import Ridge
from mdfem.parallel.workers import MAX_WORKERS

_MAX_NAME = 250


def arguments_of(config: Config, origin: Path, kind: str) -> dict[str, Any]:
    """Building them checks every value and file. Relative paths start from `origin`."""
    _check_plumbing(config)
    config = config | {k: origin / expanduser(config[k]) for k in PATHS if k in config}  # noqa: PTH111
    cubature = mdfem.Cubature(config["cubature"], **section(config, "cubature"))
    budget = mdfem.Budget(**section(config, "budget"))
    theory = section(config, "theory")
    order = config.get("fem", "auto")
    arguments = {
        "epsilon": config["epsilon"],
        "method": config["method"],
        "order": None if order == "auto" else int(order.removeprefix("p")),
        "cubature": cubature,
        "theory": mdfem.Theory(**theory) if theory else None,
        "problem": _pde(config) if config["integrand"] == "pde" else _build(config, "integrand"),
    }
    if cubature.path is not None:
        read_rule(cubature.path)
    if kind == "plan":
        return arguments
    return arguments | {"budget": budget} | {k: config[k] for k in ("seed", "workers", "scheduler")}


def input_files(arguments: dict[str, Any]) -> dict[str, Sequence[Path]]:
    """By key, every file that a run reads, the named one first."""
    domain: Any = getattr(arguments["problem"], "domain", None)
    files = {"domain.path": domain.files()} if hasattr(domain, "files") else {}
    return files | ({"cubature.path": [rule]} if (rule := arguments["cubature"].path) else {})


def _check_plumbing(config: Config) -> None:
    """The checks that would otherwise come only after a run has been started in the store."""
    for key, entry in KEYS.items():
        if entry.default == MISSING and config.get(key, MISSING) is None:
            raise InputError(f"{'='.join(entry.when)}: give {key}. {entry.meaning}.")
    check_number("epsilon", config["epsilon"], above=0)
    check_count("seed", config["seed"], 0)
    check_count("workers", config["workers"], 1, MAX_WORKERS)
    if (uncertainty := config["reference.uncertainty"]) is not None and (
        uncertainty < 0 or config["reference.value"] is None
    ):
        raise InputError(
            f"reference.uncertainty={uncertainty}: give at least 0, together with reference.value."
        )
    if not 0 < len(name := config["tracking.experiment"]) <= _MAX_NAME:
        raise InputError(f"tracking.experiment={name[:40]}: give 1 to {_MAX_NAME} characters.")


def _build(config: Config, group: str) -> Any:
    """The object that an option's `# @build` line names. Only the files in conf/ are asked."""
    (target,) = re.findall(r"# @build (\S+)", text_of(f"{group}/{config[group]}"))
    return resolve_name(target)(**section(config, group))


def _pde(config: Config) -> Any:
    parts = {group: _build(config, group) for group in ("domain", "field", "functional")}
    return mdfem.Problem(source=config["source"], **parts)


def ridge(function: str, weights: str, measure: Any) -> Any:
    return mdfem.Function(Ridge(function, weights), measure=measure)
