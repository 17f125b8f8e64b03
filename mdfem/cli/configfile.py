"""A user's YAML file, read as data. Hydra's own reader takes only clean UTF-8, and can run code."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from mdfem.config import values
from mdfem.config.schema import KEYS, PATHS, Config, known, nest, options
from mdfem.config.values import unquote
from mdfem.errors import InputError
from mdfem.text import plain, read_text
from mdfem.tracking.address import redact
from mdfem.tracking.record import CONFIG, FORMAT, Inputs, check_format

MAX_BYTES = 1_000_000
SWEPT = "hydra.sweeper.params."
_HYDRA_KEYS = ("hydra.mode", "hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
_MAX_DEPTH = 6
_LITERAL = re.compile(r"\W*(\w+\W)?(path|uri|experiment|dir)\W?\s*:\s*", re.IGNORECASE)


def read_config(path: str) -> dict[str, Any]:
    """A file's settings under dotted keys. Values are text, lists of text, or None."""
    text = "\n".join(map(_straighten, read_text(path, "config", MAX_BYTES).split("\n")))
    settings: dict[str, Any] = {}
    lines: dict[str, int] = {}
    for key, value, line in _walk(_parse(text, path), path):
        try:
            if key == "format":
                check_format(value, "this config")
                continue
            key = _admit(key, value)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        if key in lines:
            raise InputError(
                f"{path}, line {line}: {key} is a duplicate; it is also set on line {lines[key]}. "
                "Keep one of the two."
            )
        settings[key], lines[key] = value, line
    for key in PATHS:
        if isinstance(settings.get(key), str):
            settings[key] = _find(settings[key], Path(path).expanduser().parent)
    return settings


def write_config(config: Config, inputs: Inputs, folder: Path) -> None:
    """Save a resolved config that names the record's copies of its input files."""
    copies = {key: entries[0]["file"] for key, entries in inputs.items()}
    # All keys are saved, so a preset of the user's own need not be at hand later.
    preset = {} if config["problem"] in options("problem") else {"problem": None}
    tree = {"format": FORMAT} | nest(config | copies | preset)
    text = yaml.safe_dump(tree, allow_unicode=True, sort_keys=False, width=100)
    (folder / CONFIG).write_text(text, encoding="utf-8")


def _straighten(line: str) -> str:
    """Undo a word processor's work, except within paths and names."""
    cut = found.end() if (found := _LITERAL.match(line)) else len(line)
    return (plain(line[:cut]).replace("\t", "  ") + line[cut:]).rstrip().rstrip("\x1a")


def _parse(text: str, path: str) -> MappingNode:
    try:
        documents = [
            node for node in yaml.compose_all(text, yaml.BaseLoader) if node and node.value
        ]
    except RecursionError:
        raise InputError(
            f"{path}: it is nested too deeply. Use plain `key: value` lines."
        ) from None
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: this is not valid YAML "
            f"({problem or str(error).splitlines()[0]}). Write `key: value` on each line, indent "
            "with spaces, and put quotes around a formula that holds a colon or starts with * or [."
        ) from None
    if len(documents) != 1 or not isinstance(documents[0], MappingNode):
        raise InputError(
            f"{path}: it does not hold one set of keys. Write `key: value` on each line, "
            "such as `epsilon: 1e-6`."
        )
    return documents[0]


def _walk(
    node: MappingNode, path: str, above: tuple[str, ...] = ()
) -> Iterator[tuple[str, Any, int]]:
    """Key, value and line of each setting."""
    seen = set()
    for key_node, child in node.value:
        line = key_node.start_mark.line + 1
        place = f"{path}, line {line}"
        if not isinstance(key_node, ScalarNode) or len(above) >= _MAX_DEPTH:
            raise InputError(f"{place}: this is no config key. Use plain `key: value` lines.")
        keys = (*above, key_node.value.strip().lower())
        if isinstance(child, MappingNode):
            if keys in seen or not child.value:
                what = "a duplicate. Merge the two" if child.value else "empty. Leave it out"
                raise InputError(f"{place}: {'.'.join(keys)} is {what}.")
            seen.add(keys)
            yield from _walk(child, path, keys)
        elif keys == ("defaults",) and isinstance(child, SequenceNode):
            for entry in child.value:
                if isinstance(entry, MappingNode):
                    for group, option, at in _walk(entry, path, ("defaults",)):
                        yield re.sub(r"^defaults\.(override +)?/?", "", group), option, at
                elif _value(entry, place) not in ("_self_", "config"):
                    raise InputError(f"{place}: list only `group: option` under defaults.")
        else:
            yield ".".join(keys), _value(child, place), line


def _value(node: Node, place: str, within: bool = False) -> Any:
    if node.tag not in ("tag:yaml.org,2002:str", "tag:yaml.org,2002:seq"):
        raise InputError(f"{place}: a config is data, and takes no tag or mapping here. Remove it.")
    if isinstance(node, ScalarNode):
        if node.style:
            return node.value.strip()
        return None if node.value.lower() in values.NULLS else unquote(node.value)
    if within or not isinstance(node, SequenceNode):
        raise InputError(f"{place}: this is a list of lists. Give a plain list.")
    entries = [_value(entry, place, True) for entry in node.value]
    if node.flow_style and all(entries) and not any(entry.style for entry in node.value):
        return values.split(",".join(entries))  # YAML has cut max(x, y) in two.
    return entries


def _admit(key: str, value: Any) -> str:
    """The key in the schema's spelling. Hydra's other keys can name code, so they stay out."""
    if key.startswith("hydra") and not (key in _HYDRA_KEYS or key.startswith(SWEPT)):
        raise InputError(
            f"{key}: a config file may set only {', '.join(_HYDRA_KEYS)} and {SWEPT[:-1]}. "
            "Give this key on the command line."
        )
    if key not in _HYDRA_KEYS:
        prefix = SWEPT if key.startswith(SWEPT) else ""
        key = prefix + known(key.removeprefix(prefix).lstrip("+"), redact(str(value)))
    calls = re.findall(r"\$\{(?!(?:[\w.]+|now:[-%\w]*|hydra:job\.\w+)\})[^}]*\}?", str(value))
    if calls and not (key in KEYS and KEYS[key].kind in ("formula", "formulas")):
        raise InputError(
            f"{key}: a config file is data, and cannot call {calls[0][:60]}. Write the value out."
        )
    return key


def _find(name: str, folder: Path) -> str:
    """An input file beside the config file, or else in the working folder."""
    for spelling in (name, name.replace("\\", "/")):
        if (folder / spelling).exists():
            return str(folder / spelling)
    return name
