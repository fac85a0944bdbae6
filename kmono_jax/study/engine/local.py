"""Blocks on this machine's devices."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import jax

from kmono_jax.runtime.devices import current
from kmono_jax.study.engine.executors import Block
from kmono_jax.study.engine.specification import THREAD, Setting, Specification, Tally

_QUEUED_A_THREAD = 3


@contextmanager
def this_machine(specification: Specification, block_size: int | None) -> Iterator["_Local"]:
    """The executor with a thread for each core, or two for an accelerator."""
    local = _Local(specification, block_size)
    try:
        yield local
    except BaseException:
        local.close(wait=False)  # a call on a device cannot be stopped, and may take minutes
        raise
    local.close(wait=True)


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
        return _QUEUED_A_THREAD * self._threads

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
