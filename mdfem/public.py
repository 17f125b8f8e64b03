"""The names that `import mdfem` offers. Each keeps working in every later release."""

from mdfem.api import estimate, plan
from mdfem.config.tracked import track
from mdfem.errors import BudgetError, InputError, IntegrandError, MdfemWarning
from mdfem.fem.model.integrand import Model
from mdfem.fields.families import CosineField, HaarField, HatField, SineField
from mdfem.fields.formula import FormulaField
from mdfem.fields.matern import MaternField
from mdfem.integrand.function import Function, Levels
from mdfem.integrand.umbridge import UMBridge
from mdfem.mesh.domain import Cube, Interval, LShape, Square
from mdfem.mesh.file import MeshFile
from mdfem.methods.planned.assumptions import Theory
from mdfem.methods.planned.plan import Plan
from mdfem.problem.boundary import Boundary
from mdfem.problem.functional import Integral, Outflow, Output, PointValue
from mdfem.problem.problem import Problem
from mdfem.result import Result
from mdfem.settings import Budget, Cubature, Samples, Statistics

__all__ = [
    "Boundary",
    "Budget",
    "BudgetError",
    "CosineField",
    "Cubature",
    "Cube",
    "FormulaField",
    "Function",
    "HaarField",
    "HatField",
    "InputError",
    "Integral",
    "IntegrandError",
    "Interval",
    "LShape",
    "Levels",
    "MaternField",
    "MdfemWarning",
    "MeshFile",
    "Model",
    "Outflow",
    "Output",
    "Plan",
    "PointValue",
    "Problem",
    "Result",
    "Samples",
    "SineField",
    "Square",
    "Statistics",
    "Theory",
    "UMBridge",
    "estimate",
    "plan",
    "track",
]
