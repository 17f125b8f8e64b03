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
from mdfem.integrand.function import Function, Levels
from mdfem.integrand.laws import Inputs
from mdfem.integrand.protocol import CONNECT_SECONDS, Client, check_url
from mdfem.support.checks import check_choice, check_count, check_names, check_number
from mdfem.types import Floats, Measure, Variables

_REQUEST_SECONDS = 1e-3
"""About what a request takes, however simple the model."""
_MOST_OUTPUTS = 32
_REMEMBERED_BYTES = 2**26


class UMBridge(Function):
    """The `model` that is served at `url`. Its input vectors count as one list, as do its outputs.

    `levels` holds its configs from coarse to fine. With several, the answer is their limit, whose
    rate is measured; with one or none, the model is taken as exact. `inputs` gives a law for each
    input or for all, such as "uniform(1, 2)"; unset, they are the variables of `measure`.
    `output` is the place of the first output, from 0, and `outputs` that of each further one by
    name; unset, they are all the others. `seconds` is roughly the time of an evaluation on each
    level, and `timeout` the wait for one.
    """

    uniform_levels = False

    def __init__(
        self,
        url: str,
        model: str | None = None,
        levels: Sequence[Mapping[str, Any]] | None = None,
        *,
        inputs: str | Sequence[str | float] | None = None,
        measure: Measure = "uniform",
        output: int = 0,
        outputs: Mapping[str, int] | None = None,
        seconds: float | Sequence[float] | None = None,
        timeout: float = 60.0,
    ) -> None:
        check_choice("integrand.measure", measure, get_args(Measure))
        check_number("integrand.timeout", timeout, above=0, below=1e8)
        self._configs, self._timeout = _configs(levels), timeout
        self._seconds = _seconds(seconds, len(self._configs))
        self._client = Client(check_url(url))
        self._label = f"integrand.url={self._client.url}"
        self._map: Callable[..., Iterator[Floats]] = map
        self._known: dict[tuple[int, bytes], Floats] = {}
        try:
            self._model = self._choose(model)
            self._sizes, self._output_sizes = self._measure("Input"), self._measure("Output")
        except UnavailableError as error:
            raise InputError(f"{self._label}: {error}. Check the server and the keys.") from None
        self._inputs = Inputs(inputs, sum(self._sizes), measure)
        further = _places(output, outputs, sum(self._output_sizes))
        self._places = [output, *further.values()]
        self.keys: dict[str, Any] = {"url": self._client.url, "model": self._model}
        """The arguments, as a record keeps them."""
        self.keys |= {"levels": self._configs if levels else None}
        self.keys |= {"inputs": inputs, "measure": measure, "output": output, "outputs": outputs}
        self.keys |= {"seconds": seconds, "timeout": timeout}
        # The rate is measured, and 2 only limits what is believed of it.
        finest = len(self._configs) - 1
        growth = math.log2(self._seconds[-1] / self._seconds[0]) / max(finest, 1)
        super().__init__(
            self._evaluate,
            measure=self._inputs.measure,
            dimension=len(self._inputs.random),
            levels=Levels(1.0, finest, tau=2, d_prime=max(growth, 0.1)) if finest else None,
            outputs=tuple(further),
        )

    def seconds(self, level: int) -> float:
        """Past the last level, it goes on growing as it did on average."""
        last = min(level, self.finest_level)
        return self._seconds[last] * 2 ** (self.d_prime * (level - last))

    def cost(self, level: int) -> float:
        return self.seconds(level) / self._seconds[0]

    @contextmanager
    def session(self, map_: Callable[..., Iterator[Floats]], until: float) -> Iterator[Self]:
        """A copy for one run, which sends a batch's requests through `map_`, `until` a time."""
        model = copy.copy(self)
        model._map, model._known, model._anchors = map_, {}, {}
        with closing(Client(self._client.url, until)) as model._client:
            yield model

    def ignores_levels(self) -> bool:
        """Whether inputs were tried on several levels, and never with different outputs."""
        known = self._known.copy()
        inputs = {x for _, x in known}
        return len(known) > len(inputs) == len({(x, y.tobytes()) for (_, x), y in known.items()})

    def _evaluate(self, variables: Variables, points: Floats, level: int) -> Floats:
        """The protocol has no batches. An input that recurs is sent only once."""
        if 16 * len(self._known) * (sum(self._sizes) + self.columns + 16) > _REMEMBERED_BYTES:
            self._known = {}
        known = self._known
        keys = [(level, row.tobytes()) for row in self._inputs.at(variables, points)]
        new = [key for key in dict.fromkeys(keys) if key not in known]
        answers = self._map(partial(self._request, level), [np.frombuffer(x) for _, x in new])
        known.update(zip(new, answers, strict=True))
        return np.array([known[key] for key in keys])

    def _request(self, level: int, x: Floats) -> Floats:
        vectors = [part.tolist() for part in np.split(x, np.cumsum(self._sizes)[:-1])]
        request = {"name": self._model, "input": vectors, "config": self._configs[level]}
        try:
            if not np.isfinite(x).all():
                raise UnavailableError("A lognormal law has overflowed")
            return self._read(self._client.ask("Evaluate", request, "output", self._timeout))
        except UnavailableError as error:
            shown = ", ".join(map(repr, x[:8].tolist())) + ", …" * (len(x) > 8)
            config = f" and the config {json.dumps(request['config'])}" * bool(request["config"])
            raise UnavailableError(
                f"{self._label}: {error}, at the input [{shown}]{config}."
            ) from None

    def _read(self, output: Any) -> Floats:
        nested = isinstance(output, list) and all(isinstance(vector, list) for vector in output)
        flat = [value for vector in output for value in vector] if nested else []
        if not (
            nested
            and [len(vector) for vector in output] == self._output_sizes
            and all(type(value) in (int, float) for value in flat)
        ):
            raise UnavailableError(
                f"The model returned {output!r:.80}, not numbers in vectors of the sizes "
                f"{self._output_sizes}"
            )
        values = np.array([str(flat[place]) for place in self._places], dtype=float)
        if not np.isfinite(values).all():
            place = self._places[np.argmin(np.isfinite(values))]
            raise UnavailableError(f"Output {place} of the model is not finite (NaN or infinite)")
        return values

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

    def _measure(self, side: str) -> list[int]:
        """The sizes of the input or output vectors, which all levels must share."""
        path, key = f"{side}Sizes", f"{side.lower()}Sizes"
        first, *others = (
            self._client.ask(path, {"name": self._model, "config": config}, key, self._timeout)
            for config in self._configs
        )
        whole = isinstance(first, list) and all(type(n) is int and n >= 0 for n in first)
        if not (whole and 0 < sum(first) <= 10**7):
            raise UnavailableError(f"The server gave {first!r:.80} as {key}")
        for sizes in others:
            if sizes != first:
                raise InputError(
                    f"integrand.levels: the model's {key} are {first} on the first and "
                    f"{sizes!r:.80} on another. Give levels that share them."
                )
        return first


def _configs(levels: Any) -> list[dict[str, Any]]:
    try:
        configs = json.loads(json.dumps(levels or [{}], allow_nan=False, default=_plain))
    except (TypeError, ValueError):
        configs = None
    if not (isinstance(configs, list) and all(isinstance(config, dict) for config in configs)):
        raise InputError(
            f"integrand.levels={levels!r:.80}: give a list of the model's configs, from coarse to "
            "fine, such as [{level: 0}, {level: 1}, {level: 2}]."
        )
    check_count("the number of integrand.levels", len(configs), 1, 60)
    if any(configs.count(config) > 1 for config in configs):
        raise InputError("integrand.levels: a config stands twice, which would hide its error.")
    return configs


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else dict(value)


def _seconds(seconds: Any, count: int) -> list[float]:
    """One figure is that of the coarsest level, and doubles with each."""
    given = np.ravel(_REQUEST_SECONDS if seconds is None else seconds).tolist()
    for entry in given:
        check_number("integrand.seconds", entry, above=0)
    if len(given) == 1:
        return [given[0] * 2**level for level in range(count)]
    if len(given) != count or given != sorted(given):
        raise InputError(f"integrand.seconds={given}: give {count} that rise, one for each level.")
    return given


def _places(output: int, outputs: Mapping[str, int] | None, count: int) -> dict[str, int]:
    """Those of the further outputs, by name."""
    check_count("integrand.output", output, 0, count - 1)
    if outputs is None and count <= _MOST_OUTPUTS:
        return {f"output_{place}": place for place in range(count) if place != output}
    if not isinstance(outputs, Mapping):
        raise InputError(
            f"integrand.outputs: the model has {count}. Give the places of those wanted beside "
            f"number {output}, such as {{flux: 1}}, or {{}} for none."
        )
    for name in check_names("integrand.outputs", outputs):
        check_count(f"integrand.outputs.{name}", outputs[name], 0, count - 1)
    return dict(outputs)
