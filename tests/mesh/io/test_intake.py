"""Cutting, joining and checking, on meshes whose measure and boundary are known."""

import warnings
from itertools import product

import meshio
import numpy as np
import pytest

from mdfem import InputError, MdfemWarning, MeshFile

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
BOX = np.array([[*corner, z] for z in (0, 1) for corner in SQUARE], dtype=int)
HALVES = np.array([[0, 1, 2], [0, 2, 3]])


@pytest.fixture
def read(tmp_path):
    def read(points, cells, merge=None, **data):
        points = np.array(points, dtype=float)
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        meshio.Mesh(points, cells, **data).write(tmp_path / "a.vtu")
        with warnings.catch_warnings(action="error"):
            return MeshFile(tmp_path / "a.vtu", merge).mesh()

    return read


def outer_facets(mesh):
    facets = np.hstack([np.delete(mesh.cells, k, axis=0) for k in range(mesh.dim + 1)])
    return (np.unique(facets, axis=1, return_counts=True)[1] == 1).sum()


def lattice(n, dim):
    """The nodes and the boxes of (0, n)^dim."""
    points = np.array(list(product(range(n + 1), repeat=dim)))
    corners = points[(points < n).all(axis=1), None] + BOX[: 2**dim, :dim]
    return points.astype(float), corners @ (n + 1) ** np.arange(dim)[::-1]


@pytest.mark.parametrize("seed", range(6))
def test_distorted_solids_are_cut_conformingly_with_their_data(read, seed):
    random = np.random.default_rng(seed)
    points, boxes = lattice(4, 3)
    points += (points % 4 > 0) * random.uniform(-0.2, 0.2, points.shape)
    columns, rest = boxes[:16], boxes[16:]
    prisms = np.vstack([columns[:, [0, 1, 2, 4, 5, 6]], columns[:, [0, 2, 3, 4, 6, 7]]])
    faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    pyramids = np.column_stack([rest[21, faces], np.full(6, len(points))])
    points = np.vstack([points, points[rest[21]].mean(axis=0)])
    turned = np.delete(rest, 21, axis=0)
    turned[::2] = turned[::2][:, [1, 5, 6, 2, 0, 4, 7, 3]]
    turned[::3] = turned[::3][:, [4, 5, 6, 7, 0, 1, 2, 3]]
    cells = [("wedge", prisms), ("pyramid", pyramids), ("hexahedron", turned)]
    cells.append(("quad", boxes[::4, :4]))
    mesh = read(
        points,
        cells,
        point_data={"h": points @ [1, 2, 3]},
        cell_data={"MaterialIDs": [np.full(len(c), k) for k, (_, c) in enumerate(cells)]},
    )
    assert mesh.describe()["measure"] == pytest.approx(64)
    assert outer_facets(mesh) == 6 * 16 * 2
    assert mesh.node_data["h"] == pytest.approx([1, 2, 3] @ mesh.points)
    assert (mesh.cell_data["MaterialIDs"][mesh.cell_groups["1"]] == 1).all()
    assert mesh.facet_groups["3"].shape == (3, 32)
    assert not mesh.points[2, mesh.facet_groups["3"]].any()


@pytest.mark.parametrize("angle", [0, 0.3, np.pi / 4])
def test_thin_layers_under_rough_ground(read, angle):
    random = np.random.default_rng(0)
    points, boxes = lattice(5, 3)
    thickness = random.uniform(0, 1, (36, 6)) ** 3 * (random.random((36, 6)) > 0.1)
    heights = random.uniform(0, 30, (36, 1)) + np.cumsum(thickness + (np.arange(6) == 1), axis=1)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    plan = 100 * points[:, :2] @ turn + 1e-12 * random.random((216, 2))
    mesh = read(np.column_stack([plan, heights.ravel()]), [("hexahedron", boxes)])
    depths = np.ptp(heights, axis=1).reshape(6, 6)
    volume = np.trapezoid(np.trapezoid(depths, dx=100), dx=100)
    assert mesh.describe()["measure"] == pytest.approx(volume, rel=0.03)


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_and_its_extrusion(read, turn):
    dart = np.roll([[0, 0], [4, -3], [4.5, 0], [4, 3]], turn, axis=0)
    dart[(2 + turn) % 4] = 1, 0
    assert read(dart, [("quad", [range(4)])]).describe()["measure"] == pytest.approx(3)
    solid = [[*corner, z] for z in (0, 2) for corner in dart]
    assert read(solid, [("hexahedron", [range(8)])]).describe()["measure"] == pytest.approx(6)


def test_a_warped_hexahedron_gives_no_sliver(read):
    points = BOX.astype(float)
    points[4] = 0.4, -0.1, 0.7
    mesh = read(points, [("hexahedron", [range(8)])])
    corners = mesh.points.T[mesh.cells.T]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    assert volumes.min() > volumes.sum() / 50


def test_a_tiny_facet_under_an_overhang_is_no_contact(read):
    points = [[0, 0], [0, 1e-6], [-1, -1], [1, 1e-6], [0, 1]]
    mesh = read(points, [("triangle", [[0, 1, 2], [1, 3, 4], [1, 4, 2]])])
    assert outer_facets(mesh) == 5


def test_a_polygon_that_no_corner_sees_whole(read):
    comb = [[0, 0], [2, 0], [5, 0], [5, 3], [4, 3], [4, 1], [3, 1], [3, 3], [2, 3], [2, 1], [1, 1]]
    mesh = read([*comb, [1, 3], [0, 3]], [("polygon", [range(13)])])
    assert (mesh.describe()["measure"], outer_facets(mesh)) == (pytest.approx(11), 13)


@pytest.mark.parametrize(
    ("corners", "volume"), [([0, 1, 2, 2, 4, 5, 6, 6], 1 / 2), ([0, 1, 2, 2, 4, 4, 4, 4], 1 / 6)]
)
def test_collapsed_hexahedra(read, corners, volume):
    for points, cell in ((BOX, corners), (BOX[corners], range(8))):
        assert read(points, [("hexahedron", [cell])]).describe()["measure"] == pytest.approx(volume)


def slit(dim):
    """(0, 4)^dim with doubled nodes on y = 2 for x < 3."""
    points, boxes = lattice(4, dim)
    doubled = (points[:, 1] == 2) & (points[:, 0] < 3)
    above = points[boxes, 1].min(axis=1, keepdims=True) >= 2
    return np.vstack([points, points]), boxes + len(points) * (above & doubled[boxes])


@pytest.mark.parametrize(("dim", "kind", "facets"), [(2, "quad", 16), (3, "hexahedron", 192)])
def test_slits(read, dim, kind, facets):
    points, boxes = slit(dim)
    with pytest.raises(MdfemWarning, match="slit"):
        read(points, [(kind, boxes)])
    assert outer_facets(read(points, [(kind, boxes)], merge=True)) == facets
    assert outer_facets(read(points, [(kind, boxes)], merge=False)) == facets * 11 // 8 - 24 * (
        dim == 3
    )


def test_a_slit_stays_open_where_it_crosses_into_another_piece(tmp_path):
    points, boxes = slit(2)
    points, boxes = np.tile(points, (2, 1)), np.vstack([boxes[:8], boxes[8:] + len(points)])
    # A further column joins the two halves of the first piece.
    column = [[-1, y] for y in range(5)]
    left = [[100 + y, y + 25 * (y == 2), y + 1, 101 + y] for y in range(4)]
    points, boxes = np.pad(np.vstack([points, column]), ((0, 0), (0, 1))), np.vstack([boxes, left])
    meshio.Mesh(points, [("quad", boxes)]).write(tmp_path / "a.vtu")
    with pytest.warns(MdfemWarning, match="along 4 facet"):
        assert outer_facets(MeshFile(tmp_path / "a.vtu").mesh()) == 18 + 8


def test_parts_stay_apart_on_request(read):
    cells = [("triangle", np.arange(6).reshape(2, 3))]
    assert outer_facets(read(SQUARE[HALVES.ravel()], cells)) == 4
    assert outer_facets(read(SQUARE[HALVES.ravel()], cells, merge=False)) == 6
    with pytest.raises(MdfemWarning, match="'K' have several values"):
        read(SQUARE[HALVES.ravel()], cells, point_data={"K": np.repeat([1.0, 2], 3)})
    with pytest.raises(InputError, match=r"domain\.merge='no'"):
        read(SQUARE, [("triangle", HALVES)], merge="no")


@pytest.mark.parametrize("merge", [None, False])
@pytest.mark.parametrize(
    ("other", "fault"),
    [
        (SQUARE + 0.99, "overlap"),
        (SQUARE / 100 + [0.7, 0.2], "overlap"),
        (SQUARE * [30, 0.01] + [-1, 0.9], "overlap"),
        (SQUARE + np.array([1, 0.7]), "touch"),
    ],
)
def test_any_other_contact_is_refused(read, other, fault, merge):
    with pytest.raises(InputError, match=fault):
        read([*SQUARE, *other], [("triangle", [*HALVES, *HALVES + 4])], merge)


def test_parts_that_were_rounded_apart_are_joined(read):
    """Abaqus saves each part in single precision, and then shifts it."""
    part = (0.3 * SQUARE).astype("f4").astype(float)
    mesh = read([*part, *part + np.array([0.3, 0])], [("triangle", [*HALVES, *HALVES + 4])])
    assert outer_facets(mesh) == 6


def test_solids_that_cross_or_hang(read):
    cells = [("hexahedron", np.arange(16).reshape(2, 8))]
    with pytest.raises(InputError, match="overlap"):
        read([*BOX, *BOX * [30, 0.01, 0.01] + [-1, 0.3, 0.6]], cells)
    with pytest.raises(InputError, match="touch"):
        read([*BOX, *BOX / 2 + [1, 0, 0]], cells)
    assert read([*BOX, *BOX + np.array([1.01, 0, 0])], cells).describe()[
        "measure"
    ] == pytest.approx(2)


def test_a_place_can_be_found_in_map_coordinates(read):
    points = np.array([*SQUARE, *SQUARE / 100 + [0.7, 0.2]]) + np.array([512_345, 5_412_345])
    with pytest.raises(InputError, match=r"near \(512345\.7\d*, 5412345\.2\d*\)"):
        read(points, [("triangle", [*HALVES, *HALVES + 4])])


def test_what_is_left_out_is_said(read):
    with pytest.raises(MdfemWarning, match=r"1 cell\(s\) of lower dimension"):
        read([*SQUARE, [2, 0]], [("triangle", HALVES), ("line", [[0, 1], [1, 4]])])
    with pytest.raises(MdfemWarning, match="4 further nodes lie outside"):
        read(BOX, [("triangle", HALVES)])


@pytest.mark.parametrize(("columns", "axes"), [([0, 2, 1], "xz"), ([2, 0, 1], "yz")])
def test_any_coordinate_plane(read, columns, axes):
    points = np.column_stack([SQUARE * [2, 3], 5e6 + 1e-7 * np.arange(4)])[:, columns]
    mesh = read(points, [("triangle", HALVES)])
    assert (mesh.axes, mesh.points.max(axis=1).tolist()) == (axes, [2, 3])
