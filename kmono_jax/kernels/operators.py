"""Differences of order k, and the splines that invert them."""

from collections.abc import Sequence
from functools import reduce
from math import comb
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Float, Int

UNLIMITED = 2**30


def as_float(values: ArrayLike) -> Array:
    """Keep a floating dtype; turn integers into JAX's default float."""
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def one_data_set(counts: ArrayLike) -> Float[Array, " cells"]:
    """`as_float`, for a kernel that would misread a batch."""
    if (array := as_float(counts)).ndim != 1:
        raise ValueError(f"This kernel takes one data set; got shape {array.shape}. Use jax.vmap for a batch.")
    return array


def lumped_cell(lumped: ArrayLike | None, cells: int | None) -> Int[Array, "..."]:
    """The cell that means "this value or more": an index as it is, the last for True, and none for False or None."""
    if lumped is None or lumped is False:
        return jnp.int32(UNLIMITED)
    if (given := jnp.asarray(lumped)).dtype != bool:
        return given.astype(jnp.int32)
    if cells is None:
        raise ValueError("lumped=True means the last cell, which is not known here; give cells=, or the cell's index.")
    return jnp.where(given, jnp.int32(cells - 1), jnp.int32(UNLIMITED))


def last_cell(counts: Float[Array, " cells *batch"]) -> Int[Array, "*batch"]:
    """Tau: the last cell that is not empty."""
    cell = jax.lax.broadcasted_iota(jnp.float32, counts.shape, 0)  # a CPU reduces floats faster
    return jnp.max(jnp.where(counts > 0, cell, 0), axis=0).astype(jnp.int32)


def stencil(k: ArrayLike, k_max: int, dtype: DTypeLike = float) -> Float[Array, "... {k_max}+1"]:
    """The coefficients (-1)^h C(k, h) for h = 0..k_max. `k` may be traced.

    >>> stencil(2, 3).tolist()
    [1.0, -2.0, 1.0, 0.0]
    """
    return jnp.asarray(pascal_rows(k_max), dtype).at[k].get(mode="fill")


def pascal_rows(k_max: int) -> list[list[float]]:
    """The stencils of orders 0..k_max."""
    return [[float((-1) ** h * comb(k, h)) for h in range(k_max + 1)] for k in range(k_max + 1)]


def shift(values: Float[Array, "cells ..."], by: int) -> Float[Array, "cells ..."]:
    """Cell j + by in place j, with zeros past either end."""
    edges = [(-by, by, 0)] + [(0, 0, 0)] * (values.ndim - 1)
    if abs(by) >= values.shape[0]:
        return jnp.zeros_like(values)
    return jax.lax.pad(values, jnp.zeros((), values.dtype), edges)


def pad_end(values: Float[Array, "cells ..."], zeros: int) -> Float[Array, "cells+{zeros} ..."]:
    return jax.lax.pad(values, jnp.zeros((), values.dtype), [(0, zeros, 0)] + [(0, 0, 0)] * (values.ndim - 1))


def resized(values: Float[Array, "given ..."], cells: int) -> Float[Array, "{cells} ..."]:
    """Cut, or padded with zeros, to this many cells."""
    return pad_end(values, max(cells - len(values), 0))[:cells]


def apply_stencil(weights: Float[Array, "width ..."], values: Float[Array, "cells ..."]) -> Float[Array, "cells ..."]:
    """Row j is the sum over h of weights[h] * values[j + h]."""
    padded = pad_end(values, len(weights) - 1)
    return reduce(jnp.add, (weight * padded[h : h + len(values)] for h, weight in enumerate(jnp.unstack(weights))))


def _along_cells(weights: Array, values: Array) -> Array:
    return apply_stencil(weights, values.T).T


def nabla(p: ArrayLike, k: int) -> Float[Array, "... cells"]:
    """The signed differences sum_h (-1)^h C(k, h) p[j + h], along the last axis, with p zero past its end.

    Args:
        p: a pmf, or any sequence, on the last axis.
        k: the order, which is static.

    >>> nabla(jnp.array([6, 3, 1]), 2).tolist()
    [1.0, 1.0, 1.0]
    """
    p = as_float(p)
    return _along_cells(stencil(k, k, p.dtype), p)


def polynomial(coefficients: Sequence[Any], x: Array) -> Array:
    """Lowest power first, by Horner's rule. `lax` traces several times faster than the operators."""
    typed = [x.dtype.type(one) if isinstance(one, float) else one for one in reversed(coefficients)]
    return reduce(lambda value, coefficient: jax.lax.add(jax.lax.mul(value, x), coefficient), typed)


def spline_masses(k: int, like: Array) -> Float[Array, "... cells"]:
    """C(k + l, k) in each cell l: the mass of the spline with knot l before it is scaled."""
    knot = jax.lax.broadcasted_iota(like.dtype, like.shape, like.ndim - 1)
    mass = jnp.ones_like(knot)
    for i in range(1, k + 1):
        mass = mass * (knot + i) / i
    return mass


def spline_weights(p: ArrayLike, k: int) -> Float[Array, "... cells"]:
    """The weights C(k + l, k) nabla^k p[l] of p on the splines. None is negative if p is k-monotone.

    Args:
        p: a pmf, or any sequence, on the last axis.
        k: the order, which is static.

    >>> spline_weights(jnp.array([6, 3, 1]), 2).tolist()
    [1.0, 3.0, 6.0]
    """
    differences = nabla(p, k)
    return differences * spline_masses(k, differences)


def spline_mixture(weights: ArrayLike, k: int) -> Float[Array, "... cells"]:
    """The sum over l of weights[l] Q_l, by k cumulative sums from the right.

    Args:
        weights: that of the spline with knot l in place l.
        k: the order, which is static.

    >>> spline_mixture(jnp.array([1, 3, 6]), 2).tolist()
    [6.0, 3.0, 1.0]
    """
    weights = as_float(weights)
    mixture = weights / spline_masses(k, weights)
    return jax.lax.fori_loop(0, k, lambda _, partial: jax.lax.cumsum(partial, partial.ndim - 1, reverse=True), mixture)


def spline(k: int, knot: ArrayLike, cells: int, dtype: DTypeLike = float) -> Float[Array, " cells"]:
    """The pmf Q(j) = C(k - 1 + knot - j, k - 1) / C(k + knot, k) for j <= knot, on the first `cells` cells.

    Args:
        k: the order, which is static.
        knot: its last cell, which may be traced.
        cells: the length of the result.
        dtype: that of the result.

    >>> (6 * spline(2, 2, 4)).round(4).tolist()
    [3.0, 2.0, 1.0, 0.0]
    """
    end = jnp.asarray(knot).astype(dtype)
    distance = end - jnp.arange(cells, dtype=dtype)
    # A product of ratios at most 1 cannot overflow, as the binomial coefficients would.
    pmf = jnp.where(distance >= 0, k / (end + k), 0)
    for i in range(1, k):
        pmf = pmf * (jnp.maximum(distance, 0) + i) / (end + i)
    return pmf


def knot_mask(p: ArrayLike, k: int) -> Bool[Array, "... cells"]:
    """Where nabla^k p is positive by more than its rounding error.

    Args:
        p: a pmf, or any sequence, on the last axis.
        k: the order, which is static.

    >>> knot_mask(jnp.array([3, 2, 1]), 2).tolist()
    [False, False, True]
    """
    p = as_float(p)
    rounding = 4 * (k + 1) * jnp.finfo(p.dtype).eps * _along_cells(abs(stencil(k, k, p.dtype)), abs(p))
    return nabla(p, k) > rounding


def poisson_threshold(h: ArrayLike) -> Float[Array, ""]:
    """The largest rate at which a Poisson pmf is h-monotone: the first root of the Laguerre polynomial L_h.

    At h = 0 it is 2, by the paper's convention. `h` may be traced.

    Args:
        h: the order.

    >>> round(float(poisson_threshold(2)), 4)
    0.5858
    """
    order = jnp.asarray(h).astype(jnp.int32)

    def newton(_: Array, x: Array) -> Array:
        def recur(n: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            value, rise, slope = state
            m = n.astype(x.dtype)
            rise = (m * rise - x * value) / (m + 1)
            return value + rise, rise, slope - value

        start = (jnp.ones_like(x), jnp.zeros_like(x), jnp.zeros_like(x))
        value, _, slope = jax.lax.fori_loop(jnp.int32(0), jnp.maximum(order, 1), recur, start)
        return x - value / slope

    # All roots are real and positive, so Newton's steps from 0 rise to the first.
    root = jax.lax.fori_loop(0, 12, newton, jnp.zeros((), float))
    return jnp.where(order == 0, 2, root)
