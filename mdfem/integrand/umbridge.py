"""A model behind a UM-Bridge server as an integrand."""

import copy
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, Self, get_args

import numpy as np

from mdfem.errors import InputError, UnavailableError
from mdfem.inputs.correlation import Correlation
from mdfem.inputs.uncertainty import Realisations, Uncertainty
from mdfem.integrand.base import Survey
from mdfem.integrand.named import part_of
from mdfem.integrand.outside import OutsideModel
from mdfem.integrand.protocol import CONNECT_SECONDS, Client, ModelError, check_url
from mdfem.integrand.survey import survey_among
from mdfem.integrand.umbridge_keys import (
    entry_at,
    read_configs,
    read_input_sizes,
    read_laws,
    read_places,
    read_seconds,
)
from mdfem.support.checks import check_choice, check_number
from mdfem.support.deadline import DeadlineError, time_used
from mdfem.types import Floats, Measure

_REMEMBERED_BYTES = 2**26
_SURVEYED = 1024
"""Nothing is known of the order of the inputs, so this many random ones are surveyed at once."""
_STANDARD = {"uniform": "uniform(-0.5, 0.5)", "gaussian": "normal(0, 1)"}


class UMBridge(OutsideModel):
    """The `model` that is served at `url`. Its input vectors count as one list, as do its outputs.

    `levels` holds its configs from coarse to fine. With several, the answer is their limit, whose
    rate is measured; with one or none, the model is taken as exact. `inputs` gives a law for each
    input or for all, such as "uniform(1, 2)"; unset, they are the variables of `measure`. They are
    called x1, x2, …, unless `inputs` is a dict, in the model's order. `correlation` uses the names.
    `output` is the place of the first output, from 0, and `outputs` that of each further one by
    name; unset, they are all the others. `seconds` is roughly the time of an evaluation on each
    level, and `timeout` the wait for one. `smooth` and `failures` are as for a `Model`.
    """

    uniform_levels = False

    def __init__(
        self,
        url: str,
        model: str | None = None,
        levels: Sequence[Mapping[str, Any]] | None = None,
        *,
        inputs: Any = None,
        correlation: Correlation | None = None,
        measure: Measure = "uniform",
        output: int = 0,
        outputs: Mapping[str, int] | None = None,
        seconds: float | Sequence[float] | None = None,
        timeout: float = 60.0,
        smooth: bool = False,
        failures: str = "stop",
    ) -> None:
        self._take_options(smooth, failures, "integrand.")
        check_choice("integrand.measure", measure, get_args(Measure))
        check_number("integrand.timeout", timeout, above=0, below=1e8)
        self._configs, self._timeout = read_configs(levels), timeout
        self._seconds = read_seconds(seconds, len(self._configs))
        self._client = Client(check_url(url))
        self._label = f"integrand.url={self._client.url}"
        self._map: Callable[..., Iterator[Floats]] = map
        self._known: dict[tuple[int, bytes], Floats] = {}
        try:
            self._model = self._choose(model)
            input_sizes, self._output_sizes = self._measure("Input"), self._measure("Output")
        except UnavailableError as error:
            raise InputError(f"{self._label}: {error}. Check the server and the keys.") from None
        self._sizes = read_input_sizes(input_sizes)
        laws = read_laws(_STANDARD[measure] if inputs is None else inputs, sum(self._sizes))
        self._name_variables(Uncertainty(laws, correlation, key="integrand.inputs"))
        if not self.uncertainty.laws:
            raise InputError("integrand.inputs: all are fixed. Give one a law, as uniform(0, 1).")
        self._random = 1 + np.flatnonzero([name in self.uncertainty.laws for name in laws])
        self.lookahead = int(self._random[:_SURVEYED][-1])
        further = read_places(output, outputs, self._output_sizes)
        self._places = [output, *further.values()]
        self._entries = [entry_at(place, self._output_sizes) for place in self._places]
        self.keys: dict[str, Any] = {"url": self._client.url, "model": self._model}
        """The arguments, as a record keeps them."""
        self.keys |= {"levels": self._configs if levels else None}
        self.keys |= {"inputs": inputs, "measure": measure, "output": output, "outputs": outputs}
        self.keys |= {
            "seconds": seconds,
            "timeout": timeout,
            "smooth": smooth,
            "failures": failures,
        }
        self.keys |= {"correlation": correlation} if correlation else {}
        self.outputs, self.finest_level = tuple(further), (finest := len(self._configs) - 1)
        growth = math.log2(self._seconds[-1] / self._seconds[0]) / max(finest, 1)
        # The rate is measured, and 2 only limits what is believed of it.
        self.tau, self.d_prime = (2.0, max(growth, 0.1)) if finest else (math.inf, 0.0)

    def width(self, level: int) -> float:
        return 2.0**-level

    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        """One input at a time, since there may be thousands, and outputs may be flat."""
        level = self.survey_level()
        f = partial(self.values, level=level)
        return survey_among(self._random, self, level, f, spare, variables)

    def seconds(self, level: int) -> float:
        """Past the last level, it goes on growing as it did on average."""
        last = min(level, self.finest_level)
        return self._seconds[last] * 2 ** (self.d_prime * (level - last))

    def cost(self, level: int) -> float:
        return self.seconds(level) / self._seconds[0]

    def for_run(self) -> Self:
        model = copy.copy(self)
        model._known, model._anchors, model.filled_anchors = {}, {}, {}
        return model

    def description(self) -> dict[str, Any]:
        own = {"name": self._model, "levels": self._configs, "outputs": self._places}
        return own | super().description()

    @contextmanager
    def session(self, map_: Callable[..., Iterator[Floats]], until: float) -> Iterator[Self]:
        """A copy for one run, which sends a batch's requests through `map_`, `until` a time."""
        model = self.for_run()
        model._map = map_
        with closing(Client(self._client.url, until, time_used()[1])) as model._client:
            yield model

    def ignores_levels(self) -> bool:
        """Whether inputs were tried on several levels, and never with different outputs."""
        known = self._known.copy()
        inputs = {x for _, x in known}
        return len(known) > len(inputs) == len({(x, y.tobytes()) for (_, x), y in known.items()})

    def evaluate(self, realisations: Realisations, level: int, tolerance: Floats) -> Floats:
        """The protocol has no batches. An input that recurs is sent only once."""
        if 16 * len(self._known) * (sum(self._sizes) + self.columns + 16) > _REMEMBERED_BYTES:
            self._known = {}
        known, rows = self._known, np.column_stack([*realisations.inputs.values()])
        keys = [(level, row.tobytes()) for row in rows]
        new = {key: row for row, key in enumerate(keys) if key not in known}
        calls = [part_of(realisations, row, 1) for row in new.values()]
        known.update(zip(new, self._outputs_of(calls, level, self._map), strict=True))
        return np.vstack([known[key] for key in keys])

    def call(self, some: Realisations, level: int) -> Floats:
        """One request. A failure of the model gives NaN where the run can go on without it."""
        x = np.concatenate([*some.inputs.values()])
        if not np.isfinite(x).all():
            return np.full((1, self.columns), np.inf)
        vectors = [part.tolist() for part in np.split(x, np.cumsum(self._sizes)[:-1])]
        request = {"name": self._model, "input": vectors, "config": self._configs[level]}
        try:
            return self._read(self._client.ask("Evaluate", request, "output", self._timeout), level)
        except DeadlineError:
            raise
        except UnavailableError as error:
            failed = isinstance(error, ModelError)
            if failed and self._may_fail(some):
                return np.full((1, self.columns), np.nan)
            named = zip(self.uncertainty.names, x[:8].tolist(), strict=False)
            shown = ", ".join(f"{name} = {value!r}" for name, value in named) + ", …" * (len(x) > 8)
            config = f" and the config {json.dumps(request['config'])}" * bool(request["config"])
            remedy = f" {self.remedy}" * failed
            raise UnavailableError(
                f"{self._label}: {error}, at the input [{shown}]{config}.{remedy}"
            ) from None

    def _read(self, output: Any, level: int) -> Floats:
        sizes = self._output_sizes[level]
        nested = isinstance(output, list) and all(isinstance(vector, list) for vector in output)
        if not (
            nested
            and [len(vector) for vector in output] == sizes
            and all(type(value) in (int, float) for vector in output for value in vector)
        ):
            raise UnavailableError(
                f"The model returned {output!r:.80}, not numbers in vectors of the sizes {sizes}"
            )
        values = np.array([str(output[vector][k]) for vector, k in self._entries], dtype=float)
        if not np.isfinite(values).all():
            place = self._places[np.argmin(np.isfinite(values))]
            raise ModelError(f"Output {place} of the model is not finite (NaN or infinite)")
        return values[None]

    def _choose(self, model: str | None) -> str:
        version = self._client.ask("Info", None, "protocolVersion", CONNECT_SECONDS)
        if version != 1:
            raise UnavailableError(f"The server speaks version {version!r:.20}, and not 1.0")
        models = self._client.ask("Info", None, "models", CONNECT_SECONDS)
        if model is None and isinstance(models, list) and len(models) == 1:
            model = models[0]
        if not (isinstance(model, str) and isinstance(models, list) and model in models):
            given = "integrand.model" + f"={model}" * (model is not None)
            raise InputError(f"{given}: choose one of {models!r:.300}.")
        support = self._client.ask("ModelInfo", {"name": model}, "support", CONNECT_SECONDS)
        if not (isinstance(support, dict) and support.get("Evaluate")):
            raise InputError(f"integrand.model={model}: it does not support Evaluate.")
        return model

    def _measure(self, side: str) -> list[list[int]]:
        """The sizes of the input or output vectors on each level."""
        path, key = f"{side}Sizes", f"{side.lower()}Sizes"
        by_level = [
            self._client.ask(path, {"name": self._model, "config": config}, key, self._timeout)
            for config in self._configs
        ]
        for sizes in by_level:
            whole = isinstance(sizes, list) and all(type(n) is int and n >= 0 for n in sizes)
            if not (whole and 0 < sum(sizes) <= 10**7):
                raise UnavailableError(f"The server gave {sizes!r:.80} as {key}")
        return by_level
