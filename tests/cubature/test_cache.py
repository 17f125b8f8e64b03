import json
import subprocess
import sys
import time

import pytest

from mdfem.cubature import cache, cbc

RULE = (12, 2, (1.0, 0.5, 0.25))
build = cbc.polynomial_lattice.__wrapped__  # Past the cache in memory.


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MDFEM_CACHE_DIR", str(tmp_path / "règles ici"))
    return tmp_path / "règles ici"


def test_a_stored_rule_is_not_built_again(folder, monkeypatch):
    rule = build(*RULE)
    assert build(12, 2, (1.0, 0.5, 0.5)) == cbc.construct(12, 2, (1.0, 0.5, 0.5))
    monkeypatch.setattr(cbc, "construct", None)
    assert build(*RULE) == rule


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:40],
        lambda data: b"\xff" + data,
        lambda data: data.replace(b"[1,", b"[3,"),
        lambda data: b"[]",
        lambda data: b"null",
    ],
)
def test_a_damaged_entry_is_rebuilt_and_repaired(folder, damage):
    rule = build(*RULE)
    [entry] = folder.rglob("*.json")
    whole = entry.read_bytes()
    assert damage(whole) != whole
    entry.write_bytes(damage(whole))
    assert build(*RULE) == rule
    assert entry.read_bytes() == whole


def test_versions_keep_to_their_own_entries(folder, monkeypatch):
    cache.store("cbc", "key", [1])
    with monkeypatch.context() as patch:
        patch.setattr(cache, "VERSION", cache.VERSION + 1)
        assert cache.load("cbc", "key") is None
        cache.store("cbc", "key", [2])
    assert cache.load("cbc", "key") == [1]


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.write_text("a file is in the way")
    assert build(*RULE) == cbc.construct(*RULE)


def test_an_entry_is_whole_while_it_is_written_and_after_sigkill(folder):
    script = (
        "from mdfem.cubature import cache\n"
        "while True: cache.store('cbc', 'key', list(range(50_000)))"
    )
    for _ in range(3):
        writer = subprocess.Popen([sys.executable, "-c", script])
        try:
            versions, deadline = set(), time.monotonic() + 60
            while len(versions) < 4 and time.monotonic() < deadline:
                for entry in folder.glob("*/*.json"):
                    versions.add(entry.stat().st_mtime_ns)
                    assert len(json.loads(entry.read_bytes())["vector"]) == 50_000
        finally:
            writer.kill()
            writer.wait()
        assert cache.load("cbc", "key") == list(range(50_000))
