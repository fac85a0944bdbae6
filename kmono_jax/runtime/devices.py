"""The device that this process plans for, and what happens when a plan does not fit its memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache
from typing import TypeVar

import jax

from kmono_jax.kernels.support.device import ACCELERATOR, CPU, Device

Result = TypeVar("Result")

_MOST_HALVINGS = 22  # by then every batch is one item

_pretended: list[Device] = []
_halvings: ContextVar[int] = ContextVar("kmono_jax_halvings", default=0)


def current() -> Device:
    """The plan for this process's device. Inside `MemoryRetries.run` it has that call's halvings."""
    device = _pretended[-1] if _pretended else _detected()
    return replace(device, halvings=halvings) if (halvings := _halvings.get()) else device


@contextmanager
def using(device: Device) -> Iterator[None]:
    """Plan for `device` in all threads, wherever the work really runs. It is for tests and for the GPU check."""
    _pretended.append(device)
    try:
        yield
    finally:
        _pretended.pop()


class MemoryRetries:
    """Runs the pieces of one call, and halves its batches each time that the device runs out of memory.

    Make one for each call. Its threads may share it, so that each piece starts from the size that last fitted.
    """

    def __init__(self) -> None:
        self._halvings = current().halvings

    def run(self, work: Callable[[Device], Result]) -> Result:
        """`work(device)`, tried until it fits. It must wait for its results, as errors come with them."""
        while True:
            tried = self._halvings
            token = _halvings.set(tried)
            try:
                return work(current())
            except jax.errors.JaxRuntimeError as error:
                if not out_of_memory(error):
                    raise
                if tried >= _MOST_HALVINGS:
                    raise MemoryError("One data set does not fit in the device's memory; set a window.") from error
                self._halvings = max(self._halvings, tried + 1)
            finally:
                _halvings.reset(token)


def out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


@cache
def _detected() -> Device:
    if jax.default_backend() == "cpu":
        return CPU
    limits = [(device.memory_stats() or {}).get("bytes_limit", ACCELERATOR.memory) for device in jax.local_devices()]
    return Device(True, min(limits))
