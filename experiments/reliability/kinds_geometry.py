"""Point values and mesh files in 2D and 3D, and solutions with singular points."""

from functools import partial, reduce
from hashlib import sha256
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay
from scipy.special import ellipj, ellipk

from experiments.reliability.answers import Answer, Rule, constant_field, posed
from experiments.reliability.case import Case, Dice, rounded
from experiments.reliability.kinds_boundaries import BOXES, FLOW_CELL
from experiments.reliability.store import CACHE
from mdfem import (
    Boundary,
    FormulaField,
    Integral,
    LShape,
    MeshFile,
    Outflow,
    PointValue,
    Problem,
    Square,
)
from mdfem.types import Floats

_MESHES = Path(__file__).parents[2] / "tests" / "mesh" / "meshes"


def torsion(at: list[float]) -> float:
    """u(at) for −Δu = 1 in the unit square or cube: x(1 − x)/2, less Fourier series."""
    k = np.pi * np.arange(1, 1200, 2)
    waves = [4 * np.sin(k * t) / k for t in at]
    total = at[0] * (1 - at[0]) / 2
    for axis, t in enumerate(at[1:], 1):
        rate = np.sqrt(reduce(np.add.outer, [k**2] * axis)).ravel()
        decay = (np.exp(-rate * t) + np.exp(-rate * (1 - t))) / (1 + np.exp(-rate))
        total -= reduce(np.kron, waves[:axis]) @ (decay / rate**2)
    return float(total)


def points(dim: int, name: str, dice: Dice) -> Case:
    """Point values, also near sides and corners. The cube may be one that Gmsh has meshed."""
    field, rule, a = constant_field(dice)
    files = [MeshFile(_MESHES / f"box_{kind}.msh") for kind in ("default", "prisms")] * (dim == 3)
    places = [[dice.scale(0.02, 0.98) for _ in range(dim)] for _ in range(3)]
    answers: list[Answer] = [(PointValue(at), torsion(at) / a) for at in places]
    problem = Problem(dice.pick(BOXES[dim], *files), field)
    return posed(name, dice, problem, rule, answers, 1e-7 if dim == 2 else 3e-3)


def _meshed(nodes: Floats, triangles: Floats) -> MeshFile:
    lines = ["MeshVersionFormatted 2", "Dimension 2", "Vertices", str(len(nodes))]
    lines += [f"{x} {y} 0" for x, y in nodes]
    lines += ["Triangles", str(len(triangles)), *(f"{i} {j} {k} 0" for i, j, k in triangles + 1)]
    text = "\n".join([*lines, "End\n"])
    CACHE.mkdir(parents=True, exist_ok=True)
    path = CACHE / f"{sha256(text.encode()).hexdigest()[:12]}.mesh"
    path.write_text(text)
    return MeshFile(path)


def triangle(name: str, dice: Dice) -> Case:
    """An equilateral triangle of height H, where a·u = H²·λ₁λ₂λ₃ in barycentric coordinates."""
    height, turn = dice.scale(1e-6, 1e4), dice.real(0, 2 * np.pi)
    field, rule, a = constant_field(dice, dice.scale(1e-12, 1e3))
    angles = turn + 2 * np.pi / 3 * np.arange(3)
    corners = 2 / 3 * height * np.column_stack([np.cos(angles), np.sin(angles)])
    at, *inner = dice.random.dirichlet([2, 2, 2], dice.whole(2, 30))
    nodes, origin = np.vstack([np.eye(3), inner]) @ corners, height * dice.scale(1, 1e4)
    answers: list[Answer] = [
        (PointValue((origin + at @ corners).tolist()), height**2 * at.prod() / a),
        (Integral(), height**4 / (60 * np.sqrt(3)) / a),
    ]
    problem = Problem(_meshed(origin + nodes, Delaunay(nodes).simplices), field)
    return posed(name, dice, problem, rule, answers, 1e-7)


def aquifer(name: str, dice: Dice) -> Case:
    """25 m of clay under 75 m of sand, 400 m long, with a flow along the layers or across them."""
    means, sizes = [dice.real(-20, -10), dice.real(-12, -6)], [dice.real(0.3, 1.5) for _ in "ab"]
    regions, ratio = ["region(clay)", 'region("Coarse sand")'], dice.scale(0.01, 1)
    field = FormulaField(
        mean=" + ".join(f"{mean}*{r}" for mean, r in zip(means, regions, strict=True)),
        modes=[f"{size}*{r}" for size, r in zip(sizes, regions, strict=True)],
        law="lognormal",
        anisotropy=[1, ratio],
    )
    rule, head, drop = Rule.gauss("lognormal", 2), dice.real(0, 500), dice.scale(0.1, 10)
    clay, sand = np.exp(means + sizes * rule.points).T
    resistance = 25 / clay + 75 / sand
    along = [(Outflow("drain"), drop * (25 * clay + 75 * sand) / 400)]
    across = [
        (Outflow("bedrock"), drop * ratio * 400 / resistance),
        (Integral(regions[0]), 1e4 * (head + drop * 12.5 / clay / resistance)),
    ]
    high, low, answers = dice.pick(("river", "drain", along), ("surface", "bedrock", across))
    boundary = {high: Boundary(value=head + drop), low: Boundary(value=head), "rest": Boundary()}
    problem = Problem(MeshFile(_MESHES / "layers.msh"), field, source=0, boundary=boundary)
    return posed(name, dice, problem, rule, answers, 1e-6)


def reentrant(name: str, dice: Dice) -> Case:
    """∫u on the L-shape and on the slit square, by graded elements of order 4 for a = 1."""
    field, rule, a = constant_field(dice)
    slit = MeshFile(_MESHES / "slit.vtu", merge=False)
    domain, value, least = dice.pick((LShape(), 0.2140758027, 1e-7), (slit, 0.32441469, 1e-6))
    return posed(name, dice, Problem(domain, field), rule, [(Integral(), value / a)], least)


def conductance(left: tuple[float, float], right: tuple[float, float]) -> float:
    """Of the unit square between two ranges of y, on its left and right sides.

    Jacobi's sn maps the square to a half-plane, and the four ends' cross-ratio gives the modulus.
    """
    m = (3 - 2 * np.sqrt(2)) ** 2
    q, p, r, s = np.array([-1, -1, 1, 1]) / ellipj(np.r_[left, right] * ellipk(1 - m), 1 - m)[2]
    cross = (q - p) * (s - r) / ((r - p) * (s - q))
    return float(ellipk(cross) / ellipk(1 - cross))


def electrodes(name: str, dice: Dice) -> Case:
    """Fixed values on parts of two sides. At their ends u behaves as √r, as in Motz's problem."""
    field, rule, a = constant_field(dice)
    lows = [dice.pick(0, dice.real(0, 0.6)) for _ in range(2)]
    left, right = ((low, min(1, rounded(low + dice.scale(0.02, 1)))) for low in lows)
    boundary = {
        "anode": Boundary(value=1, where=f"(x == 0)*({left[0]} < y < {left[1]})"),
        "cathode": Boundary(value=0, where=f"(x == 1)*({right[0]} < y < {right[1]})"),
        "rest": Boundary(),
    }
    answers = [(Outflow("cathode"), conductance(left, right) * a)]
    return posed(name, dice, Problem(Square(), field, 0, boundary=boundary), rule, answers, 1e-6)


def motz(name: str, dice: Dice) -> Case:
    """Motz's problem on a scattered mesh. Its flux is by graded elements of order 4 for a = 1."""
    field, rule, a = constant_field(dice)
    inner = dice.random.uniform([-0.9, 0.1], [0.9, 0.9], (dice.whole(1, 20), 2))
    nodes = np.vstack([[[-1, 0], [1, 0], [1, 1], [-1, 1]], inner])
    drain = Boundary(value=0, where="(y == 0)*(x < 0)")
    boundary = {"right": Boundary(value=500), "drain": drain, "rest": Boundary()}
    problem = Problem(_meshed(nodes, Delaunay(nodes).simplices), field, 0, boundary=boundary)
    return posed(name, dice, problem, rule, [(Outflow("drain"), 340.317087 * a)], 1e-6)


def inclusion(name: str, dice: Dice) -> Case:
    """A disc of radius R with a random a, where u = (R² − r²)/(4a). Around it a = 1."""
    at, radius = [dice.real(0.35, 0.65) for _ in range(2)], dice.scale(0.03, 0.3)
    depth = f"({radius}^2 - (x - {at[0]})^2 - (y - {at[1]})^2)"
    inside, mean, size = f"({depth} > 0)", dice.real(-5, 3), dice.real(0.2, 1)
    field = FormulaField(modes=[f"{size}*{inside}"], mean=f"{mean}*{inside}", law="lognormal")
    rule = Rule.gauss("lognormal", 1)
    peak = radius**2 / 4 * np.exp(-mean - size * rule.points[:, 0])
    answers: list[Answer] = [
        (PointValue(at), peak),
        (Integral(inside), np.pi * radius**2 * peak / 2),
    ]
    problem = Problem(Square(), field, boundary={"rest": Boundary(value=f"{depth}/4")})
    return posed(name, dice, problem, rule, answers, 2e-4)


def small_source(name: str, dice: Dice) -> Case:
    """A unit source in a disc or a Gaussian bump. By reciprocity ∫u is its mean of `torsion`."""
    field, rule, a = constant_field(dice)
    at, radius = [dice.real(0.25, 0.75) for _ in range(2)], dice.scale(0.003, 0.05)
    r2 = f"((x - {at[0]})^2 + (y - {at[1]})^2)/{radius}^2"
    shape, spread = dice.pick((f"({r2} < 1)", 1 / 8), (f"exp(-{r2})", 1 / 4))
    problem = Problem(Square(), field, source=f"{shape}/(pi*{radius}^2)")
    answers = [(Integral(), (torsion(at) - spread * radius**2) / a)]
    return posed(name, dice, problem, rule, answers, 1e-5)


def checkerboard(name: str, dice: Dice) -> Case:
    """The flow cell as a board of 2 × 2, whose outflow is √(a₁a₂) by Keller's duality."""
    contrast, black = dice.scale(1.5, 10), "((x < 0.5) == (y < 0.5))"
    sizes = [dice.real(0.1, 0.5) for _ in range(2)]
    modes = [f"{sizes[0]}*{black}", f"{sizes[1]}*(1 - {black})"]
    field = FormulaField(modes=modes, mean=f"log({contrast})*{black}", law="lognormal")
    rule = Rule.gauss("lognormal", 2)
    answers = [(Outflow("right"), np.sqrt(contrast * np.exp(rule.points @ sizes)))]
    return posed(name, dice, Problem(Square(), field, 0, boundary=FLOW_CELL), rule, answers, 1e-4)


KINDS = {
    "points": (16, partial(points, 2)),
    "points_3d": (5, partial(points, 3)),
    "triangle": (16, triangle),
    "aquifer": (16, aquifer),
}
SINGULAR = {
    "reentrant": (14, reentrant),
    "electrodes": (14, electrodes),
    "motz": (6, motz),
    "inclusion": (10, inclusion),
    "small_source": (8, small_source),
    "checkerboard": (10, checkerboard),
}
