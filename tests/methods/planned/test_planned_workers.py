"""A planned estimate has the same bits wherever it runs."""

import pytest

from mdfem import Cubature, Theory, estimate
from mdfem.fem.integrand import PdeIntegrand
from mdfem.methods.planned import driver, mdfem, single_level
from mdfem.parallel.pools import open_workers
from mdfem.settings import Settings
from tests.cluster import dask_cluster
from tests.presets import PRESETS

PROBLEM = PRESETS["sine_1d_sparse"][0]
RUNS = [
    (mdfem, "interlaced", 1e-3),
    (mdfem, "shifted", 2e-2),
    (mdfem, "gauss", 1e-3),
    (single_level, "interlaced", 1e-9),
    (single_level, "sobol", 5e-4),
    (single_level, "gauss", 1e-8),
]


def terms(workers, method, rule, epsilon):
    settings = Settings(Cubature(rule), seed=3)
    planner = method.planner(workers.integrand, settings.cubature, Theory(), settings.seed)
    return driver.carry_out(planner, workers, epsilon, settings, cores=1).terms


def all_terms(**where):
    with open_workers(PdeIntegrand(PROBLEM, 2), **where) as workers:
        workers.wait_until_ready()
        return [terms(workers, *run) for run in RUNS]


@pytest.fixture(scope="module")
def alone():
    return all_terms()


def test_local_processes(alone):
    assert all_terms(count=2) == alone


def test_dask(alone, tmp_path):
    with dask_cluster(tmp_path) as cluster:
        assert all_terms(scheduler=cluster.address) == alone
        assert estimate(PROBLEM, 1e-3, method="mdfem", scheduler=cluster.address).terms == alone[0]
