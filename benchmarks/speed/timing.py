"""Timing jobs in processes of their own.

The process that leads a benchmark never starts JAX, so it claims no card. This file imports neither JAX nor the
package, since a worker must first choose its device and its copy of the package.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

CHECKOUT = Path(__file__).resolve().parents[2]
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

Call = Callable[[], Any]
Job = Callable[[int], Call]  # it prepares the input for so many items, and returns the call that is timed


class Run(NamedTuple):
    """One call on `count` items, in seconds. The CPU time is that of all threads."""

    wall: float
    cpu: float
    count: int
    result: Any


@contextmanager
def worker(*, cpu_only: bool, package: Path = CHECKOUT) -> Iterator[Executor]:
    """A new process, which imports `kmono_jax` from that folder. It has left its device once the block ends."""
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"), PYTHONWARNINGS="ignore", JAX_ENABLE_COMPILATION_CACHE="false")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start, (cpu_only, package)) as process:
        yield process


def _start(cpu_only: bool, package: Path) -> None:
    if cpu_only:
        os.environ["JAX_PLATFORMS"] = "cpu"
    sys.path.insert(0, str(package))
    import kmono_jax

    if Path(kmono_jax.__file__).parents[1] != package:
        raise ImportError(f"There is no kmono_jax in {package}; `make bench-release` installs the release.")


class Task:
    """A job whose input lies ready in a worker."""

    def __init__(self, process: Executor, job: Job, count: int) -> None:
        self.count = count
        self._process = process
        self._place = process.submit(_prepare, job, count).result()

    def run(self) -> Run:
        wall, cpu, result = self.apply(_time)
        return Run(wall, cpu, self.count, result)

    def apply(self, measure: Callable[[Call], Any]) -> Any:
        """`measure(call)`, in the worker."""
        return self._process.submit(_apply, measure, self._place).result()


_calls: list[Call] = []  # in a worker, those of its tasks


def _prepare(job: Job, count: int) -> int:
    import jax

    jax.devices()  # starting a card is no part of a first call
    _calls.append(job(count))
    return len(_calls) - 1


def _apply(measure: Callable[[Call], Any], place: int) -> Any:
    return measure(_calls[place])


def _time(call: Call) -> tuple[float, float, Any]:
    import jax

    wall, cpu = time.perf_counter(), time.process_time()
    result = jax.block_until_ready(call())
    # A JAX array would start JAX in the process that received it.
    return time.perf_counter() - wall, time.process_time() - cpu, jax.device_get(result)


def in_turns(tasks: Sequence[Task], rounds: int) -> list[list[Run]]:
    """The runs of each task. They take turns, so that a drift in the machine's speed touches all alike."""
    turns = [[task.run() for task in tasks] for _ in range(rounds)]
    return [list(runs) for runs in zip(*turns, strict=True)]


def time_ratio(runs: Sequence[Run], others: Sequence[Run], clock: str) -> float:
    """The time for an item in `runs` over that in `others`, by the clock "wall" or "cpu": the median of the rounds."""
    pairs = zip(runs, others, strict=True)
    return median(getattr(run, clock) / run.count / (getattr(other, clock) / other.count) for run, other in pairs)


def judged_cpu_ratio(task: Task, other: Task, rounds: int, limit: float) -> tuple[float, float]:
    """The CPU time for an item of `task`: over that of `other`, and in seconds.

    A ratio that seems to be above the limit gets three times the rounds.
    """
    runs, others = in_turns([task, other], rounds)
    if time_ratio(runs, others, "cpu") > limit:
        more, more_others = in_turns([task, other], 2 * rounds)
        runs, others = runs + more, others + more_others
    return time_ratio(runs, others, "cpu"), median(run.cpu for run in runs) / task.count
