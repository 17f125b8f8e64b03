"""From the keys to the summary, the record, the store and the report."""

import numpy as np
import pandas as pd
import pytest

from mdfem.display.digits import with_error
from mdfem.display.vtu import read_vtu
from tests.commands import artifacts, refused


def test_a_run_prints_records_logs_and_draws_them(project):
    done = project.run(
        *("field.modes=[1]", "epsilon=1e-3", "outputs.middle.at=[0.5]", "pictures=true"),
        *("statistics.variance=true", "statistics.sobol=true", "statistics.fields=true"),
        *("statistics.quantiles=[0.9,0.25]", "statistics.above=[0.1]", "statistics.rtol=0.03"),
    ).ok()
    (record,), (folder,), (run,) = project.results(), project.folders(), project.runs()
    # u = x(1 − x)/(2a), where 1/a has the mean ln 3 and the mean square 4/3.
    variance = 4 / 3 - np.log(3) ** 2
    for found, scale in (
        (record["statistics"], 12),
        (record["outputs"]["middle"]["statistics"], 8),
    ):
        assert found["variance"] == pytest.approx(variance / scale**2, rel=0.03)
        assert found["sobol_first"] == found["sobol_total"] == [pytest.approx(1, abs=0.03)]
        assert found["quantiles"] == pytest.approx(1 / np.array([0.6, 1.25]) / scale, abs=0.001)
        assert found["above"] == pytest.approx([10 / scale - 0.5], abs=0.01)
        assert with_error(found["quantiles"][0], found["quantiles_error"][0]) in done.out
    own = record["outputs"]["middle"]["statistics"]
    assert run.data.metrics["statistics.variance"] == record["statistics"]["variance"]
    assert run.data.metrics["outputs.middle.statistics.quantiles.0.25"] == own["quantiles"][1]
    assert run.data.metrics["outputs.middle.statistics.above_error.0.1"] == own["above_error"][0]

    (x, _, _), _, arrays = read_vtu(folder / "fields.vtu")
    np.testing.assert_allclose(arrays["mean"], np.log(3) * x * (1 - x) / 2, atol=1e-3)
    assert {"fields.vtu", "modes.csv"} <= artifacts(project.store(), run)
    assert {f"pictures/{n}.png" for n in ("density", "sobol", "moments")} <= set(record["pictures"])

    text = with_error(own["variance"], own["variance_error"])
    assert text in project.run("report", "--no-log").ok().out
    page = (project.folder / "report/index.html").read_text()
    for words in (text, "The density of middle", "Beside each is its mode", "deviation of u"):
        assert words in page
    table = pd.read_csv(project.folder / "report/statistics.csv")
    (value,) = table.query("output == 'middle' and statistic == 'quantiles' and of == 0.9").value
    assert value == pytest.approx(own["quantiles"][0])


@pytest.mark.parametrize(
    ("words", "pattern"),
    [
        (["statistics.quantiles=[95]"], r"statistics\.quantiles=95"),
        (["statistics.variance=true", "method=mdfem"], r"statistics\.variance: method=mdfem"),
        (["statistics.fields=true", "problem=reciprocal"], r"statistics\.fields: only a PDE"),
    ],
)
def test_a_refusal_leaves_no_run(project, words, pattern):
    refused(project.run(*words), pattern)
    assert not project.runs()
