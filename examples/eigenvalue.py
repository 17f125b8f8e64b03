"""An eigenvalue: the lowest λ of −(a·u′)′ = λ·u on (0, 1), with u = 0 at both ends.

The rod has two layers that meet in the middle, and the stiffness a of each is uncertain.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.linalg import eigsh
from skfem import Basis, BilinearForm, ElementLineP2, condense
from skfem.helpers import dot, grad
from skfem.models import mass

import mdfem


def lowest(mesh, left, right):
    @BilinearForm
    def stiffness(u, v, w):
        return np.where(w.x[0] < 0.5, left, right) * dot(grad(u), grad(v))

    basis = Basis(mesh, ElementLineP2())
    K, M = condense(stiffness.assemble(basis), mass.assemble(basis), D=basis.get_dofs())[:2]
    # A model must repeat its values, and ARPACK would start from a random vector.
    return eigsh(K, 1, M, sigma=0, v0=np.ones(K.shape[0]), return_eigenvectors=False)[0]


INPUTS = {"left": "lognormal(0, 0.5)", "right": "lognormal(0, 0.3)"}

if __name__ == "__main__":
    model = mdfem.Model(lowest, INPUTS, domain=mdfem.Interval(), smooth=True)
    result = mdfem.estimate(model, 1e-5, statistics=mdfem.Statistics(quantiles=[0.05, 0.95]))
    found = result.statistics
    print(f"E[λ] = {result.estimate:.6f} ± {result.error_estimate:.1e}")
    print("In nine cases of ten, λ is between {:.2f} and {:.2f}.".format(*found.quantiles))

    axes = Figure((5, 3), layout="constrained").add_subplot(xlabel="λ", ylabel="Density")
    axes.stairs(found.density.heights, found.density.edges, fill=True)
    for quantile in found.quantiles:
        axes.axvline(quantile, color="black")
    axes.set_title("The 5% and 95% quantiles of λ")
    axes.figure.savefig("eigenvalue.png")
