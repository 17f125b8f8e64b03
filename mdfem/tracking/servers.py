"""Stores on servers: whether one answers, and the tables of a new database."""

import socket
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from mdfem.errors import InputError
from mdfem.tracking.address import redact, scrub
from mdfem.tracking.sqlite import CREATION_SECONDS

CONNECT_SECONDS = 4.0
_TRY_LOCK = {
    "postgresql": "SELECT pg_try_advisory_xact_lock(hashtext('mdfem'))",
    "mysql": "SELECT GET_LOCK('mdfem', 0)",
    "mssql": "SET NOCOUNT ON; DECLARE @code int; EXEC @code = sp_getapplock 'mdfem', 'Exclusive', "
    "'Session', 0; SELECT CASE WHEN @code < 0 THEN 0 ELSE 1 END",
}
"""By dialect, a query that is true if it got a lock. The lock ends with the connection."""


def is_database(uri: str) -> bool:
    """Whether a located URI names a database server, as against a file or an MLflow server."""
    return uri.startswith(tuple(_TRY_LOCK))


def prepare_database(uri: str, artifacts: Path, create: bool) -> None:
    """Let MLflow build any missing tables, under a lock that holds across machines.

    MLflow takes none itself, so processes that found the database empty would all build them.
    """
    import sqlalchemy
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    end = time.monotonic() + CREATION_SECONDS
    with engine.connect() as connection:
        while not connection.exec_driver_sql(_TRY_LOCK[engine.name]).scalar():
            if time.monotonic() > end:
                raise TimeoutError("another process is still building the tables")
            time.sleep(0.1)
        if not (create or sqlalchemy.inspect(engine).has_table("experiments")):
            raise InputError(
                f"tracking.uri={redact(uri)}: this database holds no store yet. Check its name."
            )
        SqlAlchemyStore(uri, artifacts.as_uri())


def check_server(uri: str) -> None:
    """Raise an InputError within seconds, unless the HTTP or database server lets us in.

    MLflow would retry for minutes.
    """
    label = f"tracking.uri={redact(uri)}"
    try:
        parts = urlsplit(uri)
        if parts.scheme in ("http", "https"):
            _ask_health(uri)
        elif is_database(uri):
            # With several hosts, or a port that only the driver knows, the driver alone can try.
            if parts.hostname and "," not in parts.netloc and parts.port:
                socket.create_connection((parts.hostname, parts.port), CONNECT_SECONDS).close()
            _log_in(uri)
    except ImportError as error:
        raise InputError(
            f"{label}: its database driver is missing ({error}). Install it, or name an installed "
            "one, as in postgresql+pg8000://."
        ) from None
    except Exception as error:
        cause = type(error).__name__
        if not isinstance(error, OSError | ValueError):  # The driver may know more.
            cause = scrub(str(error), uri).strip().partition("\n")[0][:200]
        raise InputError(
            f"{label}: no server answers there, or it refuses us ({cause}). Start it, correct the "
            "address, or use a local store with tracking.uri=sqlite:///mlflow.db."
        ) from None


def _ask_health(uri: str) -> None:
    import requests

    # Any answer will do, so the certificate is left for MLflow's own settings to judge.
    with suppress(requests.exceptions.SSLError):
        requests.get(f"{uri.rstrip('/')}/health", timeout=CONNECT_SECONDS)


def _log_in(uri: str) -> None:
    """Each driver has its own word for a timeout, if any, so a thread is left to wait instead."""
    import sqlalchemy

    engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    done: Future[None] = Future()

    def attempt() -> None:
        try:
            engine.connect().close()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(CONNECT_SECONDS)
    done.result(timeout=0)
