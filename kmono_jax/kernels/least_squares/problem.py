"""The loss |Q w - f|^2 / 2 and its gradient, over the whole infinite dictionary of splines."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.least_squares.arrays import dot, epsilon, indices
from kmono_jax.kernels.least_squares.basis import Basis
from kmono_jax.kernels.least_squares.tail import edge_shares, overlap


class Gradient(NamedTuple):
    """The products <Q_l, r>: listed for the knots on the cells, and in closed form for all others.

    Past the cells the residual is the mixture itself, which its knots and weights there describe. Lumped
    data see no cell there, and have no `tail_weights`.
    """

    near: Float[Array, " cells"]
    edge: Float[Array, " k_max"]
    offset: Float[Array, ""]
    tail_knots: Float[Array, " tail"]
    tail_weights: Float[Array, " tail"] | None

    def far(self, basis: Basis, knots: Array, lowered: Array | None = None) -> Array:
        """The products at a row of far knots, or at one knot with the order less a row of `lowered`."""
        order, depths = basis.k, basis.depths[:, None]
        if lowered is not None:
            order, depths = jnp.maximum(basis.k - lowered, 1), depths - lowered
        products = dot(self.edge, edge_shares(basis, order, depths, knots)) + self.offset
        if self.tail_weights is None:
            return products
        return products + dot(self.tail_weights, overlap(basis, order, knots, self.tail_knots[:, None]))


class Problem(NamedTuple):
    """One data set. `target` sums to 1. A cell `lumped_at` holds its own mass and all that lies past it."""

    target: Float[Array, " cells"]
    normalize: Bool[Array, ""]
    lumped_at: Int[Array, ""] | None = None

    def observe(self, values: Float[Array, " cells"], mass: Array) -> Float[Array, " cells"]:
        """A sequence as the data record it. `mass` is its whole sum, past the cells too."""
        if self.lumped_at is None:
            return values
        cells = indices(len(values))
        known = jnp.where(cells < self.lumped_at, values, 0)
        return jnp.where(cells == self.lumped_at, mass - jnp.sum(known), known)

    def spread(self, residual: Float[Array, " cells"]) -> tuple[Array, Array]:
        """The transpose of `observe`: what multiplies the cells, and what multiplies the mass."""
        if self.lumped_at is None:
            return residual, jnp.zeros((), residual.dtype)
        offset = residual[self.lumped_at]
        return jnp.where(indices(len(residual)) < self.lumped_at, residual - offset, 0), offset

    def gradient(self, basis: Basis, residual: Float[Array, " cells"]) -> Gradient:
        """The gradient at a mixture that ends on the cells."""
        residual, offset = self.spread(residual)
        near, edge = basis.correlate(residual)
        return Gradient(near + offset, edge, offset, jnp.zeros(1, residual.dtype), None)

    def height(self, basis: Basis, knots: Array) -> Array:
        """A bound on the largest cell of each spline, and so on its squared norm."""
        if self.lumped_at is not None:
            return jnp.ones_like(knots)
        return basis.k / (jnp.maximum(knots, 0) + basis.k)

    def rounding(self, basis: Basis, knots: Array) -> Array:
        """How far rounding can move the gradient at these knots. It shrinks with the spline's height."""
        scale = jnp.minimum(jnp.max(self.target), self.height(basis, jnp.minimum(knots, basis.cells)))
        return 8 * (basis.k + 4) * epsilon(knots) * scale
