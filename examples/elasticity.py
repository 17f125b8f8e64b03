"""Plane elasticity: a square plate is clamped on the left and pulled on the right.

Young's modulus is a random field, and the pull is uncertain. How likely is the plate to stretch by
more than a limit? The stress is singular in the clamped corners, which slows the convergence.
"""

from matplotlib.figure import Figure
from skfem import Basis, BilinearForm, ElementTriP2, ElementVector, LinearForm, condense, solve
from skfem.helpers import ddot, div, sym_grad

import mdfem

LIMIT = 1.5


def stretch(mesh, modulus, pull, poisson=0.3):
    """The mean displacement of the right edge, in plane stress."""

    @BilinearForm
    def stiffness(u, v, w):
        energy = (1 - poisson) * ddot(sym_grad(u), sym_grad(v)) + poisson * div(u) * div(v)
        return modulus(w.x) / (1 - poisson**2) * energy

    basis = Basis(mesh, ElementVector(ElementTriP2()))
    edge = LinearForm(lambda v, w: v[0]).assemble(basis.boundary("right"))
    u = solve(*condense(stiffness.assemble(basis), pull * edge, D=basis.get_dofs("left")))
    return edge @ u


if __name__ == "__main__":
    modulus = mdfem.MaternField(variance=0.04, length=0.7, smoothness=2.5, law="lognormal")
    inputs, fields = {"pull": "gumbel(0.95, 0.1)"}, {"modulus": modulus}
    model = mdfem.Model(stretch, inputs, fields, mdfem.Square(), smooth=True)
    wanted = mdfem.Statistics(above=[LIMIT], rtol=0.2)
    result = mdfem.estimate(model, rtol=0.01, statistics=wanted)
    found = result.statistics
    print(f"E[stretch] = {result.estimate:.4f} ± {result.error_estimate:.1e}")
    print(f"P(stretch > {LIMIT}) = {found.above[0]:.4f} ± {found.above_error[0]:.1e}")

    axes = Figure((5, 3), layout="constrained").add_subplot(xlabel="Stretch", ylabel="Density")
    axes.stairs(found.density.heights, found.density.edges, fill=True)
    axes.axvline(LIMIT, color="black")
    axes.set_title(f"The limit is passed with probability {found.above[0]:.3f}")
    axes.figure.savefig("elasticity.png")
