"""Turned axes and the Gaussian covariance, against closed forms."""

import dataclasses
import math
from copy import copy

import meshio
import numpy as np
import pytest

from mdfem import (
    Cube,
    InputError,
    Integral,
    Interval,
    MaternField,
    MeshFile,
    Problem,
    Square,
    estimate,
)
from mdfem.fem.refinement.initial_mesh import layer_planes
from mdfem.fem.refinement.resolution import Resolution
from mdfem.mesh.hierarchy import Meshes

KERNELS = {
    2.5: lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    math.inf: lambda r: np.exp(-(r**2) / 2),
}
FAR = np.array([[513_000.0], [5_403_000.0]])


def turned(x, degrees):
    z = (x[0] + 1j * x[1]) * np.exp(1j * math.radians(degrees))
    return np.array([z.real, z.imag, *x[2:]])


def covariance(field, x):
    own = (turned(x - x[:, :1], -field.angle) if field.angle else x).T / field.length
    r = np.linalg.norm(own[:, None] - own, axis=2)
    return field.variance * KERNELS[field.smoothness](r)


def points(domain, near=0.1):
    """Random points of a box-shaped domain, a cluster of the size `near`, and two corners."""
    corners = domain.mesh().points
    t = np.random.default_rng(0).random((domain.dim, 30))
    t[:, 20:] *= near
    t[:, :2] = 0, 1
    return corners.min(axis=1)[:, None] + t * np.ptp(corners, axis=1)[:, None]


def summed(expansion, x, count):
    """The covariance of the first modes."""
    table = np.array(list(map(expansion.at(x), range(1, count + 1))))
    return table.T @ table / (12 if expansion.law == "uniform" else 1)


def mapped_square(path, move):
    mesh = Meshes(Square().mesh(), [], []).uniform(2)
    places = np.pad(move(mesh.p), ((0, 1), (0, 0)))
    meshio.write_points_cells(path, places.T, [("triangle", mesh.t.T)])
    return MeshFile(path)


@pytest.fixture(scope="module")
def domains(tmp_path_factory):
    path = tmp_path_factory.mktemp("meshes") / "strip.vtu"
    strip = mapped_square(path, lambda x: FAR + x * [[2000], [300]])
    return {"interval": Interval(), "square": Square(), "cube": Cube(), "strip": strip}


@pytest.mark.parametrize(
    ("name", "length", "smoothness", "angle", "count", "error"),
    [
        ("square", (1, 0.3), 2.5, 30, 3000, 2e-5),
        ("square", (0.2, 2), math.inf, -110, 1000, 1e-10),
        ("square", (0.3, 0.02), math.inf, 45, 4000, 1e-10),
        ("cube", (2, 0.6, 1), math.inf, 25, 600, 1e-7),
        ("strip", (600, 200), math.inf, 35, 600, 1e-10),
        ("interval", 0.02, math.inf, 0, 200, 1e-12),
        ("square", 0.02, math.inf, 0, 16_000, 1e-10),
        ("square", 50, math.inf, 0, 20, 1e-12),
    ],
)
def test_the_endless_expansion_has_it(domains, name, length, smoothness, angle, count, error):
    field = MaternField(2, length, smoothness, law="normal", angle=angle)
    expansion, x = field.on(domains[name]), points(domains[name])
    missed = np.abs(summed(expansion, x, count) - covariance(field, x))
    # An expansion ends by the mean variance that it lacks, and most of that lies in the corners.
    assert missed[2:20, 2:20].max() < error and missed.max() < 20 * error


def test_a_short_gaussian_covariance_in_3d():
    field = MaternField(1, (0.04, 0.02, 0.02), math.inf, law="lognormal", angle=20)
    waves, x = field.on(Cube())._waves, points(Cube(), 0.05)
    # There are a million modes. Orthogonal changes of the variables aside, they are these waves.
    t, shape = field.on(Cube())._unit(x), (201,) * 3
    factors = [axis.values(np.arange(201), own) for axis, own in zip(waves.axes, t, strict=True)]
    pairs = [own[:-1] * own[1:] for own in factors]
    ours = np.einsum("ijk,ni,nj,nk->n", waves.variances(shape), *pairs, optimize=True)
    np.testing.assert_allclose(ours, np.diag(covariance(field, x), 1), atol=waves.tolerance, rtol=0)


def test_fast_sums_of_turned_modes_agree_with_single_ones(domains):
    expansion = MaternField(1, (600, 200), 0.5, law="lognormal", angle=35).on(domains["strip"])
    x, variables, out = points(domains["strip"]), np.array([1, 2, 70, 600, 900]), np.empty((30, 8))
    expansion.add_up(variables, np.eye(5, 8), x, out)
    np.testing.assert_allclose(out[:, :5].T, list(map(expansion.at(x), variables)), atol=2e-5)
    assert expansion.count is None


@pytest.mark.parametrize(
    ("name", "law", "length", "smoothness", "angle", "count", "error"),
    [
        ("square", "lognormal", (1.5, 0.5), 2.5, 30, 100, 1e-3),
        ("cube", "normal", (2, 0.8, 1), math.inf, -60, 60, 1e-3),
        ("strip", "uniform", (600, 200), math.inf, 35, None, 1e-6),
        ("interval", "uniform", 0.02, math.inf, 0, None, 1e-9),
    ],
)
def test_karhunen_loeve_modes_have_it(domains, name, law, length, smoothness, angle, count, error):
    field = MaternField(2, length, smoothness, count, law=law, angle=angle)
    expansion, x = field.on(domains[name]), points(domains[name])
    missed = np.abs(summed(expansion, x, expansion.count) - covariance(field, x)).max()
    assert missed < error
    assert missed < 1.5 * expansion.omitted(x).max() + 1e-9


def test_the_grid_of_karhunen_loeve_modes_is_refined_for_a_short_length():
    """On a square many lengths wide, λ_1 is a little under the spectrum's peak 2πℓ²."""
    expansion = MaternField(1, 0.02, math.inf, 3, law="normal").on(Square())
    first = expansion.mode(1, np.random.default_rng(0).random((2, 100_000)))
    assert np.mean(first**2) == pytest.approx(2 * np.pi * 0.02**2, rel=0.02)


def test_turning_a_field_on_a_long_strip_takes_few_more_modes(domains):
    def lacking(angle):
        field = MaternField(1, (300, 200), 0.5, law="lognormal", angle=angle)
        return field.on(domains["strip"]).spectrum(range(1, 1001)).rest

    assert lacking(45) < 1.1 * lacking(0)


@pytest.mark.parametrize("angle", [10, 45, 100])
def test_wavenumbers_lie_along_the_true_axes(angle):
    expansion = MaternField(1, (1, 0.05), 1.5, law="lognormal", angle=angle).on(Square())
    x, variables = np.random.default_rng(0).random((2, 1000)), np.array([5, 13, 40, 100, 700])
    steps = 1e-6 * np.eye(2)[:, :, None]
    here, *beside = (np.array(list(map(expansion.at(p), variables))) for p in (x, *(x + steps)))
    measured = np.linalg.norm((beside - here) / 1e-6, axis=2) / np.linalg.norm(here, axis=1)
    wavenumbers = expansion.spectrum(range(1, 701)).wavenumbers[:, variables - 1]
    np.testing.assert_allclose(wavenumbers, measured, rtol=0.35)

    resolution = Resolution(Meshes(Square().mesh(), [], []), expansion, 2)
    for j in variables[:3].tolist():
        found = resolution.of_data(lambda x, j=j: expansion.mode(j, x))
        assert abs(resolution.of_mode(j) - found) <= 1


def test_cells_are_flattened_only_where_the_layers_follow_an_axis():
    def factors(angle):
        field = MaternField(1, (1, 0.02), law="lognormal", angle=angle)
        return layer_planes(Square().mesh(), field.on(Square()))[1].tolist()

    assert factors(0)[1] >= 16 and factors(90) == factors(0)[::-1]
    assert factors(45) == factors(-40) == [1, 1]
    assert 1 < factors(10)[1] <= 1 / math.tan(math.radians(10))


def test_a_turned_field_is_a_plain_one_on_a_mesh_that_is_turned_back(tmp_path):
    """The output is the square of ∫(x − y)·u, which tells one diagonal from the other."""

    def mean(domain, angle, back=0):
        field = MaternField(0.5, (1, 0.3), math.inf, law="lognormal", angle=angle)
        output = Integral(lambda x: np.subtract(*turned(x, back)), transform="s^2")
        result = estimate(Problem(domain, field, functional=output), rtol=0.02)
        assert result.converged
        return result.estimate

    theirs = mean(mapped_square(tmp_path / "a.vtu", lambda x: turned(x, -30)), 0, back=30)
    assert mean(Square(), 30) == pytest.approx(theirs, rel=0.04)
    assert mean(Square(), -30) < theirs / 2


@pytest.mark.parametrize(("length", "angle"), [((1, 0.3), 180), ((1, 0.3), -360), (0.3, 30)])
def test_an_angle_that_changes_no_covariance_changes_no_mode(length, angle):
    x, field = points(Square()), MaternField(1, length, law="lognormal")
    modes = (f.on(Square()).mode(3, x) for f in (field, dataclasses.replace(field, angle=angle)))
    np.testing.assert_array_equal(*modes)


def test_a_copy_with_another_angle_does_not_take_the_stored_modes():
    x, field = points(Square()), MaternField(1, (2, 0.5), math.inf, law="normal", angle=20)
    field.on(Square())
    other = copy(field)
    object.__setattr__(other, "angle", 90)
    swapped = MaternField(1, (0.5, 2), math.inf)
    np.testing.assert_allclose(summed(other.on(Square()), x, 200), covariance(swapped, x), 0, 1e-9)


@pytest.mark.parametrize(
    "bad",
    [
        {"angle": 30},
        {"angle": math.inf},
        {"angle": "30"},
        {"smoothness": -math.inf},
        {"smoothness": math.nan},
        {"smoothness": "smooth"},
    ],
)
def test_bad_values_on_the_interval_are_named(bad):
    with pytest.raises(InputError, match=f"field.{next(iter(bad))}="):
        Problem(Interval(), MaternField(**bad))
