"""What a user can choose about a run, apart from the problem and the theory."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mdfem.errors import InputError
from mdfem.support.checks import check_choice, check_count, check_number, check_numbers
from mdfem.types import Floats

RULES = ("auto", "interlaced", "shifted", "sobol", "gauss", "monte_carlo", "file")
DEFAULT_EPSILON = 1e-4

Progress = Callable[[float], None]
"""Told from time to time which fraction of the work seems done."""


@runtime_checkable
class Rule(Protocol):
    """A further rule for the methods that sample, which randomise it by shifts."""

    def net(self, dimension: int, m: int) -> Any:
        """A DigitalNet or Lattice of 2^m points, which extends those with less of either."""


@dataclass(frozen=True)
class Cubature:
    """A family of cubature rules. With `auto`, each method takes the one that suits it."""

    rule: str | Rule = "auto"
    path: str | Path | None = field(default=None, kw_only=True)
    """The rule file, for `file`."""
    replications: int | None = field(default=None, kw_only=True)
    """Independent copies of a randomised rule. None leaves it to the method."""

    def __post_init__(self) -> None:
        if not isinstance(self.rule, Rule):
            check_choice("cubature", self.rule, RULES)
        if (self.rule == "file") != (self.path is not None):
            raise InputError(
                f"cubature={self.rule}, cubature.path={self.path}: "
                "give a path with cubature=file, and only then."
            )
        if self.replications is not None:
            check_count("cubature.replications", self.replications, 1, 4096)


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Limits on a run. A plan that passes them is refused; an adaptive run stops at them.

    `memory_gb` bounds the resident set of each process, libraries included, in units of 2³⁰ bytes.
    Those take up to 0.4 GB, so a budget below 0.5 limits the meshes but cannot be kept.
    """

    seconds: float = 600.0
    solves: int = 100_000_000
    memory_gb: float = 8.0

    def __post_init__(self) -> None:
        check_number("budget.seconds", self.seconds, above=0)
        check_number("budget.solves", self.solves, above=0)
        check_number("budget.memory_gb", self.memory_gb, above=0)


@dataclass(frozen=True)
class Statistics:
    """What is wanted of each output besides its mean, and with `fields` of u."""

    variance: bool = False
    sobol: bool = False
    fields: bool = False
    quantiles: Sequence[float] = ()
    """Levels between 0 and 1."""
    above: Sequence[float] = ()
    """Thresholds t, for P(G > t)."""
    rtol: float = 0.01
    """Relative for the variance, absolute for a Sobol' index, in standard deviations for a quantile
    and in L² for the fields, and relative to max(min(p, 1 − p), 1e-4) for a probability p."""

    def __post_init__(self) -> None:
        for name in ("variance", "sobol", "fields"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"statistics.{name}={value!r}: give true or false.")
        for name, limits in (("quantiles", (0, 1)), ("above", ())):
            numbers = check_numbers(f"statistics.{name}", getattr(self, name), *limits)
            object.__setattr__(self, name, numbers)
        check_number("statistics.rtol", self.rtol, above=0, below=1)

    @property
    def asked(self) -> tuple[str, ...]:
        names = ("variance", "sobol", "quantiles", "above", "fields")
        return tuple(name for name in names if getattr(self, name))

    @property
    def stages(self) -> list[list[str]]:
        """The names of those asked for, grouped as they are found."""
        groups = (["variance"], ["sobol"], ["quantiles", "above"], ["fields"])
        return [own for names in groups if (own := [n for n in names if n in self.asked])]


@dataclass(frozen=True)
class Samples:
    """So many rows of inputs and outputs, and so many realisations of a and u, from true solves."""

    count: int = 0
    fields: int = 0

    def __post_init__(self) -> None:
        check_count("samples.count", self.count, 0, 4_000_000)
        check_count("samples.fields", self.fields, 0, 1000)


@dataclass(frozen=True, eq=False)
class Tolerance:
    """Each output is wanted to within max(absolute, relative·|estimate|)."""

    absolute: Floats
    relative: Floats

    def at(self, estimate: Floats) -> Floats:
        return np.maximum(self.absolute, self.relative * np.abs(estimate))


@dataclass(frozen=True)
class Settings:
    """The choices that every estimator takes."""

    cubature: Cubature = Cubature()
    budget: Budget = Budget()
    seed: int = 0
    progress: Progress = lambda fraction: None
    started: float = field(default_factory=time.perf_counter)
    """When the run began, by `time.perf_counter`. The budget counts from there."""

    def stage(self, number: int, count: int) -> "Settings":
        """For one of `count` equal stages of a run, from 0, whose progress is a part of its."""
        return replace(self, progress=lambda fraction: self.progress((number + fraction) / count))

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
