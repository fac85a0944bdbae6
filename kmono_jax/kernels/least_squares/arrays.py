"""Small array idioms that the solver's modules share."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

Tree = TypeVar("Tree")


def dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def indices(size: int) -> Int[Array, " size"]:
    return jnp.arange(size, dtype=jnp.int32)


def count(mask: Bool[Array, " size"]) -> Int[Array, ""]:
    return jnp.sum(mask, dtype=jnp.int32)


def first(mask: Bool[Array, " size"]) -> Bool[Array, " size"]:
    """Only the first true entry, if there is one."""
    places = indices(len(mask))
    return places == jnp.min(jnp.where(mask, places, len(mask)))


def at_largest(scores: Float[Array, " size"], values: Float[Array, " size"]) -> tuple[Array, Array]:
    """The largest score, and its non-negative value. On a CPU, `argmax` takes ten times as long."""
    best = jnp.max(scores)
    return best, jnp.max(jnp.where(scores == best, values, 0))


def choose(condition: Bool[Array, ""], chosen: Tree, other: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def product_to(k: ArrayLike, k_max: int, factor: Callable[[int], Array]) -> Array:
    """The product of factor(1), ..., factor(k), for a traced k of at least 1."""
    product = factor(1)
    for i in range(2, k_max + 1):
        product = product * jnp.where(jnp.asarray(k) >= i, factor(i), 1)
    return product
