import os
import random
from pathlib import Path

import numpy as np
import pytest

from mdfem.cubature import cbc, files
from mdfem.cubature.files import read_rule
from mdfem.cubature.nets import ONE
from mdfem.cubature.pointsets import PointSets, export_rule
from mdfem.errors import InputError

PUBLISHED = Path(os.environ.get("MDFEM_RULES", Path(__file__).parents[3] / "shared" / "rules"))
published = pytest.mark.skipif(not PUBLISHED.is_dir(), reason="MDFEM_RULES names no folder")

# 1/(x³+x+1) = .001011… and (x²+1)/(x³+x+1) = .100101…, so the columns are 1 2 5 and 4 1 2.
POINTS = [[0, 0], [1, 4], [2, 1], [3, 5], [5, 2], [4, 6], [7, 3], [6, 7]]
SAME_RULE = {
    "plattice": "# plattice\n# Règle à deux\n2 # base\n2\n3\n11\n1\n5\n",
    "dnet with k": "# dnet\n2\n2\n3\n3\n1 2 5\n4 1 2\n",
    "dnet with 2^k": "# dnet\n2\n2\n8\n4\n2 4 10\n8 2 4\n",
    "dnet of 64 digits": f"# dnet\n2\n2\n8\n64\n{2**61} {2**62} {5 << 61}\n{2**63} {2**61} {2**62}",
    "latnet polynomial": "# Merit: 1\n2 # dimensions\n3 # k\n11 # modulus\n# vector\n1\n5\n",
    "latnet net": "2\n3\n5\n4 8 20\n16 4 8\n",
}
OTHERS = {
    "interlaced net": "1\n2\n2\n3\n3\n1 2 5\n4 1 2\n",
    "interlaced polynomial": "1\n2\n2\n3\n11\n1\n5\n",
    "lattice": "# lattice\n2\n8\n1\n3\n",
    "latnet lattice": "# Merit: 1\n# Parameters for a lattice rule\n2  # 2 dimensions\n8\n1\n3",
    "embedded": "# Parameters for a lattice rule, embedded from 2 to 3\n2\n8\n# j=1\n1\n11",
    "bare lattice": "2\n8\n1\n3\n",
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "ma règle.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_rule(path)

    return read


def points(file):
    return file.rule.digits(0, 2 ** min(10, file.rule.m)) / ONE


@pytest.mark.parametrize("name", SAME_RULE)
def test_every_format_gives_the_same_points(read, name):
    file = read(SAME_RULE[name])
    assert (8 * points(file)).tolist() == POINTS
    assert file.fixed


@pytest.mark.parametrize("name", ["interlaced net", "interlaced polynomial"])
def test_interlaced_files_are_woven(read, name):
    file = read(OTHERS[name])
    assert (64 * points(file))[:3, 0].tolist() == [0, 0b010010, 0b001001]
    assert file.interlacing == 2


@pytest.mark.parametrize("name", ["lattice", "latnet lattice", "embedded", "bare lattice"])
def test_a_lattice_comes_in_extensible_order(read, name):
    expected = [[i, 3 * i % 8] for i in (0, 4, 2, 6, 1, 5, 3, 7)]
    assert (8 * points(read(OTHERS[name]))).tolist() == expected


def test_numbered_components_take_their_points_from_the_name(tmp_path):
    (path := tmp_path / "lattice-33002-4-16.3").write_text("1\t1\n2\t7\n3\t5\n")
    rule = read_rule(path).rule
    assert (rule.n, rule.vector.tolist()) == (16, [1, 7, 5])


@pytest.mark.parametrize(("n", "z"), [(1021, 374), (987, 610), (729, 215)])
def test_a_lattice_of_any_size_has_all_its_points_and_spreads_the_first(read, n, z):
    file = read(f"# Parameters for a lattice rule\n2\n{n}\n1\n{z}")
    found = file.rule.digits(0, n) / ONE
    assert sorted(np.rint(n * found).tolist()) == [[i, i * z % n] for i in range(n)]
    assert np.diff(np.sort(found[:64, 0])).max() < 3 / 64
    assert file.fixed


@pytest.mark.parametrize(
    "save",
    [
        *(lambda t, e=e: t.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        lambda t: t.replace("\n", "\r\n"),
        lambda t: t.replace("\n", "\r"),
        lambda t: t.replace(" ", "\t"),
        lambda t: t.replace(" ", "\u00a0"),
        lambda t: "\n" + t.upper().replace("\n", "  \n\n  "),
        lambda t: t.replace("# ", "#").rstrip(),
        lambda t: t + "\n\x1a",
    ],
)
@pytest.mark.parametrize("name", SAME_RULE)
def test_files_as_people_save_them(read, name, save):
    assert (8 * points(read(save(SAME_RULE[name])))).tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "too few numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
        ("# dnet\n3\n1\n1\n1\n1\n", "line 2 has 3 for the base"),
        ("# dnet\n2\n2\n3\n3\n1 2 5\n", "announces 2 coordinates, and 1 follow"),
        ("# dnet\n2\n2\n3\n3\n1 2 5\n4 1\n", "line 7 has 2 columns"),
        ("# dnet\n2\n2\n3\n3\n1 2 5\n4 1 8\n", "line 7 has 8 for a column"),
        ("# plattice\n2\n2\n3\n19\n1\n5\n", "modulus of degree 3"),
        ("# plattice\n2\n2\n3\n11\n1\n-5\n", "line 7 has '-5'"),
        ("# lattice\n2\n1,024\n1\n3\n", "line 3 has '1,024'"),
        ("# lattice\n2\n1.024\n1\n3\n", "line 3 has '1.024'"),
        ("# lattice\n2\n10000000000\n1\n3\n", "power of 2"),
        ("# Parameters for a lattice rule\n3\n8\n1\n3\n", "announces 3 coordinates, and 2"),
        ("2\n3\n11\n1\n", "announces 2 coordinates, and 1"),
        ("1 1\n2 7\n3 5\n", "not the number of points"),
        ("# lattice\n999999999\n8\n1\n", "from 1 to 100000"),
        ("# soboljk\n2 1 0 1\n", "not supported"),
        ("2\n2\n3\n11\n1\n5\n", "opens with"),
        pytest.param("1\n" * 200_000, "over 100,000 coordinates", id="long"),
        pytest.param("9" * 10_000, "line 1 has", id="wide"),
        pytest.param("1 " * 10_000, "line 1 has over", id="many"),
    ],
)
def test_damage_is_named(read, content, cause):
    with pytest.raises(InputError, match=f"^cubature.path=.*{cause}"):
        read(content)


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="the limit is"):
        read_rule(tmp_path / "big")


def test_fuzzed_files_are_read_or_refused(read):
    rng, accepted = random.Random(0), 0
    pieces = ["", "0", "1", "2", "3", " ", "\n", "\n1\n", "#", "-", ".", "\0", "²", "9" * 30, "52"]
    for _ in range(1500):
        text = rng.choice([*SAME_RULE.values(), *OTHERS.values()])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(3) :]
        try:
            file = read(text)
        except InputError:
            continue
        accepted += 1
        assert file.sequence().digits(0, 2).max() < ONE
    assert 50 < accepted < 1000


@pytest.mark.parametrize(
    ("rule", "kind"), [("shifted", "plattice"), ("interlaced", "dnet"), ("sobol", "dnet")]
)
@pytest.mark.parametrize("m", [1, 2, 9])
def test_exported_rules_read_back(tmp_path, rule, kind, m):
    export_rule(tmp_path / "r", rule, 4, m, interlacing=3, decay=2)
    assert (tmp_path / "r").read_text().startswith(f"# {kind}\n")
    file = read_rule(tmp_path / "r")
    assert np.array_equal(
        file.rule.columns, PointSets(rule, "uniform", interlacing=3).net(4, m).columns
    )
    assert m < 9 or (file.fixed, file.order) == (rule != "sobol", 3 if rule == "interlaced" else 1)


@published
def test_latnet_builders_two_forms_of_one_rule_agree_with_ours():
    net, lattice = (read_rule(PUBLISHED / f"latnet_{k}_m10_s10.txt") for k in ("dnet", "plattice"))
    assert np.array_equal(net.rule.columns, lattice.rule.columns)
    assert np.array_equal(net.rule.columns, cbc.construct(10, 1, (4 / 3,) * 10).net().columns)


@published
def test_published_rules_integrate():
    paths = sorted(PUBLISHED.glob("*.txt"))
    assert paths
    for path in paths:
        sets = PointSets("file", "uniform", path=path)
        y = sets.points(2, min(14, sets.largest_m), (0,))
        bound = 1e-6 if "alpha" in path.name else 4 / len(y)
        assert abs(np.exp(y.sum(axis=1)).mean() - (2 * np.sinh(0.5)) ** 2) < bound, path.name
