"""Which runs count, and what their errors are measured against."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from mdfem.analysis.study.labels import Run, grouped, problem_names
from mdfem.api import PLANNED_METHODS
from mdfem.tracking.record import NUMBERS

METRICS = (*NUMBERS, "size_bound", "check_estimate")
THEORY = (
    *("a_mdfem", "a_sl", "a_plan", "p_star", "tau", "d_prime", "lambda"),
    *("hypotheses_hold", "tau_proven"),
)


def screen(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs, which must be oldest first, with errors filled in and more columns.

    `left_out` says why a run counts in no fit, and is empty if it counts. `tolerance` is the value
    of `tolerance_key`, which is `rtol` where that decided the run, and otherwise `epsilon`.
    `problem_name` tells a run's problem from the others of its experiment. `check_cost` is NaN for
    an adaptive run from before it was recorded. The cost of a planned run never held its check.

    A problem with no reference has the id of its most accurate run as `stand_in`. A planned run is
    measured against that one, since its error estimate shows the accuracy of its check and not its
    own. The error of any other run is its error estimate.
    """
    runs = _named(runs.reset_index(drop=True))
    runs = runs.assign(**{name: np.nan for name in (*METRICS, *THEORY, "rtol") if name not in runs})
    rtol = pd.to_numeric(runs.rtol, errors="coerce")
    relative = np.isclose(runs.epsilon, rtol * runs.estimate.abs(), rtol=1e-6, atol=0)
    runs = runs.assign(
        tolerance=rtol.where(relative, runs.epsilon),
        tolerance_key=np.where(relative, "rtol", "epsilon"),
        check_cost=runs.check_cost.mask(runs.method.isin(PLANNED_METHODS), 0.0),
    )
    runs = runs.assign(left_out=_reasons(runs), stand_in="")
    own = runs.error_estimate.mask(runs.method.isin(PLANNED_METHODS))
    solved = runs.assign(error_estimate=own)[
        (runs.status == "FINISHED") & np.isfinite(runs.estimate)
    ]
    for _, same in solved.groupby("problem_id"):
        for column, value in _reference(same).items():
            lacking = same.index[same.reference.isna()]
            runs.loc[lacking, column] = value
    runs["error"] = runs.error.fillna((runs.estimate - runs.reference).abs())
    runs.loc[runs.run_id == runs.stand_in, "error"] = np.nan
    runs["estimated"] = (runs.stand_in != "") & own.notna()
    runs["error"] = runs.error.mask(runs.estimated, own)
    return runs


def without_repeats(runs: list[Run], asked: Callable[[Run], Hashable]) -> list[Run]:
    """Of the runs of a series that were `asked` the same, the last that converged, or the last."""
    repeats = grouped(runs, lambda run: (run["experiment"], run["series_id"], asked(run)))
    return [max(reversed(same), key=lambda run: run["converged"] != 0) for same in repeats]


def _named(runs: pd.DataFrame) -> pd.DataFrame:
    """With `problem_name`. A mesh that has several paths, as after a rerun, gets the commonest."""
    runs = runs.assign(problem_name="")
    for _, experiment in runs.groupby("experiment"):
        if "domain.path" in experiment:
            uses = experiment["domain.path"].value_counts()
            for _, paths in experiment.dropna(subset="domain.path").groupby("problem_id")[
                "domain.path"
            ]:
                runs.loc[paths.index, "domain.path"] = uses[paths].idxmax()
        names = problem_names(runs.loc[experiment.index].to_dict("records"))
        runs.loc[experiment.index, "problem_name"] = experiment.problem_id.map(names)
    return runs


def _reasons(runs: pd.DataFrame) -> pd.Series:
    by_status = {"FINISHED": "", "FAILED": "failed", "KILLED": "killed", "RUNNING": "still running"}
    reasons = runs.status.map(lambda status: by_status.get(status, "unfinished"))
    usable = np.isfinite(runs.cost) & (runs.epsilon > 0)
    reasons = reasons.mask((reasons == "") & ~usable, "without a cost")
    # A plan that was carried out has its cost, whatever the check then made of its result.
    short = (runs.converged == 0) & runs.check_estimate.isna()
    reasons = reasons.mask((reasons == "") & short, "stopped short of ε")
    keys = ["experiment", "series_id", "tolerance_key", "tolerance", "seed"]
    repeated = runs[reasons == ""].duplicated(keys, keep="last")
    return reasons.mask(repeated.reindex(runs.index, fill_value=False), "repeated by a later run")


def _reference(same: pd.DataFrame) -> dict[str, object]:
    """The reference for those of one problem's runs that have none."""
    known = same.dropna(subset="reference")
    if len(known):
        return known.iloc[-1][["reference", "reference_uncertainty"]].to_dict()
    claims = same.error_estimate.fillna(same.epsilon.where(same.converged != 0))
    ranked = same.assign(claim=np.fmax(claims, 3 * same.standard_error))[claims.notna()]
    if ranked.empty:
        return {}
    ranked = ranked.sort_values(["claim", "cost"], ascending=[True, False])
    finest = [(runs.iloc[0], runs) for _, runs in ranked.groupby("series_id", sort=False)]
    uncertainties = [_uncertainty(*pair) for pair in finest]
    best, _ = finest[np.argmin(uncertainties)]
    return {
        "reference": best.estimate,
        "reference_uncertainty": min(uncertainties),
        "stand_in": best.run_id,
    }


def _uncertainty(best: pd.Series, series: pd.DataFrame) -> float:
    """How far the most accurate run of a series may be from the truth.

    A planned run's ε overstates its error by orders of magnitude.
    So its distance from the two tolerances before it is scaled down as ε was.
    """
    earlier = series[(series.epsilon > best.epsilon) & (series.estimate != best.estimate)]
    if not np.isnan(best.error_estimate) or earlier.empty:
        return best.claim
    scaled = (earlier.estimate - best.estimate).abs() * best.epsilon / earlier.epsilon
    return np.fmax(scaled.groupby(earlier.epsilon).max().iloc[:2].max(), 3 * best.standard_error)
