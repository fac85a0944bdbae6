"""Accelerated projected gradient on the weights of the splines that end on the cells."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.least_squares.certificate import Evidence, level_and_slack
from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.operators import shift
from kmono_jax.kernels.solvers.mixtures.arrays import dot
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import total

GRADIENT_STEPS = 20


def projected_gradient(
    basis: Basis, problem: Problem, start: Float[Array, "cells lanes"], steps: int | Array
) -> Float[Array, "cells lanes"]:
    """The weights after some steps of FISTA, restarted whenever the momentum points uphill."""
    from optax.projections import projection_non_negative, projection_simplex  # Takes a second to import.

    # The columns sum to 1, so the largest row sum bounds the squared norm of the basis.
    curvature = jnp.sum(problem.height(basis, basis.knots), 0)

    def advance(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        weights, ahead, run = state
        moved = ahead - problem.gradient(basis, _residual(basis, problem, ahead)).near / curvature
        with jax.numpy_dtype_promotion("standard"):  # optax divides floats by integers
            new = jnp.where(
                problem.normalize, jax.vmap(projection_simplex, 1, 1)(moved), projection_non_negative(moved)
            )
        run = jnp.where(dot(ahead - new, new - weights) > 0, 0, run + 1)
        return new, new + run / (run + 3) * (new - weights), run

    return jax.lax.fori_loop(0, steps, advance, varying((start, start, jnp.zeros_like(start[0])), problem))[0]


def evidence_of(basis: Basis, problem: Problem, weights: Float[Array, "cells lanes"]) -> Evidence:
    residual = _residual(basis, problem, weights)
    gradient, knots = problem.gradient(basis, residual), jnp.where(weights > 0, basis.knots, -1)
    level, slack = level_and_slack(problem, knots, gradient.near)
    return Evidence(residual, gradient, level, knots, weights, slack)


def peaks(weights: Float[Array, "cells lanes"], most: int) -> tuple[Array, Array]:
    """The knots of the largest local maxima, and their weights rescaled to the whole.

    Neighbouring splines are nearly parallel, so the gradient steps smear each knot over its neighbours.
    """
    is_peak = (weights >= shift(weights, 1)) & (weights > shift(weights, -1))
    heights, knots = (found.T for found in jax.lax.top_k(jnp.where(is_peak, weights, 0).T, min(most, len(weights))))
    return knots.astype(weights.dtype), heights * (total(weights) / total(heights))


def _residual(basis: Basis, problem: Problem, weights: Array) -> Float[Array, "cells lanes"]:
    edge = varying(jnp.zeros((basis.k_max, weights.shape[1]), weights.dtype), weights)
    return problem.observe(basis.mix(weights, edge), total(weights)) - problem.target
