"""How two records differ."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mdfem.tracking.record import NUMBERS, output_numbers, read_provenance, read_result


class Change(NamedTuple):
    name: str
    before: Any
    after: Any


def compare(first: Path, second: Path) -> dict[str, list[Change]]:
    """The changes in config, inputs, code, environment and results between two record folders."""
    old, new = _sections(first), _sections(second)
    return {section: _changes(old[section], new[section]) for section in old}


def _sections(folder: Path) -> dict[str, Mapping[str, Any]]:
    record, known = read_result(folder), read_provenance(folder)
    code = {name: value for name, value in known.get("code", {}).items() if name != "id"}
    return {
        "config": record["config"],
        "inputs": {
            f"{key} ({Path(entry['file']).suffix})" if index else key: entry["sha256"][:16]
            for key, entries in record["inputs"].items()
            for index, entry in enumerate(entries)
        },
        "code": code | known.get("sources", {}),
        "environment": known.get("libraries", {}) | known.get("platform", {}),
        "results": {name: record[name] for name in NUMBERS}
        | output_numbers(record)
        | record["theory"],
    }


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[Change]:
    names = dict.fromkeys([*old, *new])
    return [Change(n, old.get(n), new.get(n)) for n in names if old.get(n) != new.get(n)]
