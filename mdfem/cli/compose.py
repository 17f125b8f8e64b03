"""Hydra, driven directly: `hydra.main` would print tracebacks and drop the results of a sweep."""

import codecs
import copy
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mdfem.cli.schema import GROUPS, KEYS, flatten
from mdfem.errors import InputError
from mdfem.tracking.provenance import CONF

_composed: dict[tuple[str, ...], DictConfig] = {}
"""Kept outside the loader, which launchers pickle for every job."""


class Loader(ConfigLoaderImpl):
    """Composes once for each choice of groups. Hydra would do so twice for every job of a sweep."""

    def __init__(self, folder: str | None) -> None:
        path = create_config_search_path(str(CONF))
        if folder is not None:
            path.prepend(
                "command-line", f"file://{Path(folder).resolve()}", SearchPathQuery("schema")
            )
        super().__init__(path)
        self._id = uuid.uuid4().hex

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        *more: Any,
        **named: Any,
    ) -> DictConfig:
        """Remembered without `run_mode`, which matters only for overrides that sweep."""
        if (key := (self._id, config_name or "", *overrides)) not in _composed:
            _composed[key] = super().load_configuration(
                config_name, overrides, run_mode, *more, **named
            )
        return copy.deepcopy(_composed[key])

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> Any:
        plain = [word for word in sweep_overrides if _sets_value(word)]
        others = [word for word in sweep_overrides if not _sets_value(word)]
        config = super().load_sweep_config(master_config, others)
        parsed = dict(
            zip(
                sweep_overrides,
                OverridesParser.create().parse_overrides(sweep_overrides),
                strict=True,
            )
        )
        self._apply_overrides_to_config([parsed[word] for word in plain], config)
        task = [word for word in sweep_overrides if not parsed[word].is_hydra_override()]
        config.hydra.overrides.task = task
        style = config.hydra.job.config.override_dirname
        config.hydra.job.override_dirname = get_overrides_dirname(
            [parsed[word] for word in task], style.exclude_keys, style.item_sep, style.kv_sep
        )
        return config


def start_hydra(folder: str | None) -> Hydra:
    """With `folder` for the user's own config groups."""
    if folder is not None and not Path(folder).is_dir():
        raise InputError(f"--config-dir {folder}: there is no such folder. Check the path.")
    version.setbase("1.3")
    return Hydra("mdfem", Loader(folder))


def ignored_files(folder: str) -> Iterator[str]:
    """Warnings about those of a user's group files that Hydra would silently pass over."""
    for path in sorted(Path(folder).glob("*/*.y*ml")):
        if (CONF / path.relative_to(folder)).exists():
            yield f"{path} is ignored, because a built-in file has that name. Rename it."
        elif path.suffix == ".yml":
            yield f"{path} is ignored, because Hydra looks only for .yaml. Rename it."
        elif path.read_bytes().startswith(codecs.BOM_UTF8 + b"#"):
            yield f"{path} has a byte order mark, which hides its @package line. Save it without."


def settings_of(config: DictConfig) -> dict[str, Any]:
    """A composed config under dotted keys, with its interpolations resolved."""
    with hydra_errors():
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        tree = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
    assert isinstance(tree, dict)
    return dict(flatten(tree))


def swept_keys(master: DictConfig) -> list[str]:
    """The keys that take more than one value in a sweep."""
    last = {override.key_or_group: override for override in _sweep_overrides(master)}
    return [key for key, override in last.items() if override.is_sweep_override()]


def jobs_of(hydra: Hydra, master: DictConfig) -> Iterator[DictConfig]:
    """The config of each job of a sweep."""
    (batch,) = BasicSweeper.split_arguments(_sweep_overrides(master, hydra), None)
    return (hydra.config_loader.load_sweep_config(master, words) for words in batch)


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Shorten what Hydra says about a config, and drop its advice to get round the schema."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError) as error:
        text = str(error) or str(error.__context__)
        text = re.split(r"Config search path:|To append to your config|See https|full_key:", text)[
            0
        ]
        raise InputError(f"Hydra cannot compose the config: {' '.join(text.split())}") from None


def group_options(hydra: Hydra, name: str, words: Sequence[str], group: str) -> list[str]:
    """The options of a group on the search path, which `words` may extend."""
    search = [word for word in words if re.match(r"\+*hydra\.searchpath=", word)]
    loader: Any = hydra.config_loader
    if not re.fullmatch(r"\w+(/\w+)*", group):
        return []
    if search or name != "config":
        return loader.get_group_options(group, config_name=name, overrides=search)
    return loader.repository.get_group_options(group)


def _sets_value(word: str) -> bool:
    key = word.partition("=")[0]
    return key in KEYS and key not in GROUPS


def _sweep_overrides(master: DictConfig, hydra: Hydra | None = None) -> list[Override]:
    params = master.hydra.sweeper.get("params") or {}
    words = [*(f"{key}={value}" for key, value in params.items()), *master.hydra.overrides.task]
    return OverridesParser.create(hydra.config_loader if hydra else None).parse_overrides(words)
