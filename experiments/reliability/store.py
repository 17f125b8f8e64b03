"""References on disk. Those of seed 0 are committed; the others are computed when first used."""

import json
from dataclasses import asdict
from hashlib import sha256
from pathlib import Path

from filelock import FileLock

from experiments.reliability.case import Case, rounded
from experiments.reliability.reference import Reference, compute

_VARIED = ("law", "mean", "amplitude", "decay", "mode", "modes", "count", "weight", "at")
_HERE = Path(__file__).parent
CACHE = _HERE.parents[1] / "outputs" / "reliability"


def reference_of(case: Case, seed: int = 0, *, anew: bool = False) -> Reference:
    """The stored reference, unless the problem has changed since or `anew` is set."""
    if known := case.known:
        return Reference(float(known.value), known.uncertainty, rounded(known.epsilon, 3))
    file = _HERE / "references.json" if seed == 0 else CACHE / f"references-{seed}.json"
    fingerprint = _fingerprint(case)
    entry = _read(file).get(case.name, {})
    if entry.pop("problem", None) == fingerprint and not anew:
        return Reference(**entry)
    reference = compute(case)
    CACHE.mkdir(parents=True, exist_ok=True)
    with FileLock(CACHE / "lock"):
        entries = _read(file) | {case.name: {"problem": fingerprint, **asdict(reference)}}
        lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        draft = CACHE / "draft.json"
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        draft.replace(file)
    return reference


def _fingerprint(case: Case) -> str:
    """Of all that the kinds vary, so that a new option of a problem outdates no reference."""
    problem = case.problem
    parts = (problem.domain, problem.field, problem.functional)
    varied = [(type(part).__name__, *(vars(part).get(name) for name in _VARIED)) for part in parts]
    return sha256(repr((varied, problem.source, case.share)).encode()).hexdigest()[:12]


def _read(file: Path) -> dict:
    return json.loads(file.read_text()) if file.exists() else {}
