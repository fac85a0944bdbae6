"""The time that `kmono reproduce` takes, and how its values agree: python -m benchmarks.paper [whole|rates|agreement]

Each run is a new process with no compilation cache, so compiling is included.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from collections import Counter

from benchmarks.harness import machine, print_table, seconds

# name: the tables, the runs a cell, and the target in seconds
RUNS = {"whole": ("all", 500, 120), "agreement": ("rates", 20_000, None), "rates": ("rates", 100_000, 300)}


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(tables, replicates, target):
    before = children_cpu()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "kmono_jax", "reproduce", tables, "--replicates", str(replicates)]
        command += ["--json", "--figures", folder]
        settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        wall, printed = seconds(lambda: subprocess.run(command, env=settings, check=True, capture_output=True).stdout)
    cells = json.loads(printed)
    verdicts = Counter(cell["verdict"] for cell in cells)
    least = min(cell["pvalue"] for cell in cells if cell["verdict"] == "agrees" and cell["pvalue"] is not None)
    times = f"{wall:.0f}", f"{children_cpu() - before:.0f}", target or "-"
    counts = (verdicts[verdict] for verdict in ("agrees", "slip", "explained", "differs"))
    return tables, f"{replicates:,}", *times, len(cells), *counts, f"{least:.2g}"


def main():
    print(machine(), end="\n\n")
    header = ["tables", "runs a cell", "seconds", "CPU seconds", "target", "values", "agree", "slips", "explained"]
    rows = (measure(*RUNS[name]) for name in sys.argv[1:] or RUNS)
    print_table([*header, "unexplained", "least p among those that agree"], rows)


if __name__ == "__main__":
    main()
