"""A caller's seed, as the two words from which programs make their keys."""

import numbers
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

Seed = int | Array


def key_words(seed: Seed) -> NDArray[np.uint32]:
    """The two 32-bit words of an int or a JAX key. An int s stands for `jax.random.key(s)`."""
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if not isinstance(seed, numbers.Real) and getattr(seed, "dtype", None) == np.uint32:
        if np.shape(seed) != (2,):
            raise ValueError(f"seed must be an int or one threefry key; got key data of shape {np.shape(seed)}.")
        return np.asarray(seed)
    if not _is_whole(seed) or not 0 <= int(seed) < 2**64:
        shown = seed.item() if isinstance(seed, np.generic) else seed
        raise ValueError(f"seed must be a whole number from 0 to {2**64 - 1:,}; got {shown!r}.")
    return np.array(divmod(int(seed), 2**32), np.uint32)


def _is_whole(value: Any) -> bool:
    if isinstance(value, bool):
        return False
    return isinstance(value, numbers.Integral) or (isinstance(value, numbers.Real) and float(value).is_integer())
