"""A client for version 1.0 of UM-Bridge's HTTP protocol, with timeouts and bounded retries."""

import json
import math
import re
import threading
import time
from contextlib import closing, nullcontext
from typing import Any
from urllib.parse import urlsplit

from mdfem.errors import InputError, UnavailableError
from mdfem.support.deadline import early_end, time_ran_out

CONNECT_SECONDS = 4.0
PAUSES = (0.5, 2.0)
"""The seconds before each further attempt."""
_NOT_FINITE = re.compile(r"(?<=[\[,\s])(?:-?(?:nan|inf|infinity)|null)(?=\s*[,\]])", re.IGNORECASE)
_MISTAKES = ("ModelNotFound", "UnsupportedFeature")
"""The kinds of error that a server reports whatever the input is."""


class ModelError(UnavailableError):
    """The server works, but its model has failed on this input."""


class Client:
    """Any number of threads may ask at once.

    Nothing is asked after `until`, a `perf_counter`, which is the end of a budget of `seconds`.
    """

    def __init__(self, url: str, until: float = math.inf, seconds: float = math.inf) -> None:
        self.url, self._until, self._seconds = url, until, seconds
        self._threads = threading.local()
        self._gone: str | None = None
        """Why no more is asked."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Client, (self.url,)

    def close(self) -> None:
        self._gone = "The run has ended"

    def ask(self, path: str, request: dict[str, Any] | None, key: str, timeout: float) -> Any:
        """The entry `key` of the answer. A fault may be a passing one, so it is asked again."""
        for attempt, pause in enumerate((*PAUSES, None), 1):
            if self._gone:
                raise UnavailableError(self._gone)
            if early_end() or (left := self._until - time.perf_counter()) <= 0:
                break
            try:
                return self._entry(self._send(path, request, min(timeout, left)), key)
            except OSError as error:
                fault = UnavailableError(_silence(error, min(timeout, left)))
                if pause is None and time.perf_counter() < self._until:
                    self._gone = f"{fault}, in {attempt} attempts"
            except ValueError as error:
                fault = UnavailableError(error)
            except ModelError as error:
                fault = error
            if time.perf_counter() >= self._until:
                break
            if pause is None:
                raise type(fault)(f"{fault}, in {attempt} attempts")
            time.sleep(pause)
        raise time_ran_out("waiting for the model", self._seconds)

    def _send(self, path: str, request: dict[str, Any] | None, timeout: float) -> Any:
        """Plain HTTP gets a connection for each request, as from UM-Bridge's own client.

        The C++ server writes header and body separately. On a connection that is kept alive,
        Nagle's algorithm holds the body back until the header is acknowledged, which TCP delays
        by 40 ms. Each such connection also occupies one of that server's few threads. HTTPS
        connections are kept, since a handshake costs more and a proxy answers there.
        """
        import requests

        if not hasattr(self._threads, "session"):
            self._threads.session = requests.Session()
            # A proxy would not find this machine's loopback.
            local = urlsplit(self.url).hostname in ("localhost", "127.0.0.1", "::1")
            self._threads.session.trust_env = not local
        session, keep = self._threads.session, self.url.startswith("https")
        with nullcontext() if keep else closing(session):
            return session.request(
                "GET" if request is None else "POST",
                f"{self.url}/{path}",
                json=request,
                headers={} if keep else {"Connection": "close"},
                timeout=(min(CONNECT_SECONDS, timeout), timeout),
                allow_redirects=False,
            )

    @staticmethod
    def _entry(response: Any, key: str) -> Any:
        text = response.content.decode(errors="replace")
        try:
            # JSON has no NaN, and each server spells it in its own way.
            answer = json.loads(_NOT_FINITE.sub("NaN", text))
        except (ValueError, RecursionError):
            answer = None
        if isinstance(answer, dict) and isinstance(error := answer.get("error"), dict):
            kind, message = (_brief(error.get(name)) for name in ("type", "message"))
            fault = UnavailableError if error.get("type") in _MISTAKES else ModelError
            raise fault(f"The server reported {kind}: {message}")
        if not (response.status_code == 200 and isinstance(answer, dict) and key in answer):
            # A model that raises gives 500. Any other status is a proxy's or the server's own.
            raise (ModelError if response.status_code == 500 else ValueError)(
                f"The server answered {_brief(text)} with status {response.status_code} "
                f"where {key} was due"
            )
        return answer[key]


def check_url(url: object) -> str:
    """The address as requests need it."""
    if not (isinstance(url, str) and re.fullmatch(r"https?://[^/?#\s]+[^?#\s]*", url)):
        raise InputError("integrand.url: give the server's address, as http://localhost:4242.")
    if "@" in url:
        raise InputError("integrand.url: it is recorded, so keep name and password in ~/.netrc.")
    return url.rstrip("/")


def _silence(error: OSError, timeout: float) -> str:
    if "Read timed out" in str(error):
        return f"The server gave no answer within {timeout:.3g} s (see integrand.timeout)"
    return f"The server cannot be reached ({type(error).__name__})"


def _brief(text: object) -> str:
    """Quoted, so that a server cannot write control codes to a terminal."""
    return repr(str(text).strip()[:200])
