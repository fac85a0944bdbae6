"""The number of classes if each is seen a Poisson number of times, at a rate of its own."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.operators import lumped_cell, one_data_set
from kmono_jax.kernels.richness.arithmetic import at_least, head, normal_quantile, per_occasion, root, tails
from kmono_jax.kernels.richness.bounds import Limits, least_unseen, limits_of
from kmono_jax.kernels.richness.classical import chao1_unseen
from kmono_jax.kernels.richness.families import CELLS, Mixtures, mixtures
from kmono_jax.kernels.support.xla import stored

MOST_EVIDENCE = 1000  # classes: no family is exactly true, so no sample counts for more
# Of the share of the evidence that this takes from the families, Chao1 gets these parts.
CHAO_IN_ESTIMATE, CHAO_IN_UPPER = 1 / 2, 1 / 3
_Z_95 = 1.6448536269514722


def mixture_richness(
    counts: ArrayLike,
    *,
    confidence: ArrayLike = 0.95,
    lumped: ArrayLike | None = None,
    occasions: ArrayLike | None = None,
    families: Mixtures | None = None,
) -> Limits:
    """The estimate and limits under a mixture of Poisson counts, or of binomial ones given `occasions`.

    A posterior over gamma, lognormal and Pareto rates gives the mean m and variance v of log(p_0 / p_1). The estimate
    is (D + S_1 exp(m))^(1 - t) Chao1^t with t = D / (2 (D + 1000)), and its upper limit is log-normal, from v and the
    noise of the counts. The lower limits use no family: they hold for every mixture.

    Args:
        counts: S_1, S_2, ..., the numbers of classes seen once, twice and so on. They are read one by one up to S_20.
        confidence: that of the interval and of the one-sided bound.
        lumped: the index of the cell that means "this abundance or more", or True for the last.
        occasions: T, for presence data or capture histories.
        families: the table `families.mixtures(1 / T)`. Pass it in a loop, so that it is computed once.

    >>> [round(float(value)) for value in jax.jit(mixture_richness)(jnp.array([142, 81, 49, 7, 3, 1]))[:4]]
    [405, 362, 458, 368]
    """
    counts = one_data_set(counts)
    share, exact = per_occasion(occasions, counts), lumped_cell(lumped, len(counts))
    observed, singletons = jnp.sum(counts), counts[0]
    mean, variance = _posterior(counts, families or mixtures(share), None if lumped is None else exact)
    z = normal_quantile(tails(confidence, counts))
    bound, lower, floor = least_unseen(counts, jnp.append(z, jnp.full(1, _Z_95, z.dtype)), exact, share)
    chao = (1 - share) * chao1_unseen(counts)

    def shrunk(unseen: Array, part: float) -> Array:
        """On the log scale of the total, but with no cancellation where few classes are unseen."""
        weight = part * observed / (MOST_EVIDENCE + observed)
        logs = (1 - weight) * jnp.log1p(unseen / observed) + weight * jnp.log1p(chao / observed)
        return stored(at_least(observed * jnp.expm1(logs), floor))

    # No singleton does not prove that none was to be expected, so the upper limit supposes one.
    unseen, some = shrunk(singletons * jnp.exp(mean), CHAO_IN_ESTIMATE), at_least(singletons, 1)
    noise = jnp.log1p((1 + jnp.exp(-mean)) / some)
    upper = shrunk(some * jnp.exp(mean), CHAO_IN_UPPER) * jnp.exp(z[1] * root(variance + noise))
    limits = jnp.stack([jnp.minimum(lower, unseen), at_least(upper, unseen), jnp.minimum(bound, unseen)])
    return limits_of(counts, unseen, limits, exact >= 1, share)


def _posterior(
    counts: Float[Array, " cells"], table: Mixtures, exact: Int[Array, ""] | None
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The mean and variance of log(p_0 / p_1), given S_1..S_20 and the rest, or as many as are exact."""
    cell, last = jnp.arange(CELLS + 1, dtype=jnp.int32), CELLS if exact is None else jnp.minimum(exact, CELLS)
    rest = jnp.sum(jnp.where(jnp.arange(len(counts), dtype=jnp.int32) >= last, counts, 0))
    seen = jnp.where(cell[:CELLS] < last, head(counts, CELLS), 0)
    tail, beyond = jnp.where(cell == last, rest, 0), table.beyond
    if exact is None:
        tail, beyond = tail[CELLS:], beyond[CELLS:]
    evidence = jnp.concatenate([seen, tail]) * (MOST_EVIDENCE / (MOST_EVIDENCE + jnp.sum(counts)))
    scores = jnp.matmul(evidence, jnp.concatenate([table.exactly, beyond]), precision="highest") + table.prior
    weights = jnp.exp(scores - jax.lax.stop_gradient(jnp.max(scores)))
    values = table.unseen_per_singleton
    powers = jnp.stack([jnp.ones_like(values), values, values**2], axis=1)
    total, first, second = jnp.matmul(weights, powers, precision="highest")
    return first / total, jnp.maximum(second / total - (first / total) ** 2, 0)
