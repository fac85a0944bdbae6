"""Products with the splines whose knots lie on the cells, in time and memory linear in the cells.

A product is k cumulative sums. They are taken a block at a time, as one small matrix product, and only the
k running totals pass from block to block. The totals at the last cell, the *edge*, are the products with
the splines of orders k, k - 1, ..., 1 that end there: all that the knots further out need to know.
"""

from math import comb

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from kmono_jax.kernels.solvers.mixtures.arrays import dot, matmul, places, ratio_to
from kmono_jax.kernels.support.indexing import indices
from kmono_jax.kernels.support.sharding import varying

BLOCK = 32


def padded_size(cells: int) -> int:
    """The cells must fit in one block, or fill whole blocks."""
    return cells if cells <= 2 * BLOCK else -(-cells // BLOCK) * BLOCK


def spline_values(order: Array, k_max: int, knot: Array, cell: Array) -> Array:
    """Q_knot(cell), for a traced order that is held as a float."""
    value = ratio_to(order, k_max, lambda i: (jnp.where(i < order, knot - cell + i, order), knot + i))
    return jnp.where(cell <= knot, value, 0)


class Basis:
    """The splines Q_0, ..., Q_(cells - 1) of a traced order k, at most the static `k_max`."""

    def __init__(self, k: Array, k_max: int, cells: int, dtype: DTypeLike) -> None:
        self.k, self.k_max, self.cells = k.astype(dtype), k_max, cells
        self.knots, self.depths = places(cells, dtype), places(k_max, dtype)
        self.short = cells <= 2 * BLOCK
        size = cells if self.short else BLOCK
        # ways[t, x] = C(x + t, t) is what t + 1 cumulative sums make of a unit, x cells on.
        ways = jnp.asarray([[float(comb(x + t, t)) for x in range(size)] for t in range(k_max)], dtype)
        lag = indices(size)[None, :] - indices(size)[:, None]
        rise = indices(k_max)[:, None] - indices(k_max)[None, :]
        orders_left = k - 1 - indices(k_max)
        self._within = jnp.where(lag >= 0, ways[k - 1][lag], 0)
        self._totals = ways[:, ::-1].T
        self._across = jnp.where(rise > 0, ways[rise, -1], 0)
        self._carried = jnp.where(orders_left[:, None] >= 0, ways[orders_left], 0)
        self._scale = self.values(self.k, self.knots, self.knots)[:, 0]
        edge_scale = jnp.asarray([1 / comb(cells + m, m + 1) for m in range(k_max)], dtype)
        self._to_edge = jnp.where(indices(k_max)[:, None] == orders_left[None, :], edge_scale[:, None], 0)

    def values(self, order: Array, knot: Array, cell: Array) -> Array:
        """The spline of any order up to `k_max`, at any knot and cell."""
        return spline_values(order, self.k_max, knot, cell)

    def correlate(self, values: Float[Array, "cells lanes"]) -> tuple[Array, Array]:
        """The products of the values with each spline, and with the splines at the edge."""
        if not self.short:
            return jax.vmap(self._correlate_in_blocks, 1, 1)(values)
        products = _times(self._written_out().T, values)
        return products[: self.cells], products[self.cells :]

    def mix(self, weights: Float[Array, "cells lanes"], edge: Float[Array, "k_max lanes"]) -> Array:
        """The mixture of the splines, and of those at the edge: the transpose of `correlate`."""
        if self.short:
            return _times(self._written_out(), jnp.vstack([weights, edge]))
        return jax.vjp(self.correlate, weights)[1]((weights, edge))[0]

    def _written_out(self) -> Float[Array, "cells splines"]:
        return jnp.hstack([self._within * self._scale, matmul(self._totals, self._to_edge)])

    def _correlate_in_blocks(self, values: Float[Array, " cells"]) -> tuple[Array, Array]:
        blocks = values.reshape(-1, BLOCK)
        totals = self._running(matmul(blocks, self._totals).T)
        sums = matmul(blocks, self._within) + matmul(totals[:, :-1].T, self._carried)
        return sums.ravel() * self._scale, matmul(totals[:, -1], self._to_edge)

    def _running(self, local: Float[Array, "k_max blocks"]) -> Float[Array, "k_max blocks+1"]:
        """The cumulative sums of each order before each block, from each block's own."""

        def add_order(totals: Array, order: Array) -> tuple[Array, None]:
            gains = local[order] + matmul(self._across[order], totals[:, :-1])
            return totals.at[order].set(jnp.pad(jnp.cumsum(gains), (1, 0))), None

        empty = jnp.zeros((self.k_max, local.shape[1] + 1), local.dtype)
        return jax.lax.scan(add_order, varying(empty, local), indices(self.k_max))[0]


def _times(matrix: Float[Array, "rows columns"], values: Float[Array, "columns lanes"]) -> Float[Array, "rows lanes"]:
    """One matrix for all lanes. A library call pays only for the larger ones."""
    return dot(matrix[..., None], values) if min(matrix.shape) <= BLOCK else matmul(values.T, matrix.T).T
