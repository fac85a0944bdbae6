"""The standard error and the interval of one number, from its bootstrap resamples (Efron, JASA 82, 1987)."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfinv, ndtr, ndtri
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

IntervalMethod = Literal["bca", "percentile", "basic"]


class Summary(NamedTuple):
    """What the resamples say. Those in which the statistic is NaN are only counted.

    Attributes:
        standard_error: their standard deviation.
        bias: their mean, less the statistic of the population that they were drawn from.
        lower, upper: the ends of the interval; NaN where BCa has none.
        undefined: how many were NaN.
        at_edge: an end of the interval rests on the least or the greatest resample, so there were too few.
    """

    standard_error: Float[Array, "*batch"]
    bias: Float[Array, "*batch"]
    lower: Float[Array, "*batch"]
    upper: Float[Array, "*batch"]
    undefined: Int[Array, "*batch"]
    at_edge: Bool[Array, "*batch"]


def summarise(
    values: Float[Array, " resamples"],
    estimate: Float[Array, ""],
    truth: Float[Array, ""],
    acceleration: Float[Array, ""],
    confidence: ArrayLike,
    method: IntervalMethod,
) -> Summary:
    """The summary of one number.

    Args:
        values: the statistic of each resample, in rising order with NaN last.
        estimate: that of the data.
        truth: that of the population from which the resamples were drawn: the data, or a fit.
        acceleration: see `acceleration_of`. Only BCa reads it.
        confidence: that of the two-sided interval.
        method: the kind of interval.
    """
    defined = ~jnp.isnan(values)
    count = jnp.sum(defined, dtype=values.dtype)
    errors = jnp.where(defined, values - truth, 0)
    # Measured from the truth, a statistic that never varies has a spread of exactly 0.
    errors = jnp.where(jnp.isfinite(truth), errors, jnp.where(defined, values, 0))
    mean = errors.sum() / count
    variance = jnp.sum(jnp.where(defined, errors - mean, 0) ** 2) / (count - 1)

    tail = (1 - jnp.asarray(confidence, values.dtype)) / 2
    levels = jnp.stack([tail, 1 - tail])
    if method == "bca":
        surplus = jnp.sum(values < truth, dtype=values.dtype) - jnp.sum(values > truth, dtype=values.dtype)
        levels = jnp.where(jnp.isnan(truth), jnp.nan, _corrected(levels, surplus, count, acceleration))
    lower, upper = _quantiles(values, count, levels)
    if method == "basic":
        lower, upper = estimate - (upper - truth), estimate - (lower - truth)
    return Summary(
        standard_error=jnp.sqrt(variance),
        bias=jnp.where(jnp.isfinite(truth), mean, jnp.nan),
        lower=lower,
        upper=upper,
        undefined=jnp.sum(~defined, dtype=jnp.int32),
        at_edge=jnp.any(jnp.minimum(levels, 1 - levels) * (count + 1) < 1),
    )


def acceleration_of(
    jackknife: Float[Array, " units"], weights: Float[Array, " units"], strata: Int[Array, " units"]
) -> Float[Array, ""]:
    """A sixth of the skewness of the statistic's linear part, from the jackknife.

    Args:
        jackknife: the statistic without each unit.
        weights: how many such units there are: a cell's count, or 1 for a cluster.
        strata: each unit's stratum, as any number below that of the units.
    """

    def in_stratum(terms: Array) -> Array:
        return jax.ops.segment_sum(terms, strata, len(strata))[strata]

    # Shifting by one of the values keeps equal ones from differing by rounding.
    jackknife = jnp.where(weights > 0, jackknife - jackknife[jnp.argmax(weights)], 0)
    members = jnp.maximum(in_stratum(weights), 1)
    influence = (1 - 1 / members) * (in_stratum(weights * jackknife) / members - jackknife)
    largest = jnp.max(jnp.where(weights > 0, abs(influence), 0))
    influence = influence / largest  # so that its cube neither underflows nor overflows
    skewness = jnp.sum(weights * influence**3) / jnp.sum(weights * influence**2) ** 1.5
    return jnp.where(largest == 0, 0, skewness / 6)


def _corrected(levels: Array, surplus: Array, count: Array, acceleration: Array) -> Array:
    """BCa's levels, where `surplus` more resamples lie below the truth than above. If all do, there are none."""
    bias = 2**0.5 * erfinv(surplus / count)  # the normal quantile of the share below, with ties as halves
    shifted = bias + ndtri(levels)
    stretch = 1 - acceleration * shifted
    two_sided = abs(surplus) < count  # on whole numbers, since a GPU rounds a quotient
    return jnp.where(two_sided & jnp.all(stretch > 0), ndtr(bias + shifted / stretch), jnp.nan)


def _quantiles(ordered: Array, count: Array, levels: Array) -> Array:
    """Those of the first `count` values, interpolated as NumPy does by default."""
    places = levels * (count - 1)
    whole = jnp.floor(jnp.nan_to_num(places))
    below, above = (ordered[index.astype(jnp.int32)] for index in (whole, jnp.minimum(whole + 1, count - 1)))
    share = places - whole
    between = jnp.where(
        (share == 0) | (below == above), below, (1 - share) * below + share * above
    )  # of infinities too
    return jnp.where(jnp.isnan(levels), jnp.nan, between)
