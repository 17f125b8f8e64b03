"""A user's own function of named inputs and fields as an integrand."""

import hashlib
import math
import platform
import time
from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtri

from mdfem.errors import InputError, IntegrandError
from mdfem.fem.model.calls import Caller, check_signature
from mdfem.fields.expansion import Expansion, Field
from mdfem.inputs.correlation import Correlation
from mdfem.inputs.uncertainty import Realisations, Uncertainty, check_identifiers
from mdfem.integrand.evaluations import DEAR_SECONDS
from mdfem.integrand.named import part_of
from mdfem.integrand.outside import OutsideModel
from mdfem.mesh.domain import Domain, Interval
from mdfem.support.deadline import deadline_in_worker, time_used
from mdfem.support.memory import run_memory
from mdfem.types import Floats, Variables

if TYPE_CHECKING:
    from mdfem.fem.model.meshes import NamedMeshes

_TAU = 1.5
"""The rate in |F − F_ℓ| ≲ h^τ is measured, and this only limits what is believed of it.

A first-order error, of a time step or a corner, can hide behind a faster one on coarse meshes. It
then leaves as much as the last step between meshes. The methods allow 2·q/(1 − q) times that step
with q ≥ 2^−τ, which is enough for τ ≤ log₂3.
"""
_SCALAR_SECONDS, _VECTORIZED_SECONDS, _FIELD_SECONDS = 2e-5, 1e-6, 2e-4
"""The model time of a value with no mesh, and what each field adds."""
_SECONDS_PER_MODE = 2e-9
"""For each cell."""
_LEADING_MODES = 4
_FIRST_TRIES = 16
"""With `failures=skip`, a model that raises at y = 0 is tried at so many other points."""


class Model(OutsideModel):
    """A function `f` with a keyword for each of the `inputs` and `fields`.

    `inputs` gives a law, such as "uniform(2, 6)", or a number for each name, and `correlation`
    correlates their normal scores. `f` gets a number for each. For each of the `fields` it gets a
    function of points of shape (d, …). It returns a number, or a dict of numbers whose first entry
    is the main output, and must always return the same for the same arguments.

    With a `domain`, `f` also gets `mesh`: a scikit-fem mesh with named boundaries and subdomains.
    The answer is then the limit under uniform refinement. With none, fields lie on (0, 1).

    `smooth` vouches that no output has jumps, kinks or rare losses, which spares the search for
    them. With `vectorized`, inputs and outputs are arrays of shape (samples,), and the values of
    a field have a last axis of samples.

    With `failures="skip"`, the inputs on which `f` raises or is not finite are left out, and every
    answer is conditional on that it works.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        inputs: Mapping[str, Any] | None = None,
        fields: Mapping[str, Field] | None = None,
        domain: Domain | None = None,
        correlation: Correlation | None = None,
        smooth: bool = False,
        vectorized: bool = False,
        failures: str = "stop",
    ) -> None:
        inputs, fields = ({} if own is None else own for own in (inputs, fields))
        check_identifiers(inputs=inputs, fields=fields)
        if not isinstance(domain, Domain | None):
            raise InputError(f"domain={domain!r}: give a domain, such as Square(), or None.")
        for key, names in (("inputs", inputs), ("fields", fields)):
            if domain and "mesh" in names:
                raise InputError(f"{key}.mesh: f gets the mesh by this name. Choose another.")
        self._take_options(smooth, failures)
        if not isinstance(vectorized, bool):
            raise InputError(f"vectorized={vectorized!r}: give True or False.")
        check_signature(f, [*inputs, *fields, *["mesh"] * bool(domain)])
        self.f, self._domain, self.vectorized = f, domain, vectorized
        self.arguments: dict[str, Any] = {"inputs": dict(inputs), "fields": dict(fields)}
        """Those besides `f`."""
        self.arguments |= {"domain": domain, "correlation": correlation}
        self.arguments |= {"smooth": smooth, "vectorized": vectorized, "failures": failures}
        laid = {name: _lay(name, field, domain or Interval()) for name, field in fields.items()}
        self._name_variables(Uncertainty(inputs, correlation, laid))
        self.tau, self.d_prime = (_TAU, float(domain.dim)) if domain else (math.inf, 0.0)
        self._memory, self._deadline = run_memory(), (0.0, math.inf)
        self._names: tuple[str, ...] | None = None
        """Those of all outputs, once the first call has shown them."""

    def for_run(self) -> Self:
        """A copy that has the run's budgets, and nothing that an earlier run has computed."""
        model = copy(self)
        model._names, model._anchors = None, {}
        return model

    def __getstate__(self) -> dict[str, Any]:
        """Workers build their own meshes. They need not repeat the first call."""
        budgets: dict[str, Any] = {"memory": run_memory(), "time": time_used()}
        budgets["sent"] = platform.node(), time.time()
        known = self._names, dict(self._anchors), self.file
        return {"f": self.f, "arguments": self.arguments, "known": known} | budgets

    def __setstate__(self, state: dict[str, Any]) -> None:
        Model.__init__(self, state["f"], **state["arguments"])
        self._names, self._anchors, self.file = state.get("known", (None, {}, None))
        (used, seconds), (host, sent) = state["time"], state["sent"]
        if host == platform.node():  # A worker takes seconds to start. Other hosts' clocks differ.
            used += time.time() - sent
        self._memory, self._deadline = state["memory"], (time.perf_counter() - used, seconds)

    @cached_property
    def _meshes(self) -> "NamedMeshes":
        from mdfem.fem.model.meshes import NamedMeshes  # It loads scikit-fem and the compiler.

        return NamedMeshes((self._domain or Interval()).mesh())

    @cached_property
    def _caller(self) -> Caller:
        """`f` has then been called once, at the anchor, to learn the names of the outputs."""
        meshes, level = self._meshes if self._domain else None, self.first_level()
        caller = Caller(self.f, self.uncertainty, meshes, self.vectorized, self._memory)
        if self._names is None:
            tried = [self.uncertainty.at(np.array([1]), np.zeros((1, 1)))]
            variables = np.arange(1, min(self.lookahead, self.dimension or self.lookahead) + 1)
            others = np.random.default_rng(0).random((_FIRST_TRIES * self.skips, len(variables)))
            others = others - 0.5 if self.measure == "uniform" else ndtri(others)
            tried += [self.uncertainty.at(variables, y[None]) for y in others]
            anchor, self.calls_made = caller.first_values(tried, level)
            self._names = caller.names
            if anchor is not None and np.isfinite(anchor).all():
                self._anchors[level] = anchor
        caller.names = self._names
        return caller

    @property
    def outputs(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._caller.names[1:]

    @property
    def main_output(self) -> str:
        return self._caller.names[0] if self._caller.names else super().main_output

    @property
    def dear(self) -> bool:
        return min(self._caller.fastest.values(), default=0) >= DEAR_SECONDS

    def description(self) -> dict[str, Any]:
        """A field counts by the norms of its mean and of its leading modes."""
        fields = [
            [name, field.law, field.count, _norms(field, self.field_points()[0])]
            for name, field in self.uncertainty.fields.items()
        ]
        domain = None
        if self._domain:
            mesh = self._domain.mesh()
            domain = hashlib.sha256(mesh.points.tobytes() + mesh.cells.tobytes()).hexdigest()
        own = {"outputs": self._caller.names, "fields": fields, "domain": domain}
        return own | {"use of arrays": self.vectorized} | super().description()

    def anchor(self, level: int) -> Floats:
        _ = self._caller  # Its first call gives an anchor, which need not be computed again.
        return super().anchor(level)

    def evaluate(self, realisations: Realisations, level: int, tolerance: Floats) -> Floats:
        size = self._caller.samples
        calls = [part_of(realisations, k, size) for k in range(0, realisations.size, size)]
        with deadline_in_worker(*self._deadline):
            return np.vstack([*self._outputs_of(calls, level)])

    def call(self, some: Realisations, level: int) -> Floats:
        return self._caller.values(some, level)

    def values_or_nan(self, variables: Variables, points: Floats, level: int) -> Floats:
        try:
            return super().values_or_nan(variables, points, level)
        finally:
            self._caller.forget_errors()

    def failure(self, realisation: Realisations, level: int, values: Floats) -> str:
        return self._caller.failure(realisation, level, values)

    def values(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        """The traceback of a failure goes on into `f`."""
        caller = self._caller
        try:
            return super().values(variables, points, level, tolerance)
        except IntegrandError as error:
            raise error from error.__cause__ or caller.cause
        finally:
            caller.forget_errors()

    def field_points(self) -> tuple[Floats, Floats]:
        return self._meshes.probes()

    def survey_level(self) -> int:
        """It resolves one of the leading modes of each field, as far as that is cheap."""
        if not self._domain:
            return 0
        meshes, wanted = self._meshes, 0
        for field in self.uncertainty.fields.values():
            modes = range(1, 1 + min(field.count or _LEADING_MODES, _LEADING_MODES))
            wanted = max(wanted, min(meshes.resolving(field, mode) for mode in modes))
        return max(meshes.survey_level, min(wanted, meshes.last_cheap))

    @property
    def finest_level(self) -> int:  # type: ignore[override]
        return self._meshes.finest if self._domain else 0

    def first_level(self, variable: int | None = None) -> int:
        if not self._domain:
            return 0
        if variable is not None:
            (place,), (mode,) = self.uncertainty.origins(np.array([variable]))
            if place >= 0:
                return self._meshes.resolving([*self.uncertainty.fields.values()][place], int(mode))
        return self._meshes.base

    def width(self, level: int) -> float:
        return self._meshes.width(level) if self._domain else 2.0**-level

    def seconds(self, level: int) -> float:
        fields = _FIELD_SECONDS * len(self.uncertainty.fields)
        if self._domain:
            return fields + self._meshes.seconds(level)
        return fields + (_VECTORIZED_SECONDS if self.vectorized else _SCALAR_SECONDS)

    def variable_seconds(self, level: int, count: int) -> float:
        return _SECONDS_PER_MODE * count * (self._meshes.count(level) if self._domain else 32)

    def memory(self, level: int) -> float:
        return self._meshes.memory(level) if self._domain else 0.0

    def rounding(self, level: int) -> float:
        return super().rounding(level) * (1 + self._meshes.condition(level) if self._domain else 1)


def _norms(field: Expansion, x: Floats) -> list[float]:
    modes = range(1, 1 + min(field.count or _LEADING_MODES, _LEADING_MODES))
    return [float(np.linalg.norm(own)) for own in (field.mean(x), *map(field.at(x), modes))]


def _lay(name: str, field: Field, domain: Domain) -> Expansion:
    if not hasattr(field, "on") or isinstance(field, type):
        raise InputError(f"fields.{name}={field!r}: give a field, such as MaternField().")
    if getattr(field, "anisotropy", None) is not None:
        raise InputError(
            f"fields.{name}.anisotropy: a model gets only the field's values. Put the factors into "
            "its weak form."
        )
    try:
        return field.on(domain)
    except InputError as error:
        raise InputError(str(error).replace("field.", f"fields.{name}.")) from None
