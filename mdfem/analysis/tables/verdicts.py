"""Tables of the verdicts: in full for programs, and in words for readers."""

import math
from collections.abc import Callable
from itertools import zip_longest

import pandas as pd

from mdfem.analysis.study.series import Series
from mdfem.analysis.study.verdicts import NO_THEORY, Verdict
from mdfem.analysis.tables.cells import readable


def full_table(found: list[Verdict]) -> pd.DataFrame:
    columns: dict[str, Callable[[Verdict], object]] = {
        "experiment": lambda verdict: verdict.first.experiment,
        "problem": lambda verdict: verdict.first.problem,
        "first": lambda verdict: verdict.first.variant,
        "second": lambda verdict: verdict.second.variant,
        "in_theory": lambda verdict: verdict.in_theory,
        "by_exponent": lambda verdict: verdict.smaller_exponent(),
        "by_achieved_exponent": lambda verdict: verdict.smaller_exponent(Series.achieved_fit),
        "at_epsilon": lambda verdict: verdict.at_epsilon.describe(*verdict.names),
        "at_epsilon_ratio": lambda verdict: verdict.at_epsilon.mean,
        "at_error": lambda verdict: verdict.at_error.describe(*verdict.names),
        "at_error_ratio": lambda verdict: verdict.at_error.mean,
        "in_seconds": lambda verdict: verdict.in_seconds.describe(*verdict.names),
        "in_seconds_ratio": lambda verdict: verdict.in_seconds.mean,
        "crossing": lambda verdict: verdict.at_epsilon.crossing,
        "log10_projected_crossing": lambda verdict: verdict.log10_projected_crossing,
    }
    return pd.DataFrame({name: list(map(cell, found)) for name, cell in columns.items()})


def readable_table(found: list[Verdict]) -> pd.DataFrame:
    return readable(
        {
            "problem": verdict.first.problem,
            "methods": f"{verdict.first.variant} / {verdict.second.variant}",
            **questions(verdict),
        }
        for verdict in found
    )


def stacked_table(found: list[Verdict]) -> pd.DataFrame:
    """The verdicts with a row for each question, which is narrow enough to print."""
    rows = []
    for verdict in found:
        heads = [verdict.first.problem, verdict.first.variant, f"against {verdict.second.variant}"]
        lines = zip_longest(heads, questions(verdict).items(), fillvalue="")
        rows += [(head, *(answer or ("", ""))) for head, answer in lines] + [("", "", "")]
    return pd.DataFrame(rows[:-1], columns=["comparison", "question", "answer"])


def questions(verdict: Verdict) -> dict[str, str]:
    """The questions that a verdict can answer, each with its answer in words."""
    slowed = verdict.in_theory != NO_THEORY and (
        verdict.first.has_slow_rule or verdict.second.has_slow_rule
    )
    first, found = verdict.first, {"cheaper in theory": verdict.in_theory}
    if slowed:
        found["cheaper in theory"] += ", with these rules"
    if first.beyond_proof and verdict.in_theory != NO_THEORY:
        found["cheaper in theory"] += f", at τ = {first.theory['tau']:.3g}"
        if not slowed:
            proven = f"{verdict.at_proven_rate}, at τ = {first.theory['tau_proven']:.3g}"
            found["at the rate that the paper proves"] = proven
    if verdict.swept:
        found["smaller fitted exponent"] = verdict.smaller_exponent()
    found["cheaper at equal ε"] = verdict.at_epsilon.describe(*verdict.names)
    if verdict.swept and not first.is_plan:
        found["cheaper at equal error"] = verdict.at_error.describe(*verdict.names)
        found["faster at equal error"] = verdict.in_seconds.describe(*verdict.names)
    elif first.is_plan and not math.isnan(crossing := verdict.log10_projected_crossing):
        found["crossing if both follow theory"] = f"near ε = 1e{crossing:.0f}"
    return found
