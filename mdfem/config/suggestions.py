"""The key that was probably meant by one that does not exist."""

from collections.abc import Sequence
from difflib import SequenceMatcher

_SYNONYMS = dict.fromkeys(("eps", "tol", "tolerance", "atol", "abstol", "abs_tol"), "epsilon")
_CLOSE = 0.8
"""The least likeness of a misspelling: that of one wrong letter in five."""


def remedy(typed: str, keys: Sequence[str]) -> str:
    """What to tell someone who has typed a key that is not among `keys`."""
    if close := close_keys(typed, keys):
        return f"Did you mean {' or '.join(close)}?"
    group = typed.rpartition(".")[0]
    if beside := [key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == group != ""]:
        return f"The keys of {group[:80]} are {', '.join(beside)}."
    return f"Give {group[:80]} itself one value." if group in keys else "`mdfem --help` lists them."


def close_keys(typed: str, keys: Sequence[str]) -> list[str]:
    """Those of `keys` that `typed` misspells, or names without its group or with a wrong one."""
    *groups, last = typed[:200].split(".")
    last = _SYNONYMS.get(last, last)
    meant = ".".join([*groups, last])
    if meant in keys:
        return [meant]
    if not groups and (members := [key for key in keys if key.endswith(f".{last}")]):
        depth = min(key.count(".") for key in members)
        return [key for key in members if key.count(".") == depth]
    best = max(keys, key=lambda key: _likeness(meant, key))
    if _likeness(meant, best) >= _CLOSE:
        return [best]
    return [last] if len(groups) == 1 and last in keys else []


def _likeness(typed: str, key: str) -> float:
    """From 0 to 1, of the parts in which two keys differ. A group that they share does not count.

    Exchanged letters are close, and so is a word that is cut short.
    """
    ours, theirs = typed.split("."), key.split(".")
    for end in (0, -1):
        while len(ours) > 1 and len(theirs) > 1 and ours[end] == theirs[end]:
            del ours[end], theirs[end]
    first, second = ".".join(ours), ".".join(theirs)
    cut_short = len(first) >= 3 and len(theirs) == 1 and second.startswith(first)
    ratio = SequenceMatcher(None, first, second).ratio()
    return max(ratio, _CLOSE) if cut_short or sorted(first) == sorted(second) else ratio
