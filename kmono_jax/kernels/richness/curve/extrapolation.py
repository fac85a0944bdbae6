"""The curve past the sample's size: the classes that the sample will hold once it has grown by `further`.

With replacement it rises towards an estimate of the `unseen` classes. Without, it is the curve of `finite`.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.richness.arithmetic import at_least, quotient, root
from kmono_jax.kernels.richness.classical import chao1_unseen
from kmono_jax.kernels.richness.curve.finite import finite_gain, finite_gain_limits
from kmono_jax.kernels.richness.curve.growth import (
    fewest_gained,
    gain_per_singleton,
    most_gained,
    over_its_argument,
    widened_for_sites,
)
from kmono_jax.kernels.richness.curve.rarefaction import SparseSample


def extrapolated(
    sample: SparseSample, further: Float[Array, ""], unseen: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The new classes, and the chance that the next individual is then of a new class."""
    novelty = sample_novelty(sample.rarest, sample.size, sample.total)
    if sample.fraction is None:
        rate, curvature = unseen_rates(sample.rarest, unseen, sample.size)
        slowing = jnp.exp(-(rate + curvature) * _slowed(further, curvature))
        return _gained(sample.rarest, unseen, sample.size, further), novelty * slowing
    gained, slope = jax.value_and_grad(finite_gain, 1)(sample.rarest, further / sample.size, _share(sample))
    return gained, novelty * quotient(slope, sample.rarest[0])


def extrapolated_band(
    sample: SparseSample, further: Float[Array, ""], unseen: Float[Array, " 3"], z: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Limits on the new classes, which grow with `further`. `unseen` is the estimate and the ends of its interval."""
    rarest, size = sample.rarest, sample.size
    if sample.fraction is not None:
        return finite_gain_limits(rarest, further / size, _share(sample), z)
    gained = _gained(rarest, unseen[0], size, further)
    least = jnp.minimum(_gained(rarest, unseen[1], size, further), gained)
    # No singleton does not prove that none was to be expected, so the upper limit supposes one.
    some = rarest.at[0].set(at_least(rarest[0], 1))
    most = jnp.maximum(_gained(some, unseen[2], size, further), _gained_in_a_long_tail(some, further / size, z))
    z = widened_for_sites(z, rarest[0], _share(sample))
    lower = fewest_gained(rarest[0], least / some[0], z)
    return lower, most_gained(some[0], jnp.maximum(most, gained) / some[0], z)


def sample_novelty(counts: Float[Array, " cells"], size: Float[Array, ""], total: Float[Array, ""]) -> Float[Array, ""]:
    """The chance that the next individual is of a new class (Chao and Jost 2012)."""
    singletons, unseen = counts[0], (size - 1) * chao1_unseen(counts)
    return quotient(singletons, total) * quotient(unseen, unseen + singletons)


def unseen_rates(
    rarest: Float[Array, " 3"], unseen: Float[Array, ""], size: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The mean rate a c of an unseen class, and c. With Chao's number of unseen classes c is 0, as in iNEXT."""
    s1, s2, _ = rarest
    rate = jnp.log1p(quotient(s1, size * unseen))
    return rate, jnp.maximum(jnp.log1p(quotient(2 * s2, (size - 1) * s1)) - rate, 0)


def _gained(
    rarest: Float[Array, " 3"], unseen: Float[Array, ""], size: Float[Array, ""], further: Float[Array, ""]
) -> Float[Array, ""]:
    rate, curvature = unseen_rates(rarest, unseen, size)
    return -unseen * jnp.expm1(-rate * _slowed(further, curvature))


def _gained_in_a_long_tail(
    rarest: Float[Array, " 3"], effort: Float[Array, ""], z: Float[Array, ""]
) -> Float[Array, ""]:
    """The curve whose bend is at the upper limit of 3 S_3 / S_2 - 2 S_2 / S_1, with no limit on the unseen classes.

    It grows at most as the square root of the size, as the vocabulary of a text does.
    """
    s1, s2, s3 = at_least(rarest, 1)
    r1, r2 = 2 * s2 / s1, 3 * s3 / s2
    bend = jnp.clip(r2 - r1 + z * root(r1**2 / s1 + (r1 + r2) ** 2 / s2 + r2**2 / s3), 0, 2 * r1)
    return s1 * gain_per_singleton(effort, r1, bend)


def _slowed(further: Float[Array, ""], curvature: Float[Array, ""]) -> Float[Array, ""]:
    """log(1 + c s) / c, which is s at c = 0."""
    return further * over_its_argument(jnp.log1p, curvature * further)


def _share(sample: SparseSample) -> Float[Array, ""]:
    return 1 / sample.size if sample.by_occasions else jnp.zeros_like(sample.size)
