"""The starts of k-monotone sequences, as sums of splines."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from kmono_jax.kernels.operators import apply_stencil
from kmono_jax.kernels.solvers.cones import AbstractCone, Nearest
from kmono_jax.kernels.solvers.lanes import places
from kmono_jax.kernels.solvers.nonnegative import project
from kmono_jax.kernels.support.xla import stored, total


@dataclass(frozen=True, eq=False)
class SplineCone(AbstractCone):
    """On n cells, row j is the difference of order min(k, n - 1 - j) at cell j.

    Each row has a spline on which all other rows vanish. At high orders a sum of splines is far better conditioned
    than the sum of normals that a `MatrixCone` would seek.
    """

    k: Int[Array, "*lanes"]
    order: Int[Array, " cells *lanes"]
    stencils: Float[Array, "width cells *lanes"]

    @classmethod
    def of(cls, like: Float[Array, " cells *lanes"], k: Array, k_max: int, read: Array, window: Array) -> "SplineCone":
        """The cone on the first `read` of these cells. Rows from the `window` on are not tested."""
        cell = places(like)
        order = jnp.clip(read - 1 - cell, 0, k)
        # The binomial coefficients by their ratios: a gather from a table does not vectorise.
        stencils = [jnp.ones_like(order, like.dtype)]
        for h in range(1, k_max + 1):
            stencils.append(jnp.rint(stencils[-1] * (h - 1 - order.astype(like.dtype)) * (1 / h)))
        tested = cell < jnp.minimum(read, window)
        k = jnp.broadcast_to(k, like.shape[1:])
        return cls(cell < read, tested, tested & (order > 0), k, order, jnp.stack(stencils))

    def rows(self, values: Float[Array, " cells *lanes"]) -> Float[Array, " cells *lanes"]:
        return apply_stencil(self.stencils, values)

    def deviations(self, variances: Float[Array, " cells *lanes"]) -> Float[Array, " cells *lanes"]:
        return jnp.sqrt(apply_stencil(self.stencils**2, variances))

    def generators(self) -> Float[Array, "cells cells *lanes"]:
        """Column j is the generator of row j: if the row is tested, the spline whose other tested rows are zero.

        The rows past a window leave the polynomials of some degree free. Their own splines are nearly
        parallel, so Chebyshev polynomials stand in for them.
        """
        dtype = self.stencils.dtype
        cell, order = places(self.order).astype(dtype), self.k.astype(dtype)[None]
        last, free = total(self.read.astype(dtype))[None] - 1, total((self.read & ~self.tested).astype(dtype))[None]
        # Up to a free polynomial, a spline is minus its continuation past the knot. The shorter piece
        # is further from the polynomials.
        mirrored = (free == order) & (2 * cell + order > last)
        unit = (1 / (jnp.where(mirrored, last - cell, cell) + order / 2))[None]
        distance, degree = cell[None] - cell[:, None], stored(jnp.minimum(self.order.astype(dtype), order - 1))[None]
        splines = (distance >= 0).astype(dtype) - mirrored[None].astype(dtype)
        x = jnp.minimum(2 * cell / jnp.maximum(last, 1) - 1, 1)[:, None]
        polynomials, before, current = jnp.ones_like(splines), jnp.ones_like(x), x
        for i in range(1, len(self.stencils) - 1):
            splines *= jnp.where(degree >= i, (distance + i) * unit, 1)
            polynomials = jnp.where(degree >= i, current, polynomials)
            before, current = current, 2 * x * current - before
        generators = jnp.where(self.tested[None], splines, polynomials)
        return jnp.where(self.read[:, None] & self.read[None], generators, 0)

    def nearest(self, generators: Array, counts: Array, scale: Array, start: Array) -> Nearest:
        found = project(generators * (1 / scale)[:, None], counts / scale, self.read & ~self.tested, start)
        row, column = (jax.lax.broadcasted_iota(jnp.int32, found.projector.shape, axis) for axis in (0, 1))
        identity = ((row == column) & self.read[None]).astype(counts.dtype)
        active = self.tested & ~found.face
        return Nearest(
            found.weights, active, found.residual, identity - found.projector, found.leverage, found.converged
        )
