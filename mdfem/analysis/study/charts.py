"""Finds what was swept, from the runs alone, so that separate commands make one study too."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from mdfem.analysis.study.labels import Run, choices_of, grouped, mention, problem_keys, varied

TOLERANCES = ("epsilon", "rtol")
_MOST_LINES = 12
_MOST_DIFFERING_KEYS = 2
"""Lines that differ in more keys than this belong to different charts."""


@dataclass(frozen=True)
class Chart:
    """Answers against one key. Each line holds all other keys fixed."""

    title: str
    key: str
    lines: Mapping[str, list[Run]]
    of_one_problem: bool
    """True if all runs estimate the same number."""

    @property
    def runs(self) -> list[Run]:
        return [run for line in self.lines.values() for run in line]

    def text(self, run: Run) -> str:
        """A run's value of the chart's key."""
        if self.key == "problem":
            return run["problem_name"]
        return _all_keys(run).get(self.key, "unset")

    @cached_property
    def numeric(self) -> bool:
        return self.key not in ("problem", "seed") and all(
            _is_number(self.text(run)) for run in self.runs
        )

    def ordered(self, line: list[Run]) -> list[Run]:
        return sorted(line, key=lambda run: float(self.text(run))) if self.numeric else line


def charts(runs: list[Run]) -> list[Chart]:
    """A chart for each key in which alone some problems differ.

    The runs of any other problem are drawn against the tolerance or setting that they differ in.
    """
    found: list[Chart] = []
    for same in grouped(runs, lambda run: str(run.get("problem"))):
        problems = grouped(same, lambda run: run["problem_id"])
        while swept := _widest_sweep(problems):
            found += _against_problem_key(*swept)
            taken = {id(problem) for line in swept[1] for problem in line}
            problems = [problem for problem in problems if id(problem) not in taken]
        found += [chart for problem in problems for chart in _against_choice(problem)]
    shown = {run["problem_id"] for chart in found for run in chart.runs}
    rest = best_runs([run for run in runs if run["problem_id"] not in shown])
    if len(rest) > 1:
        found.append(Chart("", "problem", _lines(rest, ["method"]), of_one_problem=False))
    return found


def best_run(runs: list[Run]) -> Run:
    """The most accurate: converged if any is, with the least error estimate, or else ε."""

    def rank(run: Run) -> tuple[bool, float]:
        error = run["error_estimate"]
        return run["converged"] == 0, run["epsilon"] if math.isnan(error) else error

    return min(runs, key=rank)


def best_runs(runs: list[Run]) -> list[Run]:
    """One for each problem, method and choice of settings."""
    return [best_run(series) for series in grouped(runs, lambda run: run["series_id"])]


def _widest_sweep(problems: list[list[Run]]) -> tuple[str, list[list[list[Run]]]] | None:
    """The key in which alone the most problems differ, and those problems, line by line."""
    keys = {id(problem): problem_keys(problem[-1]) for problem in problems}
    shared = set.intersection(*map(set, keys.values())) if keys else set()

    def lines(key: str) -> list[list[list[Run]]]:
        def others(problem: list[Run]) -> frozenset[tuple[str, str]]:
            # An option, such as field=matern, brings keys of its own.
            return frozenset(
                (name, text)
                for name, text in keys[id(problem)].items()
                if name != key and (name in shared or not name.startswith(f"{key}."))
            )

        return [line for line in grouped(problems, others) if len(line) > 1]

    def width(option: tuple[str, list[list[list[Run]]]]) -> tuple[int, bool, int]:
        texts = [keys[id(problem)].get(option[0], "") for line in option[1] for problem in line]
        return len(texts), all(map(_is_number, texts)), len(set(texts))

    options = [(key, found) for key in varied(keys.values()) if (found := lines(key))]
    return max(options, key=width, default=None)


def _against_problem_key(key: str, lines: list[list[list[Run]]]) -> Iterator[Chart]:
    related: list[list[Run]] = []
    for line in lines:
        runs = best_runs([run for problem in line for run in problem])
        near = (
            group
            for group in related
            if len(other_keys([*group, *runs], key)) <= _MOST_DIFFERING_KEYS
        )
        if (group := next(near, None)) is None:
            related.append(runs)
        else:
            group += runs
    for runs in related:
        names = grouped(map(_family, runs), str)
        settings = varied(choices_of(run, repeats=False) for run in runs)
        named = _lines(runs, [*other_keys(runs, key), *settings])
        title = max(names, key=len)[0]
        yield from _split("" if title == "custom" else title, key, named, of_one_problem=False)


def _family(run: Run) -> str:
    """A problem's label without the changed keys or the fingerprint at its end."""
    return run["problem_label"].partition("(")[0].removesuffix(f"-{run['problem_id'][:4]}")


def other_keys(runs: list[Run], key: str) -> list[str]:
    """What else the problems differ in."""
    names = varied(map(problem_keys, runs))
    return [name for name in names if name != key and not name.startswith(f"{key}.")]


def _against_choice(runs: list[Run]) -> Iterator[Chart]:
    """The runs of one problem, against the tolerance if that was swept."""
    choices = [choices_of(run) for run in runs]
    if not (keys := varied(choices)):
        return
    values = {key: {chosen[key] for chosen in choices if key in chosen} for key in keys}
    key = max(keys, key=lambda k: (k in TOLERANCES and len(values[k]) > 1, len(values[k])))
    if key in TOLERANCES and len(values[key]) > 1:
        runs = [run for run, chosen in zip(runs, choices, strict=True) if key in chosen]
        keys = [name for name in varied(map(choices_of, runs)) if name != "seed"]
    lines = _lines(runs, [name for name in keys if name != key])
    yield from _split(runs[-1]["problem_name"], key, lines, of_one_problem=True)


def _all_keys(run: Run) -> dict[str, str]:
    return problem_keys(run) | choices_of(run)


def _lines(runs: list[Run], keys: list[str]) -> dict[str, list[Run]]:
    """The runs by the label of their line, which names the method and some of `keys`."""

    def tells_apart(key: str) -> bool:
        """False for a key that only some methods have, and that is the same in all their runs."""
        pairs = {(run["method"], _all_keys(run).get(key)) for run in runs}
        return len({value for _, value in pairs} - {None}) > 1 or len(dict(pairs)) < len(pairs)

    keys = [key for key in keys if key != "method" and tells_apart(key)]

    def label(run: Run) -> str:
        values = _all_keys(run)
        words = [mention(key, values[key]) for key in keys if key in values]
        return ", ".join([run["method"], *filter(None, words)])

    return {label(line[0]): line for line in grouped(runs, label)}


def _split(
    title: str, key: str, lines: dict[str, list[Run]], of_one_problem: bool
) -> Iterator[Chart]:
    items = list(lines.items())
    for start in range(0, len(items), _MOST_LINES):
        yield Chart(title, key, dict(items[start : start + _MOST_LINES]), of_one_problem)


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False
