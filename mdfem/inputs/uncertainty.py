"""All that is uncertain in a problem or a model, and the variables y_j that stand for it.

The inputs take the first variables, in their order. A fixed input keeps its variable, which then
does nothing, so that fixing one renumbers no other. After them the fields take turns: the first
mode of each, then the second of each, and so on, until a field has no more.
"""

import keyword
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri

from mdfem.cubature.families import Classical, Family, LegendreOfNormal
from mdfem.errors import InputError
from mdfem.fields.expansion import Expansion
from mdfem.inputs.correlation import Correlation, correlation_matrix
from mdfem.inputs.laws import Law, read_law
from mdfem.types import Floats, Ints, Measure

FAR = 5.0
"""A normal score beyond this has a chance of 3e-7 on each side, and a model need not work there."""
_ENDLESS = 2**40


class Modes(NamedTuple):
    """The active modes of one field."""

    numbers: Ints
    y: Floats
    """Their factors in the field's own measure, of shape (points, modes)."""


class Realisations(NamedTuple):
    """What some points y mean."""

    size: int
    inputs: dict[str, Floats]
    """The values of each input, of shape (points,)."""
    fields: dict[str, Modes]

    def describe(self) -> str:
        """The first point by the inputs' names, for a message."""
        shown = [f"{name} = {values[0]:.6g}" for name, values in self.inputs.items()]
        shown = shown[:32] + ["…"] * (len(shown) > 32)
        for name, modes in self.fields.items():
            shown.append(f"a random sample of {name}" if modes.y[0].any() else f"{name} at y = 0")
        return ", ".join(shown) or "y = 0"


class Uncertainty:
    """`inputs` has a law or a number for each name. `key` names them in messages."""

    def __init__(
        self,
        inputs: Mapping[str, object],
        correlation: Correlation | None = None,
        fields: Mapping[str, Expansion] | None = None,
        key: str = "inputs",
    ) -> None:
        # An outside model may have thousands of inputs, which then share one law.
        named = {id(given): (f"{key}.{name}", given) for name, given in [*inputs.items()][::-1]}
        distinct = {own: read_law(*named[own]) for own in dict.fromkeys(map(id, inputs.values()))}
        read = {name: distinct[id(given)] for name, given in inputs.items()}
        self.names, self.fields = tuple(read), dict(fields or {})
        self.laws = {name: law for name, law in read.items() if isinstance(law, Law)}
        self.fixed = {name: law for name, law in read.items() if isinstance(law, float)}
        self._correlate(correlation)

        uniform = all(law.uniform for law in self.laws.values()) and not self.correlated
        uniform &= all(field.law == "uniform" for field in self.fields.values())
        self.measure: Measure = "uniform" if uniform else "gaussian"
        self._counts = np.array([f.count or _ENDLESS for f in self.fields.values()], dtype=np.int64)
        count = len(self.names) + int(self._counts.sum())
        self.dimension = max(1, count) if count < _ENDLESS else None

    def _correlate(self, correlation: Correlation | None) -> None:
        """Factorise the correlations of the random inputs, and find the sets that they join."""
        random = np.array([name in self.laws for name in self.names], dtype=bool)
        places, matrix = correlation_matrix(correlation, self.names)
        kept = random[places]
        self._joined, matrix = places[kept], matrix[kept][:, kept]
        self._cholesky = np.linalg.cholesky(matrix)
        self.correlated = {self.names[k] for k in self._joined[(matrix != 0).sum(axis=0) > 1]}
        leaders = np.arange(len(self.names))
        if self.correlated:
            sets = connected_components(matrix != 0)[1]
            leaders[self._joined] = self._joined[np.unique(sets, return_index=True)[1][sets]]
        self._sets = np.full(len(self.names), -1)
        """For each input, the place of its set in `groups`, or −1 if it is fixed."""
        self._sets[random] = np.unique(leaders[random], return_inverse=True)[1]

    def origins(self, variables: Ints) -> tuple[Ints, Ints]:
        """For each variable, the place of its field or −1 for an input, and its mode from 1."""
        place, field, mode = variables - len(self.names) - 1, 0 * variables - 1, 0 * variables
        done = 0
        for count in np.unique(self._counts).tolist():
            taking_turns = np.flatnonzero(self._counts >= count)
            own = (place >= 0) & (place < (count - done) * len(taking_turns))
            rounds, turn = np.divmod(place[own], len(taking_turns))
            field[own], mode[own] = taking_turns[turn], done + rounds + 1
            place, done = place - (count - done) * len(taking_turns), count
        return field, mode

    def variables_of(self, field: int, modes: Ints) -> Ints:
        """The variables of some modes of the field in this place."""
        earlier = np.minimum(self._counts[:, None], modes - 1).sum(axis=0)
        return len(self.names) + earlier + (self._counts[: field + 1, None] >= modes).sum(axis=0)

    def at(self, variables: Ints, points: Floats, limit: float = np.inf) -> Realisations:
        """With all other variables at 0, and the inputs' normal scores held within ±`limit`."""
        scores = self.scores(variables, points).clip(-limit, limit)
        inputs = {
            name: self.laws[name].at_score(z) if name in self.laws else self.fixed[name] + 0 * z
            for name, z in zip(self.names, scores.T, strict=True)
        }
        fields, (places, modes) = {}, self.origins(variables)
        for place, (name, field) in enumerate(self.fields.items()):
            y = points[:, places == place]
            mapped = field.law == "uniform" and self.measure == "gaussian"
            fields[name] = Modes(modes[places == place], ndtr(y) - 0.5 if mapped else y)
        return Realisations(len(points), inputs, fields)

    def scores(self, variables: Ints, points: Floats) -> Floats:
        """The normal scores of the inputs, of shape (points, inputs)."""
        y, own = np.zeros((len(points), len(self.names))), variables <= len(self.names)
        y[:, variables[own] - 1] = points[:, own]
        if self.measure == "uniform":
            return ndtri((y + 0.5).clip(1e-17, 1 - 1e-16))
        if self.correlated:
            y[:, self._joined] = y[:, self._joined] @ self._cholesky.T
        return y

    def family(self, variable: int) -> Family:
        """The polynomials in which F is smooth. Correlated inputs share their normal variables."""
        if self.measure == "gaussian" and variable <= len(self.names):
            name = self.names[variable - 1]
            if name in self.laws and name not in self.correlated:
                return self.laws[name].family
        elif self.measure == "gaussian":
            place = self.origins(np.array([variable]))[0][0]
            if place >= 0 and list(self.fields.values())[place].law == "uniform":
                return LegendreOfNormal()
        return Classical(self.measure)

    @property
    def smooth(self) -> bool:
        """Whether every input is an analytic function of the arguments of its polynomials."""
        return all(
            law.smooth or (law.bounded and name not in self.correlated)
            for name, law in self.laws.items()
        )

    @property
    def groups(self) -> tuple[str, ...]:
        """What sensitivities belong to: each input or correlated set, as k+h, and each field."""
        members: dict[int, list[str]] = {}
        for name, own in zip(self.names, self._sets.tolist(), strict=True):
            members.setdefault(own, []).append(name)
        return (*("+".join(names) for own, names in members.items() if own >= 0), *self.fields)

    def group_of(self, variables: Ints) -> Ints:
        """The place of each variable in `groups`, or −1 for that of a fixed input."""
        (groups, _), inputs = self.origins(variables), variables <= len(self.names)
        groups[groups >= 0] += self._sets.max(initial=-1) + 1
        groups[inputs] = self._sets[variables[inputs] - 1]
        return groups

    def describe(self, variables: Ints, point: Floats) -> str:
        """One point by the inputs' names, for a message."""
        return self.at(variables, point[None]).describe()


def check_identifiers(**named: Mapping[str, object]) -> None:
    """Require dicts, each under its key, whose names are distinct and can be Python's keywords."""
    seen: dict[str, str] = {}
    for key, entries in named.items():
        if not isinstance(entries, Mapping):
            raise InputError(f"{key}={entries!r}: give a dict with an entry for each name.")
        for name in entries:
            if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name)):
                raise InputError(
                    f"{key}: {name!r} is no name. Use a to z or A to Z, and then also digits or _."
                )
            if keyword.iskeyword(name):
                raise InputError(f"{key}.{name}: Python reserves this word. Try {name}_.")
            if seen.setdefault(name, key) != key:
                raise InputError(
                    f"{key}.{name}: {seen[name]}.{name} has the same name. Change one."
                )
