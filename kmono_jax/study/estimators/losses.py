"""The built-in losses. Each takes an estimate and the true pmf, on the same cells."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array


def l2(estimate: Array, truth: Array) -> Array:
    """The sum of squared errors."""
    return jnp.sum((estimate - truth) ** 2)


def squared_hellinger(estimate: Array, truth: Array) -> Array:
    """Half the sum of the squared differences of the roots, which is at most 1."""
    return jnp.sum((jnp.sqrt(estimate) - jnp.sqrt(truth)) ** 2) / 2


def hellinger(estimate: Array, truth: Array) -> Array:
    return jnp.sqrt(squared_hellinger(estimate, truth))


def total_variation(estimate: Array, truth: Array) -> Array:
    """Half the sum of the absolute errors."""
    return jnp.sum(abs(estimate - truth)) / 2


LOSSES: dict[str, Callable[[Array, Array], Array]] = {
    loss.__name__: loss for loss in (l2, hellinger, squared_hellinger, total_variation)
}
