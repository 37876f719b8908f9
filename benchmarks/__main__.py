"""Measure the tables of the docs again, one at a time, and rewrite them.

With no argument, every table is measured. An argument is a module (accuracy), a table
(accuracy.real), "errors" for the tables that measure no time, or "times" for the others.
"""

import argparse
import os
import resource
import subprocess
import sys
import time

from benchmarks.report import DOCS, tables

MOST_BYTES = 16 * 2**30
# Errors are measured in a process for each core, and times in one. MC_CORES tells R which.
FOR_ERRORS = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MC_CORES": str(os.cpu_count())}
FOR_TIMES = {"MC_CORES": "1"}


def names_for(table, is_timed):
    return {table, table.split(".")[0], "times" if is_timed else "errors"}


def measure(table, is_timed):
    """Each table has a process of its own, so that none inherits another's memory or caches."""
    code = f"from benchmarks.report import publish; publish({table!r})"
    environment = os.environ | (FOR_TIMES if is_timed else FOR_ERRORS)
    start = time.perf_counter()
    status = subprocess.call([sys.executable, "-c", code], cwd=DOCS.parent, env=environment)
    print(f"\n{table} took {time.perf_counter() - start:.0f} s", flush=True)
    return status == 0


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*")
    asked = set(parser.parse_args().names)
    known = set().union(*(names_for(*table) for table in tables()))
    if asked - known:
        parser.error(f"choose from {', '.join(sorted(known))}")
    chosen = [table for table in tables() if not asked or asked & names_for(*table)]
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    failed = [table for table, is_timed in chosen if not measure(table, is_timed)]
    if failed:
        sys.exit(f"These tables failed, and keep their old figures: {', '.join(failed)}")


if __name__ == "__main__":
    main()
