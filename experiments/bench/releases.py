"""This checkout and earlier releases, each serving runs from a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from experiments.bench.measure import ROOT, SkippedError, timed

FIRST, LAST = "ebf3aef", "3f79966"
FOLDER = ROOT / "build/releases"
"""The releases stay here, so that their kernels are compiled only once."""


def tree_of(commit):
    """The folder with the source of a commit, which is taken from this clone's history."""
    if not (tree := FOLDER / commit).exists():
        try:
            command = ["git", "-C", ROOT, "archive", commit]
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            raise SkippedError(f"it needs git, and the commit {commit} in this clone.") from None
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(partial := tree.with_suffix(".part"), filter="data")
        partial.rename(tree)
    return tree


class Side:
    """One tree of source. Its bytecode and its compiled kernels are kept beside that source."""

    def __init__(self, tree, stack):
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        unwanted = ("MLFLOW_TRACKING_URI", "NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
        environment = {key: value for key, value in os.environ.items() if key not in unwanted}
        environment |= {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
        self._options = {"cwd": self.folder, "env": environment, "text": True}
        command = [sys.executable, "-P", Path(__file__).with_name("server.py"), tree]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._server = stack.enter_context(subprocess.Popen(command, **pipes, **self._options))
        self._server.stdout.readline()  # It has compiled or loaded its kernels.

    def solve(self, name):
        """What `server.solve` gives for a problem of the portfolio."""
        print(name, file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def command(self, *words):
        """The same for a tracked run, timed from the start of its process."""
        words = [sys.executable, "-m", "mdfem", *words, "resume=false"]
        _, seconds = timed(lambda: subprocess.run(words, capture_output=True, **self._options))
        last = max(self.folder.rglob("outputs/**/result.json"), key=os.path.getmtime)
        record = json.loads(last.read_text(encoding="utf-8"))
        return record | {"seconds": seconds, "quantiles": record["statistics"]["quantiles"]}
