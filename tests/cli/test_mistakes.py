"""Every mistake gets a short message with the key, the value and the remedy, and no result."""

from pathlib import Path

import pytest

from tests.commands import QUICK, refused

BEFORE_THE_STORE = [
    ("epsilom=1e-3", "epsilom=1e-3.*Did you mean epsilon"),
    ("+epsilom=1e-3", "Did you mean epsilon"),
    ("++field.amplitde=2", "Did you mean field.amplitude"),
    ("decay=3", "Did you mean field.decay"),
    ("eps=1e-3", "Did you mean epsilon\\?"),
    ("tol=1e-3", "Did you mean epsilon\\?"),
    ("at=[0.5]", "Did you mean functional.at\\?"),
    ("outputs.Q.eps=1", "Did you mean outputs.Q.epsilon"),
    ("boundary.Left=1", "set one of boundary.Left.value"),
    ("boundary.left.valeu=1", "Did you mean boundary.left.value"),
    ("outputs.q=point", "give outputs.q.at"),
    ("outputs.q=flux", "outputs.q=flux.*outflow"),
    ("outputs.q=point outputs.q.through=left", "outputs.q.through=left.*outputs.q to outflow"),
    ("functional=outflow", "functional.through"),
    ("problem=reciprocal boundary.left.value=1", "integrand=ridge"),
    ("rtol=2", "rtol=2.*below 1"),
    ("plan rtol=0.1", "only epsilon"),
    ("fem.refine=red", "fem.refine=red.*uniform"),
    ("source=2*${nothing}", "nothing"),
    ("source=2*${source}", "ecursive"),
    ("theory=3", "theory.p_star"),
    ("~epsilon", "key=null"),
    ("epsilon = 1e-3", "no space"),
    ("pln", "Try plan"),
    ("epsilon=0", "epsilon=0.*above 0"),
    ("epsilon=nan", "epsilon=nan.*finite"),
    ("epsilon=1e999", "finite"),
    ("epsilon=small", "epsilon=small.*number"),
    ("seed=", "seed=null.*needs a value"),
    ("epsilon=0,001", "decimal comma.*0.001"),
    ("-m epsilon=0,001", "decimal comma"),
    ("epsilon=1e-3,1e-4", "add -m"),
    ("fem=p1,p2", "add -m"),
    ("seed=range(3)", "add -m"),
    ("-m seed=range(a)", r"seed=range\(a\)"),
    ("seed=1.5", "seed=1.5.*whole"),
    ("seed=-1", "seed=-1.*at least 0"),
    ("budget.solves=1.000", "1000 or 1"),
    ("workers=0", "workers=0"),
    ("budget.seconds=-1", "budget.seconds=-1"),
    ("resume=maybe", "true or false"),
    ("fem=p5", "fem=p5.*p4"),
    ("-m method=mdfem,mlmc", "method=mlmc.*multilevel"),
    ("problem=sine1", "problem=sine1.*sine_1d"),
    ("field.law=gamma", "field.law=gamma.*lognormal"),
    ("source=sin(x", r"source=sin\(x.*bracket"),
    ("source=__import__('os')", "source=.*not allowed"),
    ("field=formula", "field.mode"),
    ("field=sine field.mode=1/j^2", "field.mode=.*field=sine.*formula"),
    ("field=cosine", "field=cosine.*2D"),
    ("functional=point", "functional.at"),
    ("functional.at=[2]", r"functional.at=\[2.0\].*outside"),
    ("functional.at=0,5", "square brackets"),
    ("domain=file", "domain.path"),
    ("domain.path=none.msh", "domain.path=.*none.msh.*no such file"),
    ("cubature.path=.", "cubature.path=.*folder"),
    ("problem=reciprocal source=x", "source=x.*integrand=ridge"),
    ("tracking.uri=file:./mlruns", "tracking.uri=.*sqlite:///"),
    ("tracking.experiment=''", "tracking.experiment"),
    ("absent.yaml", "absent.yaml.*no such file"),
    ("hydra/launcher=nothing", "nothing"),
    ("hydra.nothing=1", "hydra.nothing"),
    ("--config-dir absent", "absent.*no such folder"),
    ("plan method=multilevel", "method=multilevel.*single_level"),
    ("rerun abc", "no store"),
    ("diff a b tracking.url=x", "tracking.uri"),
    ("log absent", "no result.json"),
]
AFTER = [
    ("field.amplitude=3", "positive|zero"),
    ("domain=cube fem=p4", "fem=p4.*3D"),
    ("problem=lognormal_1d method=mdfem", "lognormal"),
    ("problem=sine_1d method=single_level", r"p\*"),
]


@pytest.mark.parametrize(("line", "message"), BEFORE_THE_STORE)
def test_a_mistake_is_refused_before_a_store_is_made(empty, line, message):
    refused(empty.run(*line.split()), message)
    assert not empty.database.exists() and not empty.results()


@pytest.mark.parametrize(("line", "message"), AFTER)
def test_a_problem_that_a_method_cannot_take_is_refused(project, line, message):
    refused(project.run(*line.split()), message)
    assert [run.info.status for run in project.runs()] == ["FAILED"] and not project.results()


def test_an_output_folder_that_cannot_be_made(project):
    (project.folder / "file").touch()
    refused(project.run(*QUICK, "hydra.run.dir=file/out"), "hydra.run.dir=.*file/out")
    refused(project.run(*QUICK, "-m", "hydra.sweep.dir=file/out"), "hydra.sweep.dir=.*file/out")


def test_a_setting_without_effect_is_named(project):
    assert (
        "theory.p_star=0.4: it has no effect" in project.run(*QUICK, "theory.p_star=0.4").ok().err
    )


def test_a_failed_run_leaves_no_earlier_result_in_its_folder(project):
    project.run(*QUICK, "hydra.run.dir=outputs/same").ok()
    refused(project.run("field.amplitude=3", "hydra.run.dir=outputs/same"))
    assert not project.results()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("file", [".hydra/config.yaml", "resolved_config.yaml", "result.json.part"])
@pytest.mark.parametrize("how", [("hydra.run.dir=out/0",), ("-m", "hydra.sweep.dir=out")])
def test_a_full_disk_is_called_a_full_disk(project, file, how):
    (project.folder / "out/0/.hydra").mkdir(parents=True)
    (project.folder / "out/0" / file).symlink_to("/dev/full")
    done = project.run(*QUICK, *how)
    assert done.code == 1 and "the disk is full" in done.err, done.err
