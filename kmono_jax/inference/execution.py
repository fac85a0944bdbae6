"""Running a kernel over many data sets: float64, keys, and a few padded shapes."""

import numbers
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.validation import check_integer

Seed = int | Array
Result = TypeVar("Result")


def float64() -> Any:
    """The context in which the ready-made layer calls kernels. It leaves JAX's global setting alone."""
    return jax.enable_x64(True)


def key_words(seed: Seed) -> NDArray[np.uint32]:
    """The two words of the threefry key for an int or a JAX key. An int s stands for `jax.random.key(s)`."""
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if not isinstance(seed, numbers.Real) and getattr(seed, "dtype", None) == np.uint32:
        if np.shape(seed) != (2,):
            raise ValueError(
                f"seed must be an int or one threefry key; got key data of shape {np.shape(seed)}."
            )
        return np.asarray(seed)
    return np.array(divmod(check_integer(seed, "seed", least=0, most=2**63 - 1), 2**32), np.uint32)


def key_of(words: Array, *path: Array | int) -> Array:
    """Inside a trace: the key of `key_words`, with each number of `path` folded in."""
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    for number in path:
        key = jax.random.fold_in(key, number)
    return key


def bucket(size: int, least: int = 16) -> int:
    """The power of two to which a size is padded."""
    return max(least, 1 << (int(size) - 1).bit_length())


def order_bucket(k: int) -> int:
    """The static stencil order that serves k, so that a sweep over k compiles once or twice."""
    return next(bound for bound in (6, 10, 16, max(k, 30)) if k <= bound)


def pad_cells(values: NDArray[Any], cells: int) -> NDArray[Any]:
    """Zeros appended on the last axis."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, cells - values.shape[-1])])


def in_chunks(kernel: Callable[..., Result], *rows: NDArray[Any], most: int) -> Result:
    """Apply a batched, jitted kernel to arrays that share a first axis, at most `most` rows a call.

    Calls take 1, 8, 64, ... rows, filled up with copies of the last. The result holds NumPy arrays.
    """
    count = len(rows[0])
    size = 1
    while size < count and size * 8 <= most:
        size *= 8
    parts = []
    with float64():
        for start in range(0, count, size):
            index = np.minimum(np.arange(start, start + size), count - 1)
            parts.append(jax.device_get(kernel(*(row[index] for row in rows))))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)
