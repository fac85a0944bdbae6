"""Philox keys, on which the kernels draw."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

# JAX compiles its default generator to a loop on a CPU. Philox fuses with the arithmetic around it,
# and, unlike "rbg", gives each key the same stream inside `vmap` as outside.
GENERATOR = "philox4x32"


def as_philox(key: Array) -> Array:
    """The key itself if it is a Philox key, and otherwise one drawn from it."""
    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and str(jax.random.key_impl(key)) == GENERATOR:
        return key
    return jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl=GENERATOR)


def substream(key: Array, major: ArrayLike, minor: ArrayLike = 0) -> Array:
    """A Philox key to draw from, numbered by two integers. Do not derive further substreams from it.

    Philox gives unrelated streams for any two keys, so this adds where `fold_in` would hash, at a tenth of the cost.
    """
    major, minor = (jnp.asarray(number).astype(jnp.uint32) for number in (major, minor))
    offset = jnp.where(jnp.arange(2) == 0, major, minor)
    return jax.random.wrap_key_data(jax.random.key_data(key) + offset, impl=GENERATOR)


def raw_bits(key: Array, dtype: DTypeLike, shape: tuple[int, ...] = ()) -> Array:
    """The 64 random bits from which `uniform_pair` makes two numbers of this floating dtype."""
    if jnp.dtype(dtype) == jnp.float64:
        return jax.random.bits(key, shape, jnp.uint64)
    return jax.random.bits(key, (2, *shape), jnp.uint32)


def uniform_pair(bits: Array) -> tuple[Array, Array]:
    """Two uniform draws on (0, 1): of 40 and 24 bits in float64, and of 23 bits each in float32."""
    if bits.dtype == jnp.uint64:
        return _uniform(bits >> 24, 40, jnp.float64), _uniform(bits & (2**24 - 1), 24, jnp.float64)
    return _uniform(bits[0] >> 9, 23, jnp.float32), _uniform(bits[1] >> 9, 23, jnp.float32)


def _uniform(bits: Array, width: int, dtype: DTypeLike) -> Array:
    return (bits.astype(dtype) + 0.5) * 2.0**-width
