"""Run methods on the seeded family, and print each failure and the figures by kind."""

import argparse
import json
import sys
from dataclasses import asdict
from fnmatch import fnmatchcase
from pathlib import Path

from threadpoolctl import threadpool_limits

from experiments.reliability.family import GROUPS, KINDS, NAMES, case
from experiments.reliability.store import reference_of
from experiments.reliability.trial import Trial, attempt, figures, trustworthy
from mdfem import Budget

METHODS = ("adaptive_mdfem", "adaptive_single_level", "multilevel")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m experiments.reliability", description=__doc__)
    add = parser.add_argument
    add("--method", nargs="+", choices=METHODS, default=METHODS[:1])
    add("--kind", nargs="+", choices=[*KINDS, *GROUPS], help="default: all")
    add("--case", nargs="+", metavar="NAME", help="such as wavelet-7 or 'finite-1*'")
    add("--first", type=int, metavar="N", help="only the first N problems of each kind")
    add("--seed", type=int, default=0, help="of the family and of the runs; default 0")
    add("--seconds", type=float, default=60, help="the budget of each run; default 60")
    add("--solves", type=float, default=1e8, help="a budget that does not depend on the machine")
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
        (not options.kind or any(kind in GROUPS.get(k, [k]) for k in options.kind))
        and (not options.case or any(fnmatchcase(name, pattern) for pattern in options.case))
        and (options.first is None or int(number) < options.first)
    )


def _table(method: str, trials: list[Trial]) -> str:
    groups = {kind: [t for t in trials if t.name.rpartition("-")[0] == kind] for kind in KINDS}
    rows = {kind: figures(group) for kind, group in (groups | {"all": trials}).items() if group}
    lines = [f"\n{method:22}" + "  ".join(rows["all"])]
    for kind, row in rows.items():
        cells = (f"{v:{len(key)}.{'0f' if v >= 1000 else '3g'}}" for key, v in row.items())
        lines.append(f"{kind:22}" + "  ".join(cells))
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    names = [name for name in NAMES if _chosen(name, options)]
    if not names:
        parser.error("no problem fits --kind, --case and --first together")
    trials: dict[str, list[Trial]] = {method: [] for method in options.method}
    settings = {key: getattr(options, key) for key in ("order", "cubature", "seed")}
    settings["budget"] = Budget(seconds=options.seconds, solves=int(options.solves))
    for name in names:
        drawn = case(name, options.seed)
        with threadpool_limits(1):
            reference = reference_of(drawn, options.seed, anew=options.references)
        if options.show or options.references:
            print(name, reference, *[drawn.problem] * options.show, flush=True)
            continue
        for method, done in trials.items():
            done.append(attempt(drawn, reference, method, **settings))
            if options.verbose or done[-1].failed:
                print(*[method] * (len(trials) > 1), done[-1], flush=True)
    if options.show or options.references:
        return 0
    for method, done in trials.items():
        print(_table(method, done))
    if options.json:
        rows = [asdict(trial) for done in trials.values() for trial in done]
        options.json.write_text(json.dumps(rows, indent=1))
    return int(options.check and not all(trustworthy(figures(done)) for done in trials.values()))


if __name__ == "__main__":
    sys.exit(main())
