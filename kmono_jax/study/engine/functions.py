"""Users' functions on a study's tiles."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.runtime.functions.traced import Traced
from kmono_jax.runtime.functions.user import GENERATOR, KEY, checked
from kmono_jax.runtime.functions.user import UserFunction as UserFunction
from kmono_jax.runtime.functions.user import is_function as is_function
from kmono_jax.runtime.functions.user import name_of as name_of
from kmono_jax.runtime.functions.user import returned as returned
from kmono_jax.runtime.precision import DType
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.sampling import DATA_STREAM

_MODEL = "def my_model(key, size), in JAX, which returns one row of counts, of the same length at every size"
traced = checked


def traced_model(value: Any, name: str, sizes: Iterable[int], dtype: DType) -> UserFunction:
    def call(size: int, model: Any, key: Array, _: Array) -> Array:
        return returned(model(key, size), 1)

    return traced(value, f"model {name!r}", _MODEL, dtype, [(partial(call, size), 1) for size in sizes])


def drawn(tile: Tile, model: UserFunction, size: int, dtype: DType) -> Array:
    """The model's counts for each of the tile's replicates. A row that does not hold counts becomes NaN."""
    return _draw(tile, (), model.traced(_model_at, KEY, dtype=dtype, size=size), chunk=model.chunk(dtype))


def _model_at(model: Any, key: Array, *, size: int) -> Array:
    return model(key, size)


@on_devices
def _draw(replicates: Replicates, _: Any, model: Traced, *, chunk: int) -> Array:
    def one(key: Array) -> Array:
        counts = jnp.asarray(model(key)).astype(float)
        exact = counts.sum() < 2.0 ** (jnp.finfo(counts.dtype).nmant + 1)
        return jnp.where(exact & jnp.all((counts >= 0) & (counts == jnp.floor(counts))), counts, jnp.nan)

    return over_replicates(replicates, one, users_keys(replicates, DATA_STREAM), chunk=chunk)


def users_keys(replicates: Replicates, stream: int) -> Array:
    """`Replicates.keys`, of the kind that `jax.random.key` gives."""
    words = jax.vmap(lambda key: jax.random.bits(key, (2,), jnp.uint32))(replicates.keys(stream))
    return jax.random.wrap_key_data(words, impl=GENERATOR)


def over_replicates(replicates: Replicates, function: Callable[..., Array], *rows: Array, chunk: int) -> Array:
    """`vmap(function)(*rows)`, `chunk` rows at a time. Chunks that only fill the tile are skipped, and give zeros."""
    lanes = len(replicates.numbers)
    if chunk >= lanes:
        return jax.vmap(function)(*rows)

    def fill(number: Array, results: Array) -> Array:
        some = [jax.lax.dynamic_slice_in_dim(row, number * chunk, chunk) for row in rows]
        return jax.lax.dynamic_update_slice_in_dim(results, jax.vmap(function)(*some), number * chunk, 0)

    empty = jnp.zeros_like(jax.eval_shape(jax.vmap(function), *rows))
    return jax.lax.fori_loop(jnp.int32(0), -(-replicates.active // chunk), fill, empty)
