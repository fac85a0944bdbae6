"""P-values from simulated statistics."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.support.xla import stored


class Estimate(NamedTuple):
    """A simulated probability and its standard error."""

    value: Float[Array, ""]
    error: Float[Array, ""]


def simulated_pvalue(hits: Bool[Array, " draws"], alpha: Float[Array, ""]) -> Estimate:
    """(hits + 1) / (draws + 1), which counts the data as one of the draws and is never 0.

    The whole number of hits decides on which side of alpha it lies, since a GPU's float32 quotient is inexact.
    """
    draws, count = len(hits), jnp.sum(hits, dtype=alpha.dtype)
    # XLA would multiply by a constant's rounded reciprocal, and 10 / 1000 should be 0.01.
    share = (count + 1) / stored(jnp.where(jnp.isnan(count), count, draws + 1))
    reject = count <= most_hits(alpha, draws).astype(alpha.dtype)
    above = alpha * (1 + 2 * jnp.finfo(alpha.dtype).eps)
    pvalue = jnp.where(reject, jnp.minimum(share, alpha), jnp.maximum(share, above))
    return Estimate(pvalue, jnp.sqrt(pvalue * (1 - pvalue) / draws))


def most_hits(alpha: Float[Array, ""], draws: int) -> Int[Array, ""]:
    """The most hits at which `simulated_pvalue` is at most alpha; negative if the draws are too few to reject."""
    # 0.05 is rounded in binary, and 0.05 times 1000 must still count as 50.
    allowed = alpha * (draws + 1) * (1 + 2 * jnp.finfo(alpha.dtype).eps)
    return jnp.floor(allowed).astype(jnp.int32) - 1


def count_true(flags: Bool[Array, "..."], axis: int) -> Float[Array, "..."]:
    """The count along an axis, in float32. It is a product, since XLA does not vectorise a sum of comparisons."""
    ones, leading = jnp.ones(flags.shape[: axis + 1], jnp.float32), tuple(range(axis))
    values = jnp.where(flags, jnp.float32(1), 0)
    if axis == flags.ndim - 1:
        return jnp.matmul(values, ones[(0,) * axis], precision="highest")
    return jax.lax.dot_general(ones, values, (((axis,), (axis,)), (leading, leading)), precision="highest")


def if_wanted(wanted: ArrayLike, compute: Callable[[], Array], like: Array) -> Array:
    """`compute()`, or NaN at no cost. A traced flag lets one compiled program serve both; `like` is a result's twin."""
    missing = partial(jnp.full_like, like, jnp.nan)
    if isinstance(wanted, bool):
        return compute() if wanted else missing()
    return jax.lax.cond(wanted, compute, missing)
