"""An estimate does not depend on where it is computed."""

import socket
from contextlib import contextmanager

import pytest

from mdfem import InputError, MaternField, Model, Problem, SineField, Square, api, estimate
from mdfem.parallel import pools
from tests.cluster import dask_cluster
from tests.presets import PRESETS

SPARSE, SINE = PRESETS["sine_1d_sparse"][0], PRESETS["sine_1d"][0]
MATERN = Problem(Square(), MaternField(0.3, 0.8, 4, 40, law="lognormal"))
FIELDS = {"k": MaternField(0.1, 1, 4, law="lognormal"), "q": SineField(0.5, 4)}
MODEL = Model(
    lambda mesh, a, k, q: a * (k(mesh.p) * q(mesh.p))[mesh.t].mean(),
    {"a": "beta(2, 3, 1, 2)"},
    FIELDS,
    Square(),
    smooth=True,
)
RUNS = {
    "a model": (MODEL, 3e-3, {}),
    "mdfem": (SPARSE, 1e-3, {"method": "mdfem"}),
    "single_level": (SPARSE, 1e-8, {"method": "single_level"}),
    "adaptive_mdfem": (SINE, 1e-8, {}),
    "adaptive_mdfem, 2D": (Problem(Square(), SineField(1, 3)), 1e-7, {}),
    "adaptive_mdfem, no mesh": (PRESETS["reciprocal"][0], 1e-9, {}),
    "adaptive_single_level": (SINE, 1e-7, {"method": "adaptive_single_level"}),
    "multilevel, Matérn": (MATERN, 1e-4, {"method": "multilevel"}),
}


def outcome(name, **where):
    problem, epsilon, options = RUNS[name]
    result = estimate(problem, epsilon, seed=5, **options, **where)
    return result.estimate.hex(), result.error_estimate, result.solves, result.cost, result.terms


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as started:
        yield started


@pytest.fixture
def on_outcome(monkeypatch):
    """Functions to call at each outcome. Local workers are awaited, so that they do the work."""
    hooks = []

    @contextmanager
    def watched(*arguments):
        with pools.open_workers(*arguments) as workers:
            workers.wait_until_ready()
            plain = workers.map

            def spy(function, tasks):
                for result in plain(function, tasks):
                    for hook in hooks:
                        hook()
                    yield result

            workers.map = spy
            yield workers

    monkeypatch.setattr(api, "open_workers", watched)
    return hooks


@pytest.mark.parametrize("name", RUNS)
def test_one_worker_two_workers_and_dask_agree(name, cluster, on_outcome):
    assert outcome(name) == outcome(name, workers=2) == outcome(name, scheduler=cluster.address)


@pytest.mark.parametrize("name", ["mdfem", "adaptive_mdfem", "adaptive_single_level"])
def test_a_dask_worker_is_killed_in_mid_run(name, cluster, on_outcome):
    expected, alive = outcome(name), []
    cluster.scale(2)

    def kill_at_the_second():
        alive.append(len(cluster.workers))
        if len(alive) == 2:
            cluster.kill_worker()

    on_outcome.append(kill_at_the_second)
    assert outcome(name, scheduler=cluster.address) == expected
    assert alive[:3] == [2, 2, 1]


def test_an_unreachable_scheduler_is_refused_before_any_work():
    steps = []
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(InputError, match=f"scheduler={address}: no Dask scheduler"):
            estimate(SINE, 1e-6, scheduler=address, progress=steps.append)
    assert not steps
