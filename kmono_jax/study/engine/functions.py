"""Running a user's function on the replicates of a tile."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.runtime.functions.user import GENERATOR
from kmono_jax.runtime.functions.user import UserFunction as UserFunction  # released pickles name it here
from kmono_jax.study.engine.tiles import Replicates


def users_keys(replicates: Replicates, stream: int) -> Array:
    """`Replicates.keys`, of the kind that `jax.random.key` gives."""
    words = jax.vmap(lambda key: jax.random.bits(key, (2,), jnp.uint32))(replicates.keys(stream))
    return jax.random.wrap_key_data(words, impl=GENERATOR)


def over_replicates(replicates: Replicates, function: Callable[..., Any], *rows: Any, chunk: int) -> Any:
    """`vmap(function)(*rows)`, `chunk` rows at a time. Chunks that only fill the tile are skipped, and give zeros."""
    if chunk >= len(replicates.numbers):
        return jax.vmap(function)(*rows)

    def fill(number: Array, results: Any) -> Any:
        start = number * chunk
        some = jax.tree.map(lambda values: jax.lax.dynamic_slice_in_dim(values, start, chunk), rows)
        found = jax.vmap(function)(*some)
        return jax.tree.map(lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, start, 0), results, found)

    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(jax.vmap(function), *rows))
    return jax.lax.fori_loop(jnp.int32(0), -(-replicates.active // chunk), fill, empty)
