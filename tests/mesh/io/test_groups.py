"""Each group of a file can be selected alone, and none is mixed up with another or lost.

Most meshes are the strip (0, 2) × (0, 1). In meshes/groups, series.vtkhdf and steps_*.vtu were
saved by VTK 9.7, gmsh_node_sets.inp by Gmsh 4.15, and netcdf4_* by the netCDF library.
"""

import re
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file

import mdfem
from mdfem import Boundary, FormulaField, InputError, MdfemWarning, MeshFile, Outflow, Problem
from mdfem.formula.spatial import spatial

GROUPS = Path(__file__).parents[1] / "meshes" / "groups"
STRIP = np.array([[x, y, 0.0] for y in (0, 1) for x in (0, 1, 2)])
QUADS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
NODES = "*Node\n" + "".join(f"{k}, {x}, {y}\n" for k, (x, y, _) in enumerate(STRIP, 1))
CELLS = "*Element, type=DC2D4, elset=All\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
# The measure and the centroid of parts of the strip.
LEFT, RIGHT, BOTTOM, TOP = (1, 0, 0.5), (1, 2, 0.5), (2, 1, 0), (2, 1, 1)
WEST, EAST, BOTH = (1, 0.5, 0.5), (1, 1.5, 0.5), (2, 1, 0.5)


@pytest.fixture
def write(tmp_path):
    def write(text, name="mesh"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def read(path, *expected):
    """The mesh of a file that draws exactly the warnings which match these patterns."""
    with warnings.catch_warnings(action="ignore"):
        domain = MeshFile(GROUPS / path)
    assert len(domain.warnings) == len(expected), domain.warnings
    assert all(map(re.search, expected, domain.warnings)), domain.warnings
    return domain.mesh()


def moments(mesh, simplices):
    corners = mesh.points.T[simplices.T]
    edges = corners[:, 1:] - corners[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.mT)) / np.prod(range(1, len(simplices)))
    return pytest.approx((sizes.sum(), *np.average(corners.mean(axis=1), 0, sizes)))


def part(mesh, name):
    return moments(mesh, mesh.facet_groups[name])


def region(mesh, name):
    inside = spatial(f"region({name})", "source", mesh)(mesh.points[:, mesh.cells].mean(axis=1))
    return moments(mesh, mesh.cells[:, inside > 0])


def choices(select, mesh, name):
    """What each spelling selects that the refusal of an ambiguous name offers."""
    with pytest.raises(InputError, match=r"fits . different groups") as refusal:
        select(mesh, name)
    offered = re.findall("'(.+?)'", str(refusal.value).partition("Write")[2])
    return {spelling: select(mesh, spelling) for spelling in offered}


@pytest.mark.parametrize(
    ("file", "select", "expected"),
    [
        ("cae_same_name.inp", part, {"Set-1": LEFT, "Part-1-1.Set-1": (6, 1, 0.5)}),
        ("cae_same_name_region.inp", region, {"Set-1": EAST, "Part-1-1.Set-1": WEST}),
        ("cae_same_name_region.inp", region, {"Set-2": EAST, "Clay": WEST, "Sand": EAST}),
        ("abaqus_surfaces.inp", part, {"BOTH": BOTH, "SKIN": (6, 1, 0.5), "NS": (3, 1 / 3, 0.5)}),
        ("ccx_shell_face.inp", part, {"HOT": BOTTOM}),
        ("exo_tri_face_and_edge.e", part, {"2": (1, 0.5, 0)}),
        ("exo_tri_face_and_edge.e", region, {"sideset:1": WEST}),
        ("gmsh_number_names.msh", part, {"1": LEFT, "3": RIGHT, "curve:name:2": RIGHT}),
        ("nastran_blank_pid.bdf", region, {"1": WEST, "2": EAST}),
    ],
)
def test_groups_lie_where_the_file_puts_them(file, select, expected):
    assert {name: select(read(file), name) for name in expected} == expected


@pytest.mark.parametrize(
    ("file", "name", "expected"),
    [
        ("exo_block_and_sideset.e", "2", {"sideset:2": LEFT, "block:2": BOTTOM}),
        ("exo_nodeset_hidden.e", "1", {"sideset:1": LEFT, "nodeset:1": RIGHT}),
        ("exo_shell_face.e", "1", {"sideset:1": (*LEFT, 0.5), "nodeset:1": (1, 1, 0.5, 0.5)}),
        ("gmsh_number_names.msh", "2", {"number:2": LEFT, "name:2": RIGHT}),
    ],
)
def test_a_name_of_two_groups_is_refused_with_the_spelling_of_each(file, name, expected):
    assert choices(part, read(file), name) == expected
    with pytest.raises(InputError, match=f"functional.through={name}: '{name}' fits 2"):
        Problem(MeshFile(GROUPS / file), functional=Outflow(int(name)))


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("cae_same_name.inp", "Set-1"),
        ("exo_block_and_sideset.e", "sideset:2"),
        ("gmsh_number_names.msh", "name:2"),
    ],
)
def test_the_strip_drained_at_one_end(file, name):
    boundary = {name: Boundary(value=0), "rest": Boundary()}
    problem = Problem(MeshFile(GROUPS / file), FormulaField(modes=[0]), boundary=boundary)
    assert mdfem.estimate(problem, rtol=1e-4).estimate == pytest.approx(8 / 3, rel=1e-4)


def test_spellings_in_yaml_and_on_the_command_line(write, tmp_path):
    """u = 2 − x²/2, so u = 2 at x = 0, and the whole source leaves at x = 2."""
    job = f"""
        domain.path: {GROUPS / "exo_nodeset_hidden.e"}
        field: {{name: formula, modes: [0]}}
        source: region(block:1)
        boundary:
          nodeset:1: {{value: 0}}
        outputs.head: {{over: sideset:1}}
    """
    words = ["boundary.sideset:number:1.inflow=0", "boundary.rest.inflow=0", "rtol=1e-4"]
    command = [sys.executable, "-m", "mdfem", write(job, "job.yaml"), *words]
    command += ["functional.through=nodeset:1"]
    out = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    found = re.findall(r"(?m)^  (?:estimate|output head) +(\S+)", out)
    assert [*map(float, found)] == pytest.approx([2, 2])


@pytest.mark.parametrize("file", ["exo_one_of_two.e.2.0", "netcdf4_one_of_two.e.2.0"])
def test_one_partition_is_not_taken_for_the_whole(file):
    assert read(file, "only one of 2 partitions").describe()["measure"] == 1


@pytest.mark.parametrize(
    ("file", "area", "values"),
    [
        ("vtu_time_steps.vtu", 1, [1]),
        ("steps_inline.vtu", 1, [1]),
        ("steps_appended.vtu", 1, [1]),
        ("series.vtkhdf", 2, [1, 2]),
    ],
)
def test_the_first_step_of_a_series(file, area, values):
    mesh = read(file)
    assert mesh.describe()["measure"] == area
    assert np.unique(mesh.cell_data["K"]).tolist() == values


def test_a_vtkhdf_series_is_read_at_its_offsets(tmp_path):
    """The first step is stored second, and its steps have one part each."""
    arrays = {"Points": [*STRIP, *STRIP * 3], "Types": [9] * 3, "Offsets": [0, 4, 0, 4, 8]}
    arrays |= {"Connectivity": QUADS[[0, 0, 1]].ravel(), "NumberOfConnectivityIds": [4, 8]}
    arrays |= {"NumberOfPoints": [6, 6], "NumberOfCells": [1, 2], "CellData/K": [7.0, 8, 0.5, 2]}
    arrays |= {"CellData/soil": ["air", "clay", "sand"], "Steps/CellDataOffsets/K": [2, 0]}
    steps = {"Part": [1, 0], "Point": [6, 0], "Cell": [[1], [0]], "ConnectivityId": [[4], [0]]}
    with h5py.File(tmp_path / "a.vtkhdf", "w") as file:
        for path, values in (arrays | {f"Steps/{k}Offsets": v for k, v in steps.items()}).items():
            file[f"VTKHDF/{path}"] = values
    mesh = read(tmp_path / "a.vtkhdf")
    assert region(mesh, "sand") == (9, 4.5, 1.5)
    assert (mesh.cell_data["K"][mesh.cell_groups["sand"]] == 2).all()


def test_the_slabs_of_opengeosys(write, tmp_path):
    assert read("ogs.xdmf").describe()["measure"] == 1
    with h5py.File(tmp_path / "ogs.h5", "w") as file, h5py.File(GROUPS / "ogs.h5") as given:
        file["geometry"] = [3 * given["geometry"][0], given["geometry"][0]]
        file["topology"] = given["topology"][()]
    text = (GROUPS / "ogs.xdmf").read_text()
    assert read(write(text)).describe()["measure"] == pytest.approx(9)
    assert read(write(text.replace("geometry|0", "geometry|1"))).describe()["measure"] == 1


def test_node_sets_that_repeat_a_group_do_not_make_its_name_ambiguous():
    """Gmsh puts the nodes of the curve and the surface, both named rock, into one set."""
    mesh = read("gmsh_node_sets.inp", "'nset:corner' hold no 2D cells")
    assert [part(mesh, name) for name in ("1", "out", "rock")] == [LEFT, RIGHT, TOP]


def test_gmsh_groups_keep_their_dimension_and_are_missed_if_empty(write):
    text = (GROUPS / "gmsh_number_names.msh").read_text()
    text = text.replace('3\n1 2 "1"\n1 3 "2"', '4\n1 9 "dam"\n1 2 "rest"\n1 3 "number:2"')
    text = text.replace("6\n1 1 2", "7\n7 15 2 2 1 1\n1 1 2")
    mesh = read(write(text), "'point:2', 'curve:dam' hold no", "write 'name:rest'")
    assert [part(mesh, name) for name in ("2", "name:rest", "number:2")] == [LEFT, LEFT, RIGHT]


def assembly(*instances, sets=""):
    """Parts A and B are the unit square, each with a Set-1 of its cell and of its bottom."""
    body = "*Node\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*Element, type=CPS4\n1, 1, 2, 3, 4\n"
    body += "*Solid Section, elset=Set-1, material=Clay\n*Elset, elset=Set-1\n1\n"
    body += "*Nset, nset=Set-1\n1, 2\n"
    text = "".join(f"*Part, name={name}\n{body}*End Part\n" for name in "AB") + "*Assembly\n"
    for k, name in enumerate(instances):
        text += f"*Instance, name={name}-{k}, part={name}\n{k}, 0\n*End Instance\n"
    return f"{text}{sets}*End Assembly\n"


def test_abaqus_sets_of_two_parts_are_kept_apart(write):
    mesh = read(write(assembly("A", "B")))
    assert choices(region, mesh, "Set-1") == {"A-0.Set-1": WEST, "B-1.Set-1": EAST}
    assert [region(mesh, name) for name in ("Clay", "B-1.Clay", "B-1")] == [BOTH, EAST, EAST]
    mesh = read(write(assembly("A", "A")), "part 'B' has no instance")
    assert [region(mesh, name) for name in ("Set-1", "A-1.Set-1")] == [BOTH, EAST]


def test_abaqus_sets_of_the_assembly(write):
    sets = "*Elset, elset=Clay\nB-1.Set-1\n*Nset, nset=Set-1, instance=A-0\n1\n"
    sets += "*Surface, name=Floor\nA-0.1, S1\nClay, S1\n"
    mesh = read(write(assembly("A", "B", sets=sets)), "'nset:Set-1' hold no")
    assert choices(region, mesh, "Clay") == {"elset:Clay": EAST, "material:Clay": BOTH}
    assert [part(mesh, name) for name in ("Floor", "B-1.Floor")] == [BOTTOM, (1, 1.5, 0)]
    assert "Set-1" not in mesh.facet_groups  # It is a corner, and the part's set is no stand-in.


@pytest.mark.parametrize(
    ("kind", "surface", "expected"),
    [
        ("DC2D4", ", combine=DIFFERENCE\nSkin, Sides", BOTH),
        ("DC2D4", ", combine=INTERSECTION\nSides, Skin", (4, 1, 0.5)),
        ("DC2D4", "\n1,", (3, 1 / 3, 0.5)),
        ("DC2D4", ", type=NODE\n1, 0.5\n4, 0.5", LEFT),
        ("S4R", "\nAll, E3", TOP),
        ("S4R", "\n1, S6", LEFT),
        ("S4R", "\nAll, EDGE", (6, 1, 0.5)),
    ],
)
def test_abaqus_surfaces(write, kind, surface, expected):
    others = "*Surface, name=Skin\nAll\n*Surface, name=Sides\nAll, E1\nAll, E3\n"
    text = f"{NODES}{CELLS.replace('DC2D4', kind)}{others}*Surface, name=Hot{surface}"
    assert part(read(write(text)), "Hot") == expected


def test_the_free_faces_of_solids(write):
    nodes = [(k + 6 * z, x, y, z) for z in (0, 1) for k, (x, y, _) in enumerate(STRIP, 1)]
    text = "*Node\n" + "".join(", ".join(map(str, node)) + "\n" for node in nodes)
    text += "*Element, type=C3D8\n1, 1, 2, 5, 4, 7, 8, 11, 10\n"
    text += "*Element, type=C3D6\n2, 2, 3, 6, 8, 9, 12\n3, 2, 6, 5, 8, 12, 11\n"
    assert part(read(write(text + "*Surface, name=Skin\n1")), "Skin") == (5, 0.4, 0.5, 0.5)


@pytest.mark.parametrize(
    "surface", ["\n1, S4\nNone, S2", "\n1, E5", "\n1, SIDE", ", type=SEGMENTS", ", crop\nA"]
)
def test_an_unreadable_surface_is_left_out_whole(write, surface):
    text = f"{NODES}{CELLS}*Surface, name=Hot{surface}\n*Surface, name=Hot\n1, S1\n"
    text += "*Surface, name=Sum, combine=UNION\nHot"
    mesh = read(write(text), "'Hot' cannot be read", "'Sum' cannot be read", "'surface:Hot'")
    assert not mesh.facet_groups


def exodus(path, kind="QUAD4", **lists):
    arrays = {"coord": STRIP.T, "connect1": QUADS + 1} | lists
    with netcdf_file(path / "a.e", "w") as file:
        for name, given in arrays.items():
            values = np.array(given, "f8" if name == "coord" else "i4")
            for k, length in enumerate(values.shape):
                file.createDimension(f"{name}_{k}", length)
            dims = [f"{name}_{k}" for k in range(values.ndim)]
            file.createVariable(name, values.dtype, dims)[:] = values
        file.variables["connect1"].elem_type = kind
    return path / "a.e"


def test_exodus_sets_of_every_kind(tmp_path):
    sides = {"ss_prop1": [1, 5], "elem_ss1": [1, 2, 1, 2], "side_ss1": [1, 1, 3, 3]}
    path = exodus(tmp_path, **sides, node_ns1=range(1, 7), elem_els1=[2], es_prop1=[3])
    mesh = read(path, "edge sets are left out", "'sideset:5' hold no")
    assert part(mesh, "1") == (4, 1, 0.5)  # The node set has the same nodes.
    assert choices(region, mesh, "1") == {"block:1": BOTH, "elemset:1": EAST}


def test_exodus_sides_of_shells(tmp_path):
    sides = {"elem_ss1": [2], "side_ss1": [2], "elem_ss2": [1], "side_ss2": [6]}
    for kind in ("SHELL4", "QUAD4"):
        mesh = read(exodus(tmp_path, kind, **sides))
        assert (region(mesh, "1"), region(mesh, "sideset:1"), part(mesh, "2")) == (BOTH, EAST, LEFT)
    path = exodus(tmp_path, elem_ss1=[1, 1], side_ss1=[1, 9])
    assert not read(path, "side set 1 cannot be read", "'sideset:1' hold no").facet_groups


def test_nastran_defaults_and_sets(write):
    text = (GROUPS / "nastran_blank_pid.bdf").read_text()
    text = text.replace("ENDDATA", "CBAR,3,,1,4\nCROD,4,,3,6\nBAROR,,8\nSET1,9,1,4")
    mesh = read(write(text), "SET1 cards are left out")
    assert (part(mesh, "8"), part(mesh, "4")) == (LEFT, RIGHT)


def test_medit_references_of_vertices(write):
    vertices = "".join(f"{x} {y} {int(x == 2)}\n" for x, y, _ in STRIP)
    text = f"MeshVersionFormatted 2\nDimension 2\nVertices 6\n{vertices}Edges 1\n1 4 1\n"
    mesh = read(write(text + "Quadrilaterals 2\n1 2 5 4 1\n2 3 6 5 1\nEnd"))
    assert (part(mesh, "1"), part(mesh, "vertex:1")) == (LEFT, RIGHT)


def test_vtk_arrays_and_blocks(write, tmp_path):
    labels = {"MaterialIDs": [[1, 2]], "gmsh:physical": [[2, 1]], "K": [[0.5, 0.5]]}
    meshio.write_points_cells(tmp_path / "a.vtu", STRIP, [("quad", QUADS)], {"K": [7] * 6}, labels)
    mesh = read(tmp_path / "a.vtu")
    assert choices(region, mesh, "1") == {"MaterialIDs:1": WEST, "gmsh:physical:1": EAST}
    with pytest.raises(InputError, match="Write 'cell:K' or 'node:K'"):
        spatial("data(K)", "source", mesh)
    assert spatial("data(cell:K) + data(node:K)", "source", mesh)(np.ones((2, 1))) == 7.5
    for k in range(2):
        meshio.write_points_cells(tmp_path / f"{k}.vtu", STRIP, [("quad", QUADS[[k]])])
    blocks = (
        '<DataSet name="mesh" file="0.vtu"/><Block name="b"><DataSet name="mesh" file="1.vtu"/>'
    )
    kind = "vtkMultiBlockDataSet"
    mesh = read(write(f'<VTKFile type="{kind}"><{kind}>{blocks}</Block></{kind}></VTKFile>'))
    assert choices(region, mesh, "mesh") == {"root.mesh": WEST, "b.mesh": EAST}


def test_xdmf_grids_and_sets(write):
    def grid(name, cell, more=""):
        topology, points = " ".join(map(str, QUADS[cell])), " ".join(map(str, STRIP.ravel()))
        return (
            f'<Grid Name="{name}"><Topology Type="Quadrilateral"><DataItem>{topology}</DataItem>'
            f"</Topology><Geometry><DataItem>{points}</DataItem></Geometry>"
            f'<Set Name="wet" SetType="Cell"><DataItem>0</DataItem></Set>{more}</Grid>'
        )

    grids = grid("a", 0, '<Set Name="rim" SetType="Edge"/>') + grid("b", 1)
    mesh = read(write(f"<Xdmf><Domain>{grids}</Domain></Xdmf>"), "set 'rim' cannot be read")
    assert choices(region, mesh, "wet") == {"a.wet": WEST, "b.wet": EAST}
    assert region(mesh, "grid:b") == EAST
    pieces = f'<Grid GridType="Collection">{grid("a", 0)}{grid("b", 1)}</Grid>'
    assert region(read(write(f"<Xdmf><Domain>{pieces}</Domain></Xdmf>")), "wet") == BOTH


def test_two_arrays_of_one_name(write):
    text = re.sub(r' Time\w+="[^"]*"', "", (GROUPS / "vtu_time_steps.vtu").read_text())
    with pytest.warns(MdfemWarning, match="several arrays named 'K'"):
        MeshFile(write(text))
    view = '$ElementData\n1\n"K"\n0\n3\n0\n1\n1\n3 {}\n$EndElementData\n'
    text = (GROUPS / "gmsh_number_names.msh").read_text() + view.format(1) + view.format(2)
    read(write(text), "several arrays named 'K'")
