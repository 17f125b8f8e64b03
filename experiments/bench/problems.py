"""The portfolio: problems as users pose them.

Every release reads this file, so it uses only public names, and each only when its problem is
posed. A reference is a closed form or an independent value where a comment says so. The others are
from our own runs with another seed and a tolerance 3 to 30 times smaller. So they show a run that
stops too early, and the reliability family has the independent tests.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mdfem as m

JOBS, EXAMPLES = Path(__file__).parent / "jobs", Path(__file__).parents[2] / "examples"


class Case(NamedTuple):
    description: str
    pose: Callable[[], "m.Problem"]
    reference: float
    epsilon: float | None = None
    rtol: float | None = None
    statistics: dict | None = None
    seconds: float = 30
    """The budget."""
    quick: bool = True
    """False if a release takes too long for the quick portfolio."""
    quantiles: tuple[float, ...] = ()
    deviation: float = 0.0
    """The references for the main output's quantiles, and the σ that their tolerance is in."""

    @property
    def tolerance(self):
        return self.epsilon or self.rtol * abs(self.reference)


def modes(domain, mode, law="uniform", **keys):
    return lambda: m.Problem(getattr(m, domain)(), m.FormulaField(mode=mode, law=law), **keys)


def flow_cell(domain, field):
    sides = {"left": m.Boundary(value=1), "right": m.Boundary(value=0)}
    return m.Problem(domain, field, 0, m.Outflow("right"), sides | {"rest": m.Boundary(inflow=0)})


def matern(variance, length, smoothness, **keys):
    return m.MaternField(variance, length, smoothness, law="lognormal", **keys)


def rough_cell(length):
    return lambda: flow_cell(m.Square(), matern(1, length, 0.5))


def two_layers():
    field = m.FormulaField(modes=["x<0.5", "0.5*(x>0.5)"], law="lognormal")
    ends = {"left": m.Boundary(value=0), "right": m.Boundary(inflow=1)}
    return m.Problem(m.Interval(), field, 0, m.PointValue([1]), ends)


def bent_plate():
    field = m.FormulaField(mode="0.6*j^-2*cos(j*x + 2*j*y + j)")
    return m.Problem(m.LShape(), field, "1 + x^2", m.PointValue([-0.5, -0.5]))


def inclusions():
    discs = [f"1.2*(hypot(x - {x}, y - {y}) < 0.15)" for x in (0.3, 0.7) for y in (0.3, 0.7)]
    return m.Problem(m.Square(), m.FormulaField(modes=discs))


def cookies():
    """The UM-Bridge forward benchmark."""
    centres = [(x, y) for x in (0.2, 0.5, 0.8) for y in (0.2, 0.5, 0.8) if not x == y == 0.5]
    discs = [f"((x - {x})^2 + (y - {y})^2 < 0.13^2)" for x, y in centres]
    mean, centre = f"1 - 0.595*({' + '.join(discs)})", "(0.4 < x < 0.6)*(0.4 < y < 0.6)"
    field = m.FormulaField(mean=mean, modes=[f"0.79*{disc}" for disc in discs])
    return m.Problem(m.Square(), field, f"100*{centre}", m.Integral(centre))


def checkerboard():
    squares = [f"0.5*(floor(3*x) == {i})*(floor(3*y) == {k})" for i in range(3) for k in range(3)]
    return flow_cell(m.Square(), m.FormulaField(modes=squares, law="lognormal"))


def aquifer():
    layers = "log(30*region(gravel) + 0.1*region(clay) + 5*region(sand))"
    boundary = {
        "river": m.Boundary(value=48),
        "drain": m.Boundary(value=45),
        "surface": m.Boundary(inflow=0.002),
        "bedrock": m.Boundary(inflow=0),
    }
    well = m.Output(m.PointValue([150, 10]), epsilon=0.01)
    mesh, field = m.MeshFile(EXAMPLES / "aquifer.msh"), matern(0.25, [150, 50], 1.5, mean=layers)
    return m.Problem(mesh, field, 0, m.Outflow("drain"), boundary, {"well": well})


def chip():
    field = m.FormulaField(
        mean="130*region(die) + 4*region(tim) + 385*region(lid)",
        modes=["40*region(die)", "4*region(tim)", "30*region(lid)"],
    )
    boundary = {"cooled": m.Boundary(transfer=2000, ambient=25), "rest": m.Boundary(inflow=0)}
    outputs = {"heat": m.Outflow("cooled"), "lid": m.Integral("1/9e-4", over="cooled")}
    mesh, junction = m.MeshFile(EXAMPLES / "chip.msh"), m.PointValue([0, 0, 0])
    return m.Problem(mesh, field, "50/5e-8*region(die)", junction, boundary, outputs)


def _heads(**values):
    fixed = {part: m.Boundary(value=value) for part, value in values.items()}
    return fixed | {"rest": m.Boundary(inflow=0)}


def dam():
    field = matern(0.5, [20, 8], 1.5, mean="log(1e-5*region(sand) + 1e-4*region(gravel))")
    outputs = {
        "uplift": m.Integral(9.81, over="base"),
        "exit_gradient": m.PointValue([10.1, -0.25], transform="s/0.25"),
    }
    mesh, boundary = m.MeshFile(EXAMPLES / "dam.msh"), _heads(reservoir=8, tailwater=0)
    return m.Problem(mesh, field, 0, m.Outflow("tailwater"), boundary, outputs)


def sheet_pile():
    field = m.FormulaField(mean="log(1e-5)", modes=["0.5"], law="lognormal")
    outputs = {"exit": m.PointValue([0.001, -0.05], transform="s/0.05")}
    mesh = m.MeshFile(JOBS / "pile.msh")
    return m.Problem(mesh, field, 0, m.Outflow("down"), _heads(up=1, down=0), outputs)


def two_wells():
    field = m.FormulaField(mean="log(500)", modes=["0.5"], law="lognormal")
    wells = [(1000, 512900, 5403600), (600, 513400, 5404000)]
    source = " + ".join(f"{q}/(pi*0.15^2)*(hypot(x - {x}, y - {y}) < 0.15)" for q, x, y in wells)
    outputs = {"house": m.PointValue([513100, 5403850])}
    mesh = m.MeshFile(JOBS / "aq.msh")
    return m.Problem(mesh, field, source, m.Outflow("river"), _heads(river=0), outputs)


def drawdown():
    wells = [(1000, 513079.42, 5403069.62), (600, 513712.44, 5403166.03)]
    bell = "{}*exp(-((x - {})^2 + (y - {})^2)/(2*20^2))/(2*pi*20^2)"
    source = " + ".join(bell.format(*well) for well in wells)
    mesh, field = m.MeshFile(JOBS / "aqrot.msh"), matern(1, [600, 200], 0.5, mean="log(500)")
    return m.Problem(mesh, field, source, m.PointValue([513377.63, 5403186.12]), _heads(river=0))


SINES = "0.8*j^-2*sin(j*pi*x)*sin(j*pi*y)"
QUANTILES = {"quantiles": [0.05, 0.5, 0.95]}
PORTFOLIO = {
    "rod_sines": Case("Rod, sines", modes("Interval", "0.9*j^-2*sin(j*pi*x)"), 0.08461006097, 1e-9),
    "rod_matern": Case(
        "Rod, exponential covariance",
        lambda: m.Problem(m.Interval(), matern(1, 0.1, 0.5)),
        0.11817,
        rtol=1e-3,
        quick=False,
    ),
    "rod_layers": Case(  # E[u(1)] = ½·E[1/a] summed over the layers.
        "Rod, two lognormal layers; fields",
        two_layers,
        (math.exp(1 / 2) + math.exp(1 / 8)) / 2,
        rtol=0.01,
        statistics={"fields": True},
        quick=False,
    ),
    "sines": Case("Square, products of sines", modes("Square", SINES), 0.035374252, 1e-7),
    "diagonal": Case(
        "Square, diagonal waves",
        modes("Square", "0.5*j^-2.5*cos(j*pi*(x+y))"),
        0.0353178099,
        1e-8,
        quick=False,
    ),
    "stripes": Case(
        "Square, stripes", modes("Square", "0.7*j^-2*cos(j*pi*x)"), 0.03563722, 1e-7, quick=False
    ),
    "bumps": Case(
        "Square, lognormal bumps on a ring",
        modes(
            "Square",
            "exp(-j/4)*exp(-20*((x - 0.5 - 0.3*cos(j))^2 + (y - 0.5 - 0.3*sin(j))^2))",
            "lognormal",
        ),
        0.03519585,
        1e-6,
    ),
    "damped": Case(
        "Square, waves that fade with depth",
        modes("Square", "0.9*j^-2*cos(j*pi*x)*exp(-2*y)", source="exp(x*y)"),
        0.04604215,
        1e-6,
    ),
    "indices": Case(
        "Square, sines; variance and Sobol' indices",
        modes("Square", SINES),
        0.035374252,
        1e-5,
        statistics={"variance": True, "sobol": True},
        quick=False,
    ),
    "l_shape": Case("L-shape, oblique waves, a point value", bent_plate, 0.1657086, 1e-5),
    "inclusions": Case("Square, four discs", inclusions, 0.0355266, 1e-5),
    "cookies": Case("Square, eight discs and a source", cookies, 0.064238, 1e-3),  # Fitted meshes.
    "checkerboard": Case("Flow cell, lognormal checkerboard", checkerboard, 1.0148, rtol=1e-4),
    "cell_waves": Case(
        "Flow cell, lognormal waves",
        lambda: flow_cell(
            m.Square(), m.FormulaField(mode="j^-2*cos(j*pi*x)*cos(j*pi*y)", law="lognormal")
        ),
        1.0000655,
        rtol=1e-5,
        quick=False,
    ),
    "cell_smooth": Case(
        "Flow cell, Matérn 3/2",
        lambda: flow_cell(m.Square(), matern(1, 0.3, 1.5)),
        1.16387,
        rtol=1e-3,
    ),
    "cell_rough": Case(  # By multilevel Monte Carlo over scikit-fem, to within 0.002.
        "Flow cell, exponential covariance", rough_cell(0.3), 1.1337, rtol=0.01
    ),
    "cell_layered": Case(
        "The same with lengths [0.5, 0.1]", rough_cell([0.5, 0.1]), 1.43, rtol=0.01, quick=False
    ),
    "cell_quantiles": Case(
        "The same; three quantiles to 0.1",
        rough_cell([0.5, 0.1]),
        1.43,
        rtol=0.05,
        statistics=QUANTILES | {"rtol": 0.1},
        quantiles=(0.712, 1.326, 2.504),
        deviation=0.57,
        quick=False,
    ),
    "cube_sines": Case(
        "Cube, products of sines",
        modes("Cube", "0.8*j^-3*sin(j*pi*x)*sin(j*pi*y)*sin(j*pi*z)"),
        0.0202406,
        1e-5,
        quick=False,
    ),
    "cube_smooth": Case(
        "Flow cell on the cube, Matérn 5/2",
        lambda: flow_cell(m.Cube(), matern(0.5, 0.5, 2.5)),
        1.162,
        rtol=0.01,
    ),
    "cube_rough": Case(
        "Flow cell on the cube, exponential covariance",
        lambda: flow_cell(m.Cube(), matern(1, 0.3, 0.5)),
        1.245,
        rtol=0.01,
        seconds=60,
        quick=False,
    ),
    "aquifer": Case(
        "The README's aquifer; quantiles and fields",
        aquifer,
        7.68,
        rtol=0.01,
        statistics={"quantiles": [0.05, 0.95], "fields": True, "rtol": 0.05},
        seconds=60,
        quantiles=(3.84, 13.4),
        deviation=3.06,
        quick=False,
    ),
    "chip": Case(
        "A chip in 3D; indices and quantiles",
        chip,
        76.236,
        0.1,
        statistics={"sobol": True, "quantiles": [0.05, 0.95], "rtol": 0.05},
        quantiles=(71.29, 84.97),
        deviation=4.3,
        quick=False,
    ),
    "dam": Case(
        "A dam; three outputs with quantiles",
        dam,
        1.039e-4,
        rtol=0.03,
        statistics={"quantiles": [0.05, 0.95], "rtol": 0.2},
        quantiles=(3.63e-5, 2.21e-4),
        deviation=6.2e-05,
        quick=False,
    ),
    "pile": Case("A sheet pile", sheet_pile, 5.66574e-6, rtol=1e-3),
    "wells": Case(  # All that the wells give must reach the river.
        "Two small wells on nodes", two_wells, 1600, rtol=0.01
    ),
    "drawdown": Case(
        "Drawdown in a rough aquifer; quantiles and a probability",
        drawdown,
        2.18,
        rtol=0.05,
        statistics=QUANTILES | {"above": [3], "rtol": 0.2},
        quantiles=(0.93, 1.97, 4.13),
        deviation=1.04,
        quick=False,
    ),
}
