"""What a planned method would do, known before any solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Cardinality:
    """The terms of an active set that have the same number of variables."""

    size: int
    """|u|."""
    terms: int
    skipped: int
    """Terms so small that they get no point."""
    points: float
    """Σ n_u, over all replications."""
    cost: float


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The size and cost of a run. Figures past the range of a float are infinite."""

    method: str
    epsilon: float
    cubature: str
    """The rule, with `auto` resolved."""
    replications: int
    cost: float
    """Σ n_u·h_u^(−d′)·£_u for the MDFEM, and n·h^(−d′)·s for the single-level method."""
    log10_cost: float
    solves: float
    """Those of the plan alone, not of the check. Shared ones count once if the plan is `exact`."""
    active_set_size: int | None
    """|U|, the empty set included. None for the single-level method."""
    largest_variable: int
    """The largest j in any term, or the truncation dimension s."""
    most_points: float
    """The largest n_u, or n, in one replication."""
    finest_level: int
    finest_width: float
    exact: bool = True
    """False where the terms were too many to list, and were counted approximately."""
    cardinalities: tuple[Cardinality, ...] = field(default=(), repr=False)
    theory: Mapping[str, float | bool | str] = field(default_factory=dict, repr=False)
    """The same figures and checked hypotheses as `Result.theory`."""
    warnings: tuple[str, ...] = ()


def exp(log: float) -> float:
    """A plan's count from its logarithm: infinite on overflow, and whole if it is nearly so."""
    if log > 709:
        return math.inf
    value = math.exp(log)
    return float(round(value)) if math.isclose(value, round(value), rel_tol=1e-14) else value
