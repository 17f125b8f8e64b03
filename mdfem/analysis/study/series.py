"""Series: runs that differ only in ε and the seed, pooled and fitted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np
import pandas as pd

from mdfem.analysis.study.fits import FEWEST_POINTS, Fit, fit_exponent, local_slopes
from mdfem.analysis.study.labels import Run, definition_of, grouped, settings_of, variant_names
from mdfem.analysis.study.screening import THEORY
from mdfem.display.colours import method_index
from mdfem.types import Floats

_ROUNDING = 32 * np.finfo(float).eps
"""The relative error under which an estimate shows rounding, not the method."""
_PAPER = {"mdfem": "a_mdfem", "single_level": "a_sl"}


@dataclass(frozen=True, eq=False)
class Series:
    """One method with one choice of settings on one problem, over several tolerances."""

    experiment: str
    problem: str
    definition: str
    variant: str
    """The method, and the settings that set it apart from others on this problem."""
    method: str
    is_plan: bool
    settings: Mapping[str, str]
    theory: Mapping[str, float]
    stand_in: str
    """The id of the run that serves as the reference, if the problem has none."""
    estimated: bool
    """True if its errors are its runs' own error estimates."""
    run_ids: tuple[str, ...]
    """The runs that count, from the largest ε to the smallest."""
    versions: int
    """How many versions of the code made them."""
    points: pd.DataFrame
    """A row for each ε, largest first. `unresolved` says why its error is not fitted.

    `fitted_cost` is cost − check_cost, or the whole cost in all rows if `fits_checks`.
    """

    @property
    def fits_checks(self) -> bool:
        """True if a run has no `check_cost`, so that the checks cannot be left out of the fits."""
        return bool(self.points.check_cost.isna().any())

    @property
    def has_two_costs(self) -> bool:
        return bool((self.points.fitted_cost != self.points.cost).any())

    @property
    def label(self) -> str:
        return f"{self.problem}: {self.variant}"

    @property
    def theory_exponent(self) -> float:
        """The exponent that theory gives for this method and rule; NaN for an adaptive method.

        It is a_MDFEM or a_SL, unless the rule's order is too low to attain that.
        """
        paper = self.theory.get(_PAPER.get(self.method, ""), math.nan)
        return paper if math.isnan(self.theory["a_plan"]) else self.theory["a_plan"]

    @property
    def has_slow_rule(self) -> bool:
        """True if the rule's order is too low for either of the paper's exponents."""
        paper = [self.theory["a_mdfem"], self.theory["a_sl"]]
        return self.theory_exponent > 0 and not np.isclose(self.theory_exponent, paper).any()

    @property
    def beyond_proof(self) -> bool:
        """True if the planned τ is above a rate that the paper does prove."""
        return 0 < self.theory["tau_proven"] < self.theory["tau"]

    @cached_property
    def resolved(self) -> pd.DataFrame:
        """The points whose error is known well enough to fit."""
        return self.points[self.points.unresolved == ""]

    @property
    def missed(self) -> pd.DataFrame:
        """The points whose error is larger than their ε."""
        return self.resolved[self.resolved.error > self.resolved.epsilon]

    def fit(self, column: str = "fitted_cost") -> Fit:
        """The exponent of a column of `points` against ε."""
        stair = 1 if column == "active_set_size" else self._stair
        return fit_exponent(self.points.epsilon, self.points[column], stair=stair)

    def achieved_fit(self, column: str = "fitted_cost") -> Fit:
        """The exponent of a column of `points` against the achieved error."""
        known = self.resolved
        return fit_exponent(known.error, known[column], stair=self._stair, measured=True)

    def final_fit(self) -> Fit:
        """`fit` over the finest third of the tolerances, where the theory should apply."""
        last = self.points.tail(max(FEWEST_POINTS, math.ceil(len(self.points) / 3)))
        return fit_exponent(last.epsilon, last.fitted_cost, stair=self._stair)

    @cached_property
    def slopes(self) -> tuple[Floats, Floats]:
        """Tolerances and the local slopes of cost there, each over a quarter of the series."""
        reach = max(1, (len(self.points) + 2) // 4)
        return local_slopes(self.points.epsilon, self.points.fitted_cost, reach)

    @property
    def _stair(self) -> float:
        """The factor by which the cost jumps: 2 with the points, and 2^d′ with the mesh."""
        return 2 ** np.fmax(1, self.theory["d_prime"])


def collect(screened: pd.DataFrame) -> list[Series]:
    """The series among screened runs, by problem in the order first run."""
    counted = screened[screened.left_out == ""]
    found: list[Series] = []
    for same in grouped(counted.to_dict("records"), itemgetter("experiment", "problem_id")):
        groups = grouped(same, itemgetter("series_id"))
        groups.sort(key=lambda runs: method_index(runs[0]["method"]))
        found += map(_series, groups, variant_names([runs[-1] for runs in groups]))
    return found


def sampled_share(run: Run) -> float:
    """The share of a run's cost that went into random samples."""
    return run["sampled_cost"] / run["cost"] if run["sampled_cost"] > 0 else 0.0


def _series(runs: list[Run], variant: str) -> Series:
    latest, runs = runs[-1], sorted(runs, key=lambda run: -run["epsilon"])
    by_epsilon = grouped(runs, itemgetter("tolerance_key", "tolerance"))
    points = pd.DataFrame(map(_pool, by_epsilon))
    checks = points.check_cost if points.check_cost.notna().all() else 0.0
    return Series(
        experiment=latest["experiment"],
        problem=latest["problem_name"],
        definition=definition_of(latest),
        variant=variant,
        method=latest["method"],
        is_plan=latest["kind"] == "plan",
        settings=settings_of(latest),
        theory={name: float(latest[name]) for name in THEORY},
        stand_in=latest["stand_in"],
        estimated=latest["estimated"],
        run_ids=tuple(run["run_id"] for run in runs),
        versions=len({run["code"] for run in runs}),
        points=points.assign(fitted_cost=points.cost - checks),
    )


def _pool(runs: list[Run]) -> dict[str, object]:
    """One point from the seeds of one ε: the root-mean-square error, and the mean of the rest."""
    last = runs[-1]
    errors = np.array([run["error"] for run in runs if not math.isnan(run["error"])])
    error = math.sqrt(np.mean(errors**2)) if len(errors) else math.nan
    means = ["cost", "check_cost", "solves", "seconds"]
    means += ["active_set_size", "largest_cardinality", "size_bound"]
    return {
        "epsilon": last["epsilon"],
        "seeds": len(runs),
        "error": error,
        **{name: np.mean([run[name] for run in runs]) for name in means},
        "sampled": np.mean([sampled_share(run) for run in runs]),
        "unconfirmed": sum(run["converged"] == 0 for run in runs),
        "unresolved": _unresolved(error, last),
    }


def _unresolved(error: float, run: Run) -> str:
    # The test is made after pooling, since dropping only the lucky seeds would bias the rest.
    if math.isnan(error):
        return "serves as the reference" if run["run_id"] == run["stand_in"] else "no error"
    if error <= _ROUNDING * abs(run["estimate"]):
        return "error at the rounding floor"
    if not run["estimated"] and error <= 2 * run["reference_uncertainty"]:
        return "error at the reference's uncertainty"
    return ""
