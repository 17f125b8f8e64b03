"""Files of each kind, with their right values.

Those in meshes/typed, and those that the tests write, come from no program that owns the format.
meshes/fenics was saved by DOLFIN 2019.2 and DOLFINx 0.5. The rest were saved by Gmsh 4.15, VTK 9.7
or meshio 5.3, or laid out as other writers do.
"""

import shutil
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file

import mdfem
from mdfem import FormulaField, InputError, MdfemWarning, MeshFile, Problem
from mdfem.formula.spatial import spatial

MESHES = Path(__file__).parents[1] / "meshes"
SQUARE, CUBE, SLIT = 0.0386099090, 0.0221573623, 0.35640596
"""E[∫u] for a = 1 + y and f = 1, from series and from graded elements of order 4."""


def names(*patterns):
    paths = (path for pattern in patterns for path in sorted(MESHES.glob(pattern)))
    return [
        path.relative_to(MESHES).as_posix()
        for path in paths
        if path.is_file() and path.suffix != ".h5"
    ]


SQUARES = names(
    *(
        "square/*",
        "typed/*",
        "fenics/*",
        "*.xdmf",
        "*.pvtu",
        "*.vtp",
        "*.inp",
        "*.mesh",
        "*_binary.msh",
    ),
    *("third_order.vtk", "pieces.vtu", "strips.vtu", "lz4.vtu", "text_data.vtu", "pixels.vtu"),
    *("concave_quad.vtu", "lagrange.vtu", "section_xz.vtu"),
)
CUBES = names("cube/*", "box_default.msh", "box_hexahedra.msh", "box_prisms.msh")


def read(path, **options):
    with warnings.catch_warnings(action="error"):
        if path == "square/version40_binary.msh":  # meshio saved its groups' names alone.
            warnings.filterwarnings("ignore", ".*'curve:in let', 'surface:rock' hold no 2D cells")
        return MeshFile(MESHES / path, **options).mesh()


def measure(mesh, simplices):
    edges = mesh.points.T[simplices[1:].T] - mesh.points.T[simplices[:1].T]
    return np.sqrt(np.linalg.det(edges @ edges.mT)).sum() / np.prod(range(1, len(simplices)))


def boundary(mesh):
    facets = np.hstack([np.delete(mesh.cells, k, axis=0) for k in range(mesh.dim + 1)])
    facets, counts = np.unique(np.sort(facets, axis=0), axis=1, return_counts=True)
    return facets[:, counts == 1]


def sizes(mesh):
    cells = {name: mesh.cells[:, members] for name, members in mesh.cell_groups.items()}
    return [
        {name: round(measure(mesh, simplices), 6) for name, simplices in groups.items()}
        for groups in (cells, mesh.facet_groups)
    ]


def mean(domain, **tolerance):
    return mdfem.estimate(Problem(domain, FormulaField(modes=[1])), **tolerance)


@pytest.mark.parametrize("name", SQUARES + CUBES)
def test_every_cell_is_read_and_joined(name):
    mesh, dim = read(name), 2 + (name in CUBES)
    assert np.ptp(mesh.points, axis=1) == pytest.approx(np.ones(dim))
    assert mesh.describe()["measure"] == pytest.approx(1)
    assert measure(mesh, boundary(mesh)) == pytest.approx(2 * dim)


@pytest.mark.parametrize(
    ("name", "value"),
    [("pieces.vtu", SQUARE), ("section_xz.vtu", SQUARE), ("box_hexahedra.msh", CUBE)],
)
def test_the_right_value(name, value):
    result = mean(MeshFile(MESHES / name), rtol=1e-2)
    assert result.converged
    assert result.estimate == pytest.approx(value, rel=1e-2)


def test_a_slit_is_solved_and_its_warning_reaches_the_result():
    with pytest.warns(MdfemWarning, match=r"slit.*domain\.merge"):
        domain = MeshFile(MESHES / "slit.vtu")
    result = mean(domain, rtol=2e-2)
    assert result.estimate == pytest.approx(SLIT, rel=2e-2)
    assert "domain.merge" in result.warnings[0]
    for merge, length in ((False, 10), (True, 8)):
        mesh = read("slit.vtu", merge=merge)
        assert measure(mesh, boundary(mesh)) == pytest.approx(length)


def test_what_was_solved():
    assert read("section_xz.vtu").describe() == {
        "dimension": 2,
        "cells": 32,
        "bounding_box": [[0, 1], [0, 1]],
        "measure": pytest.approx(1),
        "axes": ["x", "z"],
    }
    assert read("plate.msh").describe()["measure"] == pytest.approx(0.04)
    with pytest.warns(MdfemWarning, match="volume 1 was not saved"):
        MeshFile(MESHES / "box_only_a_face_saved.msh")
    with pytest.raises(InputError, match="overlap"):
        read("overlap.msh")


def test_the_layers_of_an_aquifer():
    cells, facets = sizes(read("layers.msh"))
    assert cells == {"clay": 1e4, "1": 1e4, "Coarse sand": 3e4, "2": 3e4}
    assert [facets[name] for name in ("river", "3", "bedrock", "surface")] == [100, 100, 400, 400]
    mesh = read("layers.vtu")
    assert sizes(mesh)[0] == {"1": 1e4, "2": 3e4}
    x = mesh.points.min(axis=1)[:, None] + [[200, 200], [24.9, 25.1]]
    assert spatial("region(1) * (data(K) > 0)", "source", mesh)(x).tolist() == [1, 0]


@pytest.mark.parametrize("name", names("square/[fgp]*.msh", "square/version[24]_*", "cube/*.msh"))
def test_physical_groups(name):
    assert sizes(read(name)) == [{"7": 1, "rock": 1}, {"3": 1, "in let": 1}]


@pytest.mark.parametrize(
    ("name", "array"),
    [(name, "head") for name in names("square/data*")]
    + [
        (name, "h")
        for name in names("[cs]*/*.vt[uirsm]", "*/*.exo", "*/*.xmf", "*/[bv]*.vtk", "*/*hdf")
    ],
)
def test_node_data(name, array):
    mesh = read(name)
    assert mesh.node_data[array] == pytest.approx(mesh.points[0])


def test_texts_and_blocks_are_groups():
    assert sizes(read("square/binary.vtk"))[0]["coarse sand"] == 3 / 8
    assert sizes(read("cube/blocks.vtm"))[0] == dict.fromkeys(("0", "1", "west", "east"), 0.5)


def test_abaqus_parts_instances_and_surfaces():
    mesh = read("typed/assembly.inp")
    cells, facets = sizes(mesh)
    assert [cells[name] for name in ("Steel", "East", "Upper", "West.Upper")] == [1, 0.5, 0.5, 0.25]
    assert (facets["Hot"], facets["Cold side"]) == (1, 1)
    assert mesh.points[0, mesh.facet_groups["Hot"]] == pytest.approx(0)
    assert mesh.points[0, mesh.facet_groups["Cold side"]] == pytest.approx(1)
    assert sizes(read("typed/systems.bdf"))[0] == {"20": 0.5, "30": 0.5}


@pytest.mark.parametrize(
    "name", ["typed/assembly.inp", "typed/systems.bdf", "cube/blocks.vtm", "square/ghosts.pvtp"]
)
def test_the_listed_files_are_all_that_is_needed(tmp_path, name):
    files = MeshFile(MESHES / name).files()
    copies = [tmp_path / file.relative_to(files[0].parent) for file in files]
    for file, copy in zip(files, copies, strict=True):
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(file, copy)
    assert read(copies[0]).describe() == read(name).describe()
    copies[-1].unlink()
    with pytest.raises(InputError, match=f"{copies[-1].name}, which is missing"):
        read(copies[0])


def test_the_tags_and_functions_of_fenics():
    assert sizes(read("fenics/tags.xdmf")) == [{"1": 1 / 8, "2": 1 / 8}, {"3": 1}]
    assert sizes(read("fenics/values.xdmf")) == [{}, {"7": 0.5}]
    mesh = read("fenics/series.xdmf")
    assert mesh.node_data["u"] == pytest.approx(mesh.points[0])


def test_what_meshio_writes_its_own_way(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    corners = np.eye(4, 3, -1)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as series:
        series.write_points_cells(corners, [("tetra", [range(4)])])
        series.write_data(0, point_data={"u": corners[:, 0]})
    mesh = read(tmp_path / "a.xdmf")
    assert mesh.node_data["u"] == pytest.approx(mesh.points[0])
    middles = corners[[[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]].mean(axis=1)
    meshio.write_points_cells("a.bdf", [*corners, *middles], [("tetra10", [range(10)])])
    assert sizes(read(tmp_path / "a.bdf"))[0] == {"1": pytest.approx(1 / 6, abs=1e-6)}


def test_includes_from_the_main_folder_and_from_another_machine(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "a.inp").write_text("*Include, input=mesh/b.inp\n*Include, input=C:\\job\\d.inp")
    (tmp_path / "mesh/b.inp").write_text("*Include, input=mesh/c.inp")
    (tmp_path / "mesh/c.inp").write_text("*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1")
    (tmp_path / "d.inp").write_text("*Element, type=CPS3\n1, 1, 2, 3")
    assert read(tmp_path / "a.inp").describe()["measure"] == 0.5


def exodus(path, kind, corners, sides):
    """One cell, with these sides in the set 20, which is called top."""
    arrays = {"coord": np.array(corners, "f8"), "ss_names": np.array([list("top\0")], "S1")}
    lists = {"connect1": [range(1, len(corners[0]) + 1)], "ss_prop1": [20]}
    lists |= {"elem_ss1": [1] * len(sides), "side_ss1": sides}
    with netcdf_file(path, "w", version=2) as file:
        for name, values in (arrays | {n: np.array(v, "i4") for n, v in lists.items()}).items():
            dims = [f"{name}{k}" for k in range(values.ndim)]
            for dim, length in zip(dims, values.shape, strict=True):
                file.createDimension(dim, length)
            file.createVariable(name, values.dtype, dims)[:] = values
        file.variables["connect1"].elem_type = kind
    return read(path)


@pytest.mark.parametrize(
    ("side", "axis", "at"), [(1, 1, 0), (2, 0, 1), (3, 1, 1), (4, 0, 0), (5, 2, 0), (6, 2, 1)]
)
def test_exodus_side_sets(tmp_path, side, axis, at):
    corners = [[0, 1, 1, 0] * 2, [0, 0, 1, 1] * 2, [0] * 4 + [1] * 4]
    mesh = exodus(tmp_path / "a.e", "HEX8", corners, [side])
    assert sizes(mesh) == [{"1": 1}, {"20": 1, "top": 1}]
    assert (mesh.points[axis, mesh.facet_groups["top"]] == at).all()


@pytest.mark.parametrize("sides", [[1, 3], [3, 5]])
def test_exodus_triangles_in_space_have_two_numberings(tmp_path, sides):
    mesh = exodus(tmp_path / "a.e", "TRI3", [[0, 4, 0], [0, 0, 3], [0, 0, 0]], sides)
    assert sizes(mesh)[1]["top"] == 4 + 3


@pytest.mark.parametrize(
    ("name", "coefficient", "ends", "outflow"),
    [
        ("layers.msh", 'region(clay) + 100*region("Coarse sand")', ("river", "drain"), 7525 / 400),
        ("layers.vtu", "region(1) + 100*region(2)", ("top", "bottom"), 400 / 25.75),
    ],
)
def test_jumps_between_regions_cost_no_accuracy(name, coefficient, ends, outflow):
    """The head is piecewise linear, so the coarsest mesh is exact."""
    problem = Problem(
        MeshFile(MESHES / name),
        FormulaField(mean=coefficient, modes=[0]),
        source=0,
        functional=mdfem.Outflow(ends[1]),
        boundary={
            ends[0]: mdfem.Boundary(value=1),
            ends[1]: mdfem.Boundary(value=0),
            "rest": mdfem.Boundary(inflow=0),
        },
    )
    result = mdfem.estimate(problem, rtol=1e-6)
    assert result.converged
    assert result.estimate == pytest.approx(outflow, rel=1e-7)
