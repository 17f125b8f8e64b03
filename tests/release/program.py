"""A program written against release 0.1.0. It gives every public name every argument.

It prints, for each estimate, its value and its tolerance. Run it in the unpacked project.
"""

import dataclasses
import json
import warnings
from pathlib import Path

import numpy as np

import mdfem

ANSWERS = {}
RESULT = (
    *("estimate", "epsilon", "converged", "cost", "solves", "seconds", "reason", "error_estimate"),
    *("error_parts", "standard_error", "active_set_size", "warnings", "theory", "terms", "history"),
)
PLAN = (
    *("method", "epsilon", "cubature", "replications", "cost", "log10_cost", "solves"),
    *("active_set_size", "largest_variable", "most_points", "finest_level", "finest_width"),
    *("exact", "cardinalities", "theory", "warnings"),
)


def keep(name, result):
    assert isinstance(result, mdfem.Result) and result.converged, name
    ANSWERS[name] = [result.estimate, result.epsilon]
    return result


def read(thing, *names):
    return [getattr(thing, name) for name in names]


def raises(kind, call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except kind:
        return True
    return False


def fields():
    line = mdfem.Interval()
    for name, field in {
        "sine": mdfem.SineField(0.5, 3, mean="1 + x", law="uniform"),
        "hat": mdfem.HatField(amplitude=0.5, decay=3, mean=2.0, law="uniform"),
        "haar": mdfem.HaarField(0.5, decay=3, mean=lambda x: 0 * x[0], law="lognormal"),
        "mode": mdfem.FormulaField(mode=lambda j, x: np.sin(j * x[0]) / j**3, count=5, mean=2),
        "modes": mdfem.FormulaField(modes=["x/2", 0.2, lambda x: x[0] ** 2], law="lognormal"),
        "matern": mdfem.MaternField(0.2, 0.5, 2.5, 4, True, mean=0, law="lognormal"),
        "keywords": mdfem.MaternField(
            variance=0.01, length=1.0, smoothness=1.5, count=3, truncated=True
        ),
    }.items():
        keep(name, mdfem.estimate(mdfem.Problem(line, field), 1e-4))


def domains():
    field = mdfem.FormulaField(modes=["0.3*x"])
    mesh = mdfem.MeshFile(path="plate.msh")
    assert mesh.dim == 2 and mdfem.MeshFile(Path("plate.msh")).dim == 2
    cosine = mdfem.CosineField(0.5, 4, mean=None, law="uniform")
    for name, problem in {
        "square": mdfem.Problem(mdfem.Square(), cosine, "1 + x", mdfem.Integral("x < 0.5")),
        "cube": mdfem.Problem(mdfem.Cube(), field, 2, mdfem.Integral(weight=lambda x: x[2])),
        "lshape": mdfem.Problem(
            domain=mdfem.LShape(),
            field=field,
            source=lambda x: 1 + 0 * x[0],
            functional=mdfem.PointValue(at=(-0.5, -0.5)),
        ),
        "mesh": mdfem.Problem(mesh, field),
        "point": mdfem.Problem(functional=mdfem.PointValue([0.25])),
    }.items():
        keep(name, mdfem.estimate(problem, 2e-3))


def methods():
    fractions = []
    problem = mdfem.Problem(field=mdfem.HatField(0.05, 7))
    for method, cubature in {
        "adaptive_mdfem": "gauss",
        "adaptive_single_level": mdfem.Cubature("sobol", replications=8),
        "multilevel": mdfem.Cubature(rule="shifted", path=None, replications=None),
        "mdfem": "interlaced",
        "single_level": mdfem.Cubature("file", path="rule.txt"),
    }.items():
        result = mdfem.estimate(
            problem=problem,
            epsilon=1e-3,
            method=method,
            order=2,
            cubature=cubature,
            theory=mdfem.Theory(),
            budget=mdfem.Budget(seconds=300, solves=10**7, memory_gb=2),
            seed=1,
            workers=1,
            scheduler=None,
            progress=fractions.append,
        )
        values = read(keep(method, result), *RESULT)
        assert mdfem.Result(*values).estimate == result.estimate
        assert mdfem.Result(**dict(zip(RESULT, values, strict=True))).cost == result.cost
        assert set(RESULT) <= set(dataclasses.asdict(result))
        assert result.terms or "single_level" in method
        assert result.history or method in ("mdfem", "single_level")
        for term in result.terms:
            read(term, "variables", "value", "points", "level", "width", "cost")
            read(term, "error_estimate", "bound")
        for step in result.history:
            read(step, "estimate", "cost", "solves", "seconds", "active_set_size")
            read(step.error_parts, "truncation", "cubature", "finite_element", "rounding", "total")
    assert fractions


def plans():
    theory = mdfem.Theory(
        weights="0.1*j^-6",
        p_star=0.2,
        tau=2,
        d_prime=1,
        constants="unit",
        active_set="minimal",
        q=1,
        rho=1.5,
        rate=0.9,
        lambda_1=1,
        cost=lambda k: 2.0**k,
    )
    problem = mdfem.Problem(field=mdfem.HatField(0.05, 7))
    plan = mdfem.plan(
        problem=problem, epsilon=1e-6, method="mdfem", order=1, cubature="shifted", theory=theory
    )
    assert mdfem.Plan(**dict(zip(PLAN, read(plan, *PLAN), strict=True))).cost == plan.cost > 0
    read(plan.cardinalities[0], "size", "terms", "skipped", "points", "cost")
    assert plan.theory["a_mdfem"] > 0 and plan.theory["a_sl"] > 0
    assert mdfem.plan(problem, 1e-6, method="single_level").active_set_size is None


def ridge(variables, points):
    return np.exp(points @ np.array(variables, dtype=float) ** -3)


def functions():
    def solver(variables, points, level):
        return ridge(variables, points) * (1 + 4.0**-level)

    keep("function", mdfem.estimate(mdfem.Function(ridge), 1e-6, workers=2))
    gaussian = mdfem.Function(f=ridge, measure="gaussian", dimension=3, levels=None)
    keep("gaussian", mdfem.estimate(gaussian, 1e-5))
    levels = mdfem.Levels(width=0.5, finest=12, tau=2, d_prime=1)
    assert levels == mdfem.Levels(0.5, 12, 2, 1)
    keep("levels", mdfem.estimate(mdfem.Function(solver, levels=levels), 1e-4))


def errors():
    assert issubclass(mdfem.InputError, ValueError) and issubclass(mdfem.MdfemWarning, UserWarning)
    assert raises(mdfem.InputError, mdfem.estimate, mdfem.Problem(), -1.0)
    assert raises(mdfem.IntegrandError, mdfem.estimate, mdfem.Function(lambda v, p: 1 / 0), 1e-3)
    few = mdfem.Budget(solves=2)
    sparse = mdfem.Problem(field=mdfem.HatField(0.05, 7))
    assert raises(mdfem.BudgetError, mdfem.estimate, sparse, 1e-8, method="mdfem", budget=few)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = mdfem.estimate(mdfem.Function(ridge), 1e-13, budget=mdfem.Budget(solves=1000))
    assert not result.converged and result.reason
    assert any(warning.category is mdfem.MdfemWarning for warning in caught)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mdfem.MdfemWarning)
    assert isinstance(mdfem.__version__, str)
    for part in (fields, domains, methods, plans, functions, errors):
        part()
    print(json.dumps(ANSWERS, indent=1))
