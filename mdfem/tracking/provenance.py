"""What a result depends on apart from its config: code, libraries, platform and input files."""

import hashlib
import json
import os
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from mdfem.version import __version__

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel has conf/ inside the package, a checkout beside it.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"

_NUMERICAL = ("numpy", "scipy", "numba", "llvmlite", "scikit-fem", "pyamg")
_OTHERS = ("hydra-core", "omegaconf", "mlflow", "distributed", "joblib", "pandas", "matplotlib")


def fingerprint(value: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def provenance() -> dict[str, Any]:
    """`code.id` changes with any source file of mdfem and with any numerical library."""
    sources = {
        f"{name}/{path.relative_to(root).as_posix()}": file_hash(path)[:16]
        for name, root, pattern in (("mdfem", PACKAGE, "*.py"), ("conf", CONF, "*.yaml"))
        for path in sorted(root.rglob(pattern))
        if path.is_file() and path.parent != PACKAGE / "examples"
    }
    libraries = {name: _version(name) for name in _NUMERICAL + _OTHERS}
    return {
        "code": {
            "id": fingerprint([sources, [libraries[name] for name in _NUMERICAL]]),
            "version": __version__,
            "commit": _commit(),
            "uncommitted": bool(uncommitted_diff()),
        },
        "sources": sources,
        "libraries": libraries,
        "platform": {
            "python": platform.python_version(),
            "system": f"{platform.system()} {platform.release()}",
            "machine": platform.machine(),
            "processor": _processor(),
            "cores": os.cpu_count(),
            "host": platform.node(),
        },
    }


@cache
def uncommitted_diff() -> bytes:
    """A patch from the commit to the code that runs, new files included."""
    if not _in_checkout():
        return b""
    diff = ("diff", "--no-ext-diff", "--no-color", "--src-prefix=a/", "--dst-prefix=b/")
    new = _git("ls-files", "-z", "--others", "--exclude-standard", "--", "mdfem", "conf")
    return _git(*diff, "HEAD", "--", "mdfem", "conf") + b"".join(
        _git(*diff, "--no-index", "--", os.devnull, os.fsdecode(name))
        for name in new.split(b"\0")
        if name
    )


def _in_checkout() -> bool:
    """False for an installed copy, although that may lie inside a repository of the user's."""
    return (PACKAGE.parent / ".git").exists()


def _commit() -> str | None:
    if _in_checkout():
        return _git("rev-parse", "--verify", "--quiet", "HEAD").decode().strip() or None
    with suppress(metadata.PackageNotFoundError, KeyError):
        origin = metadata.distribution("mdfem").read_text("direct_url.json") or "{}"
        return json.loads(origin)["vcs_info"]["commit_id"]
    return None


def _git(*arguments: str) -> bytes:
    command = ["git", "--no-optional-locks", "-C", str(PACKAGE.parent), *arguments]
    try:
        return subprocess.run(command, capture_output=True, timeout=30, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return b""


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _processor() -> str:
    """The model matters, because compiled kernels use whatever vector instructions it has."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor()
