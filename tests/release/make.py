"""How project.tar.xz was made: PYTHONPATH=CHECKOUT python make.py, with release 0.1.0 checked out.

The archive is a user's folder as that release left it, with its store, records, saved configs and
rule cache. It stands for data that exists elsewhere, so it is never made again with later code.
"""

import getpass
import io
import os
import platform
import runpy
import shlex
import shutil
import socket
import sqlite3
import sys
import tarfile
from contextlib import closing, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

HERE = Path(__file__).resolve().parent
CACHED = ["rule", "large.txt", "--dimension", "16", "--points", "16384", "--decay", "3"]
"""A rule that is large enough to be cached."""
FILES = {
    "study.yaml": "problem: hat_1d\nfield.decay: 3\nbudget:\n  seconds: 60\n"
    "functional:\n  name: point\n  at: [0.5]\n",
    "own/problem/gentle.yaml": "# @package _global_\ndefaults:\n  - override /domain: interval\n"
    "  - override /field: sine\n\nproblem: gentle\nfield:\n  amplitude: 0.2\n  decay: 3.0\n",
}


def commands():
    """By the run's name, its command line."""
    lines = (HERE / "commands.txt").read_text().splitlines()
    rows = [shlex.split(line) for line in lines if not line.startswith("#")]
    return {name: words for name, *words in rows}


def folder_of(name):
    return f"multirun/{name}" if name == "sweep" else f"outputs/{name}"


def fill(checkout):
    from mdfem.cli.job import connect
    from mdfem.cli.main import main

    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    shutil.copyfile(next(checkout.glob("tests/*/meshes/plate-41.msh")), "plate.msh")
    assert main(["rule", "rule.txt", "--dimension", "32", "--points", "64", "--decay", "3"]) == 0
    assert main(CACHED) == 0
    for name, words in commands().items():
        with closing(sqlite3.connect("mlflow.db")) as other:
            if name == "unlogged":
                connect.cache_clear()
                other.execute("BEGIN IMMEDIATE")
            key = "hydra.sweep.dir" if name == "sweep" else "hydra.run.dir"
            code = main([*words, f"{key}={folder_of(name)}"])
        assert code == {"stopped": 3, "unlogged": 4}.get(name, 0), name
    with Path("answers.json").open("w") as file, redirect_stdout(file):
        runpy.run_path(str(HERE / "program.py"), run_name="__main__")


def pack(places):
    """Archive the working folder, with neutral names for the places of this machine."""

    def neutral(text):
        for place, name in places.items():
            text = text.replace(str(place), name)
        return text

    with closing(sqlite3.connect("mlflow.db")) as old, closing(sqlite3.connect("copy")) as new:
        new.executescript(neutral("\n".join(old.iterdump())))
    Path("copy").replace("mlflow.db")
    with tarfile.open(HERE / "project.tar.xz", "w:xz") as archive:
        for path in sorted(filter(Path.is_file, Path().rglob("*"))):
            content = path.read_bytes()
            if path.name != "mlflow.db":
                content = neutral(content.decode()).encode()
            entry = tarfile.TarInfo(path.as_posix())
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


if __name__ == "__main__":
    import mdfem

    checkout = Path(mdfem.__file__).parents[1]
    socket.gethostname = platform.node = lambda: "host"
    platform.release = lambda: "6"
    getpass.getuser = lambda: "user"
    with TemporaryDirectory() as project:
        os.chdir(project)
        os.environ["MDFEM_CACHE_DIR"] = f"{project}/cache"
        fill(checkout)
        pack({project: "/project", checkout: "/mdfem", sys.prefix: "/venv"})
