"""Expected values of functionals of elliptic PDEs with infinitely many random variables."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Every public name, by the module that defines it. They load on first use, which keeps
# `mdfem --help` from waiting for NumPy and numba.
_PUBLIC = {
    "mdfem.api": ("estimate", "plan"),
    "mdfem.errors": ("BudgetError", "InputError", "IntegrandError", "MdfemWarning"),
    "mdfem.integrand.function": ("Function", "Levels"),
    "mdfem.methods.plan": ("Plan",),
    "mdfem.methods.result": ("Result",),
    "mdfem.methods.settings": ("Budget", "Cubature"),
    "mdfem.problem.domain": ("Cube", "Interval", "LShape", "Square"),
    "mdfem.problem.fields": ("CosineField", "FormulaField", "HaarField", "HatField", "SineField"),
    "mdfem.problem.functional": ("Integral", "PointValue"),
    "mdfem.problem.matern": ("MaternField",),
    "mdfem.problem.meshfile": ("MeshFile",),
    "mdfem.problem.problem": ("Problem",),
    "mdfem.theory.assumptions": ("Theory",),
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'mdfem' has no attribute {name!r}")
    return getattr(import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return __all__
