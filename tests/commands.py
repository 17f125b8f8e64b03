"""The `mdfem` command as a user runs it, in a folder with a real store."""

import json
import logging
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from mdfem.cli.main import main
from mdfem.tracking.address import sqlite_uri
from mdfem.tracking.store import Store, connect, open_store
from tests.cluster import wait_for

ROOT = Path(__file__).resolve().parents[1]
MDFEM = Path(sys.executable).with_name("mdfem")
QUICK = ("problem=reciprocal", "epsilon=1e-3")
"""A run with no PDE, which spares a new process the loading of the solvers."""
ENDLESS = (
    *("problem=reciprocal", "method=adaptive_single_level", "cubature=monte_carlo"),
    *("epsilon=1e-9", "budget.solves=1e30"),
)
"""A run that goes on until budget.seconds."""


@dataclass
class Done:
    code: int
    out: str
    err: str

    def ok(self):
        assert self.code == 0, self.out + self.err
        return self


class Project:
    """A user's folder. `run` stays in this process; `start` and `spawn` make a new one."""

    def __init__(self, folder, capsys=None):
        self.folder, self.capsys, self.processes = folder, capsys, []

    @property
    def database(self):
        return self.folder / "mlflow.db"

    def run(self, *words):
        self.capsys.readouterr()
        connect.cache_clear()
        before = Path.cwd(), os.environ.copy()
        root = logging.getLogger()  # Hydra's views take it over.
        level, handlers = root.level, root.handlers.copy()
        os.chdir(self.folder)
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        finally:
            root.setLevel(level)
            root.handlers[:] = handlers
            os.chdir(before[0])
            os.environ.clear()
            os.environ.update(before[1])
        return Done(code, *self.capsys.readouterr())

    def start(self, *words, env=None, command=(MDFEM,), **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        process = subprocess.Popen(
            [*command, *map(str, words)],
            cwd=self.folder,
            env=os.environ | (env or {}),
            text=True,
            process_group=0,
            **options,
        )
        self.processes.append(process)
        return process

    def spawn(self, *words, **options):
        return finish(self.start(*words, **options))

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()

    def folders(self):
        """The folders that hold a result, oldest first."""
        found = [*self.folder.glob("outputs/**/result.json")]
        found += self.folder.glob("multirun/**/result.json")
        # Below the first, the parts of a path are the date, the time and the number of a job.
        start = len(self.folder.parts) + 1
        return sorted(
            (path.parent for path in found),
            key=lambda path: [part.zfill(5) for part in path.parts[start:]],
        )

    def results(self):
        return [json.loads((folder / "result.json").read_text()) for folder in self.folders()]

    def result(self, *words):
        self.run(*words).ok()
        return self.results()[-1]

    def store(self):
        """As it is: unlike `open_store`, this repairs nothing."""
        return Store(sqlite_uri(self.database))

    def runs(self, kind="estimate"):
        return runs_in(self.store(), kind)

    def count(self, status):
        """Of the runs that have their parameters. It is light enough to poll."""
        query = "SELECT count(*) FROM runs JOIN params USING (run_uuid) WHERE key = 'epsilon'"
        with closing(sqlite3.connect(self.database, timeout=60)) as connection:
            return connection.execute(f"{query} AND status = ?", [status]).fetchone()[0]


def runs_in(store, kind="estimate"):
    return store.runs(list(store.experiments()), f"tags.`mdfem.kind` = '{kind}'")


def artifacts(store, run):
    return {entry.path for entry in store.client.list_artifacts(run.info.run_id)}


def finish(process):
    out, err = process.communicate(timeout=600)
    return Done(process.returncode, out, err)


def assert_all_end_with(process):
    """Kill a command that has started other processes, and wait until none of them runs."""
    started = psutil.Process(process.pid).children(recursive=True)
    process.kill()

    def runs(child):
        with suppress(psutil.NoSuchProcess):
            return child.is_running() and child.status() != psutil.STATUS_ZOMBIE

    try:
        wait_for(lambda: not any(map(runs, started)), 60)
    finally:
        for child in filter(runs, started):
            child.kill()
    assert started


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as trial:
        return trial.getsockname()[1]


@contextmanager
def mlflow_server(folder, port):
    """A real server on loopback, which keeps its store and artifacts in `folder`."""
    command = [sys.executable, "-m", "mlflow", "server", "--workers=1", "--host=127.0.0.1"]
    command += [f"--port={port}", "--backend-store-uri=sqlite:///mlflow.db"]
    env = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with (folder / "server.log").open("a") as log:
        server = subprocess.Popen(
            command, cwd=folder, env=env, stdout=log, stderr=log, process_group=0
        )

    def listening():
        assert server.poll() is None, (folder / "server.log").read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return True

    try:
        wait_for(listening, 300)
        yield server
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def refused(done, *patterns):
    """Bad input: exit code 2, and one short message that matches every pattern."""
    assert done.code == 2, done.out + done.err
    assert "Traceback" not in done.err and len(done.err) < 700, done.err
    for pattern in patterns:
        assert re.search(pattern, done.err), done.err


@pytest.fixture(scope="session")
def blank_store(tmp_path_factory):
    """Building a store takes seconds, so most tests start from a copy of this one."""
    database = tmp_path_factory.mktemp("blank") / "mlflow.db"
    open_store(sqlite_uri(database), create=True)
    return database


@pytest.fixture
def empty(tmp_path, capsys, monkeypatch):
    """A project with no store yet."""
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    (tmp_path / "project").mkdir()
    project = Project(tmp_path / "project", capsys)
    yield project
    project.close()


@pytest.fixture
def project(empty, blank_store):
    shutil.copyfile(blank_store, empty.database)
    return empty
