"""Indices by name, units and labels, from a result to its record, the terminal and the report."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest

from experiments.reliability.statistics.named import rod
from mdfem import InputError, Output, PointValue, Problem, Statistics, estimate, track
from mdfem.analysis.figures.answers import answer_drawing
from mdfem.analysis.report import Report
from mdfem.analysis.summary import summary as report_summary
from mdfem.cli.commands.diff import print_changes
from mdfem.cli.summary import summary
from mdfem.display import style
from mdfem.display.digits import with_error
from mdfem.tracking import record as records
from mdfem.tracking.reader import read_runs
from mdfem.tracking.store import open_store
from mdfem.tracking.writer import log_record

LABEL, UNIT = r"<b>$\rise$</b> & more", "=m/s"


@pytest.fixture(scope="module")
def result():
    problem = rod(
        "start",
        "q",
        inputs={"start": "normal(0,2)", "q": "normal(1,1)", "k": "lognormal(0,0.1)"},
        correlation={"q": {"k": 0.5}},
        coefficient="k",
        outputs={"half": Output(PointValue([0.5], unit=UNIT), quantiles=[0.9])},
    )
    problem = replace(problem, functional=PointValue([1], unit="°C", label=LABEL))
    return estimate(problem, 0.01, statistics=Statistics(True, True, above=[3], rtol=0.05))


@pytest.fixture(scope="module")
def logged(result, tmp_path_factory):
    """A store with a plain run and then the result, and the folders of their records."""
    home = tmp_path_factory.mktemp("names")
    uri = f"sqlite:///{home}/mlflow.db"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        track(Problem(), 0.01, uri=uri)
    (plain,) = (path.parent for path in home.rglob("outputs/*/*/result.json"))
    record = records.read_result(plain) | records.jsonable(records.results_of(result, None))
    record["run_id"], record["labels"]["record"] = None, "ab"
    record["labels"]["problem_id"] = record["labels"]["series_id"] = "named"
    record["config"] |= {"functional.unit": "°C", "functional.label": LABEL}
    record["config"] |= {"outputs.half.unit": UNIT}
    (named := home / "named").mkdir()
    log_record(store := open_store(uri), record, named)
    return store, plain, named


def test_the_notebook_and_the_terminal_show_them_as_text(result, logged):
    rows = {name.text: cell.text for name, cell in ElementTree.fromstring(result._repr_html_())}
    assert rows["estimate"].endswith(f" °C  ({LABEL})") and rows["variance"].endswith(" (°C)²")
    assert rows["half: quantile 90%"].endswith(UNIT) and "P(> 3 °C)" in rows
    text = summary(records.read_result(logged[2]))
    for words in (f"°C  ({LABEL})", rows["half"], rows["Sobol' start"], "their set: q+k"):
        assert words in text
    assert "y1" not in text
    label = result.plot().axes[0].yaxis.label
    assert label.get_text() == f"{LABEL} [°C]" and not label.get_parse_math()


def test_the_store_and_the_diff_have_each_index(result, logged, capsys):
    store, plain, named = logged
    key, own = "statistics.sobol_by_name.q+k.total", result.statistics.sobol_by_name["q+k"]
    assert read_runs(store)[key].dropna().tolist() == [own["total"]]
    print_changes(plain, named, ["results"])
    assert key in capsys.readouterr().out


def test_the_report_shows_them_as_text(result, logged, tmp_path):
    report = Report(read_runs(logged[0]))
    report.write(tmp_path, fetch=lambda _: logged[2])
    own = result.statistics.sobol_by_name["q+k"]
    page = (tmp_path / "index.html").read_text()
    for text in (page, report_summary(report)):
        assert "q+k (correlated)" in text and with_error(own["first"], own["first_error"]) in text
    assert "<b>" not in page and "indices of &lt;b&gt;" in page and "their set: q+k" in page
    table = pd.read_csv(tmp_path / "statistics.csv").fillna({"output": ""})
    (total,) = table.query("output == '' and statistic == 'sobol_total' and name == 'q+k'").value
    assert total == pytest.approx(own["total"])
    assert f"'{UNIT}" in {*table.unit} & {*pd.read_csv(tmp_path / "answers.csv").unit}
    latex = next(tmp_path.glob("tables/*_statistics.tex")).read_text()
    assert r"\$\textbackslash{}" in latex and r"$^\circ$C" in latex

    (chart,) = report.experiments[0].charts
    panels = answer_drawing(chart).panels
    panels["half"](half := style.new_figure(2).subplots())
    panels[""](mixed := style.new_figure(2).subplots())
    assert half.get_xlabel() == f"mean of half [{UNIT}]"
    assert mixed.get_xlabel() == "mean", "Only one of the two problems is in °C."


@pytest.mark.parametrize("damage", [[1], {"k": 1}, {"k": {"first": 1}}])
def test_damaged_indices_are_refused(logged, tmp_path, damage):
    record = records.read_result(logged[2])
    record["statistics"]["sobol_by_name"] = damage
    (tmp_path / records.RESULT).write_text(json.dumps(record))
    with pytest.raises(InputError, match="damaged"):
        records.read_result(tmp_path)
