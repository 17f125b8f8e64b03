"""Tables of the series and their exponents: in full for programs, and rounded for readers."""

import math

import pandas as pd

from mdfem.analysis.study.fits import Fit
from mdfem.analysis.study.series import Series
from mdfem.analysis.tables.cells import NOTHING, readable, short

_FOOTNOTES = {
    "†": "No reference value: the error is the method's own estimate, or for a planned method the "
    "distance from the most accurate run.",
    "‡": "Fitted to the cost with the checks, because some of the runs have no check_cost. Run "
    "them again to leave the checks out.",
}


def full_table(series: list[Series]) -> pd.DataFrame:
    """A row for each series, with all its fits beside the theory."""
    rows = [
        _identity(one)
        | {key: one.settings.get(key, "") for key in ("fem", "cubature")}
        | _fit_columns("exponent", one.fit())
        | _fit_columns("exponent_achieved", one.achieved_fit())
        | dict(one.theory)
        | {"against_theory": _against_theory(one)}
        | _fit_columns("exponent_final", one.final_fit())
        | _fit_columns("exponent_seconds", one.fit("seconds"))
        | _fit_columns("exponent_active_set", one.fit("active_set_size"))
        | _fit_columns("exponent_with_checks", one.fit("cost"))
        | _fit_columns("exponent_achieved_with_checks", one.achieved_fit("cost"))
        | {"fits_checks": one.fits_checks, "definition": one.definition}
        | {"stand_in": one.stand_in, "notes": "; ".join(notes(one))}
        | {"missed": len(one.missed), "runs": len(one.run_ids), "run_ids": " ".join(one.run_ids)}
        for one in series
    ]
    return pd.DataFrame(rows)


def points(series: list[Series]) -> pd.DataFrame:
    """A row for each series and ε: what the figures show."""
    return pd.DataFrame(
        [_identity(one) | point for one in series for point in one.points.to_dict("records")]
    )


def slopes(series: list[Series]) -> pd.DataFrame:
    rows = [
        (one.experiment, one.label, epsilon, slope)
        for one in series
        for epsilon, slope in zip(*one.slopes, strict=True)
    ]
    return pd.DataFrame(rows, columns=["experiment", "series", "epsilon", "slope"])


def readable_table(series: list[Series]) -> pd.DataFrame:
    return readable(
        {
            "problem": one.problem,
            "method": one.variant,
            "ε": " to ".join(map(short, one.points.epsilon.iloc[[0, -1]].unique())),
            "cost against ε": f"{one.fit()}{' ‡' * one.fits_checks}",
            "cost against error": _achieved(one, "fitted_cost"),
            "with checks, against ε": str(one.fit("cost")) if one.has_two_costs else NOTHING,
            "cost of checks": _shares(one.points.check_cost / one.points.cost),
            "ε missed": str(len(one.missed) or NOTHING),
            "a_MDFEM": _decimals(one.theory["a_mdfem"]),
            "a_SL": _decimals(one.theory["a_sl"]),
            "with this rule": _decimals(one.theory_exponent if one.has_slow_rule else math.nan),
        }
        for one in series
    )


def readable_growth(series: list[Series]) -> pd.DataFrame:
    """The other exponents, which are against ε unless their heading says otherwise."""
    return readable(
        {
            "problem": one.problem,
            "method": one.variant,
            "cost, finest third": _if_any(one.final_fit()),
            "seconds": _if_any(one.fit("seconds")),
            "active-set size": _if_any(one.fit("active_set_size")),
            "with checks, against error": _achieved(one, "cost") if one.has_two_costs else NOTHING,
            "cost sampled": _shares(one.points.sampled),
        }
        for one in series
    )


def notes(one: Series) -> list[str]:
    """What a reader must know of a series: errors left out, and why it may mislead."""
    found = []
    for reason, same in one.points.groupby("unresolved"):
        if reason and not one.is_plan and len(one.points) > 1:
            found.append(f"ε = {_listed(same)}: {reason}")
    if len(missed := one.missed):
        worst = (missed.error / missed.epsilon).max()
        found.append(f"the error exceeds ε at {_listed(missed)}, by up to {worst:.3g} times")
    if len(unconfirmed := one.points[one.points.unconfirmed > 0]):
        found.append(f"the check did not confirm the result at ε = {_listed(unconfirmed)}")
    if one.stand_in and not one.estimated and len(one.points) > 1:
        found.append(f"no reference value; errors are against its most accurate run {one.stand_in}")
    if one.theory["hypotheses_hold"] == 0:
        found.append("the theorem's hypotheses do not hold")
    elif one.beyond_proof:
        found.append(
            f"τ = {one.theory['tau']:.3g} holds because the meshes follow the problem's kinks; "
            f"the paper proves τ = {one.theory['tau_proven']:.3g}"
        )
    if one.fits_checks and len(one.points) > 1:
        old = _listed(one.points[one.points.check_cost.isna()])
        found.append(f"no check_cost at ε = {old}, so all fits and comparisons include the checks")
    if one.versions > 1:
        found.append(f"runs of {one.versions} versions of the code")
    return found


def footnotes(series: list[Series]) -> list[str]:
    """What the marks in the table of the exponents of these series mean."""
    cells = "".join(readable_table(series).to_numpy().ravel())
    return [f"{mark} {text}" for mark, text in _FOOTNOTES.items() if f" {mark}" in cells]


def _identity(one: Series) -> dict[str, str]:
    return {
        "experiment": one.experiment,
        "series": one.label,
        "problem": one.problem,
        "method": one.method,
        "kind": "plan" if one.is_plan else "estimate",
    }


def _fit_columns(name: str, fit: Fit) -> dict[str, object]:
    parts = ("low", "high", "points", "message")
    return {name: fit.exponent} | {f"{name}_{part}": getattr(fit, part) for part in parts}


def _against_theory(one: Series) -> str:
    fit, expected = one.fit(), one.theory_exponent
    if fit.message or math.isnan(expected):
        return ""
    return "above" if fit.low > expected else "below" if fit.high < expected else "consistent"


def _achieved(one: Series, column: str) -> str:
    marks = " †" * bool(one.stand_in) + " ‡" * one.fits_checks
    return NOTHING if one.is_plan else f"{one.achieved_fit(column)}{marks}"


def _shares(shares: pd.Series) -> str:
    """Their range, in percent."""
    ends = dict.fromkeys(f"{end:.0%}" for end in (shares.min(), shares.max()))
    return " to ".join(ends) if shares.any() else NOTHING


def _if_any(fit: Fit) -> str:
    return str(fit) if fit.points else NOTHING


def _listed(points: pd.DataFrame) -> str:
    return ", ".join(map(short, points.epsilon))


def _decimals(value: float) -> str:
    return NOTHING if math.isnan(value) else f"{value:.3f}"
