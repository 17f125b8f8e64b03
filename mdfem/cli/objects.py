"""From a config to the arguments of `mdfem.estimate` and `mdfem.plan`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mdfem
from mdfem.checks import check_count, check_number
from mdfem.cli.schema import PATHS, Config, section
from mdfem.errors import InputError

_DOMAINS = {"interval": "Interval", "square": "Square", "cube": "Cube", "lshape": "LShape"}
_MAX_NAME = 250


def arguments_of(config: Config, origin: Path, kind: str) -> dict[str, Any]:
    """Building them checks every value and file. Relative paths start from `origin`."""
    _check_plumbing(config)
    config = config | {key: _path(config, key, origin) for key in PATHS if key in config}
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
        "problem": _pde(config) if config["integrand"] == "pde" else _ridge(config),
    }
    if cubature.path is not None:
        from mdfem.cubature.files import read_rule

        read_rule(cubature.path)
    if kind == "plan":
        return arguments
    return arguments | {"budget": budget} | {k: config[k] for k in ("seed", "workers", "scheduler")}


def input_files(arguments: dict[str, Any]) -> dict[str, Sequence[Path]]:
    """By key, every file that a run reads, the named one first."""
    files: dict[str, Sequence[Path]] = {}
    domain: Any = getattr(arguments["problem"], "domain", None)
    if hasattr(domain, "files"):
        files["domain.path"] = domain.files()
    if arguments["cubature"].path is not None:
        files["cubature.path"] = [arguments["cubature"].path]
    return files


def _check_plumbing(config: Config) -> None:
    """The checks that would otherwise come only after a run has been started in the store."""
    from mdfem.parallel.workers import MAX_WORKERS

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


def _path(config: Config, key: str, origin: Path) -> Path:
    if config[key] is None:
        raise InputError(f"{key.partition('.')[0]}=file: name the file with {key}=PATH.")
    try:
        return origin / Path(config[key]).expanduser()
    except RuntimeError:  # ~name, with no such user.
        return origin / config[key]


def _pde(config: Config) -> Any:
    if config["domain"] == "file":
        domain = mdfem.MeshFile(config["domain.path"])
    else:
        domain = getattr(mdfem, _DOMAINS[config["domain"]])()
    field = getattr(mdfem, f"{config['field'].title()}Field")(**section(config, "field"))
    functional: mdfem.Integral | mdfem.PointValue
    if config["functional"] == "integral":
        functional = mdfem.Integral(config["functional.weight"])
    elif config["functional.at"] is None:
        raise InputError("functional=point: name the point, as in functional.at=[0.5,0.5].")
    else:
        functional = mdfem.PointValue(config["functional.at"])
    return mdfem.Problem(domain, field, config["source"], functional)


def _ridge(config: Config) -> Any:
    from mdfem.integrand.ridge import Ridge

    ridge = Ridge(config["integrand.function"], config["integrand.weights"])
    return mdfem.Function(ridge, measure=config["integrand.measure"])
