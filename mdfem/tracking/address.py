"""Tracking URIs: where they point, and how they are shown without their passwords."""

import os
import re
from pathlib import Path
from urllib.parse import parse_qsl, quote, unquote

from mdfem.errors import InputError

DEFAULT_FILE = "mlflow.db"
_VARIABLE = "MLFLOW_TRACKING_URI"
_SQLITE = "sqlite:///"
_HIDDEN = "***"
_SECRETS = (
    re.compile(r"(://[^:/\s]*:)(.+)(?=@)", re.DOTALL),
    # A name with no password may be a token.
    re.compile(r"(://)([^:/\s][^:\s]*)(?=:?@)"),
    # Within an ODBC string, a key may be escaped, and a value in braces may hold anything.
    re.compile(
        r"([?&;][^&]*?(?:passw|pwd|passphrase|token|secret|api_?key)\w*\s*(?:=|%3D))"
        r"((?:\{[^}]*\}|[^&])*)",
        re.IGNORECASE,
    ),
)


def redact(uri: str) -> str:
    """The URI with stars for its password."""
    for pattern in _SECRETS:
        uri = pattern.sub(rf"\1{_HIDDEN}", uri)
    return uri


def scrub(message: str, uri: str) -> str:
    """A library's message without the password of `uri`, wherever it stands."""
    for pattern in _SECRETS:
        for _, secret in pattern.findall(uri):
            alone = re.sub(r"^\{(.*)\}.*|;.*", r"\1", unquote(secret))
            spellings = {secret, unquote(secret), quote(secret), alone} - {""}
            for spelling in sorted(spellings, key=len, reverse=True):
                message = message.replace(spelling, _HIDDEN)
    return message


def conceal(uri: str) -> str:
    """Redact a URI, and keep the whole in the environment for this process and its children.

    Hydra and its launchers write their arguments to disk, so they must never see a password.
    """
    if redact(uri) != uri and _HIDDEN not in uri:
        os.environ[_VARIABLE] = uri
    return redact(uri)


def locate(uri: str | None, origin: Path | None = None) -> str:
    """The URI to open. SQLite paths become absolute, from the folder `origin`."""
    inherited = os.environ.get(_VARIABLE, "").strip()
    if not uri or uri == redact(inherited):
        uri = inherited or _SQLITE + DEFAULT_FILE
    label = f"tracking.uri={redact(uri)}"
    if _HIDDEN in uri:
        raise InputError(f"{label}: the password is not recorded. Give tracking.uri in full.")
    options = ""
    if found := re.fullmatch(
        r"sqlite(?:\+pysqlite)?:(?:///|//$)(.*?)(\?\w+=[^/]*)?", uri, re.IGNORECASE
    ):
        name, options = found[1], found[2] or ""
        _check_sqlite(name, dict(parse_qsl(options[1:])), label)
        path = _unescape(name, origin or Path.cwd())
    elif "://" not in uri and uri.lower().endswith((".db", ".sqlite", ".sqlite3")):
        path = (origin or Path.cwd()) / os.path.expanduser(uri)  # noqa: PTH111
    elif re.match(r"(https?|postgresql|mysql|mssql)(\+\w+)?://|databricks", uri):
        return uri
    else:
        raise InputError(
            f"{label}: this is no MLflow store. Give sqlite:///FILE.db or http://HOST:PORT."
        )
    return sqlite_uri(path) + options


def sqlite_uri(path: Path) -> str:
    """The URI of a database file. SQLAlchemy gives ? and % a meaning, so they are escaped."""
    text = str(path)
    # Escaping the slashes too keeps MLflow from creating folders under the escaped names.
    return _SQLITE + (quote(text, safe="") if "?" in text or "%" in text else text)


def sqlite_path(uri: str) -> Path | None:
    """The database file of a located URI, or None for any other store."""
    name = uri.removeprefix(_SQLITE).partition("?")[0]
    return Path(unquote(name)) if uri.startswith(_SQLITE) else None


def sqlite_timeout(uri: str) -> float | None:
    """The seconds that a located URI allows for another program's lock, if it says."""
    seconds = dict(parse_qsl(uri.partition("?")[2])).get("timeout")
    return None if seconds is None else float(seconds)


def _check_sqlite(name: str, options: dict[str, str], label: str) -> None:
    if name.removeprefix("file:") in ("", ":memory:") or options.get("mode") == "memory":
        raise InputError(
            f"{label}: a store in memory would lose its runs when the command ends. "
            "Give sqlite:///FILE.db."
        )
    if "uri" in options:
        raise InputError(f"{label}: SQLite's own URIs are not read. Give sqlite:///FILE.db.")
    if not re.fullmatch(r"\d{1,6}(\.\d*)?", options.get("timeout", "0")):
        raise InputError(f"{label}: give the timeout in seconds, such as ?timeout=30.")


def _unescape(text: str, origin: Path) -> Path:
    """A path as typed, unless only its unescaped reading exists."""
    text = os.path.expanduser(text)  # noqa: PTH111
    literal, unescaped = origin / text, origin / unquote(text)
    if text.startswith("%2F") or (unescaped.parent.exists() and not literal.parent.exists()):
        return unescaped
    return literal
