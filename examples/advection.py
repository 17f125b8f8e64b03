"""Advection and diffusion: a pollutant c in a river reach, where v·∂c/∂x − D·Δc + k·c = 0.

It enters on the left, mostly along the bank y = 0. The speed v, the dispersion D and the decay k
are uncertain. Which of them matters for an intake at the end of that bank?
"""

import numpy as np
from matplotlib.figure import Figure
from skfem import Basis, BilinearForm, ElementTriP2, MeshTri, condense, solve
from skfem.helpers import dot, grad

import mdfem


def plume(mesh, speed, dispersion, decay):
    @BilinearForm
    def transport(c, v, w):
        return speed * grad(c)[0] * v + dispersion * dot(grad(c), grad(v)) + decay * c * v

    basis = Basis(mesh, ElementTriP2())
    inflow = np.cos(np.pi * basis.doflocs[1] / 2) ** 2  # Only its values on the left are used.
    system = condense(transport.assemble(basis), x=inflow, D=basis.get_dofs("left"))
    return basis, solve(*system)


def intake(mesh, speed, dispersion, decay):
    basis, c = plume(mesh, speed, dispersion, decay)
    return basis.point_source(np.array([1.0, 0.0])) @ c


INPUTS = {
    "speed": "triangular(0.5, 1, 2)",
    "dispersion": "lognormal(log(0.1), 0.4)",
    "decay": "uniform(0.3, 0.9)",
}

if __name__ == "__main__":
    model = mdfem.Model(intake, INPUTS, domain=mdfem.Square(), smooth=True)
    result = mdfem.estimate(model, 1e-3, statistics=mdfem.Statistics(sobol=True))
    print(f"E[c at the intake] = {result.estimate:.4f} ± {result.error_estimate:.1e}")

    figure = Figure((7, 2.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    basis, c = plume(MeshTri().refined(4).with_defaults(), speed=1, dispersion=0.1, decay=0.6)
    figure.colorbar(left.tricontourf(*basis.doflocs, c, np.linspace(0, 1, 11)))
    left.set(title="A typical plume", xlabel="x", ylabel="y", aspect=1)
    right.bar(list(INPUTS), result.statistics.sobol_total)
    right.set(title="Total Sobol' indices at the intake")
    figure.savefig("advection.png")
