"""Cholesky's factor and its solve, for one matrix. Use these in place of JAX's own.

On a CPU, JAX 0.10 shares a batch of matrices among the threads that also run programs. Two programs that do so at once
can wait for each other for ever. So under `vmap`, a CPU takes the matrices in turn.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangular root; NaN unless the matrix is positive definite."""
    return _in_turn_on_a_cpu(jnp.linalg.cholesky, matrix)


def solve_lower(lower: Float[Array, "n n"], values: Float[Array, " n *columns"]) -> Float[Array, " n *columns"]:
    """The x with `lower @ x = values`."""
    return _in_turn_on_a_cpu(partial(jax.scipy.linalg.solve_triangular, lower=True), lower, values)


def _in_turn_on_a_cpu(function: Callable[..., Array], *arguments: Array) -> Array:
    return jax.lax.platform_dependent(*arguments, cpu=jax.custom_batching.sequential_vmap(function), default=function)
