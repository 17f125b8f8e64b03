"""Make a release's archive: python -m tests.release.make tests/release/FOLDER CHECKOUT.

The archive is a user's folder as the release in CHECKOUT left it, with its store, records, saved
configs and rule cache. It stands for data that exists elsewhere, so it is never made again.

A release's folder covers what is new in that release, and holds:

- commands.txt, with a named command line on each line. The one named `stopped` must stop at its
  budget, `unlogged` meets a locked store, and `sweep` is a sweep.
- program.py, which prints {name: [value, tolerance]} as JSON. The archive has that in answers.json.
- release.toml. The project starts from its `files`, its `copies` of the checkout's files and its
  `setup` commands. The tests run its saved `configs`, repeat its `reruns` from the store, look for
  a text in the output of each of its `flags`, and count its `records`. They make a `report` of one
  `experiment`, which `shows` a text and `fits` a cost exponent to the methods listed.
- project.tar.xz, which this module writes.

Commands and programs find the server of server.py at $MODEL_URL.
"""

import io
import os
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tomllib
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release.server import serving

ANONYMOUS = """
import getpass, platform, socket
socket.gethostname = platform.node = lambda: "host"
platform.release = lambda: "6"
getpass.getuser = lambda: "user"
"""
"""As sitecustomize.py, it reaches every process that the release starts."""


class Release:
    def __init__(self, folder):
        self.name = folder.name
        self.archive, self.program = folder / "project.tar.xz", folder / "program.py"
        self.settings = tomllib.loads((folder / "release.toml").read_text(encoding="utf-8"))
        lines = (folder / "commands.txt").read_text(encoding="utf-8").splitlines()
        rows = [shlex.split(line) for line in lines if not line.startswith("#")]
        self.commands = {name: words for name, *words in rows}

    def command(self, name, url, folder):
        """The words of a command line, with its records going to `folder`."""
        key = "hydra.sweep.dir" if name == "sweep" else "hydra.run.dir"
        return [
            *(word.replace("$MODEL_URL", url) for word in self.commands[name]),
            f"{key}={folder}",
        ]


def folder_of(name):
    return f"multirun/{name}" if name == "sweep" else f"outputs/{name}"


def fill(release, checkout, url):
    """Use the release in the working folder."""
    mdfem = [sys.executable, "-m", "mdfem"]
    for name, text in release.settings["files"].items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    for name, pattern in release.settings["copies"].items():
        shutil.copyfile(next(checkout.glob(pattern)), name)
    for line in release.settings["setup"]:
        subprocess.run([*mdfem, *shlex.split(line)], check=True)
    for name in release.commands:
        with closing(sqlite3.connect("mlflow.db" if name == "unlogged" else ":memory:")) as other:
            other.execute("BEGIN IMMEDIATE")
            done = subprocess.run([*mdfem, *release.command(name, url, folder_of(name))])
        assert done.returncode == {"stopped": 3, "unlogged": 4}.get(name, 0), name
    with Path("answers.json").open("w") as file:
        subprocess.run([sys.executable, release.program], stdout=file, check=True)


def pack(target, places):
    """Archive the working folder, with neutral names for the places of this machine."""

    def neutral(content):
        for place, name in places.items():
            content = content.replace(str(place).encode(), name.encode())
        return content

    with closing(sqlite3.connect("mlflow.db")) as old, closing(sqlite3.connect("copy")) as new:
        new.executescript(neutral("\n".join(old.iterdump()).encode()).decode())
    Path("copy").replace("mlflow.db")
    with tarfile.open(target, "x:xz") as archive:
        for path in sorted(filter(Path.is_file, Path().rglob("*"))):
            content = path.read_bytes()
            if path.name != "mlflow.db":
                content = neutral(content)
            entry = tarfile.TarInfo(path.as_posix())
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


def make(folder, checkout):
    release = Release(folder)
    if release.archive.exists():
        sys.exit(f"{release.archive} exists, and an archive is never made again.")
    with TemporaryDirectory() as project, TemporaryDirectory() as site, serving() as url:
        Path(site, "sitecustomize.py").write_text(ANONYMOUS)
        os.chdir(project)
        os.environ["PYTHONPATH"] = os.pathsep.join([site, str(checkout)])
        os.environ |= {"MDFEM_CACHE_DIR": f"{project}/cache", "MODEL_URL": url}
        fill(release, checkout, url)
        places = {project: "/project", folder: "/program", checkout: "/mdfem", sys.prefix: "/venv"}
        places[url] = "http://127.0.0.1:0"
        if (boot := Path("/proc/sys/kernel/random/boot_id")).exists():
            places[boot.read_text().strip()] = "0"
        pack(release.archive, places)


if __name__ == "__main__":
    make(*(Path(word).resolve() for word in sys.argv[1:]))
