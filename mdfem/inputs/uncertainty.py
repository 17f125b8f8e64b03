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


class Uncertainty:
    """`inputs` has a law or a number for each name. `key` names them in messages."""

    def __init__(
        self,
        inputs: Mapping[str, object],
        correlation: Correlation | None = None,
        fields: Mapping[str, Expansion] | None = None,
        key: str = "inputs",
    ) -> None:
        read = {name: read_law(f"{key}.{name}", given) for name, given in inputs.items()}
        self.names, self.fields = tuple(read), dict(fields or {})
        self.laws = {name: law for name, law in read.items() if isinstance(law, Law)}
        self.fixed = {name: law for name, law in read.items() if isinstance(law, float)}
        random = np.array([name in self.laws for name in self.names], dtype=bool)
        matrix = correlation_matrix(correlation, self.names) * np.outer(random, random)
        np.fill_diagonal(matrix, 1)
        self._cholesky = np.linalg.cholesky(matrix)
        self._sets = connected_components(matrix != 0)[1] if self.names else np.zeros(0, int)
        self.correlated = {self.names[k] for k in np.flatnonzero((matrix != 0).sum(axis=0) > 1)}

        uniform = all(law.uniform for law in self.laws.values()) and not self.correlated
        uniform &= all(field.law == "uniform" for field in self.fields.values())
        self.measure: Measure = "uniform" if uniform else "gaussian"
        self._counts = np.array([f.count or _ENDLESS for f in self.fields.values()], dtype=np.int64)
        count = len(self.names) + int(self._counts.sum())
        self.dimension = max(1, count) if count < _ENDLESS else None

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
        return y @ self._cholesky.T if self.correlated else y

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
        members = (np.flatnonzero(self._sets == own) for own in self._random_sets)
        return (*("+".join(self.names[k] for k in own) for own in members), *self.fields)

    def group_of(self, variables: Ints) -> Ints:
        """The place of each variable in `groups`, or −1 for that of a fixed input."""
        sets, (groups, _) = self._random_sets, self.origins(variables)
        groups[groups >= 0] += len(sets)
        for row in np.flatnonzero(variables <= len(self.names)):
            own = self._sets[variables[row] - 1]
            groups[row] = sets.index(own) if own in sets else -1
        return groups

    @property
    def _random_sets(self) -> list[int]:
        return list(dict.fromkeys(self._sets[self.names.index(name)] for name in self.laws))

    def describe(self, variables: Ints, point: Floats) -> str:
        """One point by the inputs' names, for a message."""
        _, inputs, fields = self.at(variables, point[None])
        shown = [f"{name} = {values[0]:.6g}" for name, values in inputs.items()]
        shown = shown[:32] + ["…"] * (len(shown) > 32)
        for name, modes in fields.items():
            shown.append(f"a random sample of {name}" if modes.y.any() else f"{name} at y = 0")
        return ", ".join(shown) or "y = 0"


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
