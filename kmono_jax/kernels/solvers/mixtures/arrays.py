"""Small array idioms that the solver's modules share.

The solver works on several data sets side by side, one in each *lane*, and the lanes are the last axis of every
array. A processor then fills its vectors with lanes, however few the cells and knots. `vmap` would put them first.
"""

from collections.abc import Callable
from functools import reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Int, Shaped

from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import total

Tree = TypeVar("Tree")


def better(left: tuple[Array, ...], right: tuple[Array, ...]) -> tuple[Array, ...]:
    """The one whose first item is larger."""
    return tuple(jax.lax.select(jax.lax.ge(left[0], right[0]), a, b) for a, b in zip(left, right, strict=True))


def best_of(scores: Array, *values: Array) -> tuple[Array, ...]:
    """The largest score in each lane, and the values beside it."""
    columns = (scores, *(jnp.broadcast_to(column, scores.shape) for column in values))
    return jax.lax.reduce(columns, tuple(column.dtype.type(-jnp.inf) for column in columns), better, (0,))


def matmul(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def dot(left: Array, right: Array) -> Array:
    """The product of the vectors or matrices in each lane."""
    if left.shape[-1] == right.shape[-1] == 1:
        return matmul(left[..., 0], right[..., 0])[..., None]
    return total((left if right.ndim == 2 else left[..., None, :]) * right, left.ndim - 2)


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def places(size: int, dtype: DTypeLike = jnp.int32) -> Shaped[Array, "size 1"]:
    """0, 1, ... down the first axis, the same in every lane."""
    return jax.lax.broadcasted_iota(dtype, (size, 1), 0)


def count(mask: Bool[Array, "size ..."]) -> Int[Array, "..."]:
    return jnp.sum(mask, axis=0, dtype=jnp.int32)


def first(mask: Bool[Array, "size lanes"]) -> Bool[Array, "size lanes"]:
    """Only the first true entry of each lane, if there is one."""
    place = places(len(mask))
    return place == jnp.min(jnp.where(mask, place, len(mask)), axis=0)


def blank(shapes: Tree) -> Tree:
    """Zeros, to start a loop whose first turn fills them in."""
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)


def choose(condition: Bool[Array, "... lanes"], chosen: Tree, other: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def repeat(times: int, advance: Callable[[Tree], Tree], start: Tree, source: Array, *, unroll: bool = False) -> Tree:
    """A loop of known length, for which an accelerator does not wait for the host. It varies as `source` does."""

    def turn(state: Tree, _: None) -> tuple[Tree, None]:
        return varying(advance(state), source), None

    return jax.lax.scan(turn, varying(start, source), length=times, unroll=unroll)[0]


def factors_per_division(like: Array) -> int:
    """How many factors the size of a knot can be multiplied without overflow. Divisions are the slow part."""
    return 12 if epsilon(like) < 1e-10 else 4


def ratio_to(k: Array, k_max: int, fraction: Callable[[int], tuple[Array | int, Array]]) -> Array:
    """The product of the fractions 1, ..., k, each a numerator and a denominator, for a traced k."""
    parts = [[jnp.where(k >= i, part, 1) for part in fraction(i)] for i in range(1, k_max + 1)]
    group = factors_per_division(k)
    groups = (zip(*parts[start : start + group], strict=True) for start in range(0, k_max, group))
    return reduce(
        jnp.multiply, (reduce(jnp.multiply, tops) / reduce(jnp.multiply, bottoms) for tops, bottoms in groups)
    )
