"""A user's YAML file, read as data. Hydra's own reader takes only clean UTF-8, and can run code."""

import re
from collections.abc import Iterator
from pathlib import Path
from textwrap import dedent
from typing import Any, TypeGuard

import yaml
from yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from mdfem.cli.exits import warn
from mdfem.config import values
from mdfem.config.schema import KEYS, NAMED, PATHS, head, holds_data, is_null, known
from mdfem.config.values import unquote
from mdfem.errors import InputError
from mdfem.support.text import plain, read_text
from mdfem.tracking.address import redact
from mdfem.tracking.formats import FORMAT, check_format
from mdfem.tracking.record import CONFIG

MAX_BYTES = 1_000_000
SWEPT = "hydra.sweeper.params."
_HYDRA_KEYS = ("hydra.mode", "hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
_MAX_DEPTH = 6
_LITERAL = re.compile(r"\W*(\w+\W)?(path|uri|experiment|dir)\W?\s*:\s*", re.IGNORECASE)


def read_config(path: str) -> tuple[dict[str, Any], int]:
    """A file's settings under dotted keys, and its format. Values are text, lists of text, or None.

    A file that names no format has today's, unless it is Hydra's copy in the folder of a run.
    """
    text = "\n".join(map(_straighten, read_text(path, "config", MAX_BYTES).split("\n")))
    guessed = _lacks_encoding(Path(path).expanduser().read_bytes())
    settings: dict[str, Any] = {}
    lines: dict[str, int] = {}
    folder, version = Path(path).expanduser().absolute().parent, FORMAT
    if folder.name == ".hydra" and (folder.parent / CONFIG).is_file():
        _, version = read_config(str(folder.parent / CONFIG))
    for key, node, line in _walk(_parse(text, path), path):
        try:
            if key == "format":
                version = check_format(_value(node, "name"), "this config")
                continue
            key, value = _admit(key, node, line)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        if key in lines:
            raise InputError(
                f"{path}, line {line}: {key} is a duplicate; it is also set on line {lines[key]}. "
                "Keep one of the two."
            )
        settings[key], lines[key] = value, line
        if guessed and not str(value).isascii():
            warn(
                f"{path}, line {line}: the file is not UTF-8, and Windows-1252 gives "
                f"{values.shown(key, value)}. If that is wrong, save the file as UTF-8."
            )
    for key in PATHS:
        if isinstance(settings.get(key), str):
            settings[key] = _find(settings[key], Path(path).expanduser().parent)
    return settings, version


def check_calls(key: str, text: str) -> None:
    """Refuse an interpolation that asks for more than a key, the time, or a job's number."""
    if call := re.search(r"\$\{(?!(?:[\w.]+|now:[-%\w]*|hydra:job\.\w+)\})[^}]*\}?", text):
        raise InputError(
            f"{key}: a config file is data, and cannot call {call[0][:60]}. Write the value out."
        )


def check_commas(key: str, text: str) -> None:
    """Warn where a list of formulas may have been cut at a decimal comma."""
    if KEYS[key].kind == "formulas" and text.startswith("["):
        outside = re.sub(r"\((?:[^()]|\([^()]*\))*\)|'[^']*'|\"[^\"]*\"", "()", text)
        if found := re.search(r"(?<![\w.])\d+,\d+(?![\d.])", outside):
            warn(
                f"{values.shown(key, text)}: {found[0]} is read as two entries. If that is a "
                f"decimal comma, write {found[0].replace(',', '.')}; if not, put a space after it."
            )


def _lacks_encoding(data: bytes) -> bool:
    """Whether a file is neither UTF-8 nor, as its zero bytes would show, UTF-16 or UTF-32."""
    return b"\0" not in data and data.decode(errors="ignore").encode() != data


def _straighten(line: str) -> str:
    """A line with plain quotes, dashes and spaces, except within paths and names."""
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
        for place in filter(None, (getattr(error, "context_mark", None), mark)):
            if re.match(r" *-[^\s-]", row := "".join(text.split("\n")[place.line :][:1])):
                raise InputError(f"{path}, line {place.line + 1}: {_no_space(row)}") from None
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
) -> Iterator[tuple[str, Node, int]]:
    """Key, node and line of each setting."""
    seen = set()
    for key_node, child in _entries(node):
        line = key_node.start_mark.line + 1
        place = f"{path}, line {line}"
        if not isinstance(key_node, ScalarNode) or len(above) >= _MAX_DEPTH:
            raise InputError(f"{place}: this is no config key. Use plain `key: value` lines.")
        keys = (*above, key_node.value.strip())
        if head(keys[0].lower()) not in NAMED:
            keys = tuple(map(str.lower, keys))
        if isinstance(child, MappingNode) and not holds_data(".".join(keys)):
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
                elif entry.value not in ("_self_", "config"):
                    raise InputError(f"{place}: list only `group: option` under defaults.")
        else:
            yield ".".join(keys), child, line


def _entries(mapping: MappingNode) -> list[tuple[Node, Node]]:
    """Its keys and values. YAML cuts {k: uniform(1,2)} at the comma, and that is undone here."""
    entries: list[tuple[Node, Node]] = []
    for key, child in mapping.value:
        last = entries[-1][1] if entries and mapping.flow_style else None
        if _is_unclosed(last) and _is_bare(key) and _is_bare(child) and not child.value:
            joined = ScalarNode(
                last.tag, f"{last.value},{key.value}", last.start_mark, key.end_mark
            )
            entries[-1] = entries[-1][0], joined
        else:
            entries.append((key, child))
    return entries


def _is_unclosed(node: Node | None) -> TypeGuard[ScalarNode]:
    return _is_bare(node) and node.value.count("(") > node.value.count(")")


def _is_bare(node: Node | None) -> TypeGuard[ScalarNode]:
    return isinstance(node, ScalarNode) and not node.style


def _admit(key: str, node: Node, line: int) -> tuple[str, Any]:
    """The key in the schema's spelling, and its value. Hydra's other keys can name code."""
    if key.startswith("hydra") and not (key in _HYDRA_KEYS or key.startswith(SWEPT)):
        raise InputError(
            f"{key}: a config file may set only {', '.join(_HYDRA_KEYS)} and {SWEPT[:-1]}. "
            "Give this key on the command line."
        )
    if key in _HYDRA_KEYS:
        value = _value(node, "name")
    else:
        own = known(key.removeprefix(SWEPT).lstrip("+"), redact(" ".join(_source(node).split())))
        key = SWEPT + own if key.startswith(SWEPT) else own
        _check_dashes(own, node, line)
        whole = holds_data(own) and not isinstance(node, ScalarNode)
        indented = " " * node.start_mark.column + _source(node)
        value = dedent(indented) if whole else _value(node, own)
    check_calls(key, str(value))
    return key, value


def _value(node: Node, key: str, within: bool = False) -> Any:
    if node.tag not in ("tag:yaml.org,2002:str", "tag:yaml.org,2002:seq"):
        raise InputError("a config is data, and takes no tag or mapping here. Remove it.")
    if isinstance(node, ScalarNode):
        if node.style:
            return node.value.strip()
        return None if is_null(key, node.value) else unquote(node.value)
    if within or not isinstance(node, SequenceNode):
        raise InputError("this is a list of lists. Give a plain list, or put quotes around each.")
    entries = [_value(entry, key, True) for entry in node.value]
    if node.flow_style:
        check_commas(key, _source(node))
    if node.flow_style and all(entries) and not any(entry.style for entry in node.value):
        return values.split(",".join(entries))  # YAML has cut max(x, y) in two.
    return entries


def _check_dashes(key: str, node: Node, line: int) -> None:
    """YAML joins the lines of a list whose dashes lack their space into one formula."""
    if isinstance(node, ScalarNode) and not node.style and node.start_mark.line >= line:
        rows = [row.strip() for row in _source(node).split("\n") if row.strip()]
        dashes = [row.startswith("-") for row in rows]
        is_list = KEYS[key].kind in ("formulas", "numbers", "names", "by_axis")
        if rows and dashes[0] and (is_list or (len(rows) > 1 and all(dashes))):
            raise InputError(f"{key}: {_no_space(rows[0])}")


def _no_space(row: str) -> str:
    return (
        f"the dash of `{row.strip()[:40]}` lacks its space. Write `- {row.strip()[1:40]}` for an "
        "entry of a list, or put quotes around a value that begins with a minus sign."
    )


def _source(node: Node) -> str:
    """A value as it was typed."""
    return str(node.start_mark.buffer)[node.start_mark.pointer : node.end_mark.pointer]


def _find(name: str, folder: Path) -> str:
    """An input file beside the config file, or else in the working folder."""
    for spelling in (name, name.replace("\\", "/")):
        if (folder / spelling).exists():
            return str(folder / spelling)
    return name
