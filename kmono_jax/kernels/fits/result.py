"""What a kernel's fit of a shape returns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.mixture import MixtureShape
from kmono_jax.kernels.solvers.splines.basis import spline_values
from kmono_jax.kernels.support.xla import total


class History(NamedTuple):
    """The course of projected gradient, with one entry after each step.

    Attributes:
        loss: the sum of squares, or minus the log-likelihood.
        gap: a bound on how far it lies above the least that the solver's own splines can reach.
    """

    loss: Float[Array, "... steps"]
    gap: Float[Array, "... steps"]


class ShapeFit(NamedTuple):
    """The fit of a shape. All its numbers are NaN if the input is invalid, or if no pmf has the shape.

    Attributes:
        pmf: the fit on the cells given. A lumped cell holds all the mass from there on.
        rest: the mass past those cells, so that `pmf` and `rest` sum to 1.
        atoms: in slots and in no order: the knots of the splines, the ratios of the geometric pmfs, or the Poisson
            rates. A shape that is known by its rows has no slots.
        weights: the mass of each atom, which is 0 in an unused slot. For truncated data, its mass on the cells.
        gap: a bound on how far the sum of squares lies above its minimum, or the log-likelihood below its maximum.
        loglik: the sum of counts[j] log pmf[j].
        steps: how many the solver took.
        status: OK only if the gap is within the solver's tolerance.
        history: that of projected gradient, and None for the exact solver.
    """

    pmf: Float[Array, "... cells"]
    rest: Float[Array, "..."]
    atoms: Float[Array, "... slots"]
    weights: Float[Array, "... slots"]
    gap: Float[Array, "..."]
    loglik: Float[Array, "..."]
    steps: Int[Array, "..."]
    status: Int[Array, "..."]
    history: History | None = None

    def head(self, cells: int, shape: KMonotone | MixtureShape) -> Float[Array, "... {cells}"]:
        """The first cells of the mixture of the atoms, which may go on past the data. Not for truncated data.

        Args:
            cells: how many to list.
            shape: the one that was fitted.
        """
        return mixture_head(shape, self.atoms, self.weights, cells)


def mixture_head(shape: KMonotone | MixtureShape, atoms: Array, weights: Array, cells: int) -> Array:
    """The first cells of mixtures whose slots are on the last axis."""
    cell, atoms = jnp.arange(cells, dtype=weights.dtype), atoms[..., None]
    with jax.numpy_rank_promotion("allow"):
        if isinstance(shape, KMonotone):
            values = spline_values(jnp.asarray(shape.k).astype(weights.dtype), shape.k_max, atoms, cell)
        else:
            slope, intercept = shape.line(jnp.maximum(shape.mean(atoms), float(jnp.finfo(weights.dtype).eps) ** 2))
            values = jnp.exp(shape.log_base(cell) + cell * slope + intercept)
        return total(weights[..., None] * values, weights.ndim - 1)
