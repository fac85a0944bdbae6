"""No warm path may take 15% more CPU time than in the last release, and some must take less: `make bench-release`."""

from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.speed.paths import PATHS
from benchmarks.speed.report import rounded
from benchmarks.speed.timing import Run, Task, judged_cpu_ratio, worker

MOST_SLOWDOWN = 1.15
# Gains over b16c2e2 that must be kept. Empty this when the Makefile's RELEASE moves on.
TARGETS = dict.fromkeys(["cone study", "combined study", "degree study"], 0.5)
ROUNDS = 5
HEADER = ["path", "CPU µs each", "over the release's", "limit", "first call, over the release's", "largest change", ""]


def checked(name: str, release: Path) -> tuple[list[str], bool]:
    """A row of the table, and whether the path passes."""
    limit = TARGETS.get(name, MOST_SLOWDOWN)

    def warmed(process: Executor) -> tuple[Task, Run]:
        task = Task(process, PATHS[name].job, PATHS[name].count)
        return task, task.run()

    with worker(cpu_only=True) as ours, worker(cpu_only=True, package=release) as theirs:
        with ThreadPoolExecutor() as threads:  # both compile at once, which halves the wait
            (task, first), (old_task, old_first) = threads.map(warmed, [ours, theirs])
        ratio, seconds_each = judged_cpu_ratio(task, old_task, ROUNDS, limit)

    passes = ratio <= limit
    warm = rounded(seconds_each * 1e6), f"{ratio:.2f}", f"{limit:.2f}"
    shown_only = f"{first.cpu / old_first.cpu:.2f}", f"{_largest_change(first, old_first):.0e}"
    return [name, *warm, *shown_only, "passes" if passes else "TOO SLOW"], passes


def _largest_change(ours: Run, release: Run) -> float:
    """Both use the same seeds, so they should differ by rounding alone."""
    pairs = zip(ours.result, release.result, strict=True)
    return np.max([np.max(abs(np.subtract(mine, theirs, dtype=float))) for mine, theirs in pairs])
