"""The slope of a loss in the weight of every spline, and the proof that it stays above a floor out to infinity.

Knots past the cells are checked a stretch at a time, by a polynomial that bounds the slope from below.
"""

from math import comb
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.solvers.mixtures.arrays import dot, places, ratio_to, repeat
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.solvers.splines.tail import REACH, edge_shares, ladder, overlap
from kmono_jax.kernels.support.xla import largest, unfused

LENGTHS_TRIED = 8


class Gradient(NamedTuple):
    """The products <Q_l, r>: listed for the knots on the cells, and in closed form for all others.

    Past the cells the residual is the mixture itself, which its knots and weights there describe. Lumped
    data see no cell there, so their `tail_weights` are zero. A mixture that ends on the cells has none.
    """

    near: Float[Array, "cells lanes"]
    edge: Float[Array, "k_max lanes"]
    offset: Float[Array, " lanes"]
    tail_knots: Float[Array, "tail lanes"]
    tail_weights: Float[Array, "tail lanes"] | None

    def far(self, basis: Basis, knots: Array, lowered: Array | None = None) -> Array:
        """The products at several far knots, or at one knot with the order less each of `lowered`."""
        order, depths = basis.k, basis.depths[:, None]
        if lowered is not None:
            order, depths = jnp.maximum(basis.k - lowered, 1), depths - lowered
        products = dot(self.edge, unfused(edge_shares(basis, order, depths, knots))) + self.offset
        if self.tail_weights is None:
            return products
        seen = jnp.where(self.tail_weights > 0, self.tail_knots, 0)
        return products + dot(self.tail_weights, unfused(overlap(basis, order, knots, seen[:, None])))


def check_tail(
    basis: Basis, gradient: Gradient, floor: Array, start: Array, wanted: Array, stretches: int
) -> tuple[Array, Array, Array]:
    """Walk out while the gradient stays above `floor`: the knot reached, and whether proven or unfinished."""

    def walk(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        knot = state[0]
        margins = _lower_orders(basis, gradient, knot) - floor
        proven = wanted & jnp.all(margins >= 0, 0)
        onward = wanted & ~proven & (margins[0] >= 0)
        return jnp.where(onward, knot + _safe_length(basis, gradient, knot, margins) + 1, knot), proven, onward

    return repeat(stretches, walk, (start, wanted, wanted), floor)


def _lower_orders(basis: Basis, gradient: Gradient, knot: Array) -> Float[Array, "orders lanes"]:
    """The products of the residual with the splines of orders k, k - 1, ..., 1, 0, 0, ... at one knot."""
    lowered = places(basis.k_max + 1, knot.dtype)
    return jnp.where(lowered < basis.k, gradient.far(basis, knot, lowered), gradient.offset)


def _safe_length(basis: Basis, gradient: Gradient, knot: Array, margins: Array) -> Array:
    """How many knots after this one are sure to keep a margin.

    The residual is not negative there, so leaving it out gives a lower bound: a polynomial of degree k. On
    the next s knots it is an average of its coefficients in the discrete Bernstein basis, which are
    sum_t C(i, t) margins[t] prod_(u < t) (s + u) / (knot + k - u), for i = 0..k.
    """
    ahead = jnp.where(gradient.tail_knots > knot, gradient.tail_knots, jnp.inf)
    span = jnp.minimum(-largest(-ahead), REACH * (knot + basis.k)) - knot
    lengths = ladder(span, places(LENGTHS_TRIED, knot.dtype) / (LENGTHS_TRIED - 1))
    size = basis.k_max + 1
    t = places(size, knot.dtype)[:, None]
    growth = ratio_to(
        jnp.minimum(t, basis.k), basis.k_max, lambda u: (lengths[None, :] + u - 1, knot + basis.k - u + 1)
    )
    pascal = jnp.asarray([[float(comb(i, u)) for u in range(size)] for i in range(size)], knot.dtype)
    controls = dot(pascal[..., None], unfused(margins[:, None] * growth))
    worst = largest(unfused(jnp.where(t > basis.k, 0, -controls)))
    return largest(jnp.where(unfused(worst) <= 0, lengths, 0))
