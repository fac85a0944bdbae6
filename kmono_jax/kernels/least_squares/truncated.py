"""Least squares on truncated data: the nearest start of a k-monotone sequence.

Nothing past the cells enters the loss, and each spline is rescaled to sum to 1 on them. So this is a problem for the
solver of mixtures, and not for the finish.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.least_squares.finish.search import Solution
from kmono_jax.kernels.solvers.mixtures import active_set
from kmono_jax.kernels.solvers.mixtures.arrays import dot
from kmono_jax.kernels.solvers.mixtures.losses import Loss
from kmono_jax.kernels.solvers.mixtures.newton import Mixture, best_mixture, gram_of, lanes_for
from kmono_jax.kernels.solvers.mixtures.posing import Posed
from kmono_jax.kernels.solvers.splines.atoms import Splines
from kmono_jax.kernels.support.device import Device


def nearest_start(k: Array, k_max: int, posed: Posed, slots: int, device: Device) -> Solution:
    cells, dtype = posed.cells, posed.totals.dtype
    splines = Splines(k, k_max, cells, dtype)
    lanes = lanes_for(device, cells.span, cells.span, slots, dtype.itemsize)
    found = best_mixture(splines, jax.lax.stop_gradient(posed.loss), posed.valid, slots, lanes)
    knots = jnp.maximum(found.labels, 0)
    mixture = Mixture(found.labels, found.weights, splines.values(knots))
    weights = _following(mixture, posed.loss)
    return Solution(dot(weights, mixture.values), knots, weights, posed.gap(found.excess), found.optimal, found.steps)


@jax.custom_jvp
def _following(mixture: Mixture, loss: Loss) -> Float[Array, "slots lanes"]:
    """The weights. While the knots stay the same they are linear in the shares, which gives their derivative."""
    return mixture.weights


@_following.defjvp
def _(values: tuple[Mixture, Loss], changes: tuple[Mixture, Loss]) -> tuple[Array, Array]:
    mixture, loss = jax.lax.stop_gradient(values)
    with jax.numpy_rank_promotion("allow"):
        gram, curvature = gram_of(loss, mixture), loss.curvature(mixture.pmf)
        factor = active_set.factored_face(mixture.labels, mixture.weights, mixture.weights, gram).factor

        def response(shares: Array) -> Array:
            slope, yes = -dot(mixture.values, curvature * shares), jnp.ones_like(loss.size, bool)
            return active_set.newton_step(factor, slope, jnp.zeros_like(loss.size), yes)[0]

        # `response` is linear, but only its derivative is made of operations that JAX can transpose.
        return _following(*values), jax.jvp(response, (loss.shares,), (changes[1].shares,))[1]
