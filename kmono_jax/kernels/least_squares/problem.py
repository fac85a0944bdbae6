"""The loss |Q w - f|^2 / 2 and its gradient, over the whole infinite dictionary of splines."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.solvers.mixtures.arrays import epsilon, places
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.solvers.splines.slopes import Gradient
from kmono_jax.kernels.solvers.splines.tail import furthest_knot
from kmono_jax.kernels.support.xla import largest, total


class Problem(NamedTuple):
    """A data set in each lane. `target` sums to 1. A cell `lumped_at` holds its own mass and all that lies past it.

    It is `UNLIMITED` in a lane that has no such cell, and None if no lane has one.
    """

    target: Float[Array, "cells lanes"]
    normalize: Bool[Array, " lanes"]
    lumped_at: Int[Array, " lanes"] | None = None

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
            return values
        cells = places(len(values))
        known = jnp.where(cells < self.lumped_at, values, 0)
        return jnp.where(cells == self.lumped_at, mass - total(known), known)

    def spread(self, residual: Float[Array, "cells lanes"]) -> tuple[Array, Array]:
        """The transpose of `observe`: what multiplies the cells, and what multiplies the mass."""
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
        """A bound on the largest cell of each spline, and so on its squared norm."""
        return self.if_lumped(1, basis.k / (jnp.maximum(knots, 0) + basis.k))

    def rounding(self, basis: Basis, knots: Array) -> Array:
        """How far rounding can move the gradient at these knots. It shrinks with the spline's height."""
        size = jnp.minimum(largest(self.target), self.height(basis, jnp.minimum(knots, basis.cells)))
        return 8 * (basis.k + 4) * epsilon(knots) * size
