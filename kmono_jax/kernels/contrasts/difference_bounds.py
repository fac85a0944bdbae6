"""Bounds on p-values that hold for the k-th differences of multinomial counts, and for no other rows.

`limits[j]` is where the standardised row j falls to the statistic, and -inf for a row left out.
"""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from kmono_jax.kernels.contrasts.base import Bounds, Contrasts
from kmono_jax.kernels.operators import apply_stencil, pad_end, shift
from kmono_jax.kernels.random.normal import normal_cdf
from kmono_jax.kernels.support.xla import stored

_BERRY_ESSEEN = 0.4748  # Shevtsova (2011), for identically distributed terms


def stencil_terms(weights: Float[Array, "width ..."], values: Float[Array, "cells ..."]) -> list[tuple[Array, Array]]:
    """Each weight, with the values that it multiplies in `apply_stencil`: for sums that share them."""
    padded = stored(pad_end(values, len(weights) - 1))
    return [(weight, padded[h : h + len(values)]) for h, weight in enumerate(jnp.unstack(weights))]


def worst_row_bounds(rows: Contrasts, k: Array, stencil: Array, count: Array, standardize: ArrayLike) -> Bounds:
    """Bounds in float32 from the likeliest row's probability, in one pass over the counts.

    The p-value is at most that times the number of rows. P2's rows are all equally likely, so for it a set of
    nearly independent rows also raises the lower bound.
    """
    counts, size, tested = rows.sample.counts, rows.size, rows.tested
    terms = stencil_terms(stencil, counts)
    sums = reduce(jnp.add, (weight * cell for weight, cell in terms)) * jax.lax.rsqrt(size)
    moments = reduce(jnp.add, (weight**2 * cell for weight, cell in terms))
    scores, variances = sums.astype(jnp.float32), ((moments - sums**2) * (1 / size)).astype(jnp.float32)
    # Signed squares of the scores, which spares a square root in every cell. A gap in P2's rows gives +inf.
    squares = jnp.where(standardize & (variances <= 0) & (scores >= 0), jnp.inf, scores * abs(scores))
    squares = jnp.where(tested, squares, 0) / jnp.where(standardize, jnp.maximum(variances, 1e-37), 1)
    worst, best = -jnp.min(squares, axis=0), jnp.max(squares, axis=0)
    variances = jnp.where(tested, variances, 0)
    largest = jnp.max(variances, axis=0)

    # The variances are differences, and may be this far off.
    rounding = 2 * (len(stencil) + 2) * jnp.finfo(counts.dtype).eps
    slack = (rounding * jnp.max(stencil**2, axis=0)).astype(jnp.float32)
    least, most = (
        normal_cdf(-jnp.sqrt(jnp.where(worst > 0, worst / jnp.where(standardize, 1, widest), 0)))
        for widest in (jnp.maximum(largest - slack, 0), largest + slack)
    )
    # Two neighbours in every `period` rows are an odd distance apart, or more than k. See `pairwise_bounds`.
    period, count = (2 * (k // 2 + 1)).astype(jnp.float32), count.astype(jnp.float32)
    periods = jnp.floor((count + 0.5) / period)
    apart = jnp.where(standardize, 2 * periods + jnp.minimum(count - periods * period, 2), 1)
    slight = jnp.where(worst > 0, jnp.minimum(jnp.sqrt(worst * jnp.maximum(best, 0)) / size.astype(jnp.float32), 1), 1)
    pairs = apart * (apart - 1) / 2 * jnp.exp(jnp.log(least) * 2 / (1 + slight))
    # At a statistic of 0 or more the p-value is at least a half.
    lower = jnp.where(worst > 0, _dawson_sankoff(apart * least, pairs), 0.5)
    # From z = 1.2 on, Phi(-z / s) <= s^2 Phi(-z) for s <= 1, so each of P1's rows counts by its share of the variance.
    shares = (jnp.sum(variances, axis=0) + count * slack) / (largest + slack)
    return Bounds(lower, jnp.where(worst > 0, most * jnp.where(standardize | (most > 0.115), count, shares), 1))


def pairwise_bounds(rows: Contrasts, stencil: Array, limits: Float[Array, "cells ..."]) -> Bounds:
    """Second-order bounds: Dawson and Sankoff's from below, and Hunter's on the rows two apart from above.

    Rows an odd distance apart, or further apart than k, have a correlation of at most `slight`, which is nearly
    zero. So only the even lags need their own terms. They are computed in the dtype of `limits`.
    """
    singles = stored(normal_cdf(limits))
    total = jnp.sum(singles, axis=0)
    logs = stored(jnp.log(singles))
    means = (rows.values * rows.inverse_sigma).astype(limits.dtype)
    slight = jnp.minimum(jnp.maximum(jnp.max(means, axis=0), 0) * jnp.maximum(-jnp.min(means, axis=0), 0), 1)
    # Hypercontractivity: two events of correlation at most r >= 0 meet with probability at most (P Q)^(1 / (1 + r)).
    powers = jnp.exp(logs / (1 + slight))
    pairs = jnp.maximum(jnp.sum(powers, axis=0) ** 2 - jnp.sum(powers**2, axis=0), 0) / 2
    lags = (stencil.shape[0] - 1) // 2

    def add_lag(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead = partial(_ahead, lag=2 * (lags - number), most=2 * lags)
        correlation = stored(_correlation(rows, stencil, ahead).astype(limits.dtype))
        least = jnp.minimum(singles, ahead(singles))
        meet = jnp.exp((logs + ahead(logs)) / (1 + correlation))
        return state[0] + jnp.sum(jnp.where(meet < least, meet, least), axis=0), correlation

    pairs, two_apart = jax.lax.fori_loop(0, lags, add_lag, (pairs, jnp.zeros_like(means)))
    lower = jnp.maximum(_dawson_sankoff(total, pairs), jnp.max(singles, axis=0))
    upper = jnp.minimum(total - jnp.sum(_least_overlap(limits, singles, two_apart, 2), axis=0), 1)
    return Bounds(jnp.minimum(lower, upper), upper)


def _ahead(values: Array, lag: Array, most: int) -> Array:
    """`shift` by a traced lag."""
    padded = pad_end(values, most)
    return jax.lax.dynamic_slice_in_dim(padded, lag, values.shape[0], allow_negative_indices=False)


def _correlation(rows: Contrasts, stencil: Array, ahead: Callable[[Array], Array]) -> Array:
    """Between each row and the row `ahead` of it; 0 where it is negative, or either row is left out."""
    overlap = apply_stencil(stencil * ahead(stencil), ahead(rows.sample.counts / rows.size))
    covariance = overlap - rows.values * ahead(rows.values)
    return jnp.clip(covariance * rows.inverse_sigma * ahead(rows.inverse_sigma), 0, 1)


def _dawson_sankoff(singles: Array, pairs: Array) -> Array:
    h = 1 + jnp.floor(2 * pairs / jnp.maximum(singles, jnp.finfo(singles.dtype).tiny))
    return 2 * (singles - pairs / h) / (h + 1)


def _least_overlap(limits: Array, singles: Array, correlation: Array, lag: int) -> Array:
    """At most P(rows j and j + lag both fall): given the rarer, the other is least likely with it on its limit."""
    rarer, other = jnp.minimum(limits, shift(limits, lag)), jnp.maximum(limits, shift(limits, lag))
    spread = jnp.sqrt(jnp.maximum(1 - correlation**2, jnp.finfo(limits.dtype).eps))
    # Single precision compiles sooner, and the factor covers its error.
    given = 0.9999 * normal_cdf(((other - correlation * rarer) / spread).astype(jnp.float32))
    both = jnp.minimum(singles, shift(singles, lag)) * given.astype(limits.dtype)
    return jnp.where((correlation > 0) & jnp.isfinite(rarer) & jnp.isfinite(other), both, 0)


def hit_bounds(rows: Contrasts, stencil: Array) -> Bounds:
    """Bounds on the chance that a resample's least deviation is at most the least row of the data.

    A row's deviation is a sum of d independent terms. Berry and Esseen's inequality bounds the likeliest row from
    below, and Bernstein's every row from above.
    """
    statistic, root, mean = rows.statistic(False), jnp.sqrt(rows.size), rows.values
    terms = stencil_terms(stencil, rows.sample.counts / rows.size)
    outside = jnp.maximum(1 - reduce(jnp.add, (cell for _, cell in terms)), 0) + 32 * jnp.finfo(mean.dtype).eps
    third = reduce(jnp.add, (cell * abs(weight - mean) ** 3 for weight, cell in terms), outside * abs(mean) ** 3)
    least = normal_cdf(statistic * rows.inverse_sigma) - _BERRY_ESSEEN * third * rows.inverse_sigma**3 / root
    lower = jnp.max(jnp.where(rows.random, least, 0), axis=0)

    # No term lies further under its mean than the most negative weight does.
    reach = mean - jnp.min(stencil, axis=0)
    most = jnp.exp(-(statistic**2) / (2 * (rows.sigma**2 - reach * statistic / (3 * root))))
    upper = jnp.minimum(jnp.sum(jnp.where(rows.random, most, 0), axis=0), 1)
    return Bounds(jnp.where(statistic == jnp.inf, 1, jnp.maximum(lower, 0)), jnp.where(statistic < 0, upper, 1))
