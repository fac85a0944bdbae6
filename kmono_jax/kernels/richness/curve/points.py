"""The classes to expect in a sample of any size, and the share of the population that they cover."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.operators import one_data_set
from kmono_jax.kernels.richness.arithmetic import at_least, normal_quantile, quotient, root, tails
from kmono_jax.kernels.richness.averaged import Averaged
from kmono_jax.kernels.richness.bounds import Limits
from kmono_jax.kernels.richness.classical import PointEstimate
from kmono_jax.kernels.richness.curve.extrapolation import extrapolated, extrapolated_band, sample_novelty, unseen_rates
from kmono_jax.kernels.richness.curve.growth import over_its_argument
from kmono_jax.kernels.richness.curve.rarefaction import SparseSample, rarefied, rarefied_band, sparse_sample
from kmono_jax.kernels.richness.selection import Richness
from kmono_jax.kernels.status import Status, status_unless, usable

_SIZE_BITS = 53  # of the largest size that is searched


class CurvePoint(NamedTuple):
    """The expected classes at one sample size, their band, and the coverage there. They are NaN unless OK."""

    classes: Float[Array, ""]
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    coverage: Float[Array, ""]
    status: Int[Array, ""]


def sample_coverage(
    counts: ArrayLike,
    *,
    total: ArrayLike | None = None,
    occasions: ArrayLike | None = None,
    fraction: ArrayLike | None = None,
) -> PointEstimate:
    """The share of the population's individuals whose class was seen (Chao and Jost 2012).

    It is 1 - S_1 / n (n - 1) S_1 / ((n - 1) S_1 + 2 S_2).

    Args:
        counts: S_1, S_2, ...
        total: n, the sum of j S_j, if the last cell of `counts` holds a tail.
        occasions: T, for presence data. It stands for the n of n - 1.
        fraction: the share q of the population that was sampled without replacement. It multiplies what is
            missing by 1 - q.

    >>> round(float(sample_coverage(jnp.array([142, 81, 49, 7, 3, 1])).estimate), 3)
    0.717
    """
    counts = one_data_set(counts)
    summed = jnp.sum(jnp.arange(1, len(counts) + 1, dtype=counts.dtype) * counts)
    total = summed if total is None else jnp.asarray(total).astype(counts.dtype)
    size = total if occasions is None else jnp.asarray(occasions).astype(counts.dtype)
    unsampled = 1 - jnp.asarray(0 if fraction is None else fraction).astype(counts.dtype)
    valid = usable(counts) & (total > 0) & (size >= 1) & (unsampled >= 0) & (unsampled <= 1)
    status = jnp.where(valid, status_unless(size >= 2, Status.UNDEFINED), Status.INVALID_INPUT.value)
    coverage = 1 - unsampled * sample_novelty(counts, size, total)
    return PointEstimate(jnp.where(status == Status.OK.value, coverage, jnp.nan), status)


def expected_classes(
    counts: ArrayLike,
    at: ArrayLike,
    richness: Limits | Averaged | Richness,
    *,
    confidence: ArrayLike = 0.95,
    abundances: ArrayLike | None = None,
    occasions: ArrayLike | None = None,
    fraction: ArrayLike | None = None,
) -> CurvePoint:
    """The classes to expect in a sample of another size, with a band that stays within what can happen.

    Up to the sample's size n this is the hypergeometric mean, sum_j S_j (1 - C(n - j, at) / C(n, at)), and the band is
    for the mean of the population's samples. Beyond it, s further individuals find f (1 - (1 + c s)^(-a)) of the f
    unseen classes, whose rates are taken to be gamma. The band is then for this sample once it has grown, so it
    starts from the classes observed.

    Args:
        counts: S_1, S_2, ..., or the number of classes at each of `abundances`.
        at: a number of individuals, or of occasions.
        richness: an estimate of the number of classes, with its interval.
        confidence: that of the band.
        abundances: the abundance of each cell, so that a long tail need not be dense.
        occasions: the number of occasions, for presence data.
        fraction: the share of the population that was sampled without replacement. `richness` is then the result
            of `finite_richness`, which the curve reaches at the population's size. A larger `at` is invalid.

    >>> from kmono_jax.kernels import chao1_interval
    >>> counts = jnp.array([142, 81, 49, 7, 3, 1])
    >>> curve = jax.jit(jax.vmap(lambda at: expected_classes(counts, at, chao1_interval(counts))))
    >>> curve(jnp.array([250, 500, 1000])).classes.round().tolist()
    [185.0, 283.0, 368.0]
    """
    sample = sparse_sample(counts, abundances, occasions, fraction)
    at = jnp.asarray(at).astype(sample.counts.dtype)
    unseen = jnp.stack([richness.estimate, richness.lower, richness.upper]) - sample.observed
    classes, missing = classes_and_missing(sample, at, unseen[0])
    lower, upper = _band(sample, at, unseen, normal_quantile(tails(confidence, at)[1]))
    valid = is_valid(sample, unseen[0]) & (at >= 0) & (at <= largest_size(sample))
    numbers = jnp.stack([classes, jnp.minimum(lower, classes), at_least(upper, classes), 1 - missing])
    classes, lower, upper, coverage = jnp.where(valid, numbers, jnp.nan)
    return CurvePoint(classes, lower, upper, coverage, status_unless(valid, Status.INVALID_INPUT))


def further_effort(
    counts: ArrayLike,
    coverage: ArrayLike,
    richness: Limits | Averaged | Richness,
    *,
    abundances: ArrayLike | None = None,
    occasions: ArrayLike | None = None,
    fraction: ArrayLike | None = None,
) -> PointEstimate:
    """The further individuals or occasions at which `expected_classes` reaches a coverage; 0 if the sample has.

    Args:
        counts, richness, abundances, occasions, fraction: as in `expected_classes`.
        coverage: the share of the population to reach.

    >>> from kmono_jax.kernels import chao1_interval
    >>> effort = jax.jit(lambda counts: further_effort(counts, 0.95, chao1_interval(counts)))
    >>> round(float(effort(jnp.array([142, 81, 49, 7, 3, 1])).estimate))
    761
    """
    sample = sparse_sample(counts, abundances, occasions, fraction)
    missing, unseen = 1 - jnp.asarray(coverage).astype(sample.counts.dtype), richness.estimate - sample.observed
    if fraction is None:
        effort, reached = _effort_with_replacement(sample, missing, unseen)
    else:
        effort, reached = at_least(size_and_classes(sample, missing, unseen)[0] - sample.size, 0), jnp.array(True)
    valid = is_valid(sample, unseen) & (missing > 0) & (missing <= 1)
    status = jnp.where(valid, status_unless(reached, Status.UNDEFINED), Status.INVALID_INPUT.value)
    return PointEstimate(jnp.where(status == Status.OK.value, effort, jnp.nan), status)


def classes_and_missing(
    sample: SparseSample, at: Float[Array, ""], unseen: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The classes to expect at a size, and the share of the population whose class is then still missing."""
    within, novelty_within = rarefied(sample, jnp.minimum(at, sample.size))
    gained, novelty_beyond = extrapolated(sample, at_least(at - sample.size, 0), unseen)
    return within + gained, sample.unsampled(at) * jnp.where(at < sample.size, novelty_within, novelty_beyond)


def size_and_classes(
    sample: SparseSample, missing: Float[Array, ""], unseen: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The least size at which only the share `missing` is missing, and its classes. Both run straight between sizes."""

    def halve(_: Array, ends: Array) -> Array:
        short, enough = ends
        middle = jnp.floor((short + enough) / 2)
        reached = classes_and_missing(sample, middle, unseen)[1] <= missing
        return jnp.where(reached, jnp.stack([short, middle]), jnp.stack([middle, enough]))

    largest = jnp.minimum(largest_size(sample), 2.0**_SIZE_BITS)
    ends = jax.lax.fori_loop(0, _SIZE_BITS, halve, jnp.stack([jnp.zeros_like(largest), largest]))
    classes, left = jax.vmap(lambda at: classes_and_missing(sample, at, unseen))(ends)
    part = jnp.clip(quotient(left[0] - missing, left[0] - left[1]), 0, 1)
    return ends[0] + part * (ends[1] - ends[0]), classes[0] + part * (classes[1] - classes[0])


def largest_size(sample: SparseSample) -> Float[Array, ""]:
    """The population's size, rounded up."""
    if sample.fraction is None:
        return jnp.full_like(sample.size, jnp.inf)
    return jnp.ceil(quotient(sample.size, sample.fraction) * (1 - 4 * jnp.finfo(sample.size.dtype).eps))


def is_valid(sample: SparseSample, unseen: Float[Array, ""]) -> Bool[Array, ""]:
    valid = usable(sample.counts) & (unseen >= 0) & jnp.all((sample.abundances <= sample.size) | (sample.counts == 0))
    return valid if sample.fraction is None else valid & (sample.fraction > 0) & (sample.fraction <= 1)


def _band(
    sample: SparseSample, at: Float[Array, ""], unseen: Float[Array, " 3"], z: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    observed, further = sample.observed, at_least(at - sample.size, 0)
    lower, upper = rarefied_band(sample, jnp.minimum(at, sample.size), z)
    fewest, most = extrapolated_band(sample, further, unseen, z)
    beyond = at > sample.size
    lower = jnp.where(beyond, observed + fewest, lower)
    if sample.fraction is None:
        # The upper limit carries on from where it stood at the sample's size, and its two margins add as squares.
        gained = extrapolated(sample, further, unseen[0])[0]
        upper = jnp.where(beyond, observed + gained + root((upper - observed) ** 2 + (most - gained) ** 2), upper)
    else:
        # The band ends on the interval for the whole population.
        upper = jnp.minimum(jnp.where(beyond, jnp.maximum(upper, observed + most), upper), observed + unseen[2])
    return lower, upper if sample.by_occasions else jnp.minimum(upper, at)


def _effort_with_replacement(
    sample: SparseSample, missing: Float[Array, ""], unseen: Float[Array, ""]
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """The inverse of the extrapolated coverage, in closed form, and whether it exists."""
    rate, curvature = unseen_rates(sample.rarest, unseen, sample.size)
    fall = jnp.log(jnp.maximum(sample_novelty(sample.rarest, sample.size, sample.total) / missing, 1))
    slowed = quotient(fall, rate + curvature)
    return slowed * over_its_argument(jnp.expm1, curvature * slowed), (fall == 0) | (slowed > 0)
