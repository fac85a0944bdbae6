"""Estimators for presence tables and capture histories. `counts[0]` is Q_1, the classes found on one occasion of T."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from kmono_jax.kernels.operators import lumped_cell, one_data_set
from kmono_jax.kernels.richness.arithmetic import head, per_occasion, quotient
from kmono_jax.kernels.richness.classical import PointEstimate, chao1_unseen, point_estimate


def chao2(counts: ArrayLike, occasions: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """D + (T - 1) / T Q_1^2 / (2 Q_2) (Chao 1987), or the bias-corrected form where Q_2 = 0.

    Args:
        counts: Q_1, Q_2, ..., the numbers of classes found on one occasion, on two, and so on.
        occasions: T, the number of sites or occasions.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> float(chao2(jnp.array([6, 2, 1]), 4).estimate)
    15.75
    """
    counts = one_data_set(counts)
    share = per_occasion(occasions, counts)
    return _estimate(counts, (1 - share) * chao1_unseen(counts), share, lumped_cell(lumped, len(counts)) >= 2)


def jackknife1(counts: ArrayLike, occasions: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """D + (T - 1) / T Q_1 (Burnham and Overton 1978). With many occasions it tends to N^1.

    Args:
        counts: Q_1, Q_2, ..., the numbers of classes found on one occasion, on two, and so on.
        occasions: T, the number of sites or occasions.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> float(jackknife1(jnp.array([6, 2, 1]), 4).estimate)
    13.5
    """
    counts = one_data_set(counts)
    share = per_occasion(occasions, counts)
    return _estimate(counts, (1 - share) * counts[0], share, lumped_cell(lumped, len(counts)) >= 1)


def jackknife2(counts: ArrayLike, occasions: ArrayLike, *, lumped: ArrayLike | None = None) -> PointEstimate:
    """D + (2T - 3) / T Q_1 - (T - 2)^2 / (T (T - 1)) Q_2. It is UNDEFINED where that is below D.

    Args:
        counts: Q_1, Q_2, ..., the numbers of classes found on one occasion, on two, and so on.
        occasions: T, the number of sites or occasions.
        lumped: the index of the cell that means "this abundance or more", or True for the last.

    >>> round(float(jackknife2(jnp.array([6, 2, 1]), 4).estimate), 2)
    15.83
    """
    counts = one_data_set(counts)
    share, (q1, q2) = per_occasion(occasions, counts), head(counts, 2)
    unseen = (2 - 3 * share) * q1 - quotient((1 - 2 * share) ** 2, 1 - share) * q2
    return _estimate(counts, unseen, share, (lumped_cell(lumped, len(counts)) >= 2) & (unseen >= 0))


BY_OCCASIONS = {"chao2": chao2, "jackknife1": jackknife1, "jackknife2": jackknife2}


def fits_occasions(counts: Float[Array, " cells"], share: Float[Array, ""]) -> Bool[Array, ""]:
    """Whether 1 / `share` is a number of occasions, and no class was found on more than that."""
    found = jnp.arange(1, len(counts) + 1, dtype=counts.dtype)
    return (share >= 0) & ~jnp.any((counts > 0) & ((found - 0.5) * share > 1))


def _estimate(
    counts: Float[Array, " cells"], unseen: Float[Array, ""], share: Float[Array, ""], defined: Bool[Array, ""]
) -> PointEstimate:
    # One occasion says nothing of what was missed.
    return point_estimate(counts, unseen, defined & (share < 1), fits_occasions(counts, share))
