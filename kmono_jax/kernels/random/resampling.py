"""Any statistic of multinomial resamples, in bounded memory."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Int

from kmono_jax.kernels.operators import one_data_set
from kmono_jax.kernels.random.keys import as_wide_key
from kmono_jax.kernels.random.sampling import multinomial

_MOST_RESAMPLES = 1024
_MOST_CELLS = 2**22  # over all the resamples held at once


class Resampled(NamedTuple):
    """`values` is the statistic's pytree, with one row for each resample."""

    values: Any
    status: Int[Array, ""]


def resample(
    key: Array,
    counts: ArrayLike,
    statistic: Callable[[Array], Any],
    resamples: int,
    *,
    batch: int | None = None,
) -> Resampled:
    """Apply `statistic` to resamples of the counts, holding `batch` of them at once. No draw depends on `batch`.

    Args:
        key: a JAX key.
        counts: one data set. Each resample is multinomial, with its total and its shares.
        statistic: a function of one resample's counts, which may return any pytree of arrays.
        resamples: how many to draw; a Python int.
        batch: how many to hold at once; by default up to 1,024.

    >>> totals = jax.jit(lambda key, counts: resample(key, counts, jnp.sum, 4).values)
    >>> totals(jax.random.key(0), jnp.array([6, 3, 1])).tolist()
    [10.0, 10.0, 10.0, 10.0]
    """
    key, counts = as_wide_key(key), one_data_set(counts)
    batches = -(-resamples // (batch or max(1, min(_MOST_RESAMPLES, _MOST_CELLS // counts.size))))
    # Equal batches, so that the statistic compiles once.
    numbers = jnp.arange(batches * -(-resamples // batches), dtype=jnp.uint32).reshape(batches, -1)

    def one(number: Array) -> tuple[Any, Array]:
        sample = multinomial(jax.random.fold_in(key, number), jnp.sum(counts), counts)
        return statistic(sample.counts), sample.status

    values, status = jax.lax.map(jax.vmap(one), numbers)
    return Resampled(jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:resamples], values), jnp.max(status))
