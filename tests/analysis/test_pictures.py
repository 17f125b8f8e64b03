import numpy as np
import pytest
from matplotlib.image import imread
from skfem import MeshLine, MeshTet, MeshTri

from mdfem import Cube, Interval, LShape, Problem, SineField
from mdfem.analysis.figures.pictures import draw_pictures, section
from mdfem.fem.integrand import PdeIntegrand
from mdfem.fem.picture import Picture, picture_of
from mdfem.result import Term

TERMS = [
    Term(variables, value, 4, 2, 0.125, 32.0)
    for variables, value in [((), 0.08), ((1,), 1e-3), ((2,), 0.0), ((1, 2), -2e-6)]
]


@pytest.mark.parametrize(
    "mesh", [MeshLine().refined(5), MeshTri.init_lshaped().refined(3), MeshTet().refined(2)]
)
def test_a_run_gets_three_pictures_in_any_dimension(mesh, tmp_path):
    picture = Picture(mesh.p, mesh.t, np.exp(5 * mesh.p.sum(axis=0)), np.sin(mesh.p[0]))
    files = draw_pictures(picture, TERMS, tmp_path / "new")
    assert {file.name for file in files} == {
        f"{name}.{kind}" for name in ("field", "solution", "terms") for kind in ("png", "pdf")
    }
    for file in files[::2]:
        pixels = imread(file)[..., :3]
        assert (np.ptp(pixels, axis=2) > 0.2).mean() > 0.002, "nothing was drawn in colour"


@pytest.mark.parametrize("domain", [Interval(), LShape(), Cube()], ids=repr)
def test_the_first_middle_and_last_mesh_of_a_run_are_drawn(domain, tmp_path):
    integrand = PdeIntegrand(Problem(domain, SineField(0.5, 2)), 1, "local")
    picture = picture_of(integrand, 0, {0, 2})
    assert [mesh.level for mesh in picture.meshes] == [0, 1, 2]
    assert picture.meshes[2].cells.shape[1] == integrand.space(2).cells.count
    assert tmp_path / "meshes.png" in draw_pictures(picture, [], tmp_path)
    assert (np.ptp(imread(tmp_path / "meshes.png")[..., :3], axis=2) > 0.2).mean() > 0.002


def test_only_what_there_is_is_drawn(tmp_path):
    assert {file.stem for file in draw_pictures(None, TERMS[:1], tmp_path)} == {"terms"}
    assert draw_pictures(None, TERMS[2:3], tmp_path) == []


@pytest.mark.parametrize("height", [0.37, 0.5])
@pytest.mark.parametrize("axis", range(3))
def test_a_section_of_the_cube_is_a_unit_square_with_the_right_values(axis, height):
    mesh, gradient = MeshTet().refined(2), np.array([1.0, -2.0, 3.0])
    cut = section(np.vstack([mesh.p, gradient @ mesh.p]), mesh.t, axis, height)
    corners = np.delete(cut[:3], axis, axis=0).T.reshape(-1, 3, 2)
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(1)
    assert cut[axis] == pytest.approx(height)
    assert cut[3] == pytest.approx(gradient @ cut[:3])
