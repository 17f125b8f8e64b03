"""A real PostgreSQL on loopback, where one is installed."""

import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from mdfem.tracking.store import Store
from tests.commands import QUICK, artifacts, finish, free_port, refused, runs_in

INITDB = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default="")


@pytest.fixture
def database():
    """The URI of an empty one."""
    if not INITDB:
        pytest.skip("PostgreSQL is not installed")
    user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
    port = free_port()
    with TemporaryDirectory() as folder:

        def call(program, *words):
            command = [Path(INITDB).with_name(program), "-D", f"{folder}/data", *words]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(folder, user)
        call("initdb", "--username=ada", "--auth=trust", "--no-sync", "--encoding=UTF8")
        call("pg_ctl", "start", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F")
        try:
            yield f"postgresql+pg8000://ada:secret@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "--mode=immediate")


def test_first_runs_that_start_together_share_one_new_store(empty, database):
    uri = f"tracking.uri={database}"
    refused(empty.run("runs", uri), "no store yet")
    words = (*QUICK, uri, "hydra.job.chdir=true", "--run")
    for process in [empty.start(*words, f"seed={seed}") for seed in range(3)]:
        assert finish(process).ok().err == ""
    store = Store(database)
    runs = runs_in(store)
    assert [run.info.status for run in runs] == ["FINISHED"] * 3
    assert all("result.json" in artifacts(store, run) for run in runs)
    assert len(list(empty.folder.glob("mlflow-artifacts/**/result.json"))) == 3
    assert not list(empty.folder.rglob("mlruns"))
