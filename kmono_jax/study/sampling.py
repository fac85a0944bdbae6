"""The data sets of a tile, from a pmf."""

from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.runtime.tables import Sampler, sampler_for
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices, on_every_device

DATA_STREAM = 0


def sample(tile: Tile, pmf: NDArray[np.float64], size: int) -> Array:
    """One row of counts for each of the tile's replicates, on the devices."""
    return _sample(tile, (), sampler_for(pmf, size, on_every_device()))


@on_devices
def _sample(replicates: Replicates, _: Any, sampler: Sampler) -> Array:
    return jax.vmap(sampler.draw)(replicates.keys(DATA_STREAM))
