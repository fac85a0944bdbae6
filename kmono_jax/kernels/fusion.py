"""A hint to XLA's fusion pass."""

import jax.numpy as jnp
from jax import Array


def stored(values: Array) -> Array:
    """The same floats, computed once and kept in memory.

    XLA copies cheap operations into every use. Behind a stencil that means hashing each random number k + 1 times,
    and compiling the hash as often. It drops `optimization_barrier` before it fuses on a CPU, but never copies a
    division, so this divides by a 1 that it cannot see through.
    """
    return values / jnp.where(jnp.isnan(values), 2, jnp.ones_like(values))
