"""A real `mlflow server` on loopback, and `mdfem ui`."""

import json
import math
import os
import re
import shutil
import signal
import socket

import psutil
import pytest
import requests

from mdfem import Function, MdfemWarning, track
from mdfem.tracking.address import redact, scrub
from mdfem.tracking.provenance import file_hash
from mdfem.tracking.record import read_result
from mdfem.tracking.store import Store
from mdfem.tracking.writer import log_record
from tests.cluster import wait_for
from tests.commands import (
    ENDLESS,
    QUICK,
    Done,
    Project,
    artifacts,
    assert_all_end_with,
    finish,
    free_port,
    mlflow_server,
    refused,
    runs_in,
)

PASSWORD = "s3cr3t-Pw"


def assert_kept_secret(folder, *outputs):
    for done in outputs:
        assert PASSWORD not in done.out + done.err
    for path in folder.rglob("*"):
        assert not (path.is_file() and PASSWORD.encode() in path.read_bytes()), path


def assert_names_survive(store, folder, target):
    """Log a record again with inputs of odd names, and fetch it."""
    names = ["a#b", "a?b", "a;", "a%20b", "a b", "a%2523", "a\\b", "a+,=@() é.msh", "a.", "#/a"]
    record = read_result(folder)
    (folder / "inputs/domain/#").mkdir(parents=True)
    for name in names:
        (path := folder / "inputs/domain" / name).write_text(name)
        entry = {"file": f"inputs/domain/{name}", "sha256": file_hash(path)}
        record["inputs"].setdefault("domain.path", []).append(entry)
    log_record(store, record, folder)
    target.mkdir()
    store.download_record(record["run_id"], target)
    assert [(target / "inputs/domain" / name).read_text() for name in names] == names


def test_a_server_that_stalls_mid_run_loses_no_result_and_no_password_is_kept(
    empty, blank_store, tmp_path, monkeypatch
):
    served = Project(tmp_path / "server")
    served.folder.mkdir()
    shutil.copyfile(blank_store, served.database)
    port = free_port()
    address = f"http://127.0.0.1:{port}"
    secret = f"http://ada:{PASSWORD}@127.0.0.1:{port}"
    uri = f"tracking.uri={secret}"
    with mlflow_server(served.folder, port) as server:
        sweep = empty.run("-m", *QUICK, "seed=1,2", uri).ok()

        def stall(variables, points):
            os.killpg(server.pid, signal.SIGSTOP)
            patch.setattr("mdfem.tracking.servers.CONNECT_SECONDS", 0.2)
            return points[:, 0] ** 2

        with monkeypatch.context() as patch, pytest.warns(MdfemWarning, match="mdfem log") as said:
            patch.chdir(empty.folder)
            track(Function(stall, dimension=1), 1e-2, uri=secret)
        os.killpg(server.pid, signal.SIGCONT)
        stranded, result = Done(4, "", str([w.message for w in said])), empty.results()[-1]

        refused(empty.run("log"), "password is not recorded")
        logged = empty.run("log", uri).ok()
        rerun = empty.run("rerun", empty.results()[0]["run_id"], uri).ok()
        store = Store(address)
        runs = runs_in(store)
        assert [run.info.status for run in runs] == ["FINISHED"] * 4
        assert runs[2].info.run_id == result["run_id"]
        assert runs[2].data.metrics["estimate"] == result["estimate"]
        assert all("result.json" in artifacts(store, run) for run in runs)
        assert_names_survive(store, empty.folders()[0], tmp_path / "downloaded")
    assert_kept_secret(tmp_path, sweep, stranded, logged, rerun)
    assert not empty.database.exists()


@pytest.mark.parametrize("scheme", ["http", "postgresql"])
@pytest.mark.parametrize("flags", [(), ("-m",)])
def test_a_server_that_is_down_is_reported_before_any_work(empty, scheme, flags):
    uri = f"{scheme}://ada:{PASSWORD}@127.0.0.1:{free_port()}"
    done = empty.run(*flags, *ENDLESS, f"tracking.uri={uri}")
    refused(done, r"ada:\*\*\*@127.0.0.1.*no server answers")
    assert_kept_secret(empty.folder, done)


@pytest.mark.parametrize("scheme", ["http", "postgresql+pg8000"])
def test_a_server_that_never_answers_is_reported(empty, monkeypatch, scheme):
    monkeypatch.setattr("mdfem.tracking.servers.CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        uri = f"{scheme}://ada:{PASSWORD}@127.0.0.1:{mute.getsockname()[1]}"
        refused(empty.run(*ENDLESS, f"tracking.uri={uri}"), "no server answers.*Timeout")


def test_a_database_whose_port_only_the_driver_reads_is_asked_once(empty):
    uri = f"postgresql+pg8000://ada:{PASSWORD}@/db?unix_sock={empty.folder}/none"
    refused(empty.run(*ENDLESS, f"tracking.uri={uri}"), "no server answers")


def test_a_password_stays_out_of_messages_about_other_mistakes(empty):
    uri = f"http://ada:{PASSWORD}@127.0.0.1:{free_port()}"
    (empty.folder.parent / "bad.yaml").write_text(f"tracking:\n  uri: [{uri}, b]\n")
    lines = [[f"tracking.url={uri}"], [uri], ["../bad.yaml"], ["ui", f"tracking.uri={uri}"]]
    lines += [["--cfg", "job", f"tracking.uri={uri}"], [f"--uri={uri}"], ["log", "--uri", uri]]
    assert_kept_secret(empty.folder, *(empty.run(*line) for line in lines))


@pytest.mark.parametrize(
    ("uri", "hidden"),
    [
        ("https://ada:p@ss/w:rd@host/a", "https://ada:***@host/a"),
        ("mysql://host/db?user=ada&password=p%40ss", "mysql://host/db?user=ada&password=***"),
        ("https://t0ken@host/a", "https://***@host/a"),
        ("https://t0ken:@host", "https://***:@host"),
        ("postgresql://host/db?sslpassword=zy;zx&x=1", "postgresql://host/db?sslpassword=***&x=1"),
        ("mssql://?odbc_connect=UID=a;PWD={z&z};X=1", "mssql://?odbc_connect=UID=a;PWD=***"),
        ("mssql://?odbc_connect=UID%3Da%3BPWD%3Dzz", "mssql://?odbc_connect=UID%3Da%3BPWD%3D***"),
        ("mysql://host/db?auth_token=zz", "mysql://host/db?auth_token=***"),
        ("http://host:5000", "http://host:5000"),
        ("sqlite:////home/a:b@c/mlflow.db", "sqlite:////home/a:b@c/mlflow.db"),
    ],
)
def test_passwords_are_found_in_any_form(uri, hidden):
    assert redact(uri) == hidden
    assert scrub(f"cannot reach {uri}!", uri) == f"cannot reach {hidden}!"


def test_ui_serves_the_runs_with_their_artifacts_and_leaves_no_server(project):
    result = project.result(*QUICK)
    port = free_port()
    process = project.start("ui", "--port", port)
    try:
        line = next(line for line in process.stdout if line.startswith("Open"))
        address = f"http://127.0.0.1:{port}"
        assert re.search(rf"{address}/#/experiments/1/runs\?.*viewStateShareKey=mdfem", line)
        view = json.loads(
            project.store().client.get_experiment("1").tags["mlflow.sharedViewState.mdfem"]
        )
        (run,) = project.store().runs(["1"], view["searchFilter"])
        axes = [run.data.metrics[view["compareRunCharts"][0][a]["key"]] for a in ("xaxis", "yaxis")]
        assert axes == [math.log10(result["error"]), math.log10(result["cost"])]
        query = {"run_id": result["run_id"], "path": "result.json"}
        assert requests.get(f"{address}/get-artifact", query, timeout=120).json() == result
        refused(project.run("ui", "--port", port), "in use")
    finally:
        process.terminate()
        stopped = finish(process)
    assert (stopped.code, stopped.err) == (143, "")

    def closed():
        with socket.socket() as trial:
            return trial.connect_ex(("127.0.0.1", port)) != 0

    wait_for(closed)


def test_killing_ui_leaves_no_server(project):
    process = project.start("ui", "--port", free_port())
    wait_for(lambda: len(psutil.Process(process.pid).children(recursive=True)) > 1, 300)
    assert_all_end_with(process)
