"""The mean head in an aquifer with uncertain transmissivity, by two methods.

A square aquifer between rivers is recharged by rain and pumped by a well field. Lengths are in
units of its side. The logarithm of the transmissivity is a Gaussian field with a Matérn
covariance, and the quantity is the head averaged over a wetland, above the rivers' level.
"""

import mdfem


def patch(x, y):
    """A bell of width 0.1 and volume 1."""
    return f"exp(-((x-{x})^2 + (y-{y})^2)/0.02)/(0.02*pi)"


aquifer = mdfem.Problem(
    domain=mdfem.Square(),
    field=mdfem.MaternField(variance=0.5, length=0.4, smoothness=2.5, law="lognormal"),
    source=f"1 - 0.2*{patch(0.7, 0.6)}",
    functional=mdfem.Integral(patch(0.35, 0.4)),
)

if __name__ == "__main__":
    for method in ("adaptive_mdfem", "multilevel"):
        result = mdfem.estimate(aquifer, epsilon=1e-4, method=method)
        print(
            f"{method:15} E[head] = {result.estimate:.6f} ± {result.error_estimate:.1e}"
            f"  ({result.solves} solves)"
        )
