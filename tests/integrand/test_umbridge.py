"""Outside models, behind the real UM-Bridge server on loopback."""

import math
import pickle
import re
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from mdfem import (
    Budget,
    BudgetError,
    InputError,
    IntegrandError,
    MdfemWarning,
    Statistics,
    Theory,
    UMBridge,
    estimate,
    track,
)
from mdfem.cli.exits import exit_for
from mdfem.integrand import protocol
from tests.cluster import wait_for
from tests.commands import blank_store, empty, free_port, project, refused  # noqa: F401

METHODS = ["adaptive_mdfem", "adaptive_single_level", "multilevel"]


def exact(count):
    return math.prod(2 * j**2 * math.sinh(0.5 / j**2) for j in range(1, count + 1))


@contextmanager
def server():
    port = free_port()
    command = [sys.executable, Path(__file__).with_name("served.py"), str(port)]
    quiet = subprocess.DEVNULL

    def listening():
        assert process.poll() is None
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return True

    with subprocess.Popen(command, stdout=quiet, stderr=quiet) as process:
        try:
            wait_for(listening)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


@pytest.fixture(scope="module")
def url():
    with server() as address:
        yield address


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """No pauses, and none of the thousands of requests that look for jumps in these models.

    They are left to the sparse grid, as they would be without `smooth`.
    """
    monkeypatch.setattr(UMBridge, "rough", property(lambda self: np.zeros(self.columns, bool)))
    monkeypatch.setattr("mdfem.statistics.estimation.suits", lambda model, *_: model.skips)
    monkeypatch.setattr(protocol, "PAUSES", (0.0, 0.0))


def test_an_exact_model_gives_the_same_bits_with_any_workers(url):
    one, four = (estimate(UMBridge(url, "exponential"), 1e-7, workers=n) for n in (1, 4))
    assert one.converged and abs(one.estimate - exact(3)) < 1e-7
    assert (one.estimate, one.solves) == (four.estimate, four.solves)


@pytest.mark.parametrize("method", METHODS)
def test_levels_lead_to_their_limit(url, method):
    model = UMBridge(url, "exponential", [{"n": n} for n in 2 ** np.arange(1, 10)])
    result = estimate(model, 2e-3, method=method)
    assert result.converged and abs(result.estimate - exact(3)) < 2e-3


def test_too_few_levels_do_not_converge(url):
    with pytest.warns(MdfemWarning, match="not reached"):
        result = estimate(UMBridge(url, "exponential", [{"n": 2}, {"n": 3}, {"n": 4}]), 1e-3)
    assert abs(result.estimate - exact(3)) < result.error_estimate


def test_levels_that_the_model_ignores_are_named(url):
    with pytest.warns(MdfemWarning, match="same values on every level"):
        estimate(UMBridge(url, "exponential", [{"level": level} for level in range(4)]), 1e-3)


def test_inputs_have_their_own_laws_and_outputs_their_names(url):
    inputs = ["uniform(1, 3)", "lognormal(0, 0.5)", 5]
    model = UMBridge(url, "moments", inputs=inputs, output=1, outputs={"sum": 2})
    result = estimate(model, 1e-3)
    assert model.dimension == 3 and result.estimate == pytest.approx(13 / 3, abs=1e-3)
    assert result.outputs["sum"].estimate == pytest.approx(5 + math.exp(0.125), abs=1e-3)
    normal = pickle.loads(pickle.dumps(UMBridge(url, "moments", inputs="normal(2, 3)")))
    assert normal.outputs == ("output_1", "output_2")
    assert normal.change((1,), np.array([[1.0]]), 0).tolist() == [[6, 21, 0]]


def test_a_fixed_input_keeps_its_place(url):
    model = UMBridge(
        url, "moments", inputs=[1, "triangular(0, 1, 2)", "normal(0, 1)"], output=2, outputs={}
    )
    found = estimate(model, 1e-3, statistics=Statistics(sobol=True)).statistics
    assert found.sobol_total == pytest.approx([0, 1 / 7, 6 / 7], abs=0.01)


def test_named_inputs_may_be_correlated_and_tracked(url, project, monkeypatch):  # noqa: F811
    monkeypatch.chdir(project.folder)
    inputs = {"k": "normal(1, 1)", "unused": 0, "h": "normal(2, 3)"}
    model = UMBridge(url, "moments", inputs=inputs, correlation={"k": {"h": 0.5}}, outputs={})
    assert track(model, 1e-4).estimate == pytest.approx(2 + 0.5 * 3, abs=1e-4)
    keys = [f"integrand.url={url}", "integrand.model=moments", "integrand.outputs={}"]
    keys += [f"inputs.{name}={law}" for name, law in inputs.items()]
    project.run(*keys, "correlation.k.h=0.5").ok()
    tracked, typed = project.results()
    assert tracked["estimate"] == typed["estimate"]
    assert tracked["labels"]["problem_id"] == typed["labels"]["problem_id"]
    refused(project.run(*keys[:-1]), "error: inputs: it has 2 entries")
    refused(project.run(*keys, "integrand.inputs=1"), "Keep one")


def test_a_model_need_not_work_far_out_in_a_tail(url):
    model = UMBridge(url, "logarithm", inputs={"radius": "normal(6, 1)"})
    assert model.values((1,), np.array([[-7.0], [1.0]]), 0).tolist() == [[0], [math.log(7)]]
    with pytest.raises(IntegrandError, match=r"status 500.*\[radius = -1.0\]"):
        UMBridge(url, "logarithm", inputs={"radius": "normal(-1, 1)"}).anchor(0)


def test_a_flat_output_of_the_last_two_among_thousands_of_inputs(url):
    inputs = [0] * 1998 + ["uniform(0, 1)"] * 2
    survey = UMBridge(url, "last", [{"sizes": [2000]}], inputs=inputs).survey(range(1, 2001))
    assert np.flatnonzero(survey.main_effect).tolist() == [1998, 1999] and survey.solves < 200


@pytest.mark.parametrize("measure", ["uniform", "gaussian"])
def test_the_planned_methods_take_it(url, measure):
    model, theory = UMBridge(url, "exponential", measure=measure), Theory(weights="j^-4")
    mean = exact(3) if measure == "uniform" else math.exp((1 + 2**-4 + 3**-4) / 2)
    result = estimate(model, 0.1, method="mdfem", theory=theory)
    assert result.estimate == pytest.approx(mean, abs=0.1)


@pytest.mark.parametrize("workers", [1, 3])
def test_workers_is_the_number_of_requests_at_once(url, workers):
    estimate(UMBridge(url, "crowded"), 1e-2, workers=workers)
    assert UMBridge(url, "peak").anchor(0) == [workers]


def stopped(url, config, method="adaptive_mdfem", **options):
    model = UMBridge(url, "failing", [config | {"method": method}], **options)
    with pytest.warns(MdfemWarning, match="not reached"):
        result = estimate(model, 1e-12, method=method, workers=2)
    assert not result.converged and abs(result.estimate - exact(6)) < result.error_estimate < 0.1
    return result.reason


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("nan", "not finite"),
        ("long", "InvalidOutput.*invalid length"),
        ("text", "answered.*status 200.*3 attempts"),
        ("raise", "status 500.*3 attempts"),
        ("stall", r"no answer within 0.5 s.*3 attempts"),
    ],
)
def test_a_model_that_goes_wrong_leaves_the_estimate_so_far(url, how, cause):
    reason = stopped(url, {"after": 300, "how": how}, timeout=0.5 if how == "stall" else 60)
    assert re.search(rf"integrand.url={url}.*{cause}.*at the input \[", reason), reason


@pytest.mark.parametrize("method", METHODS[::2])
def test_a_server_that_dies_leaves_the_estimate_so_far(method):
    with server() as url:
        assert "cannot be reached" in stopped(url, {"after": 700, "how": "die"}, method)


def test_a_failure_is_named_even_if_a_regression_has_met_its_tolerance(url, monkeypatch):
    monkeypatch.undo()
    model = UMBridge(url, "failing", [{"after": 35, "how": "nan"}], smooth=True)
    with pytest.warns(MdfemWarning, match="not finite.*failures=skip"):
        assert not estimate(model, 0.5).converged


def test_a_passing_fault_is_retried(url):
    model = UMBridge(url, "failing", [{"after": 20, "how": "raise", "times": 2}])
    assert estimate(model, 1e-4).estimate == pytest.approx(exact(6), abs=1e-4)


def test_the_budget_ends_the_wait_for_a_stalled_server(url):
    model = UMBridge(url, "failing", [{"after": 0, "how": "stall"}])
    with pytest.raises(BudgetError, match=r"^The time in budget\.seconds ran out.*Try") as caught:
        estimate(model, 1e-4, budget=Budget(seconds=0.3))
    assert isinstance(caught.value, IntegrandError) and exit_for(caught.value) == 2


def test_an_output_that_is_not_asked_for_may_change_its_size(url):
    levels = [{"n": n, "output_sizes": [n, 1]} for n in (2, 4, 8, 16, 32, 64)]
    result = estimate(UMBridge(url, "with_profile", levels, output=2), 2e-3)
    assert not result.outputs and result.estimate == pytest.approx(exact(3), abs=2e-3)
    with pytest.raises(InputError, match="output 0 lies in a vector whose size changes"):
        UMBridge(url, "with_profile", levels)


@pytest.mark.filterwarnings("ignore::mdfem.MdfemWarning")
def test_failures_of_the_model_are_skipped_but_a_dead_server_is_not(url):
    model = UMBridge(url, "counted", [{"name": "skip", "limit": 0.4}], failures="skip")
    result = estimate(model, 0.03, budget=Budget(solves=200))
    given = exact(3) / math.sinh(0.5) * (math.exp(0.4) - math.exp(-0.5)) / 1.8
    assert abs(result.estimate - given) <= result.error_estimate < exact(3) - given
    assert result.failed_share == pytest.approx(0.1, abs=0.02)
    with server() as other, pytest.warns(MdfemWarning, match="cannot be reached"):
        dying = UMBridge(other, "failing", [{"after": 50, "how": "die"}], failures="skip")
        assert estimate(dying, 1e-9).failed_share == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": None}, "choose one of.*exponential"),
        ({"model": "idle"}, "does not support Evaluate"),
        ({"levels": [0, 1]}, "list of the model's configs"),
        ({"levels": [{"n": 1}, {"n": 1}]}, "stands twice"),
        ({"levels": [{}, {"sizes": [4]}]}, r"inputSizes are \[3\]"),
        ({"inputs": [1, "uniform(0, 1)"]}, "2 entries.*3 inputs"),
        ({"inputs": "uniform(2, 1)"}, "inputs.x1=uniform.*a < b"),
        ({"inputs": {"a": "normal(0, 1)"}}, "1 entries.*3 inputs"),
        ({"correlation": {"x1": {"x4": 0.5}}}, "x4 is no input"),
        ({"inputs": [1, 2, 3]}, "all are fixed"),
        ({"outputs": {"flux": 3}}, "from 0 to 2"),
        ({"seconds": [1, 2]}, "one for each level"),
        ({"url": "{address}"}, "give the server's address"),
        ({"url": "http://name:secret@{address}"}, "^(?!.*secret).*netrc"),
    ],
)
def test_a_mistake_is_named(url, arguments, message):
    own = arguments.get("url", url).format(address=url.removeprefix("http://"))
    with pytest.raises(InputError, match=message):
        UMBridge(**{"model": "moments"} | arguments | {"url": own})


def test_an_address_with_no_model_behind_it_is_named(url, monkeypatch):
    with pytest.raises(InputError, match="status 404"):
        UMBridge(f"{url}/elsewhere")
    monkeypatch.setattr("mdfem.integrand.umbridge.CONNECT_SECONDS", 0.05)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot be reached"):
            UMBridge(address)
        port.listen()
        with pytest.raises(InputError, match="no answer"):
            UMBridge(address)


def test_the_command_integrates_a_model_and_a_record_names_no_address(url, project):  # noqa: F811
    keys = [f"integrand.url={url}", "integrand.model=moments", "integrand.outputs={sum:2}"]
    keys += ["integrand.inputs=[uniform(1,3), 2, normal(0, 1)]", "integrand.output=1"]
    record = project.result("integrand=umbridge", *keys, "epsilon=1e-3", "workers=2")
    assert record["estimate"] == pytest.approx(13 / 3, abs=1e-3)
    assert record["outputs"]["sum"]["estimate"] == pytest.approx(2, abs=1e-3)
    refused(project.run("rerun", record["run_id"]), "give integrand.url")
    project.run("rerun", record["run_id"], keys[0]).ok()
    project.run(project.folders()[0] / "resolved_config.yaml").ok()

    text = "integrand:\n  model: failing\n  levels:\n    - {after: 100, how: nan}\n"
    (project.folder / "failing.yaml").write_text(text)
    done = project.run("failing.yaml", keys[0], "epsilon=1e-12")
    assert done.code == 3 and "not finite" in done.err, done.err
    assert project.results()[-1]["estimate"] == pytest.approx(exact(6), abs=0.02)


def test_no_connection_is_used_twice():
    """On a kept connection, a server that writes header and body apart would answer 40 ms late."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            seen.append(self.connection)
            self.close_connection = False  # Whatever the client has asked for.
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\n")
            self.wfile.write(b'{"a": 1}')

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as split:
        (thread := threading.Thread(target=split.serve_forever, args=[0.01])).start()
        client = protocol.Client(f"http://127.0.0.1:{split.server_port}")
        try:
            assert [client.ask("Info", None, "a", 60) for _ in range(5)] == [1] * 5
        finally:
            split.shutdown()
            thread.join()
    assert len(set(seen)) == 5
