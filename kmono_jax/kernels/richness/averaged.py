"""One estimate from both assumptions, with limits that hold under either."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.operators import lumped_cell, one_data_set
from kmono_jax.kernels.richness.arithmetic import at_least, head, per_occasion, quotient, root
from kmono_jax.kernels.richness.bounds import Limits
from kmono_jax.kernels.richness.families import Mixtures, log_ways
from kmono_jax.kernels.richness.mixture import mixture_richness
from kmono_jax.kernels.richness.selection import Richness
from kmono_jax.kernels.status import Status

TESTED_CELLS = 6
SEPARATION = 3  # the score, in standard errors, that stands for data which no mixture describes
_NEWTON_STEPS = 8


class Averaged(NamedTuple):
    """The averaged estimate, with an interval and a bound that hold under either assumption. They are NaN unless OK.

    `weight` is that of the k-monotone estimate, and `mixture` is the result of `mixture_richness`.
    """

    estimate: Float[Array, ""]
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    lower_bound: Float[Array, ""]
    weight: Float[Array, ""]
    mixture: Limits
    status: Int[Array, ""]


def averaged_richness(
    counts: ArrayLike,
    monotone: Richness,
    *,
    confidence: ArrayLike = 0.95,
    lumped: ArrayLike | None = None,
    occasions: ArrayLike | None = None,
    families: Mixtures | None = None,
) -> Averaged:
    """N_mixture^(1 - w) N_monotone^w, where w is the chance that the counts are too regular for any Poisson mixture.

    With z the score for counts that vary less than Poisson ones, w = 1 / (1 + exp(4.5 - 3 z)). The limits are the
    outer ones of the two assumptions. Where `monotone` has no estimate, as when the frequencies do not decrease,
    all comes from the mixtures. Given `occasions`, the estimate then moves towards the first-order jackknife as
    singletons become scarce.

    Args:
        counts, confidence, lumped, occasions, families: as in `mixture_richness`.
        monotone: the result of `parsimonious_richness` at the same confidence.

    >>> from kmono_jax.kernels import empirical_richness, parsimonious_richness
    >>> counts = jnp.array([142, 81, 49, 7, 3, 1])
    >>> both = jax.jit(lambda c: averaged_richness(c, parsimonious_richness(c, empirical_richness(c, 6), 6)))
    >>> [round(float(value)) for value in both(counts)[:4]]
    [407, 362, 662, 368]
    """
    counts = one_data_set(counts)
    mixture = mixture_richness(counts, confidence=confidence, lumped=lumped, occasions=occasions, families=families)
    standing = monotone.status == Status.OK.value
    score = underdispersion(counts, lumped_cell(lumped, len(counts)), per_occasion(occasions, counts))
    weight = jnp.where(standing, jax.nn.sigmoid(SEPARATION * (score - SEPARATION / 2)), 0)

    def other(field: str) -> Array:
        return jnp.where(standing, getattr(monotone, field), getattr(mixture, field))

    estimate = mixture.estimate * jnp.exp(weight * jnp.log(other("estimate") / mixture.estimate))
    lower_bound = jnp.minimum(mixture.lower_bound, other("lower_bound"))
    if occasions is not None:
        estimate = _towards_jackknife(counts, estimate, lower_bound, per_occasion(occasions, counts))
    return Averaged(
        estimate=estimate,
        lower=jnp.minimum(mixture.lower, other("lower")),
        upper=jnp.maximum(mixture.upper, other("upper")),
        lower_bound=lower_bound,
        weight=jnp.where(mixture.status == Status.OK.value, weight, jnp.nan),
        mixture=mixture,
        status=mixture.status,
    )


def _towards_jackknife(
    counts: Float[Array, " cells"], estimate: Float[Array, ""], lower_bound: Float[Array, ""], share: Float[Array, ""]
) -> Float[Array, ""]:
    """The estimate for presence data: it keeps the weight (Q_1 / D)^2, and the jackknife gets the rest if it is lower.

    In a thorough survey the common classes dictate the mixtures' spread, which then implies more rare classes than
    real communities hold. In a sparse one the jackknife is far too low. Infinitely many occasions are abundances.
    """
    observed, singletons = jnp.sum(counts), counts[0]
    jackknife = jnp.minimum(at_least(observed + (1 - share) * singletons, lower_bound), estimate)
    kept = jnp.where(share > 0, quotient(singletons, observed) ** 2, 1)
    return estimate * (jackknife / estimate) ** (1 - kept)


def underdispersion(counts: Float[Array, " cells"], exact: Int[Array, ""], share: Float[Array, ""]) -> Float[Array, ""]:
    """By how many standard errors the abundances 1 to 6 vary less than a Poisson cut to them, with the same mean.

    A mixture varies at least as much as that Poisson, so its score is at most standard normal.
    """
    j, ways = jnp.arange(TESTED_CELLS, dtype=counts.dtype), log_ways(TESTED_CELLS + 1, share)[1:]
    read = (jnp.arange(TESTED_CELLS, dtype=jnp.int32) < exact) & (ways > -1e3)
    cells, ways = jnp.where(read, head(counts, TESTED_CELLS), 0), jnp.where(read, ways, -1e4)
    classes = jnp.sum(cells)
    mean = quotient(jnp.sum(j * cells), classes)

    def fitted(log_rate: Array) -> tuple[Array, Array, Array]:
        pmf = jax.nn.softmax(ways + j * log_rate)
        centred = j - jnp.sum(j * pmf)
        return pmf, centred, jnp.sum(pmf * centred**2)

    def newton(_: Array, log_rate: Array) -> Array:
        _, centred, variance = fitted(log_rate)
        return log_rate + jnp.clip((mean + centred[0]) / (variance + 1e-12), -1, 1)

    pmf, centred, variance = fitted(jax.lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.log(2 * mean + 1e-4)))
    # The squared deviation, less the part that fitting the mean accounts for.
    excess = centred**2 - variance - centred * jnp.sum(pmf * centred**3) / (variance + 1e-12)
    score = -jnp.sum(cells * excess) / root(classes * jnp.sum(pmf * excess**2) + 1e-9)
    return jnp.where(read[2], score, 0)
