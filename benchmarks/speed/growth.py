"""The time and the memory for an item may not grow at ten times the batch: `make bench-growth`."""

import ctypes
import gc
from pathlib import Path

from benchmarks.harness import peak_megabytes
from benchmarks.speed.paths import PATHS
from benchmarks.speed.report import rounded
from benchmarks.speed.timing import Call, Task, judged_cpu_ratio, worker

TIMES = 10
MOST_GROWTH = 1.25  # what lies below this may be noise
LEAST_MEGABYTES = 2  # a call that seems to need less is taken to need this, as memory is measured no better
HEADER = ["path", "items", "CPU µs each at ten times", "over that at once", "MB", "MB at ten times", ""]


def checked(name: str) -> tuple[list[str], bool]:
    """A row of the table, and whether the path passes."""
    path = PATHS[name]
    with worker(cpu_only=True) as process:
        small, large = Task(process, path.job, path.count), Task(process, path.job, TIMES * path.count)
        small.run()
        small_megabytes = small.apply(_megabytes)
        large.run()
        large_megabytes = large.apply(_megabytes)
        time_growth, seconds_each = judged_cpu_ratio(large, small, 1, MOST_GROWTH)

    growths = {"TIME": time_growth, "MEMORY": large_megabytes / TIMES / max(small_megabytes, LEAST_MEGABYTES)}
    faults = [f"{what} GROWS" for what, growth in growths.items() if growth > MOST_GROWTH]
    time = rounded(seconds_each * 1e6), f"{time_growth:.2f}"
    memory = f"{small_megabytes:,.0f}", f"{large_megabytes:,.0f}"
    return [name, f"{path.count:,}", *time, *memory, ", ".join(faults) or "passes"], not faults


def _megabytes(call: Call) -> float:
    """The most that a compiled call adds to the process. The process's own peak is mostly that of compiling."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # or the call would reuse freed memory unseen
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from the present size
    before = peak_megabytes()
    call()
    return peak_megabytes() - before
