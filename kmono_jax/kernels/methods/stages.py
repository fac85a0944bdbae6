"""A decision in stages, each of which settles what it can and leaves the rest to a dearer one."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Int

_HELD_AN_ELEMENT = 4


class Verdict(IntEnum):
    """What one stage of a decision concludes."""

    ACCEPT = 0
    REJECT = 1
    UNDECIDED = 2
    FAILED = 3


def verdict(reject: Bool[Array, "..."], accept: Bool[Array, "..."], sound: ArrayLike = True) -> Int[Array, "..."]:
    """FAILED unless `sound`; otherwise REJECT, ACCEPT, or UNDECIDED where neither holds."""
    code = jnp.where(reject, Verdict.REJECT.value, jnp.where(accept, Verdict.ACCEPT.value, Verdict.UNDECIDED.value))
    return jnp.where(sound, code, Verdict.FAILED.value).astype(jnp.int8)


Decision = Callable[[Array, Any, Any], Array]
Held = Callable[[int, int], int]


class _StageFields(NamedTuple):
    decide: Decision
    work: int
    columnwise: bool


class Stage(_StageFields):
    """One step towards a decision: `decide` gives a `Verdict` for one data set.

    Args:
        decide: the step itself. A `ShapeMethod` calls it with a key, the contrasts and alpha, and a `Method` with a
            key, the counts and a `Hypothesis`.
        work: about the number of array elements that it handles for each cell; it sizes a CPU's chunks.
        columnwise: it ignores its key, and also takes a batch on the last axis of its other arguments. A CPU
            vectorises that layout, and `vmap` does not keep it.
        held: `held(cells, k_max)` is the numbers that one test keeps alive, temporaries included. Give it where they
            are not in proportion to `cells * work`.
        share: about the share of all tests that reach it. Its chunks are no larger, so that little is padding.
        shared: most of its work serves all orders, so it takes each data set with an open test once. The first stage
            always does, and only stages that directly follow it can.
    """

    # These are not fields, since callers unpack a stage to three.
    held: Held | None = None
    share: float = 1.0
    shared: bool = False

    def __new__(
        cls,
        decide: Decision,
        work: int = 1,
        columnwise: bool = False,
        held: Held | None = None,
        share: float = 1,
        shared: bool = False,
    ) -> "Stage":
        stage = super().__new__(cls, decide, work, columnwise)
        stage.held, stage.share, stage.shared = held, float(share), shared
        return stage

    def calling(self, decide: Decision) -> "Stage":
        """The same stage with another function.

        Args:
            decide: the function.
        """
        return Stage(decide, self.work, self.columnwise, self.held, self.share, self.shared)

    def numbers_held(self, cells: int, k_max: int) -> int:
        return self.held(cells, k_max) if self.held else _HELD_AN_ELEMENT * (cells + k_max) * self.work
