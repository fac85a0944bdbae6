"""A study's unit of work, and what is asked of anything that runs such units."""

from dataclasses import dataclass
from typing import Any, Protocol

from kmono_jax.study.engine.specification import Setting, Tally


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
        """The blocks that keep it busy."""

    def submit(self, setting: Setting, start: int, limit: int) -> Block:
        """Start a block of the size that suits the devices, and that ends at `limit` or before."""

    def wait(self, block: Block, seconds: float) -> Tally | None:
        """The block's sums, if they come in that time."""

    def cancel(self, block: Block) -> None:
        """Drop a block whose sums are no longer wanted."""
