"""Real processes and a real Dask cluster. Tasks are closures, which travel by value."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from itertools import count, islice

import numpy as np
import psutil
import pytest

from mdfem import Function, InputError, IntegrandError
from mdfem.errors import MdfemError
from mdfem.parallel import cluster as cluster_module
from mdfem.parallel import remote
from mdfem.parallel.pools import open_workers
from mdfem.parallel.workers import TASKS_AHEAD, Workers
from tests.cluster import dask_cluster, wait_for

EXPONENTIAL = Function(lambda variables, y: np.exp(y @ np.array(variables, float) ** -2))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), workers=1) as started:
        started.scale(2, threads=2)
        yield started


@pytest.fixture(scope="module", params=["processes", "dask"])
def workers(request):
    address = request.getfixturevalue("cluster").address if request.param == "dask" else None
    with open_workers(EXPONENTIAL, 2, address) as opened:
        opened.wait_until_ready()
        yield opened


def sampler(pause=0.0):
    def sample(integrand, seed):
        time.sleep(pause * (seed % 3))
        points = np.random.default_rng(seed).random((50, 3)) - 0.5
        return integrand.change((1, 2, 5), points, 0).sum()

    return sample


def test_outcomes_keep_their_order_and_bits(workers):
    expected = list(Workers(EXPONENTIAL).map(sampler(), range(60)))
    assert list(workers.map(sampler(0.005), range(60))) == expected
    assert list(workers.map(sampler(), [])) == []


def test_each_copy_is_kept_and_serves_one_task_at_a_time(workers):
    def visit(integrand, _):
        before = getattr(integrand, "visits", 0)
        time.sleep(0.01)
        integrand.visits = before + 1
        return os.getpid(), id(integrand), before

    visits = list(workers.map(visit, range(60)))
    assert len(set(visits)) == 60
    assert len({visit[:2] for visit in visits}) <= 3
    assert os.getpid() not in {visit[0] for visit in visits}


def test_endless_tasks_are_read_lazily_and_can_be_dropped(workers):
    tasks = count()
    assert list(islice(workers.map(lambda _, n: n * n, tasks), 5)) == [0, 1, 4, 9, 16]
    assert next(tasks) <= 5 + 3 * TASKS_AHEAD
    assert list(workers.map(lambda _, n: -n, [1, 2])) == [-1, -2]


def test_an_integrand_error_reaches_the_caller(workers):
    with pytest.raises(IntegrandError, match=r"inf for variables \(1\)"):
        list(workers.map(lambda f, y: f.change((1,), np.array([[y]]), 0), [0.1, 1e9]))


def test_a_killed_process_is_replaced_but_not_for_ever():
    with open_workers(EXPONENTIAL, 2) as workers:
        workers.wait_until_ready()
        (victim,) = workers.map(lambda *_: os.getpid(), [0])
        outcomes = workers.map(sampler(0.005), range(60))
        first = next(outcomes)
        os.kill(victim, signal.SIGKILL)
        assert [first, *outcomes] == list(Workers(EXPONENTIAL).map(sampler(), range(60)))
        workers.wait_until_ready()
        with pytest.raises(MdfemError, match="died 3 times"):
            list(workers.map(lambda *_: os._exit(1), [0]))


SCRIPT = """
import os, sys, time, mdfem
from mdfem.integrand.ridge import Ridge
from mdfem.parallel.pools import open_workers
f = Ridge("s", "1/j^2") if sys.argv[1] == "ours" else lambda u, y: y.sum(axis=1)
sys.inherited = True
with open_workers(mdfem.Function(f), 2) as workers:
    workers.wait_until_ready()
    (answer,) = workers.map(lambda f, _: (os.getpid(), hasattr(sys, "inherited")), [0])
    print(*answer, flush=True)
    list(workers.map(lambda f, _: time.sleep(600), range(9)))
"""


@pytest.mark.parametrize("code", ["ours", "theirs"])
def test_workers_of_an_unguarded_script_die_with_it_and_fork_only_our_code(tmp_path, code):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py", code]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as driver:
        try:
            worker, forked = driver.stdout.readline().split()
            family = psutil.Process(driver.pid).children()
        finally:
            driver.kill()
    assert (forked == b"True") == (code == "ours" and sys.platform == "linux")
    assert int(worker) in [process.pid for process in family]

    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_for(lambda: not any(map(alive, family)))


def test_what_a_worker_prints_does_not_reach_its_answers():
    def chatter(_, task):
        print("noise")
        os.write(1, b"more")
        return np.full(100_000, task)

    with open_workers(EXPONENTIAL, 2) as workers:
        workers.wait_until_ready()
        assert [array[-1] for array in workers.map(chatter, range(9))] == list(range(9))


def test_a_worker_with_other_source_is_refused_at_the_start_or_later(cluster, monkeypatch):
    with open_workers(EXPONENTIAL, 1, cluster.address) as dask:
        monkeypatch.setattr(remote, "SOURCE", "0.1.0 with source 0")
        with pytest.raises(InputError, match="joined late has another mdfem"):
            list(dask.map(sampler(), [0]))
    with pytest.raises(InputError, match=r"the worker tcp.* has another mdfem"):
        open_workers(EXPONENTIAL, 1, cluster.address).__enter__()


def test_what_cannot_be_shipped_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        open_workers(Function(lambda u, y: lock), 2).__enter__()


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(InputError, match=f"scheduler={address}: no Dask scheduler"):
            open_workers(EXPONENTIAL, 1, address).__enter__()


def test_a_cluster_that_dies_piece_by_piece(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "NO_WORKERS_SECONDS", 0.3)
    expected = list(Workers(EXPONENTIAL).map(sampler(), range(60)))
    with dask_cluster(tmp_path) as cluster, open_workers(EXPONENTIAL, 1, cluster.address) as dask:
        outcomes = dask.map(sampler(0.02), range(60))
        first = next(outcomes)
        cluster.kill_worker()
        assert [first, *outcomes] == expected

        cluster.kill_worker()
        with pytest.raises(MdfemError, match="has had no workers"):
            list(dask.map(sampler(), range(60)))
        with pytest.raises(InputError, match="it has no workers"):
            open_workers(EXPONENTIAL, 1, cluster.address).__enter__()

        cluster.scheduler.kill()
        with pytest.raises(MdfemError, match="connection was lost"):
            list(dask.map(sampler(), range(60)))
