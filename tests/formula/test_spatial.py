import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import Delaunay

from mdfem import Cube, InputError, Interval, Square
from mdfem.formula.parser import Formula
from mdfem.formula.spatial import spatial
from mdfem.mesh.domain import Simplices

MUTATIONS = 1000
ODD = "Sand (wet) & 10% ^ π, or not"


def layered(domain):
    mesh = domain.mesh()
    low = mesh.points[0, mesh.cells].mean(axis=0) < 0.5
    groups = {"Clay": np.flatnonzero(low), "2": np.flatnonzero(~low), ODD: np.flatnonzero(~low)}
    data = {"cell_data": {"K": 1 + 9.0 * low}, "node_data": {"head": 1 + mesh.points.sum(axis=0)}}
    return replace(mesh, cell_groups=groups, **data)


@pytest.mark.parametrize("domain", [Interval(), Square(), Cube()])
@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("3*region(Clay) + REGION( 2 )", "1 + 2*(x < 0.5)"),
        (f'region("{ODD}")', "x > 0.5"),
        ("'log10(data(“K”))'", "x < 0.5"),
        ("data('head') * region(2)", lambda x: (1 + x.sum(axis=0)) * (x[0] > 0.5)),
    ],
)
def test_regions_and_data(domain, text, same):
    x = np.random.default_rng(0).random((domain.dim, 200))
    function = pickle.loads(pickle.dumps(spatial(text, "source", layered(domain))))
    assert function(x) == pytest.approx(spatial(same, "source", domain.dim)(x))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("region(clay)", "no region 'clay'. Use one of 'Clay', 'Sand .*', '2'"),
        ("data(k)", "no data array 'k'. Use one of 'K', 'head'"),
        ("region()", "takes one name"),
        ("region(Clay) + data", "takes one name"),
        ("region(Clay) + region((0))", "takes one name"),
    ],
)
def test_unknown_names_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        spatial(text, "source", layered(Square()))


def test_regions_need_a_position():
    with pytest.raises(InputError, match="depends on the position"):
        Formula("region(1)", "functional.transform", ["s"])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("offset", [0, 5e6])
def test_points_are_found_and_each_edge_stays_in_one_cell(dim, offset):
    random = np.random.default_rng(1)
    points = random.random((60, dim)) ** 3
    mesh = Simplices(100 * points.T + offset, Delaunay(points).simplices.T, 1.0)
    cells = random.integers(mesh.cells.shape[1], size=500)
    corners = mesh.points[:, mesh.cells[:, cells]]
    x = np.einsum("dvn,nv->dn", corners, random.dirichlet(np.full(dim + 1, 3), 500))
    assert np.array_equal(mesh.locate(x), cells)
    along = [corners[:, 0] + t * (corners[:, 1] - corners[:, 0]) for t in (0.001, 1 / 3, 0.9)]
    assert not np.ptp([mesh.locate(x) for x in along], axis=0).any()


@pytest.mark.filterwarnings("error")
def test_mutated_formulas_give_values_or_a_message():
    random, mesh, answered = np.random.default_rng(0), layered(Square()), 0
    seeds = ["where(0.2 < x <= y, exp(-x^2), 1e-3) % 2", 'data(K)*region("2") + max(x, y⁻², π)']
    pieces = [
        *"()\"',.^*-e_ 9\\\0\n[=é²\ud800",
        "region(",
        "data",
        "9" * 5000,
        "0x",
        "lambda",
        "**",
    ]
    for _ in range(MUTATIONS):
        text = seeds[random.integers(2)]
        for at in random.integers(len(text), size=random.integers(1, 4)):
            new = pieces[random.integers(len(pieces))] * random.choice([0, 1, 1, 3, 900])
            text = text[:at] + new + text[at + random.integers(3) :]
        try:
            assert np.isfinite(spatial(text, "source", mesh)(np.array([[0.3], [0.6]]))).all()
            answered += 1
        except InputError as error:
            assert str(error).startswith("source=")
    assert 0 < answered < MUTATIONS
