"""Names that MLflow cannot take as they are: keys of a user's choice, and input files."""

import re
import shutil
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from unicodedata import normalize
from urllib.parse import unquote

from mdfem.tracking.provenance import file_hash, fingerprint
from mdfem.tracking.record import INPUTS, RESULT, read_result

_MAX_KEY = 250


def escape_keys(keys: Collection[str], uri: str) -> dict[str, str]:
    """The spelling of each key of a run's parameters, metrics or tags in the store at `uri`.

    It has /HH for each byte of a sign that MLflow refuses. The slash is escaped too, so different
    keys stay different. MySQL and SQL Server ignore case and accents, so those are escaped there
    in keys that would clash. A key that is too long is cut, and ends in the hash of the whole.
    """
    bare = {key: normalize("NFKD", key.casefold()).encode("ascii", "ignore") for key in keys}
    clashes = Counter(bare.values() if uri.startswith(("mysql", "mssql")) else ())
    return {key: _escape(key, r"a-z0-9_" if clashes[bare[key]] > 1 else r"\w") for key in bare}


def _escape(key: str, letters: str) -> str:
    escaped = re.sub(
        f"[^-{letters}. ]",
        lambda sign: "".join(f"/{byte:02X}" for byte in sign[0].encode(errors="surrogatepass")),
        key,
    )
    if len(escaped) <= _MAX_KEY:
        return escaped
    ending = f"/-{fingerprint(key)}"
    return escaped[: _MAX_KEY - len(ending)].rstrip("/") + ending


def unescape_key(key: str) -> str:
    return re.sub("(/[0-9A-F]{2})+", lambda found: unquote(found[0].replace("/", "%")), key)


def artifact_path(file: Path, folder: Path) -> Path:
    """Where a store keeps a `file` of the record in `folder`.

    MLflow reads a path as part of a URL, in which #, ?, ; and % have meanings, and artifact stores
    have rules of their own. An input with an unusual name is therefore kept under its SHA-256.
    """
    usual = r"\w[-\w .,+=@()]*(?<![ .])"
    if file.parts[0] != INPUTS or all(re.fullmatch(usual, part) for part in file.parts):
        return file
    return Path(INPUTS, "by_hash", file_hash(folder / file))


def restore_inputs(folder: Path) -> None:
    """Give the inputs of a downloaded record their names back.

    They are recognised by content, which also finds those whose names a server has altered.
    """
    if not (folder / RESULT).is_file():
        return
    root = folder.resolve() / INPUTS
    contents = {file_hash(path): path for path in root.rglob("*") if path.is_file()}
    for entries in read_result(folder)["inputs"].values():
        for entry in entries:
            path = (folder / entry["file"]).resolve()
            if path.is_relative_to(root) and not path.exists() and entry["sha256"] in contents:
                copy_file(contents[entry["sha256"]], path)


def copy_file(source: Path, target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    return shutil.copyfile(source, target)
