"""Where blocks run: on this machine's devices, or on a Dask cluster."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import jax

from kmono_jax.runtime.devices import current
from kmono_jax.study.engine.specification import THREAD, Setting, Specification, Tally

QUEUED_A_THREAD = 3


class StudyStopped(ValueError):
    """A study's cluster failed it. `result` holds the work that was finished, as does the checkpoint, if any."""

    result: Any = None


@dataclass(eq=False)
class Block:
    """Replicates `start` to `stop` of one setting, under way."""

    setting: Setting
    start: int
    stop: int
    future: Any = None


class Executor(Protocol):
    def capacity(self) -> int:
        """The blocks that keep it busy; 0 while it has no workers."""

    def submit(self, setting: Setting, start: int, limit: int) -> Block:
        """Start a block of the size that suits the device which gets it, and that ends at `limit` or before."""

    def wait(self, block: Block, seconds: float) -> Tally | None:
        """The block's sums, if they come in that time."""

    def cancel(self, block: Block) -> None: ...


@contextmanager
def executor_for(client: Any, specification: Specification, block_size: int | None) -> Iterator[Executor]:
    """`client` is None for this machine, a Dask client, or a Dask scheduler's address."""
    if client is None:
        local = _Local(specification, block_size)
        try:
            yield local
        except BaseException:
            local.close(wait=False)  # a call on a device cannot be stopped, and may take minutes
            raise
        local.close(wait=True)
    elif isinstance(client, str) or (hasattr(client, "submit") and hasattr(client, "nthreads")):
        from kmono_jax.study.engine.cluster import cluster_for

        with cluster_for(client, specification, block_size) as cluster:
            yield cluster
    else:
        raise ValueError(f"client must be a distributed.Client or a scheduler's address; got {client!r}.")


class _Local:
    def __init__(self, specification: Specification, block_size: int | None) -> None:
        device = current()
        self._threads = device.threads if device.accelerator else max(device.threads // jax.local_device_count(), 1)
        self._specification, self._closed = specification, threading.Event()
        # A small study is still shared among the cores.
        cores_each = 1 if device.accelerator else max(self._threads // len(specification.settings), 1)
        share = -(-specification.most_replicates // cores_each)
        self._size = cache(lambda setting: block_size or min(specification.fitted_block_size(setting), share))
        self._pool = ThreadPoolExecutor(self._threads, "kmono-study", setattr, (THREAD, "closed", self._closed))

    def capacity(self) -> int:
        return QUEUED_A_THREAD * self._threads

    def submit(self, setting: Setting, start: int, limit: int) -> Block:
        stop = min(start + self._size(setting), limit)
        return Block(setting, start, stop, self._pool.submit(self._specification.block, setting, start, stop))

    def wait(self, block: Block, seconds: float) -> Tally | None:
        try:
            block.future.exception(seconds)
        except TimeoutError:
            return None
        return block.future.result()

    def cancel(self, block: Block) -> None:
        block.future.cancel()

    def close(self, *, wait: bool) -> None:
        self._closed.set()
        self._pool.shutdown(wait, cancel_futures=True)
