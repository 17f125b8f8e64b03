"""What a user waits for before any work is done."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.bench.measure import Row, at_most, timed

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

        for domain in ("Interval", "Square"):
            script = _TWO_RUNS.format(domain)
            (cold, _), (first, second) = (
                map(float, run(sys.executable, "-c", script).split()) for _ in range(2)
            )
            yield Row(
                f"Compiling the kernels, {domain}",
                f"{cold - first:.2g} s",
                detail="once for each install",
            )
            yield Row(
                f"Importing and loading them, {domain}",
                f"{first - second:.2g} s",
                detail="once for each process",
            )
        yield at_most("`mdfem --help`", timed(lambda: run(MDFEM, "--help"), 3)[1], 1, " s")
        _, seconds = timed(lambda: run(MDFEM, "epsilon=1e-4", "resume=false"), 4)
        yield at_most("A small tracked run on an existing store", seconds, 6, " s")
