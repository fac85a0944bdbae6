"""What a study computes on each data set."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from kmono_jax.runtime.padding import bucket
from kmono_jax.study.engine.tiles import Tile
from kmono_jax.study.models.kinds import Model

_BLOCK_WORK = 2**21
_OPERATIONS_IN_WORK = 32  # on single elements, for one unit of a stage's `work`


class Statistic(ABC):
    """It draws a tile's data sets from a model, with as many cells as it reads, and computes its values on each."""

    @abstractmethod
    def values(self, tile: Tile, model: Model, size: int) -> Mapping[str, Any]:
        """Named pytrees of device arrays, with one row for each replicate. The study's scores read them by name."""

    @abstractmethod
    def width(self, model: Model) -> int:
        """The padded length of the model's data sets."""

    @abstractmethod
    def held(self, model: Model) -> int:
        """The numbers that each replicate of a tile keeps alive beside its data."""

    @abstractmethod
    def block_size(self, model: Model) -> int:
        """Replicates that take one CPU core a fraction of a second."""

    @abstractmethod
    def advise(self, sizes: tuple[int, ...]) -> None:
        """Before a run: refuse what cannot run, and warn of what needs care."""


def block_size_for(cells: int, *, work: int = 0, operations: int = 0) -> int:
    """Replicates that take one CPU core a fraction of a second.

    Args:
        cells: the width of a data set.
        work: for each cell, as a `Stage` counts it.
        operations: on single elements, for a whole data set, as a `UserFunction` counts them.
    """
    each = max(cells * work + operations // _OPERATIONS_IN_WORK, cells)
    return bucket(_BLOCK_WORK // each, least=16)
