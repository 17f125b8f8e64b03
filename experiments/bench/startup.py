"""What a user waits for before any work is done."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from experiments.bench.measure import Row, duration, timed

MDFEM = Path(sys.executable).with_name("mdfem")
_TWO_RUNS = """
import time
start = time.perf_counter()
import mdfem
for _ in range(2):
    mdfem.estimate(mdfem.Problem(mdfem.{}()), 1e-4)
    print(time.perf_counter() - start)
    start = time.perf_counter()
"""


def rows():
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        environment.pop("MLFLOW_TRACKING_URI", None)

        def run(*command):
            return subprocess.check_output(
                command, cwd=folder, env=environment, stderr=subprocess.DEVNULL
            )

        for name, domain in (("1D", "Interval"), ("then 2D", "Square")):
            script = _TWO_RUNS.format(domain)
            (cold, _), (first, second) = (
                map(float, run(sys.executable, "-c", script).split()) for _ in range(2)
            )
            yield Row(f"Compiling the kernels, {name}", duration(cold - first), "once an install")
            yield Row(f"Importing and loading, {name}", duration(first - second), "once a process")
        yield Row("`mdfem --help`", duration(timed(lambda: run(MDFEM, "--help"), 3)[1]))
        small = partial(run, MDFEM, "epsilon=1e-4", "resume=false")
        for store in ("a new", "an existing"):
            yield Row(f"A small tracked run on {store} store", duration(timed(small)[1]))
