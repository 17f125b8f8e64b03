"""Ask for statistics of the seeded problems, and print each failure and the figures."""

import argparse
import sys
from fnmatch import fnmatchcase

from threadpoolctl import threadpool_limits

from experiments.reliability.statistics.trial import NAMES, attempt, figures, trustworthy
from mdfem import Budget
from mdfem.api import ADAPTIVE_METHODS


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(f"python -m {__package__}", description=__doc__)
    add = parser.add_argument
    add("--method", choices=ADAPTIVE_METHODS, default="adaptive_mdfem")
    add("--case", nargs="+", metavar="NAME", default=["*"], help="such as payoff-3 or 'rod*'")
    add("--seed", type=int, default=0, help="of the family and of the runs; default 0")
    add("--seconds", type=float, default=60, help="the budget of each run; default 60")
    add("--verbose", action="store_true", help="print every run")
    add("--check", action="store_true", help="exit with 1 unless the figures meet the standard")
    options, trials = parser.parse_args(arguments), []
    names = [name for name in NAMES if any(fnmatchcase(name, own) for own in options.case)]
    if not names:
        parser.error("no problem fits --case")
    budget = Budget(seconds=options.seconds)
    for name in names:
        with threadpool_limits(1):
            trial = attempt(name, options.method, options.seed, budget=budget)
        trials.append(trial)
        if options.verbose or trial.failed:
            print(trial, flush=True)
    statistics = sorted({reading.statistic for trial in trials for reading in trial.readings})
    rows = {name: figures(trials, name) for name in statistics} | {"all": figures(trials)}
    print(f"\n{options.method:22}" + "  ".join(rows["all"]))
    for name, row in rows.items():
        print(f"{name:22}" + "  ".join(f"{value:{len(key)}.3g}" for key, value in row.items()))
    return int(options.check and not trustworthy(rows["all"]))


if __name__ == "__main__":
    sys.exit(main())
