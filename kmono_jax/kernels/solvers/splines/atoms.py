"""The splines as atoms, for a loss that reads nothing but the cells. An atom's label is its knot."""

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from kmono_jax.kernels.operators import shift
from kmono_jax.kernels.solvers.mixtures.arrays import best_of, better, dot, places
from kmono_jax.kernels.solvers.mixtures.atoms import Atoms, Pull, Survey
from kmono_jax.kernels.solvers.mixtures.cells import Cells
from kmono_jax.kernels.solvers.splines.basis import Basis, padded_size
from kmono_jax.kernels.solvers.splines.slopes import Gradient, check_tail
from kmono_jax.kernels.solvers.splines.tail import furthest_knot, probes, tail_selector
from kmono_jax.kernels.support.xla import largest, total, unfused

STRETCHES_PER_SURVEY = 4
STRETCHES_PER_BOUND = 64
LADDER_RUNGS = 256  # 24 to each doubling of the knot


class Splines(Atoms):
    """The furthest knot stands for infinity. Its spline is flat on truncated data, and else misses every cell."""

    def __init__(self, k: Array, k_max: int, cells: Cells, dtype: DTypeLike) -> None:
        self.cells = cells
        self.basis = Basis(k, k_max, padded_size(cells.span), dtype)
        limits = jnp.finfo(dtype)
        self.tolerance = float(limits.eps) * (4096 if limits.bits == 64 else 64)
        if cells.truncated:
            self._masses = self._products(cells.known.astype(dtype), jnp.zeros(1, dtype))

    def values(self, labels: Float[Array, "atoms lanes"]) -> Float[Array, "atoms cells lanes"]:
        basis, knots, cell = self.basis, labels[:, None], self.cells.places.astype(labels.dtype)
        infinite = knots >= furthest_knot(knots)
        limit = 1 if self.cells.truncated else 0
        return self.cells.observe(jnp.where(infinite, limit, basis.values(basis.k, knots, cell)))

    def first(self, shares: Float[Array, "cells lanes"]) -> Float[Array, " lanes"]:
        """The spline with the mean of the data."""
        return jnp.round((self.basis.k + 1) * total(shares * self.cells.places.astype(shares.dtype)))

    def promising(self, pull: Pull, hint: Float[Array, " lanes"]) -> Float[Array, " lanes"]:
        in_use = dot(tail_selector(self.basis, pull.labels), pull.labels)
        finite = jnp.where(in_use[-1] >= furthest_knot(in_use), shift(in_use, -1), in_use)
        return self._best(pull, self._slopes(pull.cells, pull.level), probes(self.basis, finite, hint))[1]

    def survey(self, pull: Pull, allowance: Float[Array, " lanes"], resume: Float[Array, " lanes"]) -> Survey:
        return self._survey(self._slopes(pull.cells, pull.level + allowance), allowance, resume, STRETCHES_PER_SURVEY)

    def tight_bound(self, pull: Pull, tail_knots: Array, tail_weights: Array) -> Float[Array, " lanes"]:
        """A bound on every excess, at a fixed cost: a little over the largest on a fine ladder of knots, if that holds.

        The loss may also count the squares past the cells, of the splines with these knots and weights.
        """

        def slopes_over(level: Array) -> Gradient:
            return self._slopes(pull.cells, level)._replace(tail_knots=tail_knots, tail_weights=tail_weights)

        ladder = jnp.round(self.basis.cells * 2 ** (places(LADDER_RUNGS, pull.level.dtype) / 24)) + 0 * pull.level
        found, _ = self._best(pull, slopes_over(pull.level), ladder)
        allowance = 1.25 * jnp.maximum(found, 0) + self.tolerance * largest(abs(pull.cells)) / 16
        return self._survey(slopes_over(pull.level + allowance), allowance, 0 * found, STRETCHES_PER_BOUND).excess

    def _best(self, pull: Pull, slopes: Gradient, far: Float[Array, "probes lanes"]) -> tuple[Array, ...]:
        """The largest excess and its knot, among the knots on the cells, those `far` ones, and infinity."""
        far_slopes = slopes.far(self.basis, far)
        if self.cells.truncated:
            far_slopes /= self._masses.far(self.basis, far)
        on_cells = best_of(self._near_excess(slopes), self.basis.knots)
        past_cells = best_of(unfused(-far_slopes), far)
        infinity = jnp.full_like(pull.level, furthest_knot(far))
        at_infinity = total(self.values(infinity[None, :1])[0] * pull.cells) - pull.level
        return better(on_cells, better((at_infinity, infinity), past_cells))

    def _survey(self, slopes: Gradient, allowance: Array, resume: Array, stretches: int) -> Survey:
        """`slopes` are those over the level plus the allowance, so none may be negative."""
        near = largest(self._near_excess(slopes))
        start, floor = jnp.maximum(resume, self.basis.cells - 1), jnp.zeros_like(near)
        witness, proven, unfinished = check_tail(self.basis, slopes, floor, start, near <= 0, stretches)
        # Every far spline is a mixture of the splines at the edge and of what lies past them.
        edge = slopes.edge + slopes.offset
        if self.cells.truncated:
            edge /= jnp.where(self._masses.edge > 0, self._masses.edge, 1)
        worst = jnp.maximum(near, jnp.maximum(largest(-edge), -slopes.offset))
        excess = allowance + jnp.where(proven, 0, jnp.maximum(worst, 0))
        return Survey(excess, jnp.minimum(witness, furthest_knot(witness)), unfinished)

    def _near_excess(self, slopes: Gradient) -> Float[Array, "knots lanes"]:
        return -slopes.near / self._masses.near if self.cells.truncated else -slopes.near

    def _slopes(self, pull: Float[Array, "cells lanes"], level: Array) -> Gradient:
        """Minus the excess of every spline over the level; for truncated data, times its mass on the known cells."""
        cells = self.cells
        pull_past_cells = level if cells.truncated else total(jnp.where(cells.lumped, pull, 0))
        return self._products(jnp.where(cells.known, pull_past_cells - pull, 0), level - pull_past_cells)

    def _products(self, listed: Float[Array, "cells lanes"], offset: Array) -> Gradient:
        """The product of every spline with values on the listed cells, plus an offset."""
        if len(listed) == self.cells.span:
            dense = jnp.pad(listed, [(0, self.basis.cells - len(listed)), (0, 0)])
        else:
            empty = jnp.zeros((self.basis.cells, listed.shape[1]), listed.dtype)
            dense = empty.at[self.cells.places[:, 0]].add(listed, mode="drop")
        near, edge = self.basis.correlate(dense)
        return Gradient(near + offset, edge, offset, jnp.zeros_like(near[:1]), None)
