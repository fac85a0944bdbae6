"""The one description of the device, from which every batch size follows."""

import os
from dataclasses import dataclass

import jax

from kmono_jax.kernels.operators import UNLIMITED

CACHED_ELEMENTS = 2**15  # with their temporaries, these stay in a CPU core's cache
_MOST_AT_ONCE = 2**22  # fills the largest card many times over


@dataclass(frozen=True)
class Device:
    """A CPU core wants batches that fit its cache, and an accelerator the largest that fit its memory.

    Attributes:
        accelerator: whether to plan for one. The plan also runs on a CPU, and gives the same results.
        memory: the bytes that JAX may use on it.
        halvings: how often the present call has run out of memory. Each time halves every batch.
    """

    accelerator: bool
    memory: int
    halvings: int = 0

    @property
    def budget(self) -> int:
        """The bytes for one program. Two run at once, and the allocator needs slack."""
        return self.memory // 3

    def batch(self, held: int, *, streamed: int | None = None, itemsize: int = 8) -> int:
        """How many items to work on at once.

        Args:
            held: the numbers that one item keeps alive, temporaries included.
            streamed: the array elements of one item that each operation passes over. If given, a CPU's batch is cut
                to stay in its cache.
            itemsize: the bytes in a number.
        """
        most = min(self.budget // (held * itemsize), _MOST_AT_ONCE)
        most = 1 << max(most.bit_length() - 1, 0)  # few distinct shapes, and so few programs
        if streamed and not self.accelerator:
            most = min(most, CACHED_ELEMENTS // streamed)
        return max(most >> self.halvings, 1)

    def stage_sizes(self, itemsize: int) -> dict[str, int]:
        """The options of `decide` that size its chunks. They get half the budget; the data sets have the rest."""
        elements = UNLIMITED if self.accelerator else CACHED_ELEMENTS >> self.halvings
        return {"chunk_elements": elements, "most_held": max(self.budget // (2 * itemsize) >> self.halvings, 1)}

    @property
    def threads(self) -> int:
        """Calls to keep in flight. XLA runs ours on one core each; a second call keeps an accelerator fed."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return 2 if self.accelerator else cores


CPU = Device(False, 2**30)  # the memory is for each core; more buys no speed
ACCELERATOR = Device(True, 2**32)  # one whose memory is not known


def default_device() -> Device:
    """The plan for a public kernel that is given none: a CPU's, or a small card's if JAX runs on anything else."""
    return CPU if jax.default_backend() == "cpu" else ACCELERATOR
