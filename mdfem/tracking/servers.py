"""Whether a server answers. MLflow would retry for minutes, so we ask once ourselves."""

import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from urllib.parse import urlsplit

from mdfem.errors import InputError
from mdfem.tracking.address import redact, scrub

CONNECT_SECONDS = 4.0


def check_server(uri: str) -> None:
    """Raise an InputError within seconds, unless the HTTP or database server lets us in."""
    label = f"tracking.uri={redact(uri)}"
    try:
        parts = urlsplit(uri)
        if parts.scheme in ("http", "https"):
            _ask_health(uri)
        elif "://" in uri and not uri.startswith("databricks"):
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
