"""The loss |Q w - f|^2 / 2 and its gradient, over the whole infinite dictionary of splines."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.least_squares.arrays import dot, epsilon, indices
from kmono_jax.kernels.least_squares.basis import Basis
from kmono_jax.kernels.least_squares.tail import edge_shares, most_tail_knots, overlap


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
        level = residual[self.lumped_at]
        return jnp.where(indices(len(residual)) < self.lumped_at, residual - level, 0), level

    def rounding(self, basis: Basis, knots: Array) -> Array:
        """How far rounding can move the gradient at these knots. It shrinks with the spline's height."""
        scale = jnp.minimum(jnp.max(self.target), self.height(basis, jnp.minimum(knots, basis.cells)))
        return 8 * (basis.k + 4) * epsilon(knots) * scale

    def height(self, basis: Basis, knots: Array) -> Array:
        """A bound on the largest cell of each spline, and so on its squared norm."""
        return basis.k / (jnp.maximum(knots, 0) + basis.k) if self.lumped_at is None else jnp.ones_like(knots)


class Gradient(NamedTuple):
    """The products <Q_l, r>: listed for the knots on the cells, and in closed form for all others."""

    near: Float[Array, " cells"]
    edge: Float[Array, " k_max"]
    level: Float[Array, ""]
    tail_knots: Float[Array, " tail"]
    tail_weights: Float[Array, " tail"]

    def far(self, basis: Basis, knots: Float[Array, " knots"]) -> Float[Array, " knots"]:
        on_cells = sum(share * self.edge[t] for t, share in enumerate(edge_shares(basis, basis.k, knots)))
        past_cells = dot(self.tail_weights, overlap(basis, basis.k, knots[None, :], self.tail_knots[:, None]))
        return on_cells + past_cells + self.level


class Columns:
    """The splines at some knots, as a linear map. A negative knot is an empty slot."""

    def __init__(self, basis: Basis, problem: Problem, knots: Float[Array, " slots"]) -> None:
        self.basis, self.problem = basis, problem
        places = indices(min(len(knots), most_tail_knots(basis.k_max)))[::-1]
        further = dot((knots[None, :] > knots[:, None]).astype(knots.dtype), jnp.ones_like(knots))
        picked = (further.astype(jnp.int32)[None, :] == places[:, None]) & (knots >= basis.cells)[None, :]
        # The knots past the cells, in order, after zeros.
        self.to_tail = picked.astype(knots.dtype)
        self.tail_knots = dot(self.to_tail, knots)
        self.norms = jnp.sqrt(problem.height(basis, knots))
        on_cells = (knots >= 0) & (knots < basis.cells)
        self.cell = jnp.where(on_cells, knots, basis.cells).astype(jnp.int32)
        self.shares = jnp.stack(edge_shares(basis, basis.k, self.tail_knots))
        self.overlaps = overlap(basis, basis.k, self.tail_knots[None, :], self.tail_knots[:, None])

    def mix(self, weights: Float[Array, " slots"]) -> Float[Array, " cells"]:
        """The mixture as the data record it: on the cells, and lumped if they are."""
        near = jnp.zeros_like(self.basis.knots).at[self.cell].add(weights, mode="drop")
        mixture = self.basis.mix(near, dot(self.shares, dot(self.to_tail, weights)))
        return self.problem.observe(mixture, jnp.sum(weights))

    def gradient(self, residual: Float[Array, " cells"], weights: Float[Array, " slots"]) -> Gradient:
        """Past the cells, the residual is the mixture itself, which `weights` gives."""
        residual, level = self.problem.spread(residual)
        near, edge = self.basis.correlate(residual)
        return Gradient(near + level, edge, level, self.tail_knots, self._seen_tail(weights))

    def at_knots(self, gradient: Gradient) -> Float[Array, " slots"]:
        far = dot(gradient.edge, self.shares) + dot(self.overlaps, gradient.tail_weights) + gradient.level
        near = gradient.near.at[self.cell].get(mode="clip")
        return jnp.where(self.cell < self.basis.cells, near, dot(far, self.to_tail))

    def gram_times(self, weights: Float[Array, " slots"]) -> Float[Array, " slots"]:
        return self.at_knots(self.gradient(self.mix(weights), weights))

    def tail_energy(self, weights: Float[Array, " slots"]) -> Float[Array, ""]:
        """The squared norm of the mixture past the cells."""
        tail = self._seen_tail(weights)
        return dot(tail, dot(self.overlaps, tail))

    def noise(self, weights: Float[Array, " slots"]) -> Float[Array, ""]:
        """A bound on the rounding in the squared norm of a mixture whose weights have both signs."""
        size, eps = abs(weights), epsilon(weights)
        return 4 * eps * self.tail_energy(size) + (4 * eps * dot(size, self.norms)) ** 2

    def _seen_tail(self, weights: Float[Array, " slots"]) -> Float[Array, " tail"]:
        tail = dot(self.to_tail, weights)
        return tail if self.problem.lumped_at is None else jnp.zeros_like(tail)
