"""The loss |Q w - f|^2 / 2 and its gradient, over the whole infinite dictionary of splines."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.least_squares.arrays import dot, epsilon, places
from kmono_jax.kernels.least_squares.basis import Basis
from kmono_jax.kernels.least_squares.tail import edge_shares, furthest_knot, overlap
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.xla import kept, largest, total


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
        products = dot(self.edge, kept(edge_shares(basis, order, depths, knots))) + self.offset
        if self.tail_weights is None:
            return products
        seen = jnp.where(self.tail_weights > 0, self.tail_knots, 0)
        return products + dot(self.tail_weights, kept(overlap(basis, order, knots, seen[:, None])))


class Problem(NamedTuple):
    """A data set in each lane. `target` sums to 1. A cell `lumped_at` holds its own mass and all that lies past it.

    It is `UNLIMITED` in a lane that has no such cell, and None if no lane has one.

    With cell weights, `scale` holds their square roots, relative to the weight of the cells past the data. The
    target, the residual and all that is observed are then multiplied by it.
    """

    target: Float[Array, "cells lanes"]
    normalize: Bool[Array, " lanes"]
    lumped_at: Int[Array, " lanes"] | None = None
    scale: Float[Array, "cells lanes"] | None = None

    def scaled(self, values: Float[Array, "cells lanes"]) -> Float[Array, "cells lanes"]:
        return values if self.scale is None else values * self.scale

    def unscaled(self, values: Float[Array, "cells lanes"]) -> Float[Array, "cells lanes"]:
        return values if self.scale is None else values / self.scale

    def escaped(self, knots: Array) -> Array:
        """Which knots stand for infinity. Their splines put all their mass in the lumped cell.

        Data may call for one: a far outlier, lumped, is best fitted by mass that touches no other cell.
        """
        return self.if_lumped(knots >= furthest_knot(knots), jnp.zeros(knots.shape, bool))

    def if_lumped(self, lumped: Array | int, otherwise: Array) -> Array:
        return otherwise if self.lumped_at is None else jnp.where(self.lumped_at < UNLIMITED, lumped, otherwise)

    def observe(self, values: Float[Array, "cells lanes"], mass: Array) -> Float[Array, "cells lanes"]:
        """A sequence as the data record it. `mass` is its whole sum, past the cells too."""
        if self.lumped_at is None:
            return self.scaled(values)
        cells = places(len(values))
        known = jnp.where(cells < self.lumped_at, values, 0)
        return self.scaled(jnp.where(cells == self.lumped_at, mass - total(known), known))

    def spread(self, residual: Float[Array, "cells lanes"]) -> tuple[Array, Array]:
        """The transpose of `observe`: what multiplies the cells, and what multiplies the mass."""
        residual = self.scaled(residual)
        if self.lumped_at is None:
            return residual, jnp.zeros(residual.shape[1], residual.dtype)
        cells = places(len(residual))
        offset = total(jnp.where(cells == self.lumped_at, residual, 0))
        return jnp.where(cells < self.lumped_at, residual - offset, 0), offset

    def gradient(self, basis: Basis, residual: Float[Array, "cells lanes"]) -> Gradient:
        """The gradient at a mixture that ends on the cells."""
        residual, offset = self.spread(residual)
        near, edge = basis.correlate(residual)
        return Gradient(near + offset, edge, offset, jnp.zeros_like(near[:1]), None)

    def height(self, basis: Basis, knots: Array) -> Array:
        """A bound on the largest cell of each spline, and so on its squared norm, times the largest cell weight."""
        return self._heaviest * self._largest_cell(basis, knots)

    def rounding(self, basis: Basis, knots: Array) -> Array:
        """How far rounding can move the gradient at these knots. It shrinks with the spline's height."""
        largest_share = largest(self.unscaled(self.target))
        size = jnp.minimum(largest_share, self._largest_cell(basis, jnp.minimum(knots, basis.cells)))
        return 8 * (basis.k + 4) * epsilon(knots) * self._heaviest * size

    def _largest_cell(self, basis: Basis, knots: Array) -> Array:
        return self.if_lumped(1, basis.k / (jnp.maximum(knots, 0) + basis.k))

    @property
    def _heaviest(self) -> Array | int:
        return 1 if self.scale is None else largest(self.scale) ** 2
