"""A pumping test: the drawdown s over ten days, where S·∂s/∂t − ∇·(T∇s) = q.

The aquifer is 1 km square, and rivers hold s = 0 all round. The transmissivity T, in km²/day, is a
random field, and the storage coefficient S is uncertain too. The rate is in metres·km²/day.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementTriP2, LinearForm
from skfem.helpers import dot, grad

import mdfem

DAYS = (10, 7, 4, 2, 1)  # The first output is the main one.


def drawdown(mesh, transmissivity, storage, rate=0.01, radius=0.1):
    basis = Basis(mesh, ElementTriP2())
    inner = basis.complement_dofs(basis.get_dofs())

    def patch(x, y):  # The weights of an average over a patch of this radius.
        bell = LinearForm(lambda v, w: v / np.exp((np.hypot(w.x[0] - x, w.x[1] - y) / radius) ** 2))
        weights = bell.assemble(basis)
        return weights[inner] / weights.sum()

    flow = BilinearForm(lambda u, v, w: transmissivity(w.x) * dot(grad(u), grad(v)))
    mass = BilinearForm(lambda u, v, w: storage * u * v)
    K, M = (form.assemble(basis)[inner][:, inner] for form in (flow, mass))
    steps = round(mesh.nelements**0.5 / 2**0.5)  # A day's steps double as h halves.
    solve = splu((M * steps + K / 2).tocsc()).solve
    wells, gauge, s, readings = rate * patch(0.4, 0.5), patch(0.6, 0.5), np.zeros(len(inner)), {}
    for day in range(1, max(DAYS) + 1):
        for _ in range(steps):  # Crank–Nicolson.
            s = s + solve(wells - K @ s)
        readings[day] = gauge @ s
    return {f"day {day}": readings[day] for day in DAYS}


if __name__ == "__main__":
    field = mdfem.MaternField(0.25, 0.5, 2.5, law="lognormal", mean=np.log(1e-3))
    inputs, fields = {"storage": "uniform(0.07, 0.13)"}, {"transmissivity": field}
    model = mdfem.Model(drawdown, inputs, fields, mdfem.Square(), smooth=True)
    result = mdfem.estimate(model, 0.01, statistics=mdfem.Statistics(variance=True, rtol=0.1))
    print(f"E[drawdown on day 10] = {result.estimate:.3f} ± {result.error_estimate:.1e} m")
    days = [result, *result.outputs.values()]
    axes = Figure((5, 3), layout="constrained").add_subplot(xlabel="Day", ylabel="Drawdown (m)")
    spreads = [day.statistics.standard_deviation for day in days]
    axes.errorbar(DAYS, [day.estimate for day in days], spreads, marker="o", capsize=3)
    axes.set_title("Mean and standard deviation at the gauge")
    axes.figure.savefig("pumping_test.png")
