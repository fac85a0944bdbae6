"""The splines at the active knots, as a linear map."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.solvers.mixtures.arrays import dot, epsilon
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.solvers.splines.slopes import Gradient
from kmono_jax.kernels.solvers.splines.tail import edge_shares, overlap, tail_selector
from kmono_jax.kernels.support.xla import total

# Up to this many numbers, the columns written out are faster than cumulative sums.
MOST_WRITTEN_OUT = 1200
# The ridge, in units of rounding, that keeps the condition of the active knots within what a solve can refine.
RIDGE = 256


class Columns:
    """A negative knot is an empty slot. The knots past the cells are also kept in order, after zeros."""

    def __init__(self, basis: Basis, problem: Problem, knots: Float[Array, "slots lanes"]) -> None:
        self.basis, self.problem, self.knots = basis, problem, knots
        self.to_tail = tail_selector(basis, knots)
        self.tail_knots = dot(self.to_tail, knots)
        self.overlaps = problem.if_lumped(0, overlap(basis, basis.k, self.tail_knots[None], self.tail_knots[:, None]))
        escaped = problem.escaped(knots)
        if len(knots) * basis.cells <= MOST_WRITTEN_OUT:
            self.on_cells: _WrittenOut | _Summed = _WrittenOut(basis, jnp.where(escaped, -1, knots))
        else:
            self.on_cells = _Summed(basis, knots, jnp.where(escaped, 0, self.to_tail))

    def mix(self, weights: Float[Array, "slots lanes"]) -> Float[Array, "cells lanes"]:
        """The mixture as the data record it: on the cells, and lumped if they are."""
        return self.problem.observe(self.on_cells.mix(weights), total(weights))

    def gradient(
        self, residual: Float[Array, "cells lanes"], weights: Float[Array, "slots lanes"]
    ) -> tuple[Gradient, Array]:
        """The gradient everywhere, and at these knots."""
        gradient = self.problem.gradient(self.basis, residual)
        tail_weights = self.problem.if_lumped(0, dot(self.to_tail, weights))
        gradient = gradient._replace(tail_knots=self.tail_knots, tail_weights=tail_weights)
        return gradient, self.correlate(residual, weights)

    def gram_times(self, weights: Float[Array, "slots lanes"]) -> Float[Array, "slots lanes"]:
        ridge = (RIDGE * epsilon(weights)) ** 2 * self.problem.height(self.basis, self.knots)
        return self.correlate(self.mix(weights), weights) + ridge * weights

    def tail_energy(self, weights: Float[Array, "slots lanes"]) -> Float[Array, " lanes"]:
        """The squared norm of the mixture past the cells."""
        tail = dot(self.to_tail, weights)
        return dot(tail, dot(self.overlaps, tail))

    def noise(self, weights: Float[Array, "slots lanes"]) -> Float[Array, " lanes"]:
        """The rounding in the squared norm of a mixture whose weights have both signs."""
        return 4 * epsilon(weights) * self.tail_energy(abs(weights))

    def correlate(self, residual: Array, weights: Array) -> Float[Array, "slots lanes"]:
        """The products with a residual, which past the cells is the mixture with these weights."""
        residual, offset = self.problem.spread(residual)
        past_cells = dot(dot(self.overlaps, dot(self.to_tail, weights)), self.to_tail)
        return self.on_cells.correlate(residual) + past_cells + offset


class _WrittenOut:
    def __init__(self, basis: Basis, knots: Array) -> None:
        self.rows = basis.values(basis.k, knots[:, None], basis.knots[None, :])

    def mix(self, weights: Array) -> Array:
        return dot(weights, self.rows)

    def correlate(self, values: Array) -> Array:
        return dot(self.rows, values)


class _Summed:
    def __init__(self, basis: Basis, knots: Array, to_tail: Array) -> None:
        self.basis = basis
        self.cell = jnp.where((knots >= 0) & (knots < basis.cells), knots, basis.cells).astype(jnp.int32)
        shares = edge_shares(basis, basis.k, basis.depths[:, None], dot(to_tail, knots)[None, :])
        self.shares = dot(shares, to_tail)

    def mix(self, weights: Array) -> Array:
        empty = jnp.zeros(self.basis.cells, weights.dtype)
        near = jax.vmap(lambda cell, mass: empty.at[cell].add(mass, mode="drop"), 1, 1)(self.cell, weights)
        return self.basis.mix(near, dot(self.shares, weights))

    def correlate(self, values: Array) -> Array:
        near, edge = self.basis.correlate(values)
        return jnp.take_along_axis(near, self.cell, 0, mode="fill", fill_value=0) + dot(edge, self.shares)
