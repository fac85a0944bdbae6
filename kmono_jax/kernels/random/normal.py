"""The standard normal law. In single precision it is computed by polynomials, which vectorise on every device."""

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.kernels.operators import polynomial

# Least-squares fits, lowest power first. Phi(-z) exp(z^2 / 2) / t in t = 1 / (1 + 0.3 z), for z up to 14:
_TAIL = (0.119628712, 0.120759771, 0.0998982671, 0.128540214, -0.053506516, 0.206013246, -0.156920804, 0.0355869577)
# s - z in 1 / (s + 3.5), where Phi(-z) = exp(-s^2 / 2), for s up to 39:
_DEPTH = (0.00867170922, 5.16131265, -31.1901995, 439.967913, -3582.1047, 19202.8371, -56914.9541, 75095.084)


def normal_cdf(z: Array) -> Array:
    """Phi, with a small relative error in the lower tail: under 2e-5 in float32."""
    if z.dtype != jnp.float32:
        return 0.5 * jax.lax.erfc(-z * 0.5**0.5)
    t = 1 / (1 + 0.3 * abs(z))
    tail = jnp.exp(-0.5 * z * z) * t * polynomial(_TAIL, t)
    return jnp.where(z < 0, tail, 1 - tail)


def depth_of(log_tail: Array) -> Array:
    """The z >= 0 at which log Phi(-z) is this, within 2e-5."""
    s = jnp.sqrt(-2 * log_tail)
    return s - polynomial(_DEPTH, 1 / (s + 3.5))


def normal_of(uniform: Array) -> Array:
    """The quantile of each number in (0, 1)."""
    depth = depth_of(jnp.log(jnp.minimum(uniform, 1 - uniform)))
    return jnp.where(uniform < 0.5, -depth, depth)
