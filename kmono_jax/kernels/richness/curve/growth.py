"""How the number of classes grows past the sample's size, if the unseen classes have gamma rates.

Sizes are in units of the sample here. After a further effort u, new classes turn up at S_1 (1 + c u)^(-r / c) a unit.
The `decay` r is how fast that falls at first, which 2 S_2 / S_1 estimates, and the `bend` c is how fast the fall slows.
With c = 0 the curve is exponential, with c = r logarithmic, and with c > r a power, as a text's vocabulary is.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.richness.arithmetic import at_least, root

_STEEPEST = -1 + 1e-6  # of c u: at -1 the curve is Chao and Lin's lower bound, u / (1 + r u)


def gain_per_singleton(effort: Float[Array, ""], decay: Float[Array, ""], bend: Float[Array, ""]) -> Float[Array, ""]:
    """The new classes that `effort` finds, over S_1: the integral of (1 + c u)^(-r / c)."""
    total_bend = at_least(bend * effort, _STEEPEST)
    slowed = over_its_argument(jnp.log1p, total_bend)
    return effort * slowed * over_its_argument(jnp.expm1, (total_bend - decay * effort) * slowed)


def fewest_gained(singletons: Float[Array, ""], gain: Float[Array, ""], z: Float[Array, ""]) -> Float[Array, ""]:
    """The lower limit on the new classes, if they and the singletons are Poisson with means in the ratio `gain`."""
    # Half a class is taken off, since the truth is a whole number.
    return at_least(_score_limit(singletons, gain, -z) - 0.5, 0)


def most_gained(singletons: Float[Array, ""], gain: Float[Array, ""], z: Float[Array, ""]) -> Float[Array, ""]:
    """The upper limit that goes with `fewest_gained`. It is 0 when `gain` is."""
    limit = _score_limit(singletons, gain, z)
    # A small Poisson count is whole and skewed, which together take about one class more.
    return limit + jnp.minimum(limit, 1)


def widened_for_sites(z: Float[Array, ""], singletons: Float[Array, ""], share: Float[Array, ""]) -> Float[Array, ""]:
    """The quantile for a count of new classes that arrive a site at a time. `share` is 1 / T, or 0 for abundances.

    As in `variance_over_sites`, a site's own classes are taken to vary by as much as their mean, Q_1 / T.
    """
    return z * jnp.sqrt(1 + singletons * share)


def over_its_argument(function: Callable[[Array], Array], x: Array) -> Array:
    """f(x) / x, for a function that is close to x near 0."""
    safe = jnp.where(abs(x) > 1e-12, x, 1e-12)
    return function(safe) / safe


def _score_limit(singletons: Array, gain: Array, z: Array) -> Array:
    """The U that solves U - g S_1 = z sqrt(g (U + S_1)). Where it is positive it grows with g, as the curve must."""
    return gain * singletons + z**2 * gain / 2 + z * root(gain * (1 + gain) * singletons + (z * gain) ** 2 / 4)
