"""The integrand: all that an estimator knows of a problem."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mdfem.cubature.families import Classical, Family
from mdfem.types import Floats, Ints, Mask, Measure, Variables

SET_UP_SOLVES = 60
"""Building a mesh level takes about as long as so many solves on it."""
SURVEY_BYTES = 500
"""The peak for each variable of a survey. Most of it goes into sorting the waves of a field."""


@dataclass(frozen=True)
class Survey:
    """A cheap look at a run of variables, taken before any of their terms is computed."""

    main_effect: Floats
    """About |E[F(y_j)] − F(0)|, but not vanishing by cancellation. Shape (variables, outputs)."""
    peak: Floats
    """The most by which each variable raises the mean of what it acts on, as a share of it."""
    solves: int = 0
    """The evaluations of F that the look took."""
    rest: Floats | None = None
    """The summed main effect of all later variables, of shape (outputs,), where it is known."""


class Homogenised(tuple[int, ...]):
    """Active variables, for a call in which the others may be averaged out instead of set to 0.

    The integrand is free to do either, or anything between that fades as more variables are active.
    """


class Integrand(ABC):
    """A function F(y₁, y₂, …), known through approximations F_ℓ on mesh levels ℓ = 0, 1, ….

    An integrand is pure and can be pickled: the same call gives the same bits in any process.
    """

    outputs: tuple[str, ...] = ()
    """The names of the outputs after the first. Each output is a column of the values."""
    measure: Measure
    dimension: int | None
    """The number of variables, or None for infinitely many."""
    finest_level: int
    """The last level there is. Zero means that F is evaluated exactly, with no mesh."""
    tau: float
    """|F − F_ℓ| is expected to fall by 2^−τ from level to level. Infinite with no mesh."""
    d_prime: float
    """The exponent in the cost h^(−d′) of one evaluation. Zero with no mesh."""
    lookahead: int
    """How many variables must be surveyed before their decay can be trusted to go on."""
    knows_levels = False
    """True if `first_level` can be trusted. If not, a coarse level may hide a variable."""
    uniform_levels = True
    """True if each level halves h everywhere, so that a steady rate may be extrapolated."""
    exact_changes = False
    """True if `change` is rounded relative to its own size, rather than to that of F."""
    needs_sampling = False
    """True if F_ℓ can be flat in y where F is not, so that no term on a coarse mesh means much."""
    homogenises = False
    """True if it does average out the variables that a `Homogenised` call leaves out."""
    suits_threads = False
    """True if several threads may evaluate it at once, and spend most of that time off the GIL."""
    solves_per_value = 1
    """More than 1 for an integrand whose every value combines several values of another."""
    groups: tuple[str, ...] = ()
    """The names of the inputs and fields that the variables stand for, if they have any."""

    @property
    def columns(self) -> int:
        return 1 + len(self.outputs)

    @property
    def rough(self) -> Mask:
        """The outputs that may jump. The others are analytic in y, and bounded by the survey."""
        return np.ones(self.columns, dtype=bool)

    def family(self, variable: int) -> Family:
        """The polynomials in which F is expanded along one variable."""
        return Classical(self.measure)

    def group_of(self, variables: Ints) -> Ints:
        """The place of each variable in `groups`, or −1 if it has none."""
        return np.full(len(variables), -1)

    def untransformed(self) -> "tuple[Integrand, Mapping[int, Callable[[Floats], Floats]]] | None":
        """Where the outputs that may jump are T(G) for an analytic G: G, and each T by column."""
        return None

    @abstractmethod
    def anchor(self, level: int) -> Floats:
        """F_ℓ(0), of shape (outputs,)."""

    @abstractmethod
    def change(
        self, variables: Variables, points: Floats, level: int, tolerance: Floats | float = 0.0
    ) -> Floats:
        """F_ℓ(y) − F_ℓ(0), of shape (n, outputs), for `points` of shape (n, len(variables)).

        All other variables are at the anchor. Zeros in `points` cost little, so the points of
        several small terms can share one call. An iterative solver may leave an absolute error
        of `tolerance` in each value; it may differ by output.
        """

    @abstractmethod
    def survey(self, variables: range, spare: float = math.inf) -> Survey:
        """The likely importance of each of `variables`. Optional work may take `spare` solves."""

    @abstractmethod
    def width(self, level: int) -> float:
        """The mesh width h for any ℓ ≥ 0, or that of a uniform mesh with as many unknowns."""

    def cost(self, level: int) -> float:
        """The model cost h^(−d′) of one evaluation."""
        return self.width(level) ** -self.d_prime

    def seconds(self, level: int) -> float:
        """Roughly the time of one evaluation in a batch: a fixed model, never a measurement."""
        return 1e-6 * self.cost(level)

    def variable_seconds(self, level: int, count: int) -> float:
        """What so many active variables add to that time."""
        return self.seconds(level) * count / 64

    def memory(self, level: int) -> float:
        """Roughly the bytes that working on a level takes, known without building it."""
        return 0.0

    def first_level(self, variable: int | None = None) -> int:
        """The coarsest level that resolves a variable, or with None the problem at the anchor."""
        return 0

    def mesh_error(self, level: int) -> Floats | None:
        """E|F − F_ℓ| for each output, if it can be estimated other than by comparing levels.

        It stays large where the levels stall, but may miss the variables far down the list.
        """
        return None

    def rounding(self, level: int) -> float:
        """The relative rounding error of one evaluation."""
        return 2 * float(np.finfo(float).eps)

    def omitted(self) -> Floats:
        """The summed main effect of variables that the model has but this integrand lacks."""
        return np.zeros(self.columns)
