"""Hydra, driven directly. This is the one module that uses its private parts.

`hydra.main` has no way to check a config before a sweep starts, and composes every job twice,
which takes longer than most runs. pyproject.toml holds Hydra below 1.4 for that reason.
"""

import codecs
import copy
import itertools
import os
import re
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra import initialize_config_dir
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from mdfem.cli.composition.grammar import check_jobs, count_values, decoded, references
from mdfem.cli.exits import JobError, warn
from mdfem.config import presets
from mdfem.config.schema import (
    GROUPS,
    KEYS,
    OPTIONAL,
    Config,
    flatten,
    group_of,
    head,
    options,
    parts,
    template,
)
from mdfem.errors import InputError, is_full
from mdfem.settings import DEFAULT_EPSILON
from mdfem.tracking.provenance import CONF

Hydra = Any
"""The object behind `hydra.main`."""

_EXPERIMENT = "tracking.experiment"
_composed: dict[tuple[str, ...], DictConfig] = {}
"""Kept outside the loader, which launchers pickle for every job."""


class Loader(ConfigLoaderImpl):
    """Composes once for each choice of groups, and then sets our keys, which never need a +."""

    def __init__(self, path: ConfigSearchPath) -> None:
        super().__init__(path)
        self._id = uuid.uuid4().hex

    def load_configuration(
        self, config_name: str | None, overrides: list[str], *more: Any, **named: Any
    ) -> DictConfig:
        parsed = OverridesParser.create().parse_overrides(overrides)
        others = [str(o.input_line) for o in parsed if not _sets_value(o)]
        if (key := (self._id, config_name or "", *others)) not in _composed:
            _composed[key] = super().load_configuration(config_name, others, *more, **named)
            # This fixes ${now:…}, so that all copies agree on the folder of the sweep.
            OmegaConf.select(_composed[key], "hydra.sweep.dir", throw_on_resolution_failure=False)
        config = copy.deepcopy(_composed[key])
        _keep_choices(config, {o.key_or_group for o in parsed if not o.is_sweep_override()})
        if OmegaConf.select(config, _EXPERIMENT, throw_on_resolution_failure=False) == "mdfem":
            _set(config, _EXPERIMENT, os.environ.get("MLFLOW_EXPERIMENT_NAME") or "mdfem")
        for override in parsed:
            if _sets_value(override) and not override.is_sweep_override():
                _set(config, decoded(override.key_or_group), override.value())
        for group in presets.unwanted_defaults(settings_of(config, resolve=False)):
            if group not in {head(override.key_or_group) for override in parsed}:
                chosen = self.compute_defaults_list(config_name, others, RunMode.MULTIRUN)
                if group not in chosen.overrides.override_choices:
                    _set(config, group, None)
        if used := KEYS.keys() & references(overrides):  # They may belong to another option.
            for absent in used - settings_of(config, resolve=False).keys():
                _set(config, absent, KEYS[absent].default)
        if "epsilon" in used and not _is_set(config, "epsilon"):
            _set(config, "epsilon", 0.0 if _is_set(config, "rtol") else DEFAULT_EPSILON)
        task = [override for override in parsed if not override.is_hydra_override()]
        config.hydra.overrides.task = [override.input_line for override in task]
        style = config.hydra.job.config.override_dirname
        config.hydra.job.override_dirname = get_overrides_dirname(task, **style)
        return config


class CarryOn(Callback):
    """Keeps a failed job from ending Hydra's own sweeper, once other callbacks have seen it fail.

    The exception becomes the job's return value. A sweeper plugin deals with failures itself.
    """

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **_: Any) -> None:
        in_sweep = not OmegaConf.is_missing(config.hydra.job, "num")
        basic = config.hydra.sweeper._target_.endswith(".BasicSweeper")
        if not in_sweep or (basic and isinstance(job_return._return_value, JobError)):
            job_return.status = JobStatus.COMPLETED


def start_hydra(before: str | None, after: str | None) -> Hydra:
    """With the folders of --config-path and --config-dir before and after the built-in one."""
    with initialize_config_dir(str(CONF), "mdfem", version_base="1.3"):
        hydra: Hydra = GlobalHydra.instance().hydra
    path = hydra.config_loader.get_search_path()
    for flag, folder, anchor in (("config-path", before, "main"), ("config-dir", after, "schema")):
        if folder is not None:
            if not Path(folder).is_dir():
                raise InputError(f"--{flag} {folder}: there is no such folder. Check the path.")
            path.prepend(flag, f"file://{Path(folder).resolve()}", SearchPathQuery(anchor))
    for warning in _ignored_files(after) if after else ():
        warn(warning)
    hydra.config_loader = Loader(path)
    return hydra


def _ignored_files(folder: str) -> Iterator[str]:
    """Warnings about those of a user's group files that Hydra would silently pass over."""
    for path in sorted(Path(folder).glob("*/*.y*ml")):
        if (CONF / path.relative_to(folder)).exists():
            yield f"{path} is ignored, because a built-in file has that name. Rename it."
        elif path.suffix == ".yml":
            yield f"{path} is ignored, because Hydra looks only for .yaml. Rename it."
        elif path.read_bytes().startswith(codecs.BOM_UTF8 + b"#"):
            yield f"{path} has a byte order mark, which hides its @package line. Save it without."


def settings_of(config: DictConfig, resolve: bool = True) -> dict[str, Any]:
    """A composed config under dotted keys."""
    with hydra_errors():
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        tree = OmegaConf.to_container(own, resolve=resolve)
    assert isinstance(tree, dict)
    return dict(flatten(tree))


def config_of(job: DictConfig, varied: Collection[str]) -> Config:
    """The typed keys that apply to a job."""
    return presets.resolve(settings_of(job), varied, warn, references(settings_of(job, False)))


def words_of(config: DictConfig) -> list[str]:
    """The overrides that made a config, with their interpolations as typed."""
    return list(map(str, OmegaConf.to_container(config.hydra.overrides.task) or ()))


def swept_keys(master: DictConfig) -> list[str]:
    """The keys that take more than one value in a sweep."""
    return [key for key, override in _overrides(master).items() if override.is_sweep_override()]


def check_size(hydra: Hydra, name: str, words: Sequence[str], listed: Mapping[str, int]) -> None:
    """Refuse a sweep of too many jobs. A sweeper plugin chooses its own number of them.

    The keys whose values are `listed` have been counted. Hydra would take long to parse them.
    """
    rest = [word for word in words if decoded(word.partition("=")[0]) not in listed]
    master = hydra.compose_config(name, rest, RunMode.MULTIRUN)
    if master.hydra.sweeper._target_.endswith(".BasicSweeper"):
        check_jobs(_counts(_overrides(master, hydra)) | dict(listed))


def dated_depth(master: DictConfig) -> int:
    """How many of the last parts of hydra.sweep.dir change with the time of the command."""
    tree: Any = OmegaConf.to_container(master.hydra.sweep)
    dated = re.search(r"\$\{now:.*", str(tree["dir"]))
    return len(Path(dated[0]).parts) if dated else 0


def jobs_of(hydra: Hydra, master: DictConfig) -> Iterator[DictConfig]:
    """The config of each job of a sweep."""
    check_jobs(_counts(overrides := _overrides(master, hydra)))
    axes = [
        [f"{o.get_key_element()}={value}" for value in o.sweep_string_iterator()]
        if o.is_discrete_sweep()
        else [str(o.input_line)]
        for o in overrides.values()
    ]
    for number, words in enumerate(itertools.product(*axes)):
        job = hydra.config_loader.load_sweep_config(master, list(words))
        job.hydra.job.num = number
        HydraConfig.instance().set_config(job)
        yield job


@contextmanager
def hydra_errors(folder_key: str | None = None) -> Iterator[None]:
    """Shorten what Hydra says about a config, and drop its advice to get round the schema."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError) as error:
        advice = r"Config search path:|To append to your config|See https|full_key:"
        text = re.split(advice, str(error) or str(error.__context__))[0]
        raise InputError(f"Hydra cannot compose the config: {' '.join(text.split())}") from None
    except OSError as error:
        if folder_key is None or is_full(error):
            raise
        raise InputError(
            f"{folder_key}={error.filename}: cannot be written ({error.strerror}). "
            "Give a folder that you can write to."
        ) from None


def group_options(hydra: Hydra, name: str, words: Sequence[str], group: str) -> list[str]:
    """The options of a group on the search path, which `words` may extend."""
    search = [word for word in words if re.match(r"\+*hydra\.searchpath=", word)]
    if not re.fullmatch(r"\w+(/\w+)*", group):
        return []
    return hydra.config_loader.get_group_options(group, config_name=name, overrides=search)


def _counts(overrides: Mapping[str, Override]) -> dict[str, int]:
    return {key: count_values(o) for key, o in overrides.items() if o.is_discrete_sweep()}


def _sets_value(override: Override) -> bool:
    """Whether it is one of our keys that chooses no file. Hydra's groups cannot be set to null."""
    if (key := override.key_or_group) in OPTIONAL:
        return not override.is_sweep_override() and override.value() is None
    return template(key) in KEYS and key not in GROUPS


def _keep_choices(config: DictConfig, typed: set[str]) -> None:
    """A user's file is merged after the groups, and must not undo the command line's choice.

    Nor may `fem: {refine: local}` there take the place of the option's name.
    """
    for group in GROUPS:
        if (option := config.hydra.runtime.choices.get(group)) in options(group):
            node = config.get(group)
            name = node.get("name") if isinstance(node, DictConfig) else node
            if name != option and (name is None or group in typed):
                _set(config, group, option)


def _is_set(config: DictConfig, key: str) -> bool:
    return OmegaConf.is_interpolation(config, key) or config.get(key) is not None


def _set(config: DictConfig, key: str, value: Any) -> None:
    """An option that gains a key, as fem=p2 does with fem.refine, becomes its `name`."""
    *path, last = [*parts(key), "name"] if group_of(key) else parts(key)
    node = config
    with open_dict(config):
        for part in path:
            if not isinstance(option := node.get(part), DictConfig):
                node[part] = {} if option is None else {"name": option}
            node = node[part]
        node[last] = value


def _overrides(master: DictConfig, hydra: Hydra | None = None) -> dict[str, Override]:
    params = master.hydra.sweeper.get("params") or {}
    words = [*(f"{key}={value}" for key, value in params.items()), *words_of(master)]
    parser = OverridesParser.create(hydra.config_loader if hydra else None)
    return {decoded(o.key_or_group): o for o in parser.parse_overrides(words)}
