"""Spreading a range of replicates over the local devices.

A tile is the replicates of one device call. Its shape is fixed, so one compiled program serves every range.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from kmono_jax.kernels.random.keys import key_of
from kmono_jax.kernels.support.device import CACHED_ELEMENTS
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.tables import HELD_A_CELL

Result = TypeVar("Result")

_AXIS = "replicates"
_MOST_LANES = 2**20  # fills the largest card; a small study pays for a whole tile
_LEAST_LANES = 256  # the samplers loop over cells and vectorise over replicates


class Replicates(NamedTuple):
    """One device's share of a tile, inside a trace. The first `active` are wanted; the rest fill the shape."""

    words: Array
    numbers: Array
    active: Array

    @property
    def wanted(self) -> Array:
        return jnp.arange(len(self.numbers), dtype=jnp.int32) < self.active

    def keys(self, stream: int) -> Array:
        """A key for each replicate, which depends on its number and not on its tile."""
        return jax.vmap(lambda number: key_of(self.words, stream, number))(self.numbers)

    def total(self, values: Array) -> Array:
        """The sum of whole numbers over the wanted replicates, as one row for this device.

        In float32 the sum has 32 bits, and a tile up to 2^20 replicates, so the values must be under 2^11.
        """
        values = jnp.moveaxis(values.astype(int), 0, -1)
        return jnp.where(jnp.broadcast_to(self.wanted, values.shape), values, 0).sum(axis=-1)[None]


@dataclass(frozen=True)
class Tile:
    """Replicates `start` to `stop` of the setting whose keys follow from `words`."""

    words: NDArray[np.uint32]
    start: int
    stop: int
    lanes: int  # replicates on each device


def lanes_for(cells: int, held: int = 0, dtype: DType = "float64") -> int:
    """The replicates of one call on each device. Each keeps `held` numbers alive beside its counts."""
    device = current()
    # A tile's data sets get at most half of the budget, and leave the rest to the tests' chunks.
    fitting = device.batch(2 * HELD_A_CELL * cells + held, itemsize=np.dtype(dtype).itemsize)
    wanted = _MOST_LANES if device.accelerator else max(2 * CACHED_ELEMENTS // cells, _LEAST_LANES)
    return max(min(fitting, wanted >> device.halvings), 1)


@cache
def on_every_device() -> NamedSharding | None:
    """The placement for a large shared argument, which would otherwise be copied at each call."""
    several = jax.local_device_count() > 1
    return NamedSharding(Mesh(np.array(jax.local_devices()), _AXIS), PartitionSpec()) if several else None


def on_devices(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn `function(replicates, each, *shared, **static)` into `call(tile, each, *shared, **static)`.

    `each` and the result are pytrees with one row for each replicate (or, from `Replicates.total`, each device),
    and stay on the devices. Devices never talk to each other.
    """

    @wraps(function)
    def whole_tile(places: Array, each: Any, shared: Any, *, lanes: int, static: tuple[Any, ...]) -> Any:
        def share(place: Array, each: Any, shared: Any) -> Any:
            first, active, words = place[0, 0], place[0, 1].astype(jnp.int32), place[0, 2:]
            numbers = first + jnp.arange(lanes, dtype=jnp.uint32)
            return function(Replicates(words, numbers, active), each, *shared, **dict(static))

        if (everywhere := on_every_device()) is None:
            return share(places, each, shared)
        split = PartitionSpec(_AXIS)
        layout = split, split, everywhere.spec
        # Users' functions need not say which of their values vary between devices.
        sharded = jax.shard_map(share, mesh=everywhere.mesh, in_specs=layout, out_specs=split, check_vma=False)
        return sharded(places, each, shared)

    program = compiled(whole_tile, static_argnames=("lanes", "static"))

    @wraps(function)
    def call(tile: Tile, each: Any, *shared: Any, **static: Any) -> Any:
        firsts = [min(tile.start + device * tile.lanes, tile.stop) for device in range(jax.local_device_count())]
        places = [[first, min(tile.stop - first, tile.lanes), *tile.words] for first in firsts]
        return program(np.array(places, np.uint32), each, shared, lanes=tile.lanes, static=tuple(static.items()))

    return call
