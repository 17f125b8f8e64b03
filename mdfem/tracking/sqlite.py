"""The embedded store: one SQLite file, with a folder of artifacts beside it.

This module knows MLflow's tables and its store class, because the client cannot say where a store
keeps its artifacts, look at a file without building a store in it, or change an artifact path.
The tests of moved and foreign stores hold this to the MLflow that pyproject.toml allows.
"""

import errno
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from filelock import FileLock

from mdfem.errors import InputError
from mdfem.tracking.address import sqlite_uri

LOCK_SECONDS = 8.0
"""The wait for another program's write lock, when a store is opened."""
CREATION_SECONDS = 300.0
MARK = "mdfem.artifacts"
"""The tag of an experiment whose artifacts belong beside the database, wherever that goes."""
_HEX = re.compile("[0-9a-f]{12}")
_LOCATIONS = {"experiments": "artifact_location", "runs": "artifact_uri"}
_FOREIGN_RUN = """SELECT 1 FROM runs WHERE experiment_id = ? AND NOT EXISTS
    (SELECT 1 FROM tags WHERE tags.run_uuid = runs.run_uuid AND key = 'mdfem.format') LIMIT 1"""
_EXPERIMENTS = f"""SELECT experiment_id, artifact_location, EXISTS (SELECT 1 FROM experiment_tags t
    WHERE t.experiment_id = e.experiment_id AND key = '{MARK}') FROM experiments e"""


def artifact_root(database: Path) -> Path:
    return database.with_name(f"{database.stem}-artifacts")


def exists(database: Path) -> bool:
    return database.is_file() and database.stat().st_size > 0


def create(database: Path) -> None:
    """Build a store under another name and rename it, so that none is ever seen half built."""
    from mlflow.entities import ExperimentTag
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    draft = database.with_name(f"{database.name}.new")
    try:
        database.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{database}.lock", timeout=CREATION_SECONDS):
            if exists(database):
                return
            for leftover in (draft, Path(f"{draft}-journal"), Path(f"{database}-journal")):
                leftover.unlink(missing_ok=True)
            store = SqlAlchemyStore(sqlite_uri(draft), artifact_root(database).as_uri())
            store.set_experiment_tag("0", ExperimentTag(MARK, "beside"))
            store.engine.dispose()
            draft.replace(database)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, None):
            raise
        raise InputError(
            f"tracking.uri=sqlite:///{database}: cannot be created ({error.strerror}). "
            "Give a file in a folder that you can write to."
        ) from error


def check(database: Path, writing: bool, seconds: float | None = None) -> None:
    """Fail within seconds on a store that is foreign, damaged or locked."""
    try:
        with closing(_connect(database, seconds)) as connection:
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
    """Point our artifact paths, which MLflow keeps absolute, at the folder beside the database."""
    with suppress(sqlite3.OperationalError), closing(_connect(database)) as connection, connection:
        for experiment, old, new in list(_moved(connection, database)):
            for table, column in _LOCATIONS.items():
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE experiment_id = :id AND substr({column}, 1, length(:old)) = :old",
                    {"id": experiment, "old": f"{old}/", "new": f"{new}/"},
                )


def _moved(connection: sqlite3.Connection, database: Path) -> Iterator[tuple[Any, str, str]]:
    """Each experiment of ours whose root folder has moved, with its old and new root.

    Release 0.1.0 set no mark, but gave its experiments folders of twelve hexadecimal digits. Those
    that MLflow made are ours if they hold only our runs, in a root of ours or a folder seen here.
    """
    found = []
    for experiment, location, marked in connection.execute(_EXPERIMENTS).fetchall():
        if parts := re.fullmatch(r"(file:.*/([^/]+-artifacts))/([^/]+)", location or ""):
            found.append((experiment, marked, *parts.groups()))
    roots = {old for _, marked, old, _, leaf in found if marked or _HEX.fullmatch(leaf)}
    for experiment, marked, old, name, leaf in found:
        there = Path(unquote(old.removeprefix("file://")))
        here = database.with_name(unquote(name))
        if old == here.as_uri() or (there.is_dir() and not here.is_dir()):
            continue
        came_along = (here / leaf).is_dir()
        ours = marked or (came_along and _HEX.fullmatch(leaf))
        if not ours and (came_along or old in roots):
            ours = not connection.execute(_FOREIGN_RUN, [experiment]).fetchall()
        if ours:
            yield experiment, old, here.as_uri()


def _connect(database: Path, seconds: float | None = None) -> sqlite3.Connection:
    return sqlite3.connect(database, timeout=LOCK_SECONDS if seconds is None else seconds)
