"""The sequence of a shape that is nearest to the counts, in Pearson's distance."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from kmono_jax.kernels.solvers.cones import AbstractCone, Nearest
from kmono_jax.kernels.solvers.lanes import in_lanes
from kmono_jax.kernels.support.xla import total

# The first pass starts from the counts as their own fit, with leverage 1.
PASSES = 3


class ConeFit(NamedTuple):
    """`residual` is the counts less the fit, and zero in cells that no row reads.

    `distance` is the sum of residual^2 / variances. For multinomial counts, `freedom` is its expected value given the
    `active` rows. `projector` is that of `Nearest`, if it was asked for.
    """

    residual: Float[Array, " cells *lanes"]
    variances: Float[Array, " cells *lanes"]
    active: Bool[Array, " rows *lanes"]
    projector: Any
    distance: Float[Array, "*lanes"]
    freedom: Float[Array, "*lanes"]
    converged: Bool[Array, "*lanes"]


def fit_cone(counts: Float[Array, " cells *lanes"], cone: AbstractCone, *, projector: bool = False) -> ConeFit:
    """Minimise sum (counts - q)^2 / v over the cone, with v = max(q + h, 1) from the pass before.

    A fitted count has variance h q, where h is its leverage, so 1 / q is too large on average by a factor
    1 + h / q. Adding h removes that bias, which otherwise lifts a level of 0.05 to 0.06 on small counts.
    """
    return in_lanes(partial(_fit, wants_projector=projector))(counts, cone)


def _fit(counts: Float[Array, " cells *lanes"], cone: AbstractCone, *, wants_projector: bool) -> ConeFit:
    counts, generators = jnp.where(cone.read, counts, 0), cone.generators()

    def refit(state: tuple[Array, Nearest], _: None) -> tuple[tuple[Array, Nearest], Array]:
        scale, before = state
        scale = jnp.sqrt(jnp.maximum(counts - scale * before.residual + before.leverage, 1))
        found = cone.nearest(generators, counts, scale, before.weights)
        return (scale, as_wanted(found)), found.converged

    def as_wanted(found: Nearest) -> Nearest:
        # A loop computes all that it carries, and on a long support the projector is dear.
        return found if wants_projector else found._replace(projector=None)

    zero = jnp.zeros_like(counts)
    no_weights = jnp.zeros_like(cone.rows(zero))
    unfitted = Nearest(no_weights, no_weights > 0, zero, zero[None] * zero[:, None], zero + 1, zero[0] > 0)
    (scale, found), passed = jax.lax.scan(refit, (zero, as_wanted(unfitted)), length=PASSES)
    # The pass before the last gives it its variances. Float64's check is far stricter than those need.
    converged = passed[-1] if counts.dtype == jnp.float64 else passed[-1] & passed[-2]

    residual = scale * found.residual
    # A cell that expects less than one observation varies less than its floored variance says.
    fullness = jnp.clip(counts - residual, 0, 1)
    freedom = total(jnp.where(cone.read, fullness * (1 - found.leverage), 0))
    distance = total(found.residual**2)
    return ConeFit(residual, scale**2, found.active, found.projector, distance, freedom, converged)
