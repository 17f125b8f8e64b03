"""Run methods on the seeded family, and print each failure and the figures by kind."""

import argparse
import json
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from fnmatch import fnmatchcase
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import median

from threadpoolctl import threadpool_limits

from experiments.reliability.family import GROUPS, KINDS, NAMES, ROUGH, case
from experiments.reliability.statistics import dear
from experiments.reliability.statistics import trial as beyond_mean
from experiments.reliability.store import reference_of
from experiments.reliability.trial import Trial, attempt, figures, slowdowns, trustworthy
from mdfem import Budget

METHODS = ("adaptive_mdfem", "adaptive_single_level", "multilevel")
_GROUPS = GROUPS | {
    "statistics": beyond_mean.KINDS,
    "dear": [f"statistics_{kind}" for kind in dear.KINDS],
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m experiments.reliability", description=__doc__)
    add = parser.add_argument
    add("--method", nargs="+", choices=METHODS, default=METHODS[:1])
    add("--kind", nargs="+", choices=[*KINDS, *_GROUPS], help="default: all")
    add("--case", nargs="+", metavar="NAME", help="such as wavelet-7 or 'finite-1*'")
    add("--first", type=int, metavar="N", help="only the first N problems of each kind")
    add("--seed", type=int, default=0, help="of the family and of the runs; default 0")
    add("--seconds", type=float, default=60, help="the budget of each run; default 60")
    add("--solves", type=float, default=1e8, help="a budget that does not depend on the machine")
    add("--jobs", type=int, help="problems at a time; default: one for each core")
    add("--order", type=int, help="of the elements; default: the method's choice")
    add("--cubature", default="auto")
    add("--verbose", action="store_true", help="print every run")
    add("--json", type=Path, metavar="FILE", help="save every run")
    add("--check", action="store_true", help="exit with 1 unless the figures meet the standard")
    add("--show", action="store_true", help="print the problems and references; run nothing")
    add("--references", action="store_true", help="compute the references anew; run nothing")
    return parser


def _chosen(name: str, options: argparse.Namespace) -> bool:
    kind, _, number = name.rpartition("-")
    return (
        (not options.kind or any(kind in _GROUPS.get(k, [k]) for k in options.kind))
        and (not options.case or any(fnmatchcase(name, pattern) for pattern in options.case))
        and (options.first is None or int(number) < options.first)
    )


def _trials(options: argparse.Namespace, name: str) -> list[Trial]:
    drawn = case(name, options.seed)
    with threadpool_limits(1):
        reference = reference_of(drawn, options.seed, anew=options.references)
    if options.show or options.references:
        print(name, reference, *[drawn.problem] * options.show, flush=True)
        return []
    settings = {key: getattr(options, key) for key in ("order", "cubature", "seed")}
    budget = Budget(seconds=options.seconds, solves=int(options.solves))
    return [attempt(drawn, reference, m, budget=budget, **settings) for m in options.method]


def _table(method: str, trials: Sequence[Trial]) -> str:
    totals = {f"all {group}": kinds for group, kinds in GROUPS.items()}
    sets = {k: [k] for k in KINDS} | totals | {"all smooth": KINDS.keys() - ROUGH, "all": KINDS}
    groups = {label: [t for t in trials if t.kind in kinds] for label, kinds in sets.items()}
    rows = {label: figures(group) for label, group in groups.items() if group}
    lines = [f"\n{method:22}" + "  ".join(rows["all"])]
    for label, row in rows.items():
        cells = (f"{v:{len(key)}.{'0f' if v >= 1000 else '4g'}}" for key, v in row.items())
        lines.append(f"{label:22}" + "  ".join(cells))
    return "\n".join(lines)


def _race(ratios: dict[str, float]) -> str:
    slow = [f"{name} ({ratio:.1f}×)" for name, ratio in ratios.items() if ratio > 2]
    return (
        f"\nOn {len(ratios)} problems the best of the other methods takes over a second. The first "
        f"takes a median of {median(ratios.values()):.2g} times as long, and at most twice as long "
        f"on {1 - len(slow) / len(ratios):.1%}. Slower: {', '.join(slow) or 'none'}."
    )


def _statistics(options: argparse.Namespace, names: list[str], method: str) -> bool:
    budget, trials = Budget(seconds=options.seconds, solves=int(options.solves)), []
    one = partial(beyond_mean.attempt, method=method, seed=options.seed, budget=budget)
    with ProcessPoolExecutor(options.jobs) as pool:
        for trial in pool.map(one, names):
            trials.append(trial)
            if options.verbose or trial.failed:
                print(trial, flush=True)
    print(beyond_mean.table(method, trials))
    return beyond_mean.trustworthy(trials)


def _means(options: argparse.Namespace, names: list[str]) -> bool:
    trials: list[Trial] = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for trial in chain.from_iterable(pool.map(partial(_trials, options), names)):
            trials.append(trial)
            if options.verbose or trial.failed:
                print(*[trial.method] * (len(options.method) > 1), trial, flush=True)
    if options.json:
        options.json.write_text(json.dumps([asdict(trial) for trial in trials], indent=1))
    if not trials:
        return True
    first, *_ = by_method = [[t for t in trials if t.method == m] for m in options.method]
    for method, own in zip(options.method, by_method, strict=True):
        print(_table(method, own))
    if ratios := slowdowns(first, [t for t in trials if t.method != options.method[0]]):
        print(_race(ratios))
    return all(trustworthy(figures(own)) for own in by_method)


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    names = [name for name in NAMES if _chosen(name, options)]
    further = [name for name in beyond_mean.NAMES if _chosen(name, options)]
    if not (names or further):
        parser.error("no problem fits --kind, --case and --first together")
    met = _means(options, names)
    if further and not (options.show or options.references):
        for method in options.method:
            met &= _statistics(options, further, method)
    return int(options.check and not met)


if __name__ == "__main__":
    sys.exit(main())
