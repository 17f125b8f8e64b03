"""What every estimator returns."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

from mdfem.display.digits import with_error
from mdfem.display.tables import html_table
from mdfem.errors import InputError
from mdfem.result.findings import (
    Balance,
    Fields,
    SampleFields,
    StatisticsResult,
    Surrogate,
    balance_rows,
    failure_rows,
    quantity,
    statistics_rows,
    unseen_rows,
)
from mdfem.types import Variables

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class _NoSurrogate(InputError, AttributeError):
    """A result has no surrogate. Being an AttributeError, this lets `hasattr` answer False."""


@dataclass(frozen=True, slots=True)
class Term:
    """One part of an estimate: an anchored term of the MDFEM, or a level of its rivals."""

    variables: Variables
    value: float
    points: int
    """Cubature points, n_u."""
    level: int
    width: float
    """The finest mesh width used, h_u."""
    cost: float
    error_estimate: float | None = None
    bound: float | None = None
    """For a planned term, the a-priori bound γ_u·M_u·‖F‖ on its value, with the plan's ‖F‖."""


@dataclass(frozen=True)
class ErrorParts:
    """An error estimate by its source."""

    truncation: float
    cubature: float
    finite_element: float
    rounding: float = 0.0

    @property
    def total(self) -> float:
        return self.truncation + self.cubature + self.finite_element + self.rounding


@dataclass(frozen=True)
class Step:
    """The state of an adaptive method after one round of refinement."""

    estimate: float
    error_parts: ErrorParts
    cost: float
    solves: int
    seconds: float
    active_set_size: int | None


@dataclass(frozen=True)
class OutputResult:
    """The mean of one further output."""

    estimate: float
    error_estimate: float
    epsilon: float
    """The tolerance that it was held to."""
    error_parts: ErrorParts
    statistics: StatisticsResult | None = None
    unit: str | None = None
    label: str | None = None


@dataclass(frozen=True)
class Result:
    """An approximation of E[F], what it cost, and how far it can be trusted."""

    estimate: float
    epsilon: float
    """The tolerance that it was held to: max(ε, rtol·|estimate|)."""
    converged: bool
    """False where anything that was asked for may be outside its tolerance."""
    cost: float
    """The paper's model for planned methods, else Σ h^(−d′)·max(1, active variables)."""
    solves: int
    seconds: float
    reason: str | None = None
    """Why the run did not converge."""
    error_estimate: float | None = None
    error_parts: ErrorParts | None = None
    standard_error: float | None = None
    """Over the replications of a randomised rule."""
    active_set_size: int | None = None
    """|U|, the empty set included."""
    warnings: tuple[str, ...] = ()
    theory: Mapping[str, float | bool | str] = field(default_factory=dict, repr=False)
    """A planned method's figures and checked hypotheses, such as `a_mdfem` and `kappa`."""
    terms: tuple[Term, ...] = field(default=(), repr=False)
    history: tuple[Step, ...] = field(default=(), repr=False)
    outputs: Mapping[str, OutputResult] = field(default_factory=dict)
    sampled_estimate: float | None = None
    """The part of `estimate` that the adaptive MDFEM found by sampling, and not from terms."""
    sampled_cost: float | None = None
    """The part of its `cost` that went into random samples, those of its checks included."""
    statistics: StatisticsResult | None = None
    fields: Fields | None = None
    balance: Balance | None = None
    """The source and the inflows of a `Problem`."""
    check_cost: float = 0.0
    """The part of `cost` that only tested the answer."""
    unseen_probability: float | None = None
    """Where an output may jump: an event less likely than this can have been missed."""
    unit: str | None = None
    label: str | None = None
    """Both are those of the functional, and only say how the estimate is shown."""
    failed_share: float | None = None
    """With `failures="skip"`, the probability that the model fails. All else is given that not."""
    failed_inputs: tuple[Mapping[str, float], ...] = field(default=(), repr=False)
    """The random inputs at the first thousand random points where it failed."""
    samples: "DataFrame | None" = field(default=None, repr=False, compare=False)
    """Equally likely rows of inputs and outputs, from true solves."""
    sample_fields: SampleFields | None = field(default=None, repr=False)

    @property
    def surrogate(self) -> Surrogate:
        """A callable on points y, with an `error_estimate`. It is fitted when first used."""
        if "_surrogate" not in vars(self):
            raise _NoSurrogate("surrogate: only a result of method=adaptive_mdfem has one.")
        return vars(self)["_surrogate"]

    def with_surrogate(self, surrogate: Surrogate) -> "Result":
        """A copy with a surrogate. That is no dataclass field, so the fields stay plain data."""
        result = replace(self)
        vars(result)["_surrogate"] = surrogate
        return result

    def plot(self) -> "Figure":
        """The estimate and its error against the solves, and the sizes of the terms."""
        from mdfem.display.convergence import convergence_figure  # Matplotlib is slow to load.

        states: list[Step | Result] = [*self.history] or [self]
        parts = [asdict(step.error_parts) for step in self.history]
        parts = parts or [{"by the check": self.error_estimate or 0.0}]
        return convergence_figure(
            [max(1, state.solves) for state in states],
            [state.estimate for state in states],
            {name: [part[name] for part in parts] for name in parts[0]},
            self.epsilon,
            [term.value for term in self.terms],
            self.unit,
            self.label,
        )

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def _rows(self) -> Iterator[tuple[str, str]]:
        yield "estimate", _mean_text(self)
        if self.statistics:
            yield from statistics_rows(asdict(self.statistics), unit=self.unit)
        for name, output in self.outputs.items():
            yield name, _mean_text(output)
            if output.statistics:
                yield from statistics_rows(asdict(output.statistics), f"{name}: ", output.unit)
        yield from balance_rows(asdict(self.balance) if self.balance else None)
        yield "tolerance", f"{self.epsilon:.3g}"
        yield "converged", "yes" if self.converged else f"no: {self.reason}"
        yield from unseen_rows(self.unseen_probability)
        yield from failure_rows(self.failed_share)
        yield "work", f"{self.solves:,} solves in {self.seconds:.3g} s, cost {self.cost:.3g}"
        if self.check_cost:
            yield "checks", f"{self.check_cost / self.cost:.0%} of the cost"
        if self.sampled_cost:
            yield "sampled", f"{self.sampled_cost / self.cost:.0%} of the cost"
        for warning in self.warnings:
            yield "warning", warning


def _mean_text(answer: Result | OutputResult) -> str:
    return quantity(with_error(answer.estimate, answer.error_estimate), answer.unit, answer.label)


def shortfall(reason: str | None, epsilon: float, rtol: float | None) -> str:
    """What to say of a run that has not converged."""
    asked = f"rtol={rtol:g}" if rtol else f"epsilon={epsilon:g}"
    if str(reason).startswith("statistics."):
        asked = "statistics.rtol"
    return f"{asked} was not reached: {reason}"
