"""A particle's travel time through an aquifer whose conductivity K is a random field.

The head h solves ∇·(K∇h) = 0, and falls from 1 on the left to 0 on the right. A particle starts on
the left, and moves with the velocity −K∇h/porosity. The field is asked for along its path.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.interpolate import RectBivariateSpline
from skfem import Basis, BilinearForm, ElementTriP2, condense, solve
from skfem.helpers import dot, grad

import mdfem


def travel_time(mesh, conductivity, porosity):
    basis = Basis(mesh, ElementTriP2())
    flow = BilinearForm(lambda u, v, w: conductivity(w.x) * dot(grad(u), grad(v)))
    ends = basis.get_dofs(["left", "right"])
    h = solve(*condense(flow.assemble(basis), x=1 - basis.doflocs[0], D=ends))

    # The nodes form a grid. Unlike the elements, a spline through them has a smooth gradient.
    grid, order = np.unique(basis.doflocs[0]), np.lexsort(basis.doflocs[::-1])
    head = RectBivariateSpline(grid, grid, h[order].reshape(len(grid), -1))

    def velocity(t, x):
        return -conductivity(x) / porosity * np.array([head.ev(*x, dx=1), head.ev(*x, dy=1)])

    def arrival(t, x):
        return x[0] - 1

    arrival.terminal = True
    path = solve_ivp(velocity, (0, 1e3), [0, 0.5], events=arrival, rtol=1e-6, atol=1e-6)
    return path.t_events[0][0]


if __name__ == "__main__":
    field = mdfem.MaternField(variance=0.25, length=0.7, smoothness=2.5, law="lognormal")
    inputs, fields = {"porosity": "beta(4, 4, 0.2, 0.4)"}, {"conductivity": field}
    model = mdfem.Model(travel_time, inputs, fields, mdfem.Square(), smooth=True)
    result = mdfem.estimate(model, rtol=0.003, statistics=mdfem.Statistics(rtol=0.1))
    print(f"E[travel time] = {result.estimate:.4f} ± {result.error_estimate:.1e}")

    # The surrogate is a polynomial in normal variables: the porosity's, and then the field's.
    times = result.surrogate(np.random.default_rng(0).standard_normal((50_000, 64)))
    axes = Figure((5, 3), layout="constrained").add_subplot(xlabel="Travel time", ylabel="Density")
    axes.hist(times, np.linspace(0, 1, 51), density=True)
    axes.set_title(f"In one case of twenty it arrives before {np.quantile(times, 0.05):.2f}")
    axes.figure.savefig("travel_time.png")
