"""Each XLA workaround against the plain code that it replaces: `python -m benchmarks.workarounds [NAME ...]`.

One that saves under 10% of both the running and the compiling time should go.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import kmono_jax as km
from benchmarks.harness import machine, print_table
from kmono_jax.kernels.support import xla

MODEL, SIZE = "spline2:h=4", 5000
ROUNDS = 7


def _rows(count: int) -> np.ndarray:
    return np.random.default_rng(0).multinomial(SIZE, km.model(MODEL), count)


def _study(method: str, replicates: int) -> Callable[[], Any]:
    options = {"sizes": SIZE, "ks": range(1, 7), "methods": method, "replicates": replicates, "progress": False}
    return lambda: km.power_study(MODEL, **options).rejection_rate


@jax.jit
def _lower_ends(rows: jax.Array) -> jax.Array:
    """By the kernel, since `km.bootstrap` sorts in NumPy on a CPU."""
    return lax.map(lambda row: km.kernels.bootstrap_interval(jax.random.key(0), row, jnp.max).lower, rows)


JOBS: dict[str, Callable[[], Any]] = {
    "P2 study": _study("p2", 200_000),
    "cone study": _study("cone", 5000),
    "fits": lambda: km.fit_monotone(_rows(10_000), 4).head(16),
    "one fit": lambda: km.fit_monotone(_rows(1)[0], 4).head(16),
    "resampling": lambda: km.resample(_rows(128), jnp.max),
    "bootstrap": lambda: np.asarray(_lower_ends(_rows(16))),
}


# name: the job that it serves, and what stands in for it
PLAIN: dict[str, tuple[str, dict[str, Any]]] = {
    **{
        name: (
            "resampling" if name in ("xla_cpu_prefer_vector_width", "xla_disable_hlo_passes") else "fits",
            {"CPU_SETTINGS": {key: value for key, value in xla.CPU_SETTINGS.items() if key != name}},
        )
        for name in xla.CPU_SETTINGS
    },
    "QUICK_SETTINGS": ("one fit", {"QUICK_SETTINGS": {}}),
    "off_power_of_two": ("P2 study", {"off_power_of_two": lambda size: size}),
    "stored": ("P2 study", {"stored": lambda values: values}),
    "apart": ("cone study", {"apart": xla.stored}),
    "in_any_lane": ("resampling", {"in_any_lane": lambda flag: flag}),
    "only_if_needed": ("resampling", {"only_if_needed": lambda needed, work, stand_in: work()}),
    "repeat_while_needed": (
        "resampling",
        {"repeat_while_needed": lambda turns, step, state, needed: lax.fori_loop(0, turns, step, state)},
    ),
    "total, largest": ("fits", {"SHORT_AXIS": 0}),
    "unfused": ("fits", {"unfused": lambda values: values}),
    "sorted_floats": ("bootstrap", {"sorted_floats": jnp.sort}),
}


def take_out(name: str) -> None:
    """The kernels are imported only after this."""
    vars(xla).update(PLAIN[name][1])


def measure(job: str) -> tuple[float, np.ndarray]:
    start = time.process_time()
    result = JOBS[job]()
    return time.process_time() - start, result


def row(name: str) -> list[str]:
    """Two processes, with and without the workaround, take turns, since a machine's speed drifts."""
    job, context = PLAIN[name][0], multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as usual, ProcessPoolExecutor(1, context, take_out, (name,)) as plain:
        first = [future.result() for future in [pool.submit(measure, job) for pool in (usual, plain)]]
        warm = np.array([[pool.submit(measure, job).result()[0] for pool in (usual, plain)] for _ in range(ROUNDS)])
    compiling = np.array([seconds for seconds, _ in first]) - np.median(warm, axis=0)
    ratios = np.median(warm[:, 1] / warm[:, 0]), compiling[1] / compiling[0]
    return [f"`{name}`", job, *(f"{ratio:.2f}" for ratio in ratios), f"{abs(first[0][1] - first[1][1]).max():.0e}"]


def main(names: list[str]) -> None:
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    print(machine(), end="\n\n")
    header = ["without", "job", "running", "compiling", "largest change"]
    print_table(header, map(row, names or PLAIN))


if __name__ == "__main__":
    main(sys.argv[1:])
