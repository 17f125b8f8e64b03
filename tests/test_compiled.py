"""The cache of compiled code, seen from new processes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import mdfem

OUTER = """
from mdfem.support.compiled import compiled
from kernels.inner import inner
@compiled()
def outer():
    return inner()
"""
INNER = "from numba import njit\n@njit\ndef inner():\n    return {}\n"
SCRIPT = "from kernels.outer import outer; print(outer(), len(outer.stats.cache_hits))"


def run(folder, value, **env):
    (folder / "kernels").mkdir(exist_ok=True)
    (folder / "kernels/outer.py").write_text(OUTER)
    (folder / "kernels/inner.py").write_text(INNER.format(value))
    env = os.environ | {"NUMBA_CACHE_DIR": ""} | env
    return subprocess.check_output([sys.executable, "-Bc", SCRIPT], cwd=folder, env=env).split()


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    outputs = [run(tmp_path, value) for value in (1, 1, 2)]
    assert outputs == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


def test_code_runs_with_nowhere_to_cache_it(tmp_path):
    # A file in the place of a folder stops even the superuser.
    (tmp_path / "kernels").mkdir()
    (blocked := tmp_path / "kernels/__pycache__").touch()
    assert run(tmp_path, 3, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == [b"3", b"0"]


def test_no_module_asks_numba_for_a_cache_itself():
    files = Path(mdfem.__file__).parent.rglob("*.py")
    asking = [path.name for path in files if re.search(r"\bcache=True", path.read_text("utf-8"))]
    assert asking == ["compiled.py"]
