"""Tracking URIs: where they point, and how they are shown without their passwords."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

from mdfem.errors import InputError

DEFAULT_FILE = "mlflow.db"
_VARIABLE = "MLFLOW_TRACKING_URI"
_SQLITE = "sqlite:///"
_HIDDEN = "***"
_SECRETS = (
    re.compile(r"(://[^:/\s]*:)(.*)(?=@)", re.DOTALL),
    re.compile(r"([?&;](?:password|passwd|pwd|token)=)([^&;]*)", re.IGNORECASE),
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
            for spelling in {secret, unquote(secret), quote(secret)} - {""}:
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
    if uri.lower().startswith(_SQLITE):
        path = _unescape(uri[len(_SQLITE) :], origin or Path.cwd())
    elif "://" not in uri and uri.lower().endswith((".db", ".sqlite", ".sqlite3")):
        path = (origin or Path.cwd()) / os.path.expanduser(uri)  # noqa: PTH111
    elif re.match(r"(https?|postgresql|mysql|mssql)(\+\w+)?://|databricks", uri):
        return uri
    else:
        raise InputError(
            f"{label}: this is no MLflow store. Give sqlite:///FILE.db or http://HOST:PORT."
        )
    return sqlite_uri(path)


def sqlite_uri(path: Path) -> str:
    """The URI of a database file. SQLAlchemy gives ? and % a meaning, so they are escaped."""
    text = str(path)
    # Escaping the slashes too keeps MLflow from creating folders under the escaped names.
    return _SQLITE + (quote(text, safe="") if "?" in text or "%" in text else text)


def sqlite_path(uri: str) -> Path | None:
    """The database file of a located URI, or None for any other store."""
    return Path(unquote(uri[len(_SQLITE) :])) if uri.startswith(_SQLITE) else None


def _unescape(text: str, origin: Path) -> Path:
    """A path as typed, unless only its unescaped reading exists."""
    text = os.path.expanduser(re.sub(r"\?\w+=[^/]*$", "", text))  # noqa: PTH111
    literal, unescaped = origin / text, origin / unquote(text)
    if text.startswith("%2F") or (unescaped.parent.exists() and not literal.parent.exists()):
        return unescaped
    return literal
