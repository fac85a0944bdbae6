"""The number of classes in a finite population, of which a known fraction q was drawn without replacement.

The rest of the population is a further effort of t = (1 - q) / q samples, so the classes that it adds are a point
on a curve of `growth`. That curve is read from S_1, S_2 and S_3 alone.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from kmono_jax.kernels.operators import lumped_cell, one_data_set
from kmono_jax.kernels.richness.arithmetic import at_least, head, normal_quantile, per_occasion, quotient, root, tails
from kmono_jax.kernels.richness.bounds import Limits
from kmono_jax.kernels.richness.classical import PointEstimate, point_estimate
from kmono_jax.kernels.richness.curve.growth import fewest_gained, gain_per_singleton, most_gained, widened_for_sites
from kmono_jax.kernels.richness.occasions import fits_occasions
from kmono_jax.kernels.status import Status

BEND_SPREAD = 0.4  # the standard deviation of c / r among populations, about the log series' 1
BEND_MISFIT = 0.2  # that of the best c for a population's whole curve, about the c of its rarest classes, over r
# The limits move the decay, the bend and the count of new classes all at once. The count takes its full quantile, so
# the other two take this part of theirs.
PART = 0.5


class _Curve(NamedTuple):
    """What S_1, S_2 and S_3 say of the curve."""

    decay: Float[Array, ""]
    positive_decay: Float[Array, ""]  # with S_1 and S_2 at least 1
    log_decay_error: Float[Array, ""]
    bend: Float[Array, ""]
    bend_error: Float[Array, ""]
    raw_bend: Float[Array, ""]  # before it is shrunk
    raw_bend_variance: Float[Array, ""]


def finite_richness(
    counts: ArrayLike,
    fraction: ArrayLike,
    *,
    confidence: ArrayLike = 0.95,
    total: ArrayLike | None = None,
    lumped: ArrayLike | None = None,
    occasions: ArrayLike | None = None,
) -> Limits:
    """The number of classes in a population from which a share was sampled at random, without replacement.

    The estimate is D + S_1 times the integral of (1 + c u)^(-r / c) from 0 to (1 - q) / q. Here r is about
    2 S_2 / S_1, and c is 3 S_3 / S_2 - r, shrunk towards r. The estimate and its limits are D at q = 1.

    Args:
        counts: S_1, S_2, ...
        fraction: q, the share of the population's individuals, or of its sites, that the sample holds.
        confidence: that of the interval and of the one-sided bound.
        total: the sample's individuals, if the last cell holds a tail. No more classes are unseen than individuals.
        lumped: the cell that means "this abundance or more". The result is UNDEFINED unless S_3 is exact.
        occasions: the number of sites, for presence data.

    >>> import jax
    >>> [round(float(value)) for value in jax.jit(finite_richness)(jnp.array([142, 81, 49, 7, 3, 1]), 0.5)[:4]]
    [376, 341, 423, 346]
    """
    counts = one_data_set(counts)
    fraction, share = jnp.asarray(fraction).astype(counts.dtype), per_occasion(occasions, counts)
    rarest, effort = head(counts, 3), quotient(1 - fraction, fraction)
    one_sided, two_sided = normal_quantile(tails(confidence, counts))
    unseen = finite_gain(rarest, effort, share)
    lower, upper = finite_gain_limits(rarest, effort, share, two_sided)
    bound, _ = finite_gain_limits(rarest, effort, share, one_sided)
    # An individual adds one class at most, but a site may add any number.
    upper = jnp.where(share > 0, upper, jnp.minimum(upper, effort * _individuals(counts, total, lumped)))
    defined = (lumped_cell(lumped, len(counts)) >= 3) & ((share < 1) | (fraction == 1))
    valid = (fraction > 0) & (fraction <= 1) & fits_occasions(counts, share)
    status = point_estimate(counts, unseen, defined, valid).status
    numbers = jnp.sum(counts) + jnp.stack([unseen, lower, upper, bound])
    estimate, lower, upper, bound = jnp.where(status == Status.OK.value, numbers, jnp.nan)
    return Limits(estimate, lower, upper, bound, status)


def chao_lin(
    counts: ArrayLike, fraction: ArrayLike, size: ArrayLike, *, lumped: ArrayLike | None = None
) -> PointEstimate:
    """Chao and Lin's (2012) lower bound without replacement: D + S_1^2 / (2 S_2 n / (n - 1) + S_1 q / (1 - q)).

    Args:
        counts: S_1, S_2, ...
        fraction: q, the share of the population that the sample holds.
        size: n, the sample's individuals, or its sites for presence data.
        lumped: the cell that means "this abundance or more". The result is UNDEFINED unless S_2 is exact.

    >>> round(float(chao_lin(jnp.array([142, 81, 49, 7, 3, 1]), 0.5, 500).estimate))
    349
    """
    counts = one_data_set(counts)
    fraction, (s1, s2) = jnp.asarray(fraction).astype(counts.dtype), head(counts, 2)
    pairs = quotient(2 * s2, 1 - per_occasion(size, counts))
    unseen = quotient((1 - fraction) * s1**2, (1 - fraction) * pairs + fraction * s1)
    return point_estimate(counts, unseen, lumped_cell(lumped, len(counts)) >= 2, (fraction > 0) & (fraction <= 1))


def finite_gain(rarest: Float[Array, " 3"], effort: Float[Array, ""], share: Float[Array, ""]) -> Float[Array, ""]:
    """The new classes in a further `effort`. `share` is 1 / T for presence data, and 0 for abundances."""
    curve = _read_curve(rarest, share)
    return rarest[0] * gain_per_singleton(effort, curve.decay, curve.bend)


def finite_gain_limits(
    rarest: Float[Array, " 3"], effort: Float[Array, ""], share: Float[Array, ""], z: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Limits on `finite_gain`, each of which grows with the effort."""
    curve, gained = _read_curve(rarest, share), finite_gain(rarest, effort, share)
    factor = jnp.exp(PART * z * curve.log_decay_error)

    # The lower limit does not lean on the log series, which has more rare classes than an even population.
    bend_error = root(PART**2 * curve.raw_bend_variance + (BEND_MISFIT * curve.positive_decay) ** 2)
    least_bend = jnp.minimum(curve.raw_bend, curve.bend) - z * bend_error
    least = gain_per_singleton(effort, curve.positive_decay * factor, least_bend)

    # No population with these first three frequencies adds more than one of singletons and classes of one other size.
    slow_decay = curve.decay / factor
    most_bend = jnp.maximum(curve.raw_bend, curve.bend) + PART * z * curve.bend_error
    next_ratio = at_least(curve.decay + most_bend, slow_decay)
    most = effort * (2 + (next_ratio - slow_decay) * effort) / (2 + next_ratio * effort)
    z = widened_for_sites(z, rarest[0], share)
    return jnp.minimum(fewest_gained(rarest[0], least, z), gained), at_least(most_gained(rarest[0], most, z), gained)


def _read_curve(rarest: Float[Array, " 3"], share: Float[Array, ""]) -> _Curve:
    s1, s2, s3 = rarest
    some_s1, some_s2, _ = at_least(rarest, 1)
    # On T occasions, the ratio of successive frequencies carries the factor (T - j) / T.
    after_one, after_two = quotient(jnp.ones_like(share), 1 - share), quotient(jnp.ones_like(share), 1 - 2 * share)
    decay, positive_decay = 2 * s2 / (s1 + 1) * after_one, 2 * some_s2 / some_s1 * after_one
    raw_bend = 3 * s3 / some_s2 * after_two - decay
    # The variance is taken under the log series, so that a chance lack of tripletons does not pass for precision.
    variance = positive_decay**2 * (1 / some_s1 + 9 / some_s2) + 6 * positive_decay * after_two / some_s2
    prior_variance = (BEND_SPREAD * positive_decay) ** 2
    # Two occasions can show no tripleton, and so say nothing of the bend.
    weight = jnp.where(share < 0.4, quotient(prior_variance, prior_variance + variance), 0)
    return _Curve(
        decay=decay,
        positive_decay=positive_decay,
        log_decay_error=jnp.sqrt(1 / some_s1 + 1 / some_s2),
        bend=weight * raw_bend + (1 - weight) * decay,
        bend_error=root((1 - weight) * prior_variance),
        raw_bend=raw_bend,
        raw_bend_variance=variance,
    )


def _individuals(counts: Float[Array, " cells"], total: ArrayLike | None, lumped: ArrayLike | None) -> Float[Array, ""]:
    """The sample's size, or a number too large to matter where a lumped cell hides it."""
    unknown = jnp.sqrt(jnp.finfo(counts.dtype).max)
    if total is not None:
        total = jnp.asarray(total).astype(counts.dtype)
        return jnp.where(jnp.isnan(total), unknown, total)
    summed = jnp.sum(jnp.arange(1, len(counts) + 1, dtype=counts.dtype) * counts)
    return jnp.where(lumped_cell(lumped, len(counts)) < len(counts), unknown, summed)
