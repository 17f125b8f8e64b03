"""The embedded store: one SQLite file, with a folder of artifacts beside it."""

import errno
import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import unquote

from filelock import FileLock

from mdfem.errors import InputError
from mdfem.tracking.address import sqlite_uri

LOCK_SECONDS = 8.0
"""The wait for another program's write lock, when a store is opened."""
_CREATION_SECONDS = 300.0
_LOCATIONS = {"experiments": "artifact_location", "runs": "artifact_uri"}


def artifact_root(database: Path) -> Path:
    return database.with_name(f"{database.stem}-artifacts")


def exists(database: Path) -> bool:
    return database.is_file() and database.stat().st_size > 0


def create(database: Path) -> None:
    """Build a store under another name and rename it, so that none is ever seen half built."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    draft = database.with_name(f"{database.name}.new")
    try:
        database.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{database}.lock", timeout=_CREATION_SECONDS):
            if exists(database):
                return
            for leftover in (draft, Path(f"{draft}-journal"), Path(f"{database}-journal")):
                leftover.unlink(missing_ok=True)
            SqlAlchemyStore(sqlite_uri(draft), artifact_root(database).as_uri()).engine.dispose()
            draft.replace(database)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, None):
            raise
        raise InputError(
            f"tracking.uri=sqlite:///{database}: cannot be created ({error.strerror}). "
            "Give a file in a folder that you can write to."
        ) from error


def check(database: Path, writing: bool) -> None:
    """Fail within seconds on a store that is foreign, damaged or locked."""
    try:
        with closing(_connect(database)) as connection:
            connection.execute("SELECT 1 FROM experiments, alembic_version LIMIT 1").fetchall()
            if writing:
                connection.execute("BEGIN IMMEDIATE")
    except sqlite3.DatabaseError as error:
        if not re.search("no such table|not a database|malformed", str(error)):
            raise
        raise InputError(
            f"tracking.uri=sqlite:///{database}: this is not an MLflow store, or it is damaged "
            f"({error}). Move it away, or name another file."
        ) from error


def repair_locations(database: Path) -> None:
    """Point artifact paths, which MLflow keeps absolute, at the folder beside the database."""
    with suppress(sqlite3.OperationalError), closing(_connect(database)) as connection, connection:
        stored = connection.execute("SELECT artifact_location FROM experiments").fetchall()
        roots = {re.match(r"(file:.*/([^/]+-artifacts))/[^/]+$", row[0] or "") for row in stored}
        for old, name in {match.groups() for match in roots if match}:
            here = database.with_name(unquote(name))
            if old != here.as_uri() and (here.is_dir() or not _folder(old).is_dir()):
                for table, column in _LOCATIONS.items():
                    connection.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column}, 1, length(:old)) = :old",
                        {"old": f"{old}/", "new": f"{here.as_uri()}/"},
                    )


def _folder(file_uri: str) -> Path:
    return Path(unquote(file_uri.removeprefix("file://")))


def _connect(database: Path) -> sqlite3.Connection:
    return sqlite3.connect(database, timeout=LOCK_SECONDS)
