"""Multinomial data sets."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.operators import one_data_set
from kmono_jax.kernels.random.binomial import binomial
from kmono_jax.kernels.random.keys import as_wide_key, word_of
from kmono_jax.kernels.status import Status, status_unless, usable
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import only_if_needed


class Sample(NamedTuple):
    """Counts in the pmf's dtype. They are NaN unless `status` is OK."""

    counts: Float[Array, " cells"]
    status: Int[Array, ""]


class Law(NamedTuple):
    """A size and a pmf, which draw as `Tables` do."""

    size: ArrayLike
    pmf: ArrayLike

    def draw(self, key: Array) -> Float[Array, " cells"]:
        return multinomial(key, self.size, self.pmf).counts


def multinomial(key: Array, size: ArrayLike, pmf: ArrayLike) -> Sample:
    """`size` observations from `pmf`, which is taken in proportion to its sum, as one binomial draw a cell.

    The size must be a whole number that the dtype counts exactly: below 2^24 in float32, and 2^53 in float64.
    Zeros appended to the pmf change no draw.

    Args:
        key: a JAX key.
        size: the number of observations.
        pmf: one weight for each cell. The counts have its dtype.

    >>> float(jax.jit(multinomial)(jax.random.key(0), 100, jnp.array([0.5, 0.3, 0.2])).counts.sum())
    100.0
    """
    pmf = one_data_set(pmf)
    # Counts are whole numbers, which a small change in the size or the pmf leaves as they are.
    size, pmf = jax.lax.stop_gradient((jnp.asarray(size).astype(pmf.dtype), pmf))
    return _multinomial(as_wide_key(key), size, pmf)


@jax.jit  # so that a model which calls it costs little to trace again
def _multinomial(key: Array, size: Array, pmf: Array) -> Sample:
    exact = (size >= 0) & (size < 2.0 ** (jnp.finfo(pmf.dtype).nmant + 1)) & (size == jnp.floor(size))
    weights = jnp.where(usable(pmf), abs(pmf), 0)
    _, beyond = jax.lax.scan(lambda tail, w: (tail + w, tail), jnp.zeros_like(weights[0]), weights, reverse=True)
    scale = jnp.maximum(weights + beyond, jnp.finfo(pmf.dtype).tiny)

    def draw(left: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        cell, here, further = inputs
        word = word_of(key, cell)
        count = only_if_needed((left > 0) & (here > 0), partial(binomial, word, left, here, further), 0 * left)
        return left - count, count

    cells = (jnp.arange(len(pmf), dtype=jnp.uint32), weights / scale, beyond / scale)
    _, counts = jax.lax.scan(draw, varying(jnp.where(exact, size, 0), key, pmf), cells)
    fine = exact & usable(pmf)
    return Sample(jnp.where(fine, counts, jnp.nan), status_unless(fine, Status.INVALID_INPUT))
