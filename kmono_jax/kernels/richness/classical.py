"""Chao1, ACE and their kin, to set beside our estimates. `counts[0]` is S_1, and the sum is D."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.operators import lumped_cell, one_data_set
from kmono_jax.kernels.richness.arithmetic import at_least, head, quotient
from kmono_jax.kernels.status import Status, status_unless, usable

RARE = 10


class PointEstimate(NamedTuple):
    """The estimate is NaN unless `status` is OK. It is UNDEFINED if it would read the cell `lumped`."""

    estimate: Float[Array, ""]
    status: Int[Array, ""]


def chao1(counts: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """Reads frequencies S_1, S_2, ..., not one count for each class as scikit-bio's does.

    The estimate is D + S_1^2 / (2 S_2) (Chao 1984), or the bias-corrected form where there are no doubletons.

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> float(chao1(jnp.array([6, 2, 1])).estimate)
    18.0
    """
    counts = one_data_set(counts)
    return point_estimate(counts, chao1_unseen(counts), lumped_cell(lumped, len(counts)) >= 2)


def chao1_bias_corrected(counts: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """D + S_1 (S_1 - 1) / (2 (S_2 + 1)).

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> float(chao1_bias_corrected(jnp.array([6, 2, 1])).estimate)
    14.0
    """
    counts = one_data_set(counts)
    return point_estimate(counts, corrected_unseen(counts), lumped_cell(lumped, len(counts)) >= 2)


def ichao1(counts: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """Chao1 + S_3 / (4 S_4) max(S_1 - S_2 S_3 / (2 S_4), 0), with S_4 at least 1 (Chiu et al. 2014).

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> float(ichao1(jnp.array([6, 2, 1])).estimate)
    19.25
    """
    counts = one_data_set(counts)
    s1, s2, s3, s4 = head(counts, 4)
    ratio = s3 / jnp.where(s4 > 0, s4, 1)
    unseen = chao1_unseen(counts) + ratio / 4 * jnp.maximum(s1 - s2 * ratio / 2, 0)
    return point_estimate(counts, unseen, lumped_cell(lumped, len(counts)) >= 4)


def ace(counts: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """The abundance-based coverage estimator (Chao and Lee 1992), on the classes seen up to 10 times.

    It counts those R classes as (R + S_1 g) / C, where C = 1 - S_1 / (their individuals) and g is the
    squared coefficient of variation of their rates. It is UNDEFINED if all of them are singletons.

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> round(float(ace(jnp.array([6, 2, 1])).estimate), 2)
    17.51
    """
    return _coverage_estimate(one_data_set(counts), lumped, heterogeneous=False)


def ace1(counts: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """ACE for very uneven classes (Chao and Lee 1992): g grows by the factor 1 + (1 - C) / C P / (n - 1).

    Here n is the number of individuals in the rare classes, and P = sum_j j (j - 1) S_j over them.

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> round(float(ace1(jnp.array([6, 2, 1])).estimate), 2)
    18.08
    """
    return _coverage_estimate(one_data_set(counts), lumped, heterogeneous=True)


def chiu(counts: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """D + f (2 - clip(2 S_2^2 / (3 S_1 S_3), 1/2, 1)), with Chao1's f and with S_3 at least 1 (Chiu 2023).

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> float(chiu(jnp.array([6, 2, 1])).estimate)
    22.5
    """
    counts = one_data_set(counts)
    s1, s2, s3 = head(counts, 3)
    evenness = jnp.clip(quotient(2 * s2 * s2, 3 * s1 * jnp.where(s3 > 0, s3, 1)), 0.5, 1)
    return point_estimate(counts, chao1_unseen(counts) * (2 - evenness), lumped_cell(lumped, len(counts)) >= 3)


CLASSICAL = {"chao1": chao1, "chao1_bias_corrected": chao1_bias_corrected, "ichao1": ichao1, "ace": ace}
FOR_UNEVEN = {"ace1": ace1, "chiu": chiu}


def chao1_unseen(counts: Float[Array, " cells"]) -> Float[Array, ""]:
    s1, s2 = head(counts, 2)
    return jnp.where(s2 > 0, quotient(s1 * s1, 2 * s2), corrected_unseen(counts))


def corrected_unseen(counts: Float[Array, " cells"]) -> Float[Array, ""]:
    s1, s2 = head(counts, 2)
    return s1 * at_least(s1 - 1, 0) / (2 * (s2 + 1))


def point_estimate(
    counts: Float[Array, " cells"], unseen: Float[Array, ""], defined: Bool[Array, ""], valid: ArrayLike = True
) -> PointEstimate:
    status = status_unless(defined, Status.UNDEFINED)
    status = jnp.where(usable(counts) & valid, status, Status.INVALID_INPUT.value)
    return PointEstimate(jnp.where(status == Status.OK.value, jnp.sum(counts) + unseen, jnp.nan), status)


def _coverage_estimate(
    counts: Float[Array, " cells"], lumped: ArrayLike | None, *, heterogeneous: bool
) -> PointEstimate:
    rare, abundance = head(counts, RARE), jnp.arange(1, RARE + 1, dtype=counts.dtype)
    classes, singletons = jnp.sum(rare), rare[0]
    repeated = jnp.sum(abundance[1:] * rare[1:])
    individuals = singletons + repeated
    pairs = quotient(jnp.sum(abundance * (abundance - 1) * rare), individuals - 1)
    spread = jnp.maximum(quotient(classes, repeated) * pairs - 1, 0)
    if heterogeneous:
        spread *= 1 + quotient(singletons, repeated) * pairs
    unseen = quotient(singletons, repeated) * (classes + individuals * spread)
    return point_estimate(
        counts, unseen, (lumped_cell(lumped, len(counts)) >= RARE) & ((repeated > 0) | (singletons == 0))
    )
