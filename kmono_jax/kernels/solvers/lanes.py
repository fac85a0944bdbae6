"""Arrays whose first axis is the cells, for one data set or with a batch of them (the lanes) on the last axes."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, Shaped

Result = TypeVar("Result")

_LONG, _FEW_LANES = 48, 8  # cells, and data sets: a CPU's chunks of longer data sets have no more lanes
SMALL = 2**10  # below this many elements, vectorising saves less than it costs to compile
_BLOCKS = 8  # the slices that one fused loop adds


def in_lanes(kernel: Callable[..., Result]) -> Callable[..., Result]:
    """`kernel`, whose arrays all take a batch on their last axes, in the layout that suits the batch.

    `vmap` puts its axis there too. A few long data sets go in turn, since each fills a CPU's vectors and cache alone.
    """

    @jax.custom_batching.custom_vmap
    def laid_out(values: Array, *others: Any) -> Result:
        if values.ndim == 1 or len(values) <= _LONG or values[0].size > _FEW_LANES:
            return kernel(values, *others)
        return _moved(jax.lax.map(lambda one: kernel(*one), _moved((values, *others), -1, 0)), 0, -1)

    @laid_out.def_vmap
    def with_batch_last(size: int, batched: list[Any], *arguments: Any) -> tuple[Result, Any]:
        def whole(x: Array, has_batch: bool) -> Array:
            return x if has_batch else jnp.broadcast_to(x, (size, *x.shape))

        results = _moved(laid_out(*_moved(jax.tree.map(whole, arguments, tuple(batched)), 0, -1)), -1, 0)
        return results, jax.tree.map(lambda _: True, results)

    return laid_out


def places(like: Shaped[Array, " size *lanes"]) -> Int[Array, " size *lanes"]:
    return jax.lax.broadcasted_iota(jnp.int32, like.shape, 0)


@partial(jax.jit, static_argnames="axis")
def contract(
    matrix: Float[Array, "n m *lanes"], other: Float[Array, "#n #m *lanes"], axis: int = 0
) -> Float[Array, " left *lanes"]:
    """The sum of `matrix * other` over one of the first two axes. Adding slices vectorises, as a reduction does not."""
    if matrix.size <= SMALL:
        return jnp.sum(matrix * other, axis)
    if matrix.ndim == 2 and other.shape[1 - axis] == 1:
        return jnp.tensordot(other.ravel(), matrix, (0, axis), precision="highest")
    size = max(matrix.shape[axis] // _BLOCKS, 1)
    blocks, left_over = divmod(matrix.shape[axis], size)
    sizes = [size] * blocks + [left_over]
    parts = (jax.lax.split(x, sizes, axis) for x in (matrix, jnp.broadcast_to(other, matrix.shape)))
    *products, last = map(jax.lax.mul, *parts)
    whole = _folded(reduce(jax.lax.add, products), axis)
    return whole + _folded(last, axis) if left_over else whole


def _folded(values: Array, axis: int) -> Array:
    """Add the halves of an axis until one row is left."""
    odd: list[Array] = []
    while (size := values.shape[axis]) > 1:
        first, second, last = jax.lax.split(values, (size // 2, size // 2, size % 2), axis)
        values, odd = jax.lax.add(first, second), odd + [last] * (size % 2)
    return jax.lax.squeeze(reduce(jax.lax.add, odd, values), [axis])


def _moved(tree: Any, source: int, destination: int) -> Any:
    return jax.tree.map(lambda x: jnp.moveaxis(x, source, destination), tree)
