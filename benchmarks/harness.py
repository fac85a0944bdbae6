"""What every benchmark shares: timing, the machine's description and Markdown tables.

JAX is imported only where it is used, so that a command which needs none is measured without it.
"""

import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Timing(NamedTuple):
    first: float
    warm: float
    result: Any

    @property
    def compiling(self) -> float:
        return max(self.first - self.warm, 0.0)


def seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    """The wall time of one call, blocked on its result."""
    import jax

    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - start, result


def timed(call: Callable[[], Any], repeats: int = 3) -> Timing:
    """The first call, which compiles, and the best of `repeats` more."""
    first, result = seconds(call)
    return Timing(first, min(seconds(call)[0] for _ in range(repeats)), result)


def peak_megabytes() -> float:
    """The largest resident memory of this process so far."""
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource  # which Windows lacks

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def machine() -> str:
    """The cards that JAX uses, the processor, the cores that this process may use, and the versions."""
    import jax

    devices = jax.local_devices()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    hardware = f"{_processor()}, {cores} {'core' if cores == 1 else 'cores'}"
    if devices[0].platform != "cpu":
        hardware = f"{len(devices)} x {devices[0].device_kind}, with {hardware}"
    elif len(devices) > 1:
        hardware += f" as {len(devices)} devices"
    return f"{hardware}; JAX {jax.__version__}; Python {platform.python_version()}"


def _processor() -> str:
    name = platform.processor()
    if sys.platform == "linux":
        found = re.search(r"^model name\s*:(.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
        name = found[1] if found else name
    elif sys.platform == "darwin":
        name = subprocess.run(
            ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"], capture_output=True, text=True
        ).stdout
    return name.strip() or platform.machine()


def table_lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    yield "| " + " | ".join(header) + " |"
    yield "|" + "---|" * len(header)
    for row in rows:
        yield "| " + " | ".join(map(str, row)) + " |"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows are printed as they come, so that a long run shows progress."""
    for line in table_lines(header, rows):
        print(line, flush=True)
    print()
