"""The derivative of a fit, by implicit differentiation.

While its knots stay the same, a fit is the projection of the data on their splines, and so is linear in the data.
The solver's steps are never differentiated.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.least_squares.columns import Columns
from kmono_jax.kernels.least_squares.finish.search import Solution
from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.solvers.mixtures import active_set
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import total


def differentiable(basis: Basis, problem: Problem, solution: Solution) -> Solution:
    """The same solution, whose pmf and weights follow the problem's target. It costs nothing until differentiated."""
    k_max = basis.k_max

    @jax.custom_jvp
    def attached(k: Array, problem: Problem, knots: Array, pmf: Array, weights: Array) -> tuple[Array, Array]:
        return pmf, weights

    @attached.defjvp
    def _(values: tuple[Any, ...], changes: tuple[Any, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        k, problem, knots, pmf, weights = jax.lax.stop_gradient(values)
        with jax.numpy_rank_promotion("allow"):
            basis = Basis(k, k_max, len(pmf), pmf.dtype)
            return attached(*values), _response(basis, problem, knots, weights, changes[1].target)

    pmf, weights = attached(basis.k.astype(jnp.int32), problem, solution.knots, solution.pmf, solution.weights)
    return solution._replace(pmf=pmf, weights=weights)


def _response(
    basis: Basis, problem: Problem, knots: Array, weights: Array, change: Float[Array, "cells lanes"]
) -> tuple[Float[Array, "cells lanes"], Float[Array, "slots lanes"]]:
    """How the pmf and the weights move with a change of the target."""
    face = varying(active_set.face_of(knots, weights), weights)
    columns = Columns(basis, problem, face.labels)
    factor = jax.lax.while_loop(
        lambda face: jnp.any(face.waiting),
        lambda face: active_set.factor_next(face, columns.gram_times, columns.noise),
        face,
    ).factor

    def project(target: Array) -> tuple[Array, Array]:
        moved = jnp.zeros_like(weights)
        for _ in range(2):  # the second solve removes the rounding of the first
            slope = columns.correlate(columns.mix(moved) - target, moved)
            moved += active_set.newton_step(factor, slope, -total(moved), problem.normalize)[0]
        return columns.mix(moved), moved

    # `project` is linear, but only its derivative is made of operations that JAX can transpose.
    return jax.jvp(project, (jnp.zeros_like(problem.target),), (change,))[1]
