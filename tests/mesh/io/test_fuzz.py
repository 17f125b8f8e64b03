"""Damaged files end in a mesh or a clear error. Raise MUTATIONS for a longer search."""

import re
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from mdfem import InputError, MeshFile

MESHES = Path(__file__).parents[1] / "meshes"
MUTATIONS = 8
WORDS = b"0 -1 1 7 99999999 4000000000 1e300 1e-300 nan inf 1.5 x".split()
FILES = sorted([*MESHES.glob("*/*.*"), *MESHES.glob("*.xdmf")])


def mutated(data, random):
    at, kind = random.integers(len(data)), random.integers(6)
    spans = [found.span() for found in re.finditer(rb"-?\d[\d.]*", data)]
    if kind < 2 and spans:
        start, end = spans[int(len(spans) * random.random() ** 2)]
        return data[:start] + WORDS[random.integers(len(WORDS))] + data[end:]
    if kind == 2:
        return data[:at] + data[at + random.geometric(0.01) :]
    if kind == 3:
        return data[:at] + data[max(at - random.geometric(0.01), 0) :]
    new = random.bytes(1) if kind == 4 else b"\x7f\xff\xff\x7f"
    return data[:at] + new + data[at + len(new) :]


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    return shutil.copytree(MESHES, tmp_path_factory.mktemp("fuzz") / "meshes")


@pytest.mark.filterwarnings("error", "ignore::mdfem.MdfemWarning")
@pytest.mark.parametrize("file", [f.relative_to(MESHES).as_posix() for f in FILES])
def test_mutations(copies, file, capfd):
    data, random = (MESHES / file).read_bytes(), np.random.default_rng(0)
    main = next(copies.glob(file.replace(".h5", ".x*mf")))
    MeshFile(main)
    tracemalloc.start()
    try:
        for _ in range(MUTATIONS):
            (copies / file).write_bytes(mutated(data, random))
            try:
                assert MeshFile(main).mesh().describe()["measure"] > 0
            except InputError as error:
                assert str(error).startswith("domain.path=")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
        (copies / file).write_bytes(data)
    assert capfd.readouterr() == ("", "")
