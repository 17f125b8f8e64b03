"""The meshes and the fields that a `Model` hands to its function."""

import numpy as np
import pytest

import mdfem
from mdfem.fem.model import fields
from mdfem.fem.model.fields import FieldSample, Tables
from mdfem.fem.model.meshes import NamedMeshes
from mdfem.inputs.uncertainty import Modes
from mdfem.mesh.domain import Simplices
from mdfem.problem.parts import SIDES
from mdfem.support.memory import Memory
from tests.commands import ROOT


@pytest.mark.parametrize("domain", [mdfem.Interval(), mdfem.Square(), mdfem.Cube()])
def test_sides_inner_facets_and_regions_keep_their_names_on_finer_meshes(domain):
    plain = domain.mesh()
    facets = NamedMeshes(plain)[0].facets
    regions = {"west": np.flatnonzero(plain.points[0, plain.cells].mean(axis=0) < 0.5)}
    middle = {"middle": facets[::-1, (plain.points[0, facets] == 0.5).all(axis=0)]}
    mesh = NamedMeshes(Simplices(plain.points, plain.cells, 0.5, regions, middle))[2]
    planes = {name: divmod(k, 2) for k, name in enumerate(SIDES[: 2 * plain.dim])}
    assert mesh.boundaries.keys() == {*planes, "middle"}
    for name, (axis, at) in (planes | {"middle": (0, 0.5)}).items():
        expected = np.flatnonzero((mesh.p[axis, mesh.facets] == at).all(axis=0))
        assert np.array_equal(mesh.boundaries[name], expected)
    assert np.array_equal(mesh.subdomains["west"], mesh.elements_satisfying(lambda x: x[0] < 0.5))


def test_a_model_gets_the_groups_of_a_mesh_file():
    def f(mesh, scale):
        drain = mesh.p[:, mesh.facets[:, mesh.boundaries["drain"]]]
        layers = sum(len(mesh.subdomains[name]) for name in ("gravel", "clay", "sand"))
        return {"x": scale * drain[0].mean(), "share": layers / mesh.nelements}

    domain = mdfem.MeshFile(ROOT / "examples/aquifer.msh")
    result = mdfem.estimate(mdfem.Model(f, {"scale": 1}, domain=domain, smooth=True), 1e-6)
    assert result.converged and result.estimate == pytest.approx(300)
    assert result.outputs["share"].estimate == 1


@pytest.mark.parametrize(
    ("field", "domain"),
    [
        (mdfem.SineField(1, 1), mdfem.Interval()),
        (mdfem.SineField(1, 1, law="lognormal", mean="x*y"), mdfem.LShape()),
        (mdfem.CosineField(1, 1), mdfem.Square()),
        (mdfem.HatField(1, 0.1), mdfem.Cube()),
        (mdfem.HaarField(1, 0.1), mdfem.Square()),
        (mdfem.FormulaField(mode="cos(j*x + y)/j"), mdfem.Square()),
        (mdfem.FormulaField(mode=lambda j, x: np.cos(j * x[0]) / j), mdfem.Interval()),
        (mdfem.MaternField(1, [0.3, 0.6], 0.5, law="normal"), mdfem.Square()),
        (mdfem.MaternField(1, 0.3, 0.5, count=20), mdfem.Interval()),
    ],
)
def test_a_field_is_the_sum_of_its_modes_at_many_points_and_at_one(field, domain):
    expansion, random = field.on(domain), np.random.default_rng(0)
    numbers = np.array([*range(1, 20), 37, 64, 700, 1500])
    numbers = numbers[numbers <= (expansion.count or np.inf)]
    y, x = random.uniform(-0.5, 0.5, (2, len(numbers))), random.random((domain.dim, 100, 3))
    flat = x.reshape(domain.dim, -1)
    sums = expansion.mean(flat) + y @ [expansion.mode(j, flat) for j in numbers]
    expected = (np.exp(sums) if field.law == "lognormal" else sums).T.reshape(100, 3, 2)

    tables = Tables("k", expansion, Memory())
    both, one = (FieldSample(tables, Modes(numbers, y[:n]), n == 2) for n in (2, 1))
    close = 1e-3 if isinstance(field, mdfem.MaternField) and not field.count else 1e-11
    assert both(x) == pytest.approx(expected, abs=close)
    one(x)[:] = 0
    assert one(x) == pytest.approx(expected[..., 0], abs=close)
    singly = [one(x[:, k, 0]) for k in range(20)]
    assert np.shape(singly) == (20,) and singly == pytest.approx(one(x)[:20, 0], abs=1e-11)
    x[:] = x[:, ::-1]
    assert one(x) == pytest.approx(expected[::-1, :, 0], abs=close)


def test_a_spline_too_large_to_keep_gives_the_same_values(monkeypatch):
    tables = Tables("k", mdfem.MaternField(law="normal").on(mdfem.Interval()), Memory())
    modes, x = Modes(np.arange(1, 9), np.ones((1, 8))), np.linspace(0, 1, 20)
    kept = FieldSample(tables, modes, False)(x)
    monkeypatch.setattr(fields, "_SPLINE_BYTES", 0)
    assert np.array_equal(FieldSample(tables, modes, False)(x), kept) and np.ptp(kept) > 0


def test_modes_are_laid_once_for_all_samples_and_again_after_eviction():
    laid, memory = [], Memory()

    def mode(j, x):
        laid.append(j)
        return np.sin(j * x[0])

    tables = Tables("k", mdfem.FormulaField(mode=mode).on(mdfem.Interval()), memory)
    modes, x = Modes(np.arange(1, 32), np.ones((1, 31))), np.linspace(0, 1, 50)[None]
    first, second = (FieldSample(tables, modes, False)(x.copy()) for _ in range(2))
    assert sorted(laid) == [*range(1, 32)]
    memory._evict(0)
    third = FieldSample(tables, modes, False)(x)
    assert len(laid) == 62 and first.tolist() == second.tolist() == third.tolist()
