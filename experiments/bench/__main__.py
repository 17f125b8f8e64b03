"""Run the benchmarks, and print their figures as a Markdown table. Use an idle machine."""

import argparse
import os
import platform
from importlib import import_module

from mdfem.parallel.workers import one_blas_thread

GROUPS = ("solves", "answers", "rough", "workers", "scaling", "meshes", "startup")


def main():
    parser = argparse.ArgumentParser("python -m experiments.bench", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}")
    groups = parser.parse_args().groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"{unknown.pop()}: choose from {', '.join(GROUPS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Benchmark | Measured | Target | Detail |\n|---|---|---|---|")
    for group in groups:
        module = import_module(f"experiments.bench.{group}")
        with one_blas_thread():
            for row in module.rows():
                target = row.target + " (missed)" * (row.met is not None and not row.met)
                print(f"| {row.what} | {row.figure} | {target} | {row.detail} |", flush=True)


if __name__ == "__main__":
    main()
