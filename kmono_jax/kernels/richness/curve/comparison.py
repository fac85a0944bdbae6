"""Two samples side by side: the classes of each at one coverage, and the difference and ratio of two figures."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.richness.arithmetic import at_least, normal_quantile, quotient, root, tails
from kmono_jax.kernels.richness.averaged import Averaged
from kmono_jax.kernels.richness.bounds import Limits
from kmono_jax.kernels.richness.curve.points import classes_and_missing, is_valid, largest_size, size_and_classes
from kmono_jax.kernels.richness.curve.rarefaction import SparseSample, sampling_variance, sparse_sample
from kmono_jax.kernels.richness.selection import Richness
from kmono_jax.kernels.status import Status, status_unless


class AtCoverage(NamedTuple):
    """The classes in a sample that reaches some coverage, and that sample's size. They are NaN unless OK."""

    estimate: Float[Array, ""]
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    standard_error: Float[Array, ""]
    size: Float[Array, ""]
    status: Int[Array, ""]


def classes_at_coverage(
    counts: ArrayLike,
    coverage: ArrayLike,
    richness: Limits | Averaged | Richness,
    *,
    confidence: ArrayLike = 0.95,
    abundances: ArrayLike | None = None,
    occasions: ArrayLike | None = None,
    fraction: ArrayLike | None = None,
) -> AtCoverage:
    """The point of `expected_classes` that has a given coverage (Chao and Jost 2012), with a log-normal interval.

    The standard error allows for the noise of the coverage too. A coverage that the curve never reaches is UNDEFINED.

    Args:
        counts, richness, abundances, occasions, fraction: as in `expected_classes`.
        coverage: the share of the population whose class is seen.
        confidence: that of the interval.

    >>> import jax
    >>> from kmono_jax.kernels import chao1_interval
    >>> point = jax.jit(lambda c: classes_at_coverage(c, 0.472, chao1_interval(c)))(jnp.array([142, 81, 49, 7, 3, 1]))
    >>> round(float(point.size)), round(float(point.estimate))
    (250, 185)
    """
    sample = sparse_sample(counts, abundances, occasions, fraction)
    missing, unseen = 1 - jnp.asarray(coverage).astype(sample.counts.dtype), richness.estimate - sample.observed
    size, classes = size_and_classes(sample, missing, unseen)
    error = _standard_error(sample, size, classes, missing)
    factor = jnp.exp(normal_quantile(tails(confidence, size)[1]) * quotient(error, classes))
    left_after = classes_and_missing(sample, jnp.minimum(jnp.ceil(size) + 1, largest_size(sample)), unseen)[1]
    valid = is_valid(sample, unseen) & (missing >= 0) & (missing < 1)
    status = jnp.where(valid, status_unless(left_after <= missing, Status.UNDEFINED), Status.INVALID_INPUT.value)
    numbers = jnp.stack([classes, classes / factor, classes * factor, error, size])
    estimate, lower, upper, error, size = jnp.where(status == Status.OK.value, numbers, jnp.nan)
    return AtCoverage(estimate, lower, upper, error, size, status)


def difference_limits(first: Float[Array, " 3"], second: Float[Array, " 3"]) -> Float[Array, " 3"]:
    """The first less the second, with limits. Each is an estimate with its limits, from independent samples.

    Each limit takes its variances from the two margins that face its way (Zou and Donner 2008), so skew is kept.
    """
    below = jnp.hypot(first[0] - first[1], second[2] - second[0])
    above = jnp.hypot(first[2] - first[0], second[0] - second[1])
    difference = first[0] - second[0]
    return jnp.stack([difference, difference - below, difference + above])


def ratio_limits(first: Float[Array, " 3"], second: Float[Array, " 3"]) -> Float[Array, " 3"]:
    """The first over the second, with limits: the R at which a limit of first - R second is 0.

    So the interval holds 1 exactly when that of `difference_limits` holds 0.
    """
    return jnp.stack([first[0] / second[0], _lowest_ratio(first, second), 1 / _lowest_ratio(second, first)])


def _lowest_ratio(top: Float[Array, " 3"], bottom: Float[Array, " 3"]) -> Float[Array, ""]:
    """The lesser root of (a - R b)^2 = (a - lower_a)^2 + R^2 (upper_b - b)^2."""
    constant, linear, square = (
        top[1] * (2 * top[0] - top[1]),
        top[0] * bottom[0],
        bottom[2] * (2 * bottom[0] - bottom[2]),
    )
    return constant / (linear + root(linear**2 - constant * square))


def _standard_error(
    sample: SparseSample, size: Float[Array, ""], classes: Float[Array, ""], missing: Float[Array, ""]
) -> Float[Array, ""]:
    """The delta method, on a smooth curve in which a subsample keeps each individual with the same chance.

    A class adds to the curve's height, and also to its slope, which lowers the coverage and so moves the point along.
    """
    counts, j, (s1, s2, _) = sample.counts, sample.abundances, sample.rarest
    kept = jnp.minimum(size / sample.size, 1)

    def all_left_out(individuals: Array) -> Array:
        return (1 - kept) ** at_least(individuals, 0)

    slope = jnp.sum(counts * j * all_left_out(j - 1))
    # With no doubleton the curve would look straight, and the point free to slide, so one is supposed.
    flattening = at_least(jnp.sum(counts * j * (j - 1) * all_left_out(j - 2)), 2)
    if sample.fraction is not None:
        flattening += slope * quotient(sample.fraction, sample.unsampled(size))
    novelty = quotient(missing, sample.unsampled(size))

    # Past the sample the curve is taken as the exponential one through this point, which S_1 and S_2 set.
    gained = at_least(classes - sample.observed, 0)
    classes_per_slope = jnp.maximum(slope / flattening, quotient(gained, at_least(s1 - novelty * sample.total, 1)))

    def influence(times: Array) -> Array:
        height = 1 - all_left_out(times)
        height += jnp.where(times == 1, quotient(gained, s1), 0) - jnp.where(times == 2, gained / at_least(s2, 1), 0)
        return height + classes_per_slope * times * (all_left_out(times - 1) - novelty)

    variance = sampling_variance(sample, influence(j) - influence(j - 1))
    return root(variance + kept**2 * sample.unsampled(sample.size))
