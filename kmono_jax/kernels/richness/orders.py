"""The number of classes at each order of monotonicity, with its standard error."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float, Int

from kmono_jax.kernels.operators import lumped_cell, one_data_set, pascal_rows
from kmono_jax.kernels.richness.arithmetic import at_least, head, root
from kmono_jax.kernels.status import Status, status_unless, usable


class OrderEstimates(NamedTuple):
    """Place k - 1 belongs to order k. Unless its status is OK, the estimate and its error are NaN."""

    estimate: Float[Array, " k_max"]
    standard_error: Float[Array, " k_max"]
    status: Int[Array, " k_max"]


def empirical_richness(counts: ArrayLike, k_max: int, *, lumped: ArrayLike | None = None) -> OrderEstimates:
    """N^k = D + sum_h c_h S_h with c_h = (-1)^(h+1) C(k, h), and its error sqrt(sum_h (c_h^2 + c_h) S_h).

    An order is UNDEFINED if N^k < D, or if it reads cell `lumped`, which means "this abundance or more".

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        k_max: the highest order. It is static.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> empirical_richness(jnp.array([142, 81, 49, 7, 3, 1]), 3).estimate.tolist()
    [425.0, 486.0, 515.0]
    """
    counts = one_data_set(counts)
    weights = unseen_weights(k_max, counts.dtype)[1:]
    unseen, error = unseen_and_error(weights, head(counts, k_max)[None])
    defined = (unseen >= 0) & _clear_of(lumped, len(counts), k_max)
    status = jnp.where(usable(counts), status_unless(defined, Status.UNDEFINED), Status.INVALID_INPUT.value)
    return _masked(jnp.sum(counts) + unseen, error, status)


def fitted_richness(
    observed: ArrayLike,
    pmfs: Float[Array, "k_max cells"],
    status: Int[Array, " k_max"],
    *,
    lumped: ArrayLike | None = None,
) -> OrderEstimates:
    """The same formulas on fitted frequencies: row k - 1 of `pmfs` is the k-monotone fit, with its `status`.

    Args:
        observed: D, the number of classes seen.
        pmfs: one fit for each order. Only its first k_max cells are read.
        status: that of each fit.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> fitted_richness(100, jnp.array([[0.5, 0.25], [0.5, 0.25]]), jnp.array([0, 0])).estimate.tolist()
    [150.0, 175.0]
    """
    k_max = pmfs.shape[0]
    observed = jnp.asarray(observed).astype(pmfs.dtype)
    unseen, error = unseen_and_error(unseen_weights(k_max, pmfs.dtype)[1:], observed * head(pmfs, k_max))
    status = jnp.where(_clear_of(lumped, pmfs.shape[1], k_max), status.astype(jnp.int32), Status.UNDEFINED.value)
    status = jnp.where(observed > 0, status, Status.INVALID_INPUT.value)
    # A k-monotone sequence cannot give a negative number but by rounding.
    return _masked(observed + at_least(unseen, 0), error, status)


def unseen_weights(k_max: int, dtype: DTypeLike) -> Float[Array, "{k_max}+1 {k_max}"]:
    """Row k, from 0, holds the weights of S_1, S_2, ... in N^k - D."""
    return jnp.asarray([[-weight for weight in row[1:]] for row in pascal_rows(k_max)], dtype)


def unseen_and_error(
    weights: Float[Array, "... cells"], counts: Float[Array, "... cells"]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """A linear estimate of the unseen classes, and the standard error of D plus that estimate."""
    variance = jnp.sum(weights * (weights + 1) * counts, axis=-1)
    return jnp.sum(weights * counts, axis=-1), root(variance)


def _clear_of(lumped: ArrayLike | None, cells: int, k_max: int) -> Array:
    return jnp.arange(1, k_max + 1, dtype=jnp.int32) <= lumped_cell(lumped, cells)


def _masked(estimate: Array, error: Array, status: Array) -> OrderEstimates:
    fine = status == Status.OK.value
    return OrderEstimates(jnp.where(fine, estimate, jnp.nan), jnp.where(fine, error, jnp.nan), status)
