"""Hydra's standard features, and the private parts of it that the command relies on."""

import shutil
import sys

import pytest
import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.config_store import ConfigStore
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import OmegaConf

from mdfem.cli.composition import compose
from tests.cli.configs import composed
from tests.commands import QUICK, ROOT, refused

SWEEPER = """\
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper


class Doubling(Sweeper):
    '''Like Optuna's, it picks each job from the value of the last, and returns nothing.'''

    def setup(self, **context):
        self.launcher = Plugins.instance().instantiate_launcher(**context)

    def sweep(self, arguments):
        fixed, value = [word for word in arguments if "interval" not in word], 1.0
        for number in range(3):
            words = [*fixed, f"integrand.function={2 * value!r}", f"seed={1 - number}"]
            (job,) = self.launcher.launch([words], number)
            assert type(value := job.return_value) is float
"""


class Witness(Callback):
    seen = []  # noqa: RUF012

    def on_job_end(self, config, job_return, **_):
        completed = job_return.status.name == "COMPLETED"
        self.seen.append(job_return.return_value if completed else job_return.status.name)

    def on_multirun_end(self, config, **_):
        self.seen.append("end")


def test_the_quick_loader_composes_what_hydra_would():
    hydra = compose.start_hydra(None, None)
    master = hydra.compose_config("config", ["seed=1,2", "hydra.job.name=a"], RunMode.MULTIRUN)
    own = ConfigLoaderImpl(hydra.config_loader.get_search_path())
    for words in (
        ["seed=1", "problem=cookies", "field.modes=['x']", "fem=p2"],
        ["seed=2", "problem=cookies", "epsilon=0.5", "fem=p2"],
        ["field.decay=3", "problem=hat_1d"],
    ):
        quick = hydra.config_loader.load_sweep_config(master, words)
        slow = own.load_sweep_config(master, words)
        assert OmegaConf.to_container(quick) == OmegaConf.to_container(slow)


def test_an_option_brings_its_own_keys_and_no_others(empty):
    shown = yaml.safe_load(empty.run("--cfg", "job", "field=matern", "field.length=3").ok().out)
    assert {"name": "matern", "length": 3, "smoothness": 1.5}.items() <= shown["field"].items()
    assert "decay" not in shown["field"] and "theory" not in shown


def test_hydras_views_work(empty):
    assert "problem/cookies" in empty.run("problem=cookies", "--info", "defaults").ok().out
    out = empty.run("--hydra-help").ok().out
    assert "--config-path" in out and "hydra/launcher: basic, joblib" in out


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("mdfem problem=hat", "problem=hat_1d problem=hat_1d_sparse"),
        ("mdfem run.yaml field=matern field.smo", "field.smoothness="),
        ("mdfem plan method=mdfem theory.p", "theory.p_star="),
    ],
)
def test_the_shell_completes_options_and_their_keys(empty, monkeypatch, line, offered):
    monkeypatch.setenv("COMP_LINE", line)
    assert empty.run("-sc", "query=bash").ok().out.strip() == offered


def test_completion_can_be_installed(empty):
    assert "complete -o nospace" in empty.run("-sc", "install=bash").ok().out
    refused(empty.run("-sc"), "install=bash")


def test_a_config_path_stands_in_for_the_built_in_configs(project):
    mine = shutil.copytree(ROOT / "conf", project.folder / "mine")
    (mine / "config.yaml").write_text((mine / "config.yaml").read_text().replace("d: 0", "d: 7"))
    first = project.result("--config-path", "mine", *QUICK)
    assert first["config"]["seed"] == 7
    (project.folder / "study").mkdir()
    (project.folder / "study/a.yaml").write_text("defaults: [config, _self_]\nseed: 8")
    assert project.result("-cp", "study", "-cn", "a", *QUICK)["config"]["seed"] == 8
    again = project.result("-cp", project.folders()[0] / ".hydra", "method=multilevel")
    assert again["config"] == first["config"] | {"method": "multilevel"}
    refused(project.run("-cp", "absent"), "--config-path absent")


@pytest.mark.parametrize("line", ["fem: p3", "fem: {refine: uniform}"])
def test_the_command_line_wins_over_a_group_file_of_the_users(empty, line):
    (empty.folder / "problem").mkdir()
    (empty.folder / "problem/mine.yaml").write_text(f"# @package _global_\n{line}")
    shown = yaml.safe_load(empty.run("-cd", ".", "problem=mine", "fem=p2", "-c", "job").ok().out)
    assert shown["fem"]["name"] == "p2"


def test_an_unset_epsilon_stands_for_its_default():
    assert composed("source=1+${epsilon}")["source"] == "1+(0.0001)"
    assert composed("source=1+${epsilon}", "rtol=0.1")["source"] == "1+(0.0)"


def test_a_job_can_use_its_number(project):
    project.run("-m", *QUICK, "epsilon=0.1,0.2", "seed=${hydra:job.num}").ok()
    (project.folder / "a.yaml").write_text("seed: ${hydra:job.num}\nepsilon: [0.3, 0.4]")
    project.run("-m", "a.yaml", "problem=reciprocal").ok()
    assert [result["config"]["seed"] for result in project.results()] == [0, 1, 0, 1]
    out = project.run("plan", "-m", *QUICK, "seed=3,4", "epsilon=1e-1${hydra:job.num}").ok().out
    assert "eps=1e-10" in out and "eps=1e-11" in out


def test_callbacks_see_estimates_and_failures_and_the_sweep_goes_on(project, monkeypatch):
    monkeypatch.setattr(Witness, "seen", [])
    watch = (*QUICK, f"+hydra.callbacks.witness._target_={__name__}.Witness")
    refused(project.run(*watch, "seed=-1"), "seed=-1")
    project.run(*watch).ok()
    assert project.run("-m", *watch, "seed=-1,1", "hydra.sweeper.max_batch_size=1").code == 1
    first, second = (result["estimate"] for result in project.results())
    assert Witness.seen == ["FAILED", first, "FAILED", second, "end"]


def test_a_sweeper_plugin_gets_each_estimate(project, tmp_path, monkeypatch):
    (tmp_path / "hydra_plugins").mkdir()
    (tmp_path / "hydra_plugins/doubling.py").write_text(SWEEPER)
    monkeypatch.syspath_prepend(tmp_path)
    from hydra.core.plugins import Plugins
    from hydra_plugins.doubling import Doubling

    Plugins.instance().register(Doubling)
    ConfigStore.instance().store(
        "doubling", {"_target_": "hydra_plugins.doubling.Doubling"}, "hydra/sweeper"
    )
    done = project.run("-m", *QUICK, "hydra/sweeper=doubling", "seed=interval(0,1)")
    del sys.modules["hydra_plugins.doubling"]
    assert [result["estimate"] for result in project.results()] == [2, 4]
    assert done.code == 1 and "2 computed, 1 failed" in done.out and "seed=-1" in done.err


@pytest.mark.parametrize("word", ["tracking.experiment=e1,e2", "tracking.experiment=e${seed}"])
def test_a_sweep_over_experiments_has_a_parent_in_each(project, word):
    project.run("-m", *QUICK, word, "seed=1,2").ok()
    parents = {run.info.experiment_id: run.info for run in project.runs("sweep")}
    assert len(parents) == 2 and {info.status for info in parents.values()} == {"FINISHED"}
    for run in project.runs():
        assert run.data.tags["mlflow.parentRunId"] == parents[run.info.experiment_id].run_id
