"""The files in meshes/ were written by Gmsh 4.15 and VTK 9.7.

The plate is (0, 2) × (0, 1) with a square hole of side ½. It has boundary lines, a stray node,
and triangles in two physical groups, which the 2.2 format lists twice.
"""

import math
import pickle
from pathlib import Path

import meshio
import numpy as np
import pytest

from mdfem import InputError, MdfemWarning, MeshFile, Problem, SineField, Square
from mdfem.fem.integrand import PdeIntegrand
from mdfem.mesh.io import contents
from mdfem.mesh.io.formats import detect

MESHES = Path(__file__).with_name("meshes")
PLATES = ["plate-22.msh", "plate-41.msh", "plate-41-binary.msh", "plate.vtk", "plate.vtu"]
PLATE = MeshFile(MESHES / "plate-41.msh").mesh()
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def volume(mesh):
    corners = mesh.points[:, mesh.cells].transpose(2, 0, 1)
    return abs(np.linalg.det(corners[..., 1:] - corners[..., :1])).sum() / math.factorial(mesh.dim)


def assert_plate(path):
    mesh = MeshFile(path).mesh()
    assert (mesh.points.shape, mesh.cells.shape) == ((2, 26), (3, 36))
    assert volume(mesh) == pytest.approx(1.75)


def save(path, points, cells, kind="triangle", **options):
    points = np.array(points, dtype=float)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    meshio.write_points_cells(path, points, [(kind, np.array(cells))], **options)
    return path


@pytest.mark.parametrize("name", PLATES)
def test_real_exports_are_read_in_silence(name, capfd):
    assert_plate(MESHES / name)
    assert capfd.readouterr() == ("", "")


def test_tetrahedra_and_curved_triangles():
    assert volume(MeshFile(MESHES / "box.msh").mesh()) == pytest.approx(2)
    with pytest.warns(MdfemWarning, match="curved cells"):
        assert MeshFile(MESHES / "curved.msh").mesh().cells.shape == (3, 41)


@pytest.mark.parametrize("name", ["plate-41.msh", "plate-22.msh", "plate.vtk", "plate.vtu"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_saved_on_windows(tmp_path, name, encoding):
    path = tmp_path / "mon maillage é.TXT"
    path.write_text((MESHES / name).read_text("utf-8"), encoding, newline="\r\n")
    assert_plate(path)


@pytest.mark.parametrize("name", ["abaqus.inp", "medit.mesh", "square/small.bdf"])
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r"), ("utf-16", "\r\n")])
def test_solver_formats_in_other_encodings(tmp_path, name, encoding, newline):
    (tmp_path / "a").write_text((MESHES / name).read_text(), encoding, newline=newline)
    assert volume(MeshFile(tmp_path / "a").mesh()) == pytest.approx(1)


@pytest.mark.parametrize("form", ["HDF", "XML"])
def test_xdmf_with_further_grids(tmp_path, form):
    path = save(tmp_path / "plate.xdmf", PLATE.points.T, PLATE.cells.T, data_format=form)
    tags = '<Grid Name="tags" GridType="Uniform"><Topology/></Grid></Domain>'
    path.write_text(path.read_text().replace("</Domain>", tags))
    assert_plate(path)
    assert [file.suffix for file in MeshFile(path).files()] == [".xdmf", ".h5"][
        : 1 + (form == "HDF")
    ]


def test_xdmf_without_its_numbers(tmp_path):
    path = save(tmp_path / "plate.xdmf", PLATE.points.T, PLATE.cells.T)
    path.with_suffix(".h5").unlink()
    with pytest.raises(InputError, match=r"plate\.h5, which is missing"):
        MeshFile(path)


def test_numbering_orientation_and_repeated_nodes_change_nothing(tmp_path):
    random = np.random.default_rng(0)
    cells = random.permutation(random.permuted(PLATE.cells, axis=0).T)
    apart = PLATE.points.T[cells.ravel()]
    mesh = MeshFile(save(tmp_path / "a.vtu", apart, np.arange(len(apart)).reshape(-1, 3))).mesh()
    assert np.array_equal(mesh.points, PLATE.points)
    assert np.array_equal(mesh.cells, PLATE.cells)
    apart += 1e-13 * random.random(apart.shape)
    assert_plate(save(tmp_path / "b.vtu", apart, np.arange(len(apart)).reshape(-1, 3)))


def test_a_file_gives_what_the_same_built_in_domain_gives(tmp_path):
    square = Square().mesh()
    domain = MeshFile(save(tmp_path / "square.vtu", square.points.T, square.cells.T))
    (tmp_path / "square.vtu").unlink()
    domain = pickle.loads(pickle.dumps(domain))
    ours, theirs = (PdeIntegrand(Problem(d, SineField(0.5, 3)), 2) for d in (domain, Square()))
    y = np.array([[0.4, -0.3]])
    assert ours.change((1, 2), y, 2) == pytest.approx(theirs.change((1, 2), y, 2), rel=1e-6)
    assert ours.width(2) == theirs.width(2)


def test_quadrilaterals_and_lines(tmp_path):
    assert volume(MeshFile(save(tmp_path / "q.vtu", SQUARE, [[0, 1, 2, 3]], "quad")).mesh()) == 1
    line = save(tmp_path / "l.vtu", [[3], [0], [1]], [[0, 2], [1, 2]], "line")
    assert MeshFile(line).mesh().points.tolist() == [[0, 1, 3]]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lines.msh", "add a Physical Surface"),
        ("skin.msh", "add a Physical Volume"),
        ("loose.msh", r"without sharing their nodes near \(1[.,]"),
        ("none.msh", "no such file"),
        ("../test_file.py", "not a Gmsh"),
    ],
)
def test_usual_export_mistakes_are_named(name, message):
    with pytest.raises(InputError, match=f"domain.path=.*{message}"):
        MeshFile(MESHES / name)


@pytest.mark.parametrize(
    ("points", "cells", "kind", "message"),
    [
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "triangle", "cells overlap"),
        ([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]], "triangle", "no volume"),
        (SQUARE, [[0, 1, 4]], "triangle", "a node that the file lacks"),
        ([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "triangle", "not finite"),
        ([*SQUARE, [0.5, 0.5]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]], "triangle", "without sharing"),
        ([[0], [1], [2], [3]], [[0, 1], [2, 3]], "line", "one interval"),
        ([[0, 0], [2, 2], [2, 0], [0, 1]], [range(4)], "quad", "twisted"),
        (SQUARE, [[0]], "vertex", "no cells"),
    ],
)
def test_unusable_meshes_are_refused(tmp_path, points, cells, kind, message):
    with pytest.raises(InputError, match=message):
        MeshFile(save(tmp_path / "mesh.vtu", points, cells, kind))


def test_decimal_commas_are_named(tmp_path):
    (tmp_path / "a.msh").write_text(
        (MESHES / "plate-22.msh").read_text("utf-8").replace("0.", "0,")
    )
    with pytest.raises(InputError, match="decimal commas"):
        MeshFile(tmp_path / "a.msh")


@pytest.mark.parametrize(("module", "limit"), [(contents, "MAX_CELLS"), (detect, "MAX_BYTES")])
def test_limits(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 35)
    with pytest.raises(InputError, match="35"):
        MeshFile(MESHES / "plate-41.msh")


@pytest.mark.filterwarnings("ignore:.*cannot be read")
@pytest.mark.parametrize("name", PLATES)
def test_a_file_cut_short_is_never_misread(tmp_path, name, capfd):
    data, refused = (MESHES / name).read_bytes(), 0
    for size in range(0, len(data), 23):
        (tmp_path / name).write_bytes(data[:size])
        try:
            assert_plate(tmp_path / name)
        except InputError:
            refused += 1
    assert refused > len(data) / 23 / 2
    assert capfd.readouterr() == ("", "")
