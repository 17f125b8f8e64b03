"""Run the benchmarks, and print their figures as Markdown tables. Use an idle machine."""

import argparse
import os
import tempfile
import time
from importlib import import_module

from experiments.bench import page
from experiments.bench.measure import ROOT, SkippedError
from mdfem.parallel.workers import one_blas_thread

GROUPS = (
    "portfolio",
    "solves",
    "answers",
    "rough",
    "budgets",
    "hard",
    "loads",
    "statistics",
    "model",
    "dear",
    "workers",
    "scaling",
    "meshes",
    "startup",
)
PAGE = ROOT / "docs/performance.md"


def main(arguments=None):
    parser = argparse.ArgumentParser("python -m experiments.bench", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}")
    parser.add_argument("--publish", action="store_true", help=f"rewrite the tables of {PAGE.name}")
    options = parser.parse_args(arguments)
    if unknown := set(options.groups) - {*GROUPS, "quick"}:
        parser.error(f"{unknown.pop()}: choose from quick, {', '.join(GROUPS)}")
    for group in options.groups or GROUPS:
        print(f"## {group}\n", flush=True)
        try:
            lines = measured(group)
        except SkippedError as reason:
            print(f"Skipped: {reason}\n")
            continue
        if options.publish and group in GROUPS:
            page.publish(PAGE, group, lines)


def measured(group):
    """The lines of a group's tables, which are printed as they come."""
    lines, start = [], time.perf_counter()
    with one_blas_thread():
        for line in page.tables(import_module(f"experiments.bench.{group}").rows()):
            print(line, flush=True)
            lines.append(line)
    footer = f"Measured in {time.perf_counter() - start:.0f} s on {page.machine()}."
    print(f"\n{footer}\n")
    return [*lines, "", footer]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MDFEM_CACHE_DIR"] = folder  # No rule is left from an earlier run.
        main()
