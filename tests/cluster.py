"""A real Dask cluster on loopback, started as a user would start it."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

DASK = Path(sys.executable).with_name("dask")


class Cluster:
    """`address` is the scheduler's, and `workers` are the live worker processes."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self.workers = []

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "--port=0", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}"
        )
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def scale(self, count, threads=1):
        """Start workers until there are `count`, and wait for the scheduler to know them all."""
        while len(self.workers) < count:
            options = ("--no-nanny", f"--nthreads={threads}", "--dashboard-address=127.0.0.1:0")
            self.workers.append(self._start("worker", self.address, *options))
        with Client(self.address, set_as_default=False) as client:
            wait_for(lambda: len(client.nthreads()) == count)

    def kill_worker(self):
        """SIGKILL the oldest worker."""
        worker = self.workers.pop(0)
        worker.kill()
        worker.wait()

    def _start(self, *arguments):
        with (self.folder / f"{arguments[0]}-{len(self.processes)}.log").open("w") as log:
            process = subprocess.Popen(
                [DASK, *arguments, "--host=127.0.0.1", "--no-dashboard"],
                cwd=self.folder,
                env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)},
                stdout=log,
                stderr=log,
            )
        self.processes.append(process)
        return process


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


@contextmanager
def dask_cluster(folder, workers=2):
    cluster = Cluster(Path(folder))
    try:
        cluster.start_scheduler()
        cluster.scale(workers)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()
