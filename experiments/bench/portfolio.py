"""The portfolio, by this checkout and by both releases. They take turns."""

from contextlib import ExitStack
from statistics import geometric_mean
from typing import NamedTuple

from experiments.bench import releases
from experiments.bench.measure import ROOT, Row, Run, duration, factor, ratio
from experiments.bench.problems import EXAMPLES, PORTFOLIO

AQUIFER_COMMAND = (
    str(EXAMPLES / "aquifer.yaml"),
    *("statistics.quantiles=[0.05,0.95]", "statistics.fields=true", "statistics.rtol=0.05"),
    "pictures=true",
)
_ROUNDS, _SECONDS = 3, 1.5
"""A side is timed so often, or until it has taken so long. Its fastest run counts."""
_TRIFLE = 0.1
"""A loss of so many seconds is none."""


class Times(NamedTuple):
    problem: str
    ours: str
    last_release: str
    first_release: str
    over_the_last: str


def rows(names=tuple(PORTFOLIO)):
    with ExitStack() as stack:
        trees = ROOT, releases.tree_of(releases.LAST), releases.tree_of(releases.FIRST)
        sides, runs = [releases.Side(tree, stack) for tree in trees], {}
        for name in names:
            runs[name] = _in_turns(sides, lambda side, name=name: side.solve(name), name)
            yield _times(_label(PORTFOLIO[name]), *runs[name])
        if "aquifer" in names:
            both = _in_turns(sides[:2], lambda side: side.command(*AQUIFER_COMMAND), "aquifer", 30)
            yield _times("The README's whole aquifer command, with its pictures", *both)
    yield from summary(runs)


def summary(runs):
    """From the runs of each problem: ours, the last release's, and the first's or None."""
    gains = {name: last.seconds / ours.seconds for name, (ours, last, _) in runs.items()}
    solved = [gains[name] for name, (_, last, _) in runs.items() if last.met]
    detail = f"{factor(geometric_mean(solved))} on the {len(solved)} that it solves"
    yield ratio(
        f"Geometric mean of {len(runs)}, over the last", geometric_mean(gains.values()), detail
    )
    losses = {}
    for name, (ours, *theirs) in runs.items():
        fastest = min((run.seconds for run in theirs if run and run.met), default=ours.seconds)
        if ours.seconds > fastest + _TRIFLE:
            losses[name] = ours.seconds / fastest
    worst = sorted(losses, key=losses.get, reverse=True)
    yield Row(
        f"Slower by over {duration(_TRIFLE)} than the faster release",
        factor(losses[worst[0]]) if worst else "None",
        ", ".join(f"{PORTFOLIO[name].description}: {factor(losses[name])}" for name in worst),
    )


def judged(answer, case):
    """A quantile that misses its own tolerance counts as an infinite error."""
    error = abs(answer["estimate"] - case.reference)
    for found, true in zip(answer["quantiles"] or (), case.quantiles, strict=False):
        if answer["converged"] and abs(found - true) > case.statistics["rtol"] * case.deviation:
            error = float("inf")
    return Run(answer["seconds"], error, case.tolerance, answer["converged"])


def _in_turns(sides, action, name, seconds=_SECONDS):
    runs = [[] for _ in sides]
    for _ in range(_ROUNDS):
        for side, own in zip(sides, runs, strict=True):
            if sum(run.seconds for run in own) < seconds and (answer := action(side)):
                own.append(judged(answer, PORTFOLIO[name]))
    return [min(own, default=None) for own in runs]


def _label(case):
    tolerance = f"{case.epsilon:g}" if case.epsilon else f"rtol {case.rtol:g}"
    return f"{case.description}; {tolerance.replace('e-0', 'e-')}"


def _times(label, ours, last, first=None):
    return Times(
        label, str(ours), str(last), str(first or "–"), factor(last.seconds / ours.seconds)
    )
