"""Differences of order k, and the splines that invert them."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Float, Int


def as_float(values: ArrayLike) -> Array:
    """Keep a floating dtype; turn integers into JAX's default float."""
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def last_cell(counts: Float[Array, " cells"]) -> Int[Array, ""]:
    """Tau: the last cell that is not empty."""
    cell = jax.lax.broadcasted_iota(jnp.float32, counts.shape, 0)  # a CPU reduces floats faster
    return jnp.max(jnp.where(counts > 0, cell, 0), axis=0).astype(jnp.int32)


def stencil(k: ArrayLike, k_max: int, dtype: DTypeLike = float) -> Float[Array, " k_max+1"]:
    """The coefficients (-1)^h C(k, h) for h = 0..k_max. `k` may be traced.

    >>> stencil(2, 3).tolist()
    [1.0, -2.0, 1.0, 0.0]
    """
    pascal = [[1] + [0] * k_max]
    for _ in range(k_max):
        above = pascal[-1]
        pascal.append([a - b for a, b in zip(above, [0, *above], strict=False)])
    return jnp.asarray([[float(c) for c in row] for row in pascal], dtype).at[k].get(mode="fill")


def shift(values: Float[Array, "cells ..."], by: int) -> Float[Array, "cells ..."]:
    """Cell j + by in place j, with zeros past either end."""
    edges = [(-by, by, 0)] + [(0, 0, 0)] * (values.ndim - 1)
    if abs(by) >= values.shape[0]:
        return jnp.zeros_like(values)
    return jax.lax.pad(values, jnp.zeros((), values.dtype), edges)


def pad_end(values: Float[Array, "cells ..."], zeros: int) -> Float[Array, "cells+zeros ..."]:
    return jax.lax.pad(values, jnp.zeros((), values.dtype), [(0, zeros, 0)] + [(0, 0, 0)] * (values.ndim - 1))


def apply_stencil(weights: Float[Array, " width"], values: Float[Array, "cells ..."]) -> Float[Array, "cells ..."]:
    """Row j is the sum over h of weights[h] * values[j + h]."""
    padded = pad_end(values, len(weights) - 1)
    return reduce(jnp.add, (weight * padded[h : h + len(values)] for h, weight in enumerate(jnp.unstack(weights))))


def nabla(p: ArrayLike, k: int) -> Float[Array, " cells"]:
    """The signed differences sum_h (-1)^h C(k, h) p[j + h], with p zero past its end.

    >>> nabla(jnp.array([6, 3, 1]), 2).tolist()
    [1.0, 1.0, 1.0]
    """
    p = as_float(p)
    return apply_stencil(stencil(k, k, p.dtype), p)


def spline_masses(k: int, cells: int, dtype: DTypeLike = float) -> Float[Array, " cells"]:
    """C(k + l, k) for l below `cells`: the mass of the spline with knot l before it is scaled."""
    knot = jnp.arange(cells, dtype=dtype)
    mass = jnp.ones_like(knot)
    for i in range(1, k + 1):
        mass = mass * (knot + i) / i
    return mass


def spline_weights(p: ArrayLike, k: int) -> Float[Array, " cells"]:
    """The weights C(k + l, k) nabla^k p[l] of p on the splines. None is negative if p is k-monotone."""
    differences = nabla(p, k)
    return differences * spline_masses(k, differences.shape[0], differences.dtype)


def spline_mixture(weights: ArrayLike, k: int) -> Float[Array, " cells"]:
    """The sum over l of weights[l] Q_l, by k cumulative sums from the right."""
    weights = as_float(weights)
    mixture = weights / spline_masses(k, weights.shape[0], weights.dtype)
    return jax.lax.fori_loop(0, k, lambda _, partial: jax.lax.cumsum(partial, reverse=True), mixture)


def spline(k: int, knot: ArrayLike, cells: int, dtype: DTypeLike = float) -> Float[Array, " cells"]:
    """The pmf Q(j) = C(k - 1 + knot - j, k - 1) / C(k + knot, k) for j <= knot, on the first `cells` cells.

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


def knot_mask(p: ArrayLike, k: int) -> Bool[Array, " cells"]:
    """Where nabla^k p is positive by more than its rounding error."""
    p = as_float(p)
    rounding = 4 * (k + 1) * jnp.finfo(p.dtype).eps * apply_stencil(abs(stencil(k, k, p.dtype)), abs(p))
    return nabla(p, k) > rounding


def poisson_threshold(h: ArrayLike) -> Float[Array, ""]:
    """The largest rate at which a Poisson pmf is h-monotone: the first root of the Laguerre polynomial L_h.

    At h = 0 it is 2, by the paper's convention. `h` may be traced.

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
