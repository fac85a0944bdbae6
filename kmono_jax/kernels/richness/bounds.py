"""Limits that come from Chao's inequality, which holds for every mixture of Poisson or binomial counts."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.operators import lumped_cell, one_data_set
from kmono_jax.kernels.richness.arithmetic import at_least, head, normal_quantile, per_occasion, quotient, root, tails
from kmono_jax.kernels.richness.classical import chao1_unseen, corrected_unseen, point_estimate
from kmono_jax.kernels.richness.occasions import fits_occasions
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.xla import stored


class Limits(NamedTuple):
    """An estimate of the number of classes, its interval and its one-sided bound. They are NaN unless OK."""

    estimate: Float[Array, ""]
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    lower_bound: Float[Array, ""]
    status: Int[Array, ""]


def chao1_interval(
    counts: ArrayLike,
    *,
    confidence: ArrayLike = 0.95,
    lumped: ArrayLike | None = None,
    occasions: ArrayLike | None = None,
) -> Limits:
    """Chao1, or Chao2 given `occasions`, with Chao's (1987) log-normal limits.

    With f unseen classes of variance v, they are D + f exp(z sqrt(log(1 + v / f^2))) for either sign of z. They
    describe Chao's lower bound on the number of classes, so the upper one is too low unless classes are even.
    iNEXT and SpadeR also correct Chao1 for its n individuals: `occasions=n` gives their figures.

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on.
        confidence: that of the interval and of the one-sided bound.
        lumped: the index of the cell that means "this abundance or more", or True for the last.
        occasions: T, for presence data or capture histories.

    >>> import jax
    >>> [round(float(value)) for value in jax.jit(chao1_interval)(jnp.array([142, 81, 49, 7, 3, 1]))[:3]]
    [407, 364, 474]
    """
    counts = one_data_set(counts)
    share, observed, (s1, s2) = per_occasion(occasions, counts), jnp.sum(counts), head(counts, 2)
    z = normal_quantile(tails(confidence, counts))
    z, unseen = jnp.stack([-z[1], z[1], -z[0]]), (1 - share) * chao1_unseen(counts)
    no_doubletons = unseen + (1 - share) ** 2 * s1 * ((s1 - 0.5) ** 2 - s1 * s1 * quotient(s1, observed + unseen) / 4)
    relative = jnp.where(s2 > 0, _relative_variance(s1, s2, share), quotient(quotient(no_doubletons, unseen), unseen))
    limits = jnp.where(unseen > 0, unseen * jnp.exp(z * root(jnp.log1p(relative))), _none_unseen(counts, z, share))
    return limits_of(counts, unseen, limits, lumped_cell(lumped, len(counts)) >= 2, share)


def least_unseen(
    counts: Float[Array, " cells"], z: Float[Array, " limits"], exact: Int[Array, ""], share: Float[Array, ""]
) -> Float[Array, " limits"]:
    """Lower limits on the unseen classes under any mixture, z standard errors down.

    The bias-corrected Chao1's log-normal limit is multiplied by 1 + a^2 / (r_2 max(b, a)), which is what the next
    moment inequality adds. Here r_j = (j + 1) S_(j+1) / S_j, a is the lower limit of r_2 - r_1 and b the upper
    limit of r_3 - r_2. Half a class is taken off, since the truth is a whole number.
    """
    cells, j = at_least(head(counts, 4), 1), jnp.arange(1, 4, dtype=counts.dtype)
    spread = root(jnp.log1p(_relative_variance(cells[0], cells[1], share)))
    chao = (1 - share) * corrected_unseen(counts) * jnp.exp(-z * spread)
    ratios = stored(quotient((j + 1) * cells[1:] / cells[:-1], 1 - j * share))
    low, high = ratios[:-1], ratios[1:]
    steps, errors = high - low, root(low**2 / cells[:2] + (low + high) ** 2 / cells[1:3] + high**2 / cells[2:])
    rise, next_rise = stored(jnp.maximum(steps[0] - z * errors[0], 0)), stored(steps[1] + z * errors[1])
    gain = quotient(rise**2, ratios[1] * jnp.maximum(next_rise, rise))
    return jnp.maximum(chao * (1 + jnp.where((exact >= 4) & (share < 0.3), gain, 0)) - 0.5, 0)


def limits_of(
    counts: Float[Array, " cells"],
    unseen: Float[Array, ""],
    limits: Float[Array, " 3"],
    defined: Bool[Array, ""],
    share: Float[Array, ""],
) -> Limits:
    """`Limits` from the number of unseen classes, and from its lower limit, upper limit and bound."""
    estimate, status = point_estimate(counts, unseen, defined & (share < 1), fits_occasions(counts, share))
    lower, upper, bound = jnp.where(status == Status.OK.value, jnp.sum(counts) + limits, jnp.nan)
    return Limits(estimate, lower, upper, bound, status)


def _relative_variance(s1: Float[Array, ""], s2: Float[Array, ""], share: Float[Array, ""]) -> Float[Array, ""]:
    """Chao's variance over the square of the unseen classes: the noise of their own number, of S_1 and of S_2."""
    one = jnp.ones_like(s1)
    return quotient(2 * quotient(s2, s1), (1 - share) * s1) + quotient(4 * one, s1) + quotient(one, s2)


def _none_unseen(
    counts: Float[Array, " cells"], z: Float[Array, " limits"], share: Float[Array, ""]
) -> Float[Array, " limits"]:
    """Where the estimate is D, a class seen j times is taken to be missed with chance exp(-j)."""
    j, observed = jnp.arange(1, len(counts) + 1, dtype=counts.dtype), jnp.sum(counts)
    missed = jnp.exp(-j)
    trials = jnp.where(share > 0, quotient(jnp.ones_like(share), share), jnp.sum(j * counts))
    variance = jnp.sum(counts * missed * (1 - missed)) - quotient(jnp.sum(j * missed * counts) ** 2, trials)
    expected = jnp.sum(missed * counts)
    return jnp.maximum(quotient(expected + z * root(variance), 1 - quotient(expected, observed)), 0)
