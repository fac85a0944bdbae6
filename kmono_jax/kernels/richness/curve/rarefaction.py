"""The curve up to the sample's own size: the mean over all subsamples, and a band for the population's curve."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from kmono_jax.kernels.operators import one_data_set
from kmono_jax.kernels.richness.arithmetic import at_least, quotient, root, variance_over_sites, variance_over_units

_LANDMARKS = 16  # sizes at which the band is worked out, to keep it from falling between them


class SparseSample(NamedTuple):
    """One sample, and how it was taken. `counts[i]` of its classes have the abundance `abundances[i]`."""

    abundances: Float[Array, " cells"]
    counts: Float[Array, " cells"]
    rarest: Float[Array, " 3"]  # S_1, S_2 and S_3
    total: Float[Array, ""]  # the sum of j S_j: individuals, or detections
    size: Float[Array, ""]  # individuals, or occasions
    by_occasions: bool
    fraction: Float[Array, ""] | None  # its share of the population; None if it was drawn with replacement

    @property
    def observed(self) -> Float[Array, ""]:
        return jnp.sum(self.counts)

    def unsampled(self, at: Array) -> Float[Array, ""]:
        """The share of the population that a sample of size `at` leaves out."""
        return jnp.ones_like(at) if self.fraction is None else at_least(1 - self.fraction * (at / self.size), 0)


def sparse_sample(
    counts: ArrayLike, abundances: ArrayLike | None, occasions: ArrayLike | None, fraction: ArrayLike | None
) -> SparseSample:
    counts = one_data_set(counts)
    j = jnp.asarray(jnp.arange(1, len(counts) + 1) if abundances is None else abundances).astype(counts.dtype)
    total = jnp.sum(j * counts)
    return SparseSample(
        abundances=j,
        counts=counts,
        rarest=jnp.stack([jnp.sum(jnp.where(j == times, counts, 0)) for times in (1, 2, 3)]),
        total=total,
        size=total if occasions is None else jnp.asarray(occasions).astype(counts.dtype),
        by_occasions=occasions is not None,
        fraction=None if fraction is None else jnp.asarray(fraction).astype(counts.dtype),
    )


def rarefied(sample: SparseSample, at: Float[Array, ""]) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The mean number of classes in a subsample of size `at`, and the chance that the next individual is a new one."""
    found, _, missed = _chances(sample, at)
    left_out = jnp.sum(sample.counts * sample.abundances * missed)
    return jnp.sum(sample.counts * found), quotient(sample.size * left_out, sample.total * (sample.size - at))


def rarefied_band(sample: SparseSample, at: Float[Array, ""], z: Float[Array, ""]) -> Float[Array, " 2"]:
    """Limits on the mean number of classes in the population's samples of size `at`.

    That mean never falls as the size grows, so a limit that is reached at one size is kept at the larger ones.
    The landmarks do not depend on `at`, so under `vmap` over sizes they are computed once.
    """
    landmarks = jnp.round(sample.size ** jnp.linspace(0, 1, _LANDMARKS, dtype=at.dtype)).at[-1].set(sample.size)
    at_landmarks = jax.vmap(lambda size: _normal_limits(sample, size, z))(landmarks)
    passed = landmarks <= at
    passed_or_next = jnp.concatenate([jnp.ones(1, bool), landmarks[:-1] < at])
    reached = jnp.max(jnp.where(passed[:, None], at_landmarks, 0), axis=0)
    reached_next = jnp.max(jnp.where(passed_or_next[:, None], at_landmarks, 0), axis=0)
    return jnp.minimum(at_least(_normal_limits(sample, at, z), reached), reached_next)


def sampling_variance(sample: SparseSample, steps: Float[Array, " cells"]) -> Float[Array, ""]:
    """The jackknife variance of a sum over classes. `steps` are what a class would lose with one sighting fewer."""
    if sample.by_occasions:
        variance = variance_over_sites(sample.abundances, sample.counts, steps, sample.size)
    else:
        variance = variance_over_units(sample.abundances * sample.counts, steps, sample.total)
    return variance * sample.unsampled(sample.size)


def _normal_limits(sample: SparseSample, at: Float[Array, ""], z: Float[Array, ""]) -> Float[Array, " 2"]:
    """The rarefied classes, less and plus z standard errors, kept within what a sample of that size can hold."""
    size, (found, found_by_last, _) = sample.size, _chances(sample, at)
    mean, variance = jnp.sum(sample.counts * found), sampling_variance(sample, found_by_last)
    # A class that was missed by chance adds nothing to the variance, so the limits allow for one more singleton.
    singleton = at / size * sample.unsampled(size)
    margin = z * root(variance + singleton * at / size)
    if sample.by_occasions:
        return jnp.stack([at_least(mean - margin, 0), mean + margin])
    return jnp.stack([at_least(mean - margin, jnp.minimum(at, 1)), jnp.minimum(mean + margin, at)])


def _chances(
    sample: SparseSample, at: Float[Array, ""]
) -> tuple[Float[Array, " cells"], Float[Array, " cells"], Float[Array, " cells"]]:
    """For each cell, the chances that a subsample finds a class, finds its last individual alone, and misses it."""
    before_last = at_least(sample.abundances - 1, 0)
    log_missed, remaining = _log_missed(sample.size, before_last, at), sample.size - before_last
    found_by_last = jnp.exp(log_missed) * quotient(at, remaining)
    missed = jnp.exp(log_missed) * quotient(remaining - at, remaining)
    return found_by_last - jnp.expm1(log_missed), found_by_last, missed


def _log_missed(n: Float[Array, ""], j: Float[Array, " cells"], m: Float[Array, ""]) -> Float[Array, " cells"]:
    """log(C(n - j, m) / C(n, m)). Stirling's terms are paired first: four log gammas of a large n would cancel."""
    possible = j + m <= n
    # Each of a, b and c lacks a variable, so its costly remainder is not worked out for every cell at every size.
    a, b, c = n + 1, at_least(n - j, 0) + 1, at_least(n - m, 0) + 1
    j, m = jnp.where(possible, j, 0), jnp.where(possible, m, 0)
    d = n - j - m + 1
    main = (a - 0.5) * jnp.log1p(j / a * (m / d)) + j * jnp.log1p(-m / b) + m * jnp.log1p(-j / c)
    rest = (_stirling_rest(b) - _stirling_rest(a)) + (_stirling_rest(c) - _stirling_rest(d))
    return jnp.where(possible, main + rest, -jnp.inf)


def _stirling_rest(x: Float[Array, " *shape"]) -> Float[Array, " *shape"]:
    small, inverse = jnp.minimum(x, 20), 1 / x
    direct = jax.lax.lgamma(small) - (small - 0.5) * jnp.log(small) + small - math.log(2 * math.pi) / 2
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 * (1 / 1260 - inverse**2 / 1680)))
    return jnp.where(x < 20, direct, series)
