"""From the arguments of `mdfem.estimate` to the config that would have built them."""

import dataclasses
import hashlib
import io
import os
import uuid
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

import cloudpickle
import numpy as np

from mdfem.config.identity import CODE
from mdfem.config.objects import builder
from mdfem.config.presets import as_recorded, resolve
from mdfem.config.schema import KEYS, OPTIONAL, Config, options, template
from mdfem.errors import InputError
from mdfem.fem.model.integrand import Model
from mdfem.inputs.correlation import Correlation, pairs_of
from mdfem.integrand.base import Integrand
from mdfem.integrand.function import Function
from mdfem.integrand.umbridge import UMBridge
from mdfem.problem.functional import Output
from mdfem.problem.problem import Problem

_PLAIN = ("epsilon", "rtol", "method", "seed", "workers", "scheduler", "evaluations")
_ORDERED = ("inputs.NAME", "fields.NAME")

Settings = Iterator[tuple[str, Any]]


def config_of(arguments: Mapping[str, Any], more: Mapping[str, Any]) -> Config:
    """The keys for all arguments of `estimate`, with `more` of them."""
    given = [*_settings(arguments), *more.items()]
    settings = {key: _plain(value) for key, value in given if value is not None or key in OPTIONAL}
    # The schema has no option for a function or a class of the user's.
    code: Config = {k: v for k, v in settings.items() if str(v).startswith(CODE)}
    if "integrand.function" in code:
        code["integrand"], code["integrand.weights"] = "function", None
    known = {key: value for key, value in settings.items() if key not in code}
    config = resolve(known, ("method", "integrand"), lambda _: None) | code
    # Inputs and fields that are code take their places among the others again.
    ordered = {key: config.pop(key) for key in settings if template(key) in _ORDERED}
    return as_recorded(config | ordered)


def _settings(arguments: Mapping[str, Any]) -> Settings:
    problem, cubature, order = (arguments[name] for name in ("problem", "cubature", "order"))
    yield from ((key, value) for key, value in arguments.items() if key in _PLAIN)
    for group in ("budget", "theory", "statistics", "samples", "cubature"):
        yield from _members(arguments.get(group), group)
    yield "cubature", getattr(cubature, "rule", cubature)
    if isinstance(problem, Problem):
        yield from {"fem": order and f"p{order}", "fem.refine": arguments.get("refine")}.items()
        yield from _pde(problem)
    elif isinstance(problem, UMBridge):
        yield from _served(problem)
    elif isinstance(problem, Model):
        yield from _model(problem)
    elif isinstance(problem, Integrand):
        yield from {"integrand": "ridge", "integrand.measure": problem.measure}.items()
        if type(problem) is Function:
            details = (problem.dimension, problem.levels, problem.outputs)
            yield "integrand.function", _code(problem.f, details)
        else:
            yield "integrand.function", _code(problem)
    else:
        raise InputError(f"problem={problem!r}: give a Problem, or a function as Function(f).")


def _served(model: UMBridge) -> Settings:
    keys = dict(model.keys)
    laws, correlation = keys.pop("inputs"), keys.pop("correlation", None)
    yield "integrand", "umbridge"
    yield from _uncertain(laws if isinstance(laws, Mapping) else {}, correlation, {})
    if not isinstance(laws, Mapping):
        keys["inputs"] = list(map(_law, laws)) if isinstance(laws, list | tuple) else _law(laws)
    yield from ((f"integrand.{key}", value) for key, value in keys.items())


def _model(model: Model) -> Settings:
    arguments = model.arguments
    yield from {"integrand": "python", "integrand.model": _code(model.f)}.items()
    yield from (
        (f"integrand.{key}", arguments[key]) for key in ("smooth", "vectorized", "failures")
    )
    yield from _option(arguments["domain"], "domain", "domain")
    yield from _uncertain(arguments["inputs"], arguments["correlation"], arguments["fields"])


def _pde(problem: Problem) -> Settings:
    yield from {"source": problem.source, "coefficient": problem.coefficient}.items()
    yield from _uncertain(problem.inputs, problem.correlation, problem.fields)
    for group in ("domain", "field", "functional"):
        yield from _option(getattr(problem, group), group, group)
    for part, boundary in problem.boundary.items():
        yield from _members(boundary, f"boundary.{part}")
        # With no key, a part that lets nothing through would be lost.
        if all(getattr(boundary, key) is None for key in ("value", "inflow", "transfer", "where")):
            yield f"boundary.{part}.inflow", 0
    for name, output in problem.outputs.items():
        functional = output.functional if isinstance(output, Output) else output
        if functional is None:
            yield f"outputs.{name}", "formula"
        yield from _option(functional, "functional", f"outputs.{name}")
        yield from _members(output, f"outputs.{name}")


def _uncertain(
    inputs: Mapping[str, Any], correlation: Correlation | None, fields: Mapping[str, Any]
) -> Settings:
    for name, law in inputs.items():
        yield f"inputs.{name}", _law(law)
    for (first, second), value in pairs_of(correlation).items():
        yield f"correlation.{first}.{second}", value
    for name, field in fields.items():
        yield from _option(field, "field", f"fields.{name}")


def _law(law: Any) -> Any:
    """Text or a number as it is, and a law of scipy.stats as python:norm(10,scale=3)#HASH.

    Such a law itself cannot be hashed, since it holds the state of NumPy's random generator. The
    arrays are those of a law that is given by a table, such as a histogram.
    """
    if not hasattr(law, "dist"):
        return law
    words = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    call = "".join(f"{law.dist.name}({','.join(words)})".split())
    tables = {k: _plain(v) for k, v in vars(law.dist).items() if isinstance(v, np.ndarray)}
    return _code(type(law.dist), repr((call, tables)), call)


def _option(value: Any, group: str, key: str) -> Settings:
    for option in options(group):
        if type(value) is builder(group, option):
            yield key, option
            yield from _members(value, key)
            return
    yield key, value if value is None else _code(value)


def _members(value: Any, key: str) -> Settings:
    """The fields of a dataclass that are keys below `key`."""
    for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
        if template(member := f"{key}.{field.name}") in KEYS:
            own = getattr(value, field.name)
            yield member, None if key == "statistics" and own == () else own


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return _code(value) if callable(value) else value


def _code(value: Any, details: object = None, name: str = "") -> str:
    """A name, and a hash of the code and of the data that it closes over.

    Code that cannot be pickled gets a random hash, so that a report never pools two problems.
    """

    class Hasher(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, CodeType):  # Without its place in a file or a notebook.
                return tuple, ([part.co_code, part.co_consts, part.co_names],)
            return super().reducer_override(part)

    stream = io.BytesIO()
    try:
        # A function of a module is pickled by its name alone.
        own = value.__code__ if isinstance(value, FunctionType) else None
        Hasher(stream).dump((value, own, details))
    except Exception:
        stream.write(uuid.uuid4().bytes)
    name = name or getattr(value, "__name__", type(value).__name__).strip("<>")
    return f"{CODE}{name}#{hashlib.sha256(stream.getvalue()).hexdigest()[:12]}"
