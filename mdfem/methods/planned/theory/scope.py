"""Refuses the problems that the paper's theory does not cover, naming the key at fault."""

from numbers import Real
from typing import NoReturn

import numpy as np

from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.integrand.umbridge import UMBridge
from mdfem.problem.problem import Problem


def refuse_uncovered(problem: Problem) -> None:
    """The theorem is for a scalar affine coefficient, u = 0 on the boundary, and a linear G."""
    for key in ("inputs", "fields"):
        for name in getattr(problem, key):
            _refuse(f"{key}.{name}", "one random field, which is the coefficient")
    if problem.coefficient is not None:
        _refuse("coefficient", "one random field, which is the coefficient")
    if problem.field.law != "uniform":
        _refuse(f"field.law={problem.field.law}", "a coefficient affine in bounded variables")
    if np.any(np.asarray(getattr(problem.field, "anisotropy", None) or 1) != 1):
        _refuse("field.anisotropy", "a scalar coefficient")
    for name, condition in problem.boundary.items():
        if not _is_zero(condition.value):
            _refuse(f"boundary.{name}", "u = 0 on the whole boundary")
    form = problem.functional.form(problem.domain.mesh(), "functional")
    if form.through is not None:
        _refuse("functional=outflow", "a functional of u alone, and a flux depends on a too")
    if form.over is not None:
        _refuse("functional.over", "u = 0 on the whole boundary")
    if problem.functional.transform is not None:
        _refuse("functional.transform", "a linear functional")
    for name in problem.outputs:
        _refuse(f"outputs.{name}", "one output")


def refuse_uncovered_integrand(integrand: Integrand) -> None:
    if (problem := getattr(integrand, "problem", None)) is not None:
        refuse_uncovered(problem)
    # An outside model counts as a `Function` of its variables, which may be normal.
    covered = integrand.measure == "uniform" or isinstance(integrand, UMBridge)
    for name in () if covered else integrand.groups:
        _refuse(f"inputs.{name}", "independent uniform variables")
    if integrand.outputs:
        _refuse(f"outputs.{integrand.outputs[0]}", "one output")


def planned_refinement(refine: str) -> str:
    if refine == "local":
        _refuse("fem.refine=local", "uniform meshes")
    return "uniform" if refine == "auto" else refine


def _is_zero(value: object) -> bool:
    try:
        return isinstance(value, str | Real) and float(value) == 0
    except ValueError:
        return False


def _refuse(key: str, covered: str) -> NoReturn:
    raise InputError(
        f"{key}: the planned methods rest on a theorem for {covered}. "
        "Use method=adaptive_mdfem, adaptive_single_level or multilevel."
    )
