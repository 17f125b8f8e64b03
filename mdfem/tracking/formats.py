"""The versions of the record, and how an earlier one is read as today's."""

from collections.abc import Mapping
from typing import Any

from mdfem.errors import InputError

FORMAT = 3
"""The version of result.json, of the saved config and of the MLflow run."""

_ADDED_IN_2 = ("mesh", "sampled_estimate", "sampled_cost")
_ADDED_IN_3 = ("balance", "check_cost", "unseen_probability")
_CONDITIONS = ("value", "inflow", "transfer", "ambient")


def check_format(version: object, label: str) -> int:
    """The version as a number. What a later release wrote is refused."""
    if str(version) not in map(str, range(1, FORMAT + 1)):
        raise InputError(
            f"{label}: it has format {version}, and this mdfem reads up to {FORMAT}. Upgrade mdfem."
        )
    return int(str(version))


def upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """A record with the entries that its format lacks left empty, and a config that means today
    what it meant then."""
    if int(record["format"]) > 2 or not isinstance(config := record.get("config"), dict):
        return record
    walls = {f"{part}.inflow": "0" for part in where_only_parts(config)}
    empty: dict[str, Any] = {"outputs": {}, **dict.fromkeys(_ADDED_IN_2 + _ADDED_IN_3)}
    return empty | record | {"config": config | walls}


def where_only_parts(config: Mapping[str, Any]) -> list[str]:
    """The keys `boundary.NAME` of the parts that have a `where` and no condition.

    Up to format 2 nothing flowed through such a part. From format 3 on it only marks a place for
    outputs, and the condition around it applies there too.
    """
    given = [key for key in config if key.startswith("boundary.") and config[key] is not None]
    parts = [key.removesuffix(".where") for key in given if key.endswith(".where")]
    return [part for part in parts if all(f"{part}.{name}" not in given for name in _CONDITIONS)]
