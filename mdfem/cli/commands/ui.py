"""`mdfem ui`: MLflow's server, in its lightest form and on this machine only."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from tempfile import TemporaryFile

import psutil
import requests

from mdfem.cli import signals
from mdfem.cli.commands.options import Parser, parse_with_tracking
from mdfem.cli.exits import Exit
from mdfem.errors import InputError, MdfemError
from mdfem.tracking.address import locate, redact, scrub
from mdfem.tracking.liveness import this_process
from mdfem.tracking.store import artifact_root, open_store
from mdfem.tracking.view import save_view

_HOST = "127.0.0.1"
_PORTS = range(5000, 5020)
_SERVER = (
    "import runpy, sys; from mdfem.tracking.liveness import end_with; end_with(sys.argv.pop(1));"
    "runpy.run_module('mlflow', run_name='__main__')"
)
"""`python -m mlflow`, which ends even if this command is killed."""


def main(argv: Sequence[str]) -> int:
    try:
        return _serve(argv)
    except signals.Stopped as stop:
        signals.forget()
        return 128 + stop.number


def _serve(argv: Sequence[str]) -> int:
    parser = Parser("mdfem ui", description="Open the store in MLflow's UI.")
    parser.add_argument("--port", type=int, help="default: the first free one from 5000")
    arguments = parse_with_tracking(parser, argv)
    uri = locate(arguments.uri)
    if uri.startswith("http"):
        print(f"This store has a UI of its own: {redact(uri)}")
        return Exit.OK
    port = _free_port(arguments.port)
    store = open_store(uri, create=True)
    page = save_view(store, arguments.experiment)
    print(f"Starting MLflow on {store.label} ...", flush=True)
    with TemporaryFile("w+", errors="replace") as log:
        server = _start(uri, port, log.fileno())
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.2)
            if server.poll() is None:
                print(f"Open http://{_HOST}:{port}/{page}  (Ctrl-C stops it)", flush=True)
            server.wait()
        finally:
            _stop(server)
        log.seek(0)
        raise MdfemError(f"The MLflow server has stopped:\n{scrub(log.read()[-1500:], uri)}")


def _start(uri: str, port: int, log: int) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-c", _SERVER, this_process(), "server", "--workers=1"]
    command += [f"--host={_HOST}", f"--port={port}"]
    if root := artifact_root(uri):
        command += ["--no-serve-artifacts", f"--default-artifact-root={root.as_uri()}"]
    # The job runner alone takes gigabytes. A password would be visible in the command line.
    more = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_BACKEND_STORE_URI": uri}
    return subprocess.Popen(command, env=os.environ | more, stdout=log, stderr=log)


def _stop(server: subprocess.Popen[bytes]) -> None:
    """`mlflow server` leaves the serving to a child, which would outlive it."""
    if server.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(server.pid).children(recursive=True):
                child.terminate()
        server.terminate()
    server.wait()


def _free_port(wanted: int | None) -> int:
    for port in _PORTS if wanted is None else [wanted]:
        with suppress(OSError, OverflowError), socket.create_server((_HOST, port)) as trial:
            return trial.getsockname()[1]
    raise InputError(f"--port {wanted or _PORTS[0]}: it is in use or not allowed. Give another.")


def _answers(port: int) -> bool:
    with suppress(OSError), requests.Session() as session:
        session.trust_env = False  # A proxy would not find this machine's loopback.
        return session.get(f"http://{_HOST}:{port}/health", timeout=2).ok
    return False
