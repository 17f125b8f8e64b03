"""Runs as data frames."""

import pytest

from mdfem.errors import InputError
from mdfem.tracking.reader import read_runs, read_terms
from tests.commands import QUICK, artifacts


def test_the_frame_has_a_row_for_each_run_with_typed_columns(project):
    name = 'it\'s `odd` %_ "name" <b>'
    project.run("-m", "seed=1,2", "field.amplitude=1,3", f"tracking.experiment={name}")
    project.run(*QUICK).ok()
    store = project.store()
    runs = read_runs(store, [name])
    assert list(runs.status) == ["FINISHED", "FAILED"] * 2 and list(runs.seed) == [1, 1, 2, 2]
    assert runs.series_id.nunique() == runs.problem_id.nunique() == 2
    assert list(runs.problem_label[:2]) == ["sine_1d", "sine_1d(field.amplitude=3)"]
    assert runs.epsilon[0] == 1e-4 and runs.reference[0] == 0.0849363006
    assert runs.estimate.isna().tolist() == [False, True] * 2
    assert len(read_runs(store)) == 5 and name in store.experiments().values()

    terms = read_terms(store, runs.run_id[0])
    assert list(terms.variables[:2]) == ["", "1"]
    assert terms.cardinality.max() == runs.largest_cardinality[0]
    with pytest.raises(InputError, match="no such experiment"):
        read_runs(store, ["other"])


def test_a_store_with_no_runs_of_ours_gives_an_empty_frame(project):
    project.store().client.create_run("0")
    runs = read_runs(project.store())
    assert runs.empty and {"series_id", "estimate", "status"} <= set(runs)


def test_a_run_of_a_later_format_is_refused(project):
    run_id = project.result(*QUICK)["run_id"]
    project.store().client.set_tag(run_id, "mdfem.format", "99")
    with pytest.raises(InputError, match="format 99"):
        read_runs(project.store())


def test_a_report_sees_the_runs_of_every_page(project, monkeypatch):
    project.run("-m", "problem=reciprocal", "seed=1,2,3").ok()
    monkeypatch.setattr("mdfem.tracking.store._PAGE", 1)
    project.run("report", "--out", "report").ok()
    (report,) = project.runs("report")
    assert {"index.html", "answers.csv"} <= artifacts(project.store(), report)
    listed = project.store().download(report.info.run_id, project.folder, "run_ids.txt")
    assert set(listed.read_text().split()) == {result["run_id"] for result in project.results()}
