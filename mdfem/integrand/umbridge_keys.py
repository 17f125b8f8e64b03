"""Checks the arguments of a `UMBridge`, which are also the keys `integrand.*`."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.inputs.uncertainty import check_identifiers
from mdfem.support.checks import check_count, check_names, check_number

_REQUEST_SECONDS = 1e-3
"""About what a request takes, however simple the model."""
_MOST_OUTPUTS = 32


def read_laws(inputs: Any, count: int) -> dict[str, Any]:
    """What is given for each of the model's inputs, by its name."""
    if isinstance(inputs, Mapping):
        check_identifiers(**{"integrand.inputs": inputs})
        laws = dict(inputs)
    else:
        listed = [*inputs] if isinstance(inputs, list | tuple) else [inputs]
        listed *= count if len(listed) == 1 else 1
        laws = {f"x{place}": law for place, law in enumerate(listed, 1)}
    if len(laws) != count:
        raise InputError(
            f"integrand.inputs: it has {len(laws)} entries, and the model has {count} inputs. "
            "Give one for each, or a single law for all."
        )
    return laws


def read_configs(levels: Any) -> list[dict[str, Any]]:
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


def read_seconds(seconds: Any, count: int) -> list[float]:
    """One figure is that of the coarsest level, and doubles with each."""
    given = np.ravel(_REQUEST_SECONDS if seconds is None else seconds).tolist()
    for entry in given:
        check_number("integrand.seconds", entry, above=0)
    if len(given) == 1:
        return [given[0] * 2**level for level in range(count)]
    if len(given) != count or given != sorted(given):
        raise InputError(f"integrand.seconds={given}: give {count} that rise, one for each level.")
    return given


def read_input_sizes(by_level: list[list[int]]) -> list[int]:
    for sizes in by_level:
        if sizes != by_level[0]:
            raise InputError(
                f"integrand.levels: the model's inputSizes are {by_level[0]} on the first and "
                f"{sizes!r:.80} on another. Give levels that share them."
            )
    return by_level[0]


def read_places(
    output: int, outputs: Mapping[str, int] | None, by_level: list[list[int]]
) -> dict[str, int]:
    """Those of the further outputs by name, given the sizes of the output vectors on each level.

    Places count as on the first level. Unless they are given, they are all those in the vectors
    that keep their size.
    """
    ends = np.cumsum([0, *by_level[0]]).tolist()
    check_count("integrand.output", output, 0, ends[-1] - 1)
    steady = [range(*ends[k : k + 2]) for k in range(len(ends) - 1) if _keeps_size(k, by_level)]
    if outputs is None and sum(map(len, steady)) <= _MOST_OUTPUTS:
        return {f"output_{place}": place for own in steady for place in own if place != output}
    if not isinstance(outputs, Mapping):
        raise InputError(
            f"integrand.outputs: the model has {ends[-1]}. Give the places of those wanted beside "
            f"number {output}, such as {{flux: 1}}, or {{}} for none."
        )
    for name in check_names("integrand.outputs", outputs):
        check_count(f"integrand.outputs.{name}", outputs[name], 0, ends[-1] - 1)
    return dict(outputs)


def entry_at(place: int, by_level: list[list[int]]) -> tuple[int, int]:
    """The output vector that holds a place, and the index within it."""
    vector = int(np.searchsorted(np.cumsum(by_level[0]), place, side="right"))
    if not _keeps_size(vector, by_level):
        raise InputError(
            f"integrand.levels: output {place} lies in a vector whose size changes with the level. "
            f"The model's outputSizes are {by_level!r:.80}. Choose other outputs or levels."
        )
    return vector, place - sum(by_level[0][:vector])


def _keeps_size(vector: int, by_level: list[list[int]]) -> bool:
    return all(sizes[vector : vector + 1] == [by_level[0][vector]] for sizes in by_level)
