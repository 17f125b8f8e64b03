"""This checkout against the first release. They take turns, in processes of their own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import yaml

from experiments.bench.cases import SLOW_MEAN
from experiments.bench.measure import ROOT, Run, SkippedError, race, small, timed

COMMIT = "ebf3aef"
TOLERANCES = {
    "cosine_2d_slow": (1e-4, 1e-7, 1e-8, 1e-9),
    "cosine_2d_fast": (1e-4, 1e-8),
    "cookies": (1e-3,),
    "sine_1d": (1e-4, 1e-8),
    "sine_1d_sparse": (1e-10,),
    "hat_1d": (1e-8,),
    "hat_1d_sparse": (1e-10,),
    "lognormal_1d": (1e-7,),
    "reciprocal": (1e-10,),
}
_SERVER = """
import json, sys, time
import mdfem
from tests.presets import PRESETS
assert mdfem.__file__.startswith(sys.argv[1]), mdfem.__file__
for name, epsilon in map(json.loads, sys.stdin):
    start = time.perf_counter()
    result = mdfem.estimate(PRESETS[name][0], epsilon)
    seconds = time.perf_counter() - start
    print(json.dumps([seconds, result.estimate, bool(result.converged)]), flush=True)
"""


def extract(commit, folder):
    try:
        command = ["git", "-C", ROOT, "archive", commit]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise SkippedError(f"it needs git, and the commit {commit} in this clone.") from None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


class Side:
    """One tree of source. Its bytecode and its compiled kernels are kept beside that source."""

    def __init__(self, tree, stack):
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        unwanted = ("MLFLOW_TRACKING_URI", "NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        environment = {key: value for key, value in os.environ.items() if key not in unwanted}
        environment |= {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
        self.options = {"cwd": self.folder, "env": environment, "text": True}
        command = [sys.executable, "-c", _SERVER, str(tree)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.server = stack.enter_context(subprocess.Popen(command, **pipes, **self.options))

    def call(self, name, epsilon):
        print(json.dumps([name, epsilon]), file=self.server.stdin, flush=True)
        return json.loads(self.server.stdout.readline())

    def command(self, name, epsilon):
        words = [sys.executable, "-m", "mdfem", f"problem={name}", f"epsilon={epsilon}"]
        options = self.options | {"capture_output": True, "check": True}
        _, seconds = timed(lambda: subprocess.run([*words, "resume=false"], **options))
        last = max(self.folder.rglob("outputs/**/result.json"), key=os.path.getmtime)
        result = json.loads(last.read_text(encoding="utf-8"))
        return seconds, result["estimate"], result["converged"]


def rows():
    references = yaml.safe_load((ROOT / "conf/references.yaml").read_text(encoding="utf-8"))
    means = {name: entry["value"] for name, entry in references.items()}
    means["cosine_2d_slow"] = SLOW_MEAN
    with ExitStack() as stack:
        tree = stack.enter_context(tempfile.TemporaryDirectory())
        extract(COMMIT, tree)
        sides = Side(ROOT, stack), Side(tree, stack)
        for name, tolerances in TOLERANCES.items():
            for side in sides:
                side.call(name, 10 * tolerances[0])  # Compiles or loads the kernels.
            for epsilon in tolerances:
                runs = _in_turns(Side.call, sides, name, epsilon, means[name], 2)
                yield race(f"`{name}`, {small(epsilon)}", *runs)
        for side in sides:
            side.command("reciprocal", 1e-2)  # Makes its store.
        runs = _in_turns(Side.command, sides, "cosine_2d_slow", 1e-7, SLOW_MEAN, 15)
        yield race("The whole tracked command, `cosine_2d_slow`, 1e-7", *runs)


def _in_turns(action, sides, name, epsilon, mean, seconds):
    """The fastest run of each side, of up to seven rounds that begin within so many seconds."""
    rounds = []
    while len(rounds) < 7 and seconds > 0:
        rounds.append([action(side, name, epsilon) for side in sides])
        seconds -= sum(own[0] for own in rounds[-1])
    fastest = map(min, zip(*rounds, strict=True))
    return [Run(time, abs(value - mean), epsilon, converged) for time, value, converged in fastest]
