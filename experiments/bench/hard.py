"""Corners, interfaces and large meshes, by the default method and its rivals."""

import math
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np
from skfem import MeshTet, MeshTri

from experiments.bench.cases import flow_cell
from experiments.bench.measure import ROOT, apart, judged
from mdfem import (
    Boundary,
    Budget,
    FormulaField,
    LShape,
    MdfemWarning,
    MeshFile,
    Outflow,
    Problem,
    estimate,
)
from tests.presets import PRESETS

SECONDS = {"adaptive_mdfem": 60, "adaptive_single_level": 4, "multilevel": 4}
MEMORY_GB = 2
MESHES = ROOT / "tests/mesh/meshes"
ONE = FormulaField(modes=[1])
"""a = 1 + y, which multiplies the mean of u by ln 3 and leaves that of a flux as it is."""


class Contest(NamedTuple):
    case: str
    default: str
    peak_memory: str
    single_level: str
    multilevel: str


def rows():
    with tempfile.TemporaryDirectory() as folder:
        for name, (pose, *wanted) in CASES.items():
            ours, memory = apart(_runs, pose, Path(folder), *wanted, list(SECONDS)[:1])
            rivals = _runs(pose, Path(folder), *wanted, list(SECONDS)[1:])
            yield Contest(name, str(*ours), f"{memory:.2f} GB", *map(str, rivals))


def _runs(pose, folder, mean, tolerance, methods):
    estimate(Problem(LShape(), ONE), 1e-2)  # Loads the compiled kernels.
    problem, runs = pose(folder), []
    for method in methods:
        budget = Budget(seconds=SECONDS[method], memory_gb=MEMORY_GB)
        with warnings.catch_warnings(action="ignore", category=MdfemWarning):
            runs.append(judged(estimate(problem, **tolerance, method=method, budget=budget), mean))
    return runs


def _file(path, mesh):
    kind = {2: "triangle", 3: "tetra"}[len(mesh.p)]
    points = np.pad(mesh.p.T, ((0, 0), (0, 3 - len(mesh.p))))
    meshio.write_points_cells(path, points, [(kind, mesh.t.T)])
    return MeshFile(path)


def _cookies(folder):
    return PRESETS["cookies"][0]


def _l_shape(folder):
    return Problem(LShape(), ONE)


def _slit(folder):
    return Problem(MeshFile(MESHES / "slit.vtu", merge=False), ONE)


def _motz(folder):
    mesh = MeshTri.init_tensor(np.linspace(-1, 1, 5), np.linspace(0, 1, 3))
    boundary = {
        "high": Boundary(value=500, where="x == 1"),
        "low": Boundary(value=0, where="(y == 0)*(x < 0)"),
        "rest": Boundary(inflow=0),
    }
    return Problem(_file(folder / "motz.vtu", mesh), ONE, 0, Outflow("low"), boundary)


def _checkerboard(folder):
    """By Keller's duality the logarithm of the outflow has the mean 0, which checks the meshes."""
    modes = [f"0.5*(floor(3*x) == {i})*(floor(3*y) == {k})" for i in range(3) for k in range(3)]
    field = FormulaField(modes=modes, law="lognormal")
    return flow_cell(field, "log(s)", {"outflow": Outflow("right")})


def _plate(folder):
    return Problem(MeshFile(MESHES / "plate.msh"), ONE)


def _cube(folder):
    """The inner vertices are moved at random, so that no two cells are alike."""
    mesh = MeshTet.init_tensor(*(np.linspace(0, 1, n + 1) for n in (20, 20, 21)))
    inner = mesh.interior_nodes()
    mesh.p[:, inner] += np.random.default_rng(0).uniform(-0.008, 0.008, (3, len(inner)))
    return Problem(_file(folder / "cube.vtu", mesh), ONE)


CASES = {
    "`cookies`, 1e-5": (_cookies, PRESETS["cookies"][1], {"epsilon": 1e-5}),
    "L-shape, rtol 1e-7": (_l_shape, 0.2140758027 * math.log(3), {"rtol": 1e-7}),
    "Slit, rtol 1e-7": (_slit, 0.32441469 * math.log(3), {"rtol": 1e-7}),
    "Motz's problem, rtol 1e-7": (_motz, 340.317087, {"rtol": 1e-7}),
    "Checkerboard, 1e-4": (_checkerboard, 0, {"epsilon": 1e-4}),
    "Plate, rtol 1e-3": (_plate, 5.5686164e-6, {"rtol": 1e-3}),
    "Cube of 50,400 cells, rtol 2e-3": (_cube, 0.0221573623, {"rtol": 2e-3}),
}
