"""The one way to run a program over more rows than a device takes at once."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from kmono_jax.kernels.support.device import Device
from kmono_jax.runtime.devices import MemoryRetries, current
from kmono_jax.runtime.precision import DType, computing_in

Result = TypeVar("Result")


def in_chunks(
    kernel: Callable[..., Result], *rows: NDArray[Any], most: int, least: int = 1, dtype: DType = "float64"
) -> Result:
    """Apply a batched program to arrays that share a first axis, and gather its results as NumPy arrays.

    The calls share the cores. If the device runs out of memory, they are halved for the rest of this call.

    Args:
        kernel: takes a chunk of each array, and returns a pytree with one row for each row.
        rows: the arrays. The last chunk is filled up with copies of the last row.
        most: the most rows in a call.
        least: the fewest. Calls take this times a power of 8, or `most`, because each size is another program.
        dtype: the precision in which the program runs.
    """
    count, halvings_before = len(rows[0]), current().halvings
    planned = _chunk_size(count, max(most, 1), least)

    def run_all(device: Device) -> Result:
        size = max(planned >> (device.halvings - halvings_before), 1)
        results = _Gathered(count)

        def run(start: int) -> None:
            with computing_in(dtype):
                results.put(start, jax.device_get(kernel(*(_chunk(row, start, size) for row in rows))))

        _in_threads(run, range(0, count, size), device.threads)
        return results.whole

    return MemoryRetries().run(run_all)


def _chunk_size(count: int, most: int, least: int) -> int:
    size = min(least, most)
    while size < count and size * 8 <= most:
        size *= 8
    return most if count >= 8 * most else size


def _chunk(values: NDArray[Any], start: int, size: int) -> NDArray[Any]:
    if start + size <= len(values):
        return values[start : start + size]
    return values[np.minimum(np.arange(start, start + size), len(values) - 1)]


class _Gathered:
    """The results of all rows, filled in by several threads. The first chunk to arrive gives their shapes."""

    def __init__(self, count: int) -> None:
        self.whole: Any = None
        self._count = count
        self._allocating = threading.Lock()

    def put(self, start: int, chunk: Any) -> None:
        with self._allocating:
            if self.whole is None:
                self.whole = jax.tree.map(lambda leaf: np.empty((self._count, *leaf.shape[1:]), leaf.dtype), chunk)
        for whole, part in zip(jax.tree.leaves(self.whole), jax.tree.leaves(chunk), strict=True):
            whole[start : start + len(part)] = part[: self._count - start]


def _in_threads(work: Callable[[int], None], items: Sequence[int], threads: int) -> None:
    if len(items) == 1:
        work(items[0])
        return
    pool, wait = ThreadPoolExecutor(threads), True
    try:
        # Each piece runs in a copy of our context, which holds this call's halvings.
        for future in [pool.submit(copy_context().run, work, item) for item in items]:
            future.result()
    except KeyboardInterrupt:
        wait = False  # a call on a device cannot be stopped; those under way end by themselves
        raise
    finally:
        pool.shutdown(wait, cancel_futures=True)
