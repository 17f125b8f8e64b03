"""A disk cache of integer vectors. Whatever cannot be read or written is simply built again."""

import hashlib
import json
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

VERSION = 1
"""Part of every path, so that releases with different formats or rules share a folder safely."""


def folder() -> Path:
    """`MDFEM_CACHE_DIR`, or else `mdfem` in the user's cache folder."""
    if chosen := os.environ.get("MDFEM_CACHE_DIR"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mdfem"


def load(kind: str, key: object) -> Sequence[int] | None:
    """The vector stored under `key`, or None if it is missing or damaged."""
    with suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
        entry = json.loads(_path(kind, key).read_bytes())
        if entry["checksum"] == _digest([VERSION, key, entry["vector"]]):
            return entry["vector"]
    return None


def store(kind: str, key: object, vector: Sequence[int]) -> None:
    """Write under another name and then rename, so that no reader sees half an entry."""
    entry = {"version": VERSION, "vector": vector, "checksum": _digest([VERSION, key, vector])}
    with suppress(OSError, RuntimeError):
        path = _path(kind, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".part", dir=path.parent) as scratch:
            draft = Path(scratch, path.name)
            draft.write_text(json.dumps(entry), encoding="ascii")
            draft.replace(path)


def _path(kind: str, key: object) -> Path:
    return folder() / f"{kind}-v{VERSION}" / f"{_digest(key)}.json"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]
