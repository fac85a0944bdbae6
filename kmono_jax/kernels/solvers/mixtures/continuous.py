"""Atoms with a continuous label from 0 to 1, from an exponential family such as the Poisson pmfs.

The score is a smooth function of the label. A grid finds its peaks, and Newton's steps climb each to its top. The
atoms of a fit are those tops, so they are not bound to the grid.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from kmono_jax.kernels.operators import shift
from kmono_jax.kernels.solvers.mixtures.active_set import EMPTY
from kmono_jax.kernels.solvers.mixtures.arrays import best_of, choose, dot, matmul, places, repeat
from kmono_jax.kernels.solvers.mixtures.atoms import Atoms, Pull, Survey
from kmono_jax.kernels.solvers.mixtures.cells import Cells
from kmono_jax.kernels.support.xla import total, unfused

CLIMBS_PER_SURVEY = 5


class AtomFamily(NamedTuple):
    """The pmfs exp(log_base(j) + j slope + intercept), where `line(labels)` gives the slope and the intercept.

    A grid of `points` labels must resolve every peak of a score.
    """

    log_base: Callable[[Array], Array]
    line: Callable[[Array], tuple[Array, Array]]
    points: int


class Continuous(Atoms):
    steps_per_survey = 6

    def __init__(self, family: AtomFamily, cells: Cells, dtype: DTypeLike) -> None:
        self.line, self.cells, self.cell = family.line, cells, cells.places.astype(dtype)
        self.log_base = unfused(jnp.where(cells.known, family.log_base(self.cell), -jnp.inf))
        limits = jnp.finfo(dtype)
        # A log pmf is a difference of terms that grow with the cell, and so does its rounding.
        self.tolerance = max(1e-10, float(limits.eps) * (128 + 8 * cells.span))
        # Both ends are limits, at which a log pmf is infinite.
        self.least, self.most = float(limits.eps), 1 - float(limits.eps)
        self.spacing = 1 / (family.points - 1)
        self.grid = jnp.clip(places(family.points, dtype) * self.spacing, self.least, self.most)
        self.on_grid = self.values(self.grid)[..., 0]

    def values(self, labels: Float[Array, "atoms lanes"]) -> Float[Array, "atoms cells lanes"]:
        slope, intercept = (unfused(part)[:, None] for part in self.line(jnp.maximum(labels, self.least)))
        logs = self.log_base + self.cell * slope
        if self.cells.truncated is not False:
            intercept = jnp.where(self.cells.truncated, -jnp.max(logs, 1, keepdims=True), intercept)
        return self.cells.observe(unfused(jnp.exp(logs + intercept)))

    def first(self, shares: Float[Array, "cells lanes"]) -> Float[Array, " lanes"]:
        """The point of the grid with the largest likelihood."""
        logs = jnp.log(jnp.maximum(self.on_grid, float(jnp.finfo(shares.dtype).tiny)))
        return best_of(matmul(logs, shares), self.grid)[1]

    def promising(self, pull: Pull, hint: Float[Array, " lanes"]) -> Float[Array, " lanes"]:
        """The best of the grid, the hint, and the highest top that a Newton step from an atom in use foresees."""
        _, on_grid = best_of(matmul(self.on_grid, pull.cells), self.grid)
        _, tops, foreseen = self._climb(pull.cells, jnp.maximum(pull.labels, self.least), pull.values, self.spacing / 2)
        _, top = best_of(unfused(jnp.where(pull.labels == EMPTY, -jnp.inf, foreseen)), tops)
        candidates = jnp.stack([on_grid, hint, top])
        return best_of(dot(self.values(candidates), pull.cells), candidates)[1]

    def survey(self, pull: Pull, allowance: Float[Array, " lanes"], resume: Float[Array, " lanes"]) -> Survey:
        """Climb from the highest peaks of the grid, and from every atom in use."""
        scores = matmul(self.on_grid, pull.cells)
        heights = scores - jnp.min(scores, 0)
        is_peak = (heights >= shift(heights, 1)) & (heights >= shift(heights, -1))
        _, peaks = jax.lax.top_k(jnp.where(is_peak, heights, 0).T, min(len(pull.labels), len(scores)))
        # The score is even about 0, so a climb that started there would not leave.
        starts = jnp.maximum(jnp.vstack([self.grid[peaks.T, 0], pull.labels]), self.spacing / 8)

        def improve(state: Any) -> Any:
            best_score, best, trial, reach = state
            score, top, _ = self._climb(pull.cells, trial, self.values(trial), reach)
            retreat = (best_score, best, (best + trial) / 2, abs(trial - best) / 2)
            return choose(score >= best_score, (score, trial, top, reach), retreat)

        state = (jnp.full_like(starts, -jnp.inf), starts, starts, jnp.full_like(starts, self.spacing / 2))
        tops, labels, *_ = repeat(CLIMBS_PER_SURVEY, improve, state, pull.level)
        on_grid = jnp.broadcast_to(self.grid, scores.shape)
        score, witness = best_of(jnp.vstack([tops, scores]), jnp.vstack([labels, on_grid]))
        return Survey(jnp.maximum(score - pull.level, allowance), witness, jnp.zeros_like(score, bool))

    def _climb(self, pull: Array, labels: Array, values: Array, reach: Array | float) -> tuple[Array, Array, Array]:
        """The score of each atom, where one Newton step of at most `reach` leads, and the score foreseen there."""
        score_near, ones = self._local_score(pull, labels, values), jnp.ones_like(labels)
        (score, slope), (_, bend) = jax.jvp(lambda at: jax.jvp(score_near, (at,), (ones,)), (labels,), (ones,))
        step = jnp.where(bend < 0, -slope / bend, jnp.sign(slope) * reach)
        tops = unfused(jnp.clip(labels + jnp.clip(step, -reach, reach), self.least, self.most))
        step = tops - labels
        return score, tops, score + step * (slope + jnp.minimum(bend, 0) * step / 2)

    def _local_score(self, pull: Array, labels: Array, values: Array) -> Callable[[Array], Array]:
        """The score as a function of the labels, to second order about these. It reads only three moments of each."""
        pull_past_cells = total(jnp.where(self.cells.lumped, pull, 0))
        excess_pull = jnp.where(self.cells.known, pull - pull_past_cells, 0)
        moments = [unfused(dot(values, excess_pull * self.cell**power)) for power in range(3)]

        def score(at: Array) -> Array:
            tilt, lift = (part - jax.lax.stop_gradient(part) for part in self.line(at))

            def tilted(sums: list[Array]) -> Array:
                return sums[0] + tilt * (sums[1] + tilt * sums[2] / 2)

            rescaling = 1 + lift + lift**2 / 2
            if self.cells.truncated is not False:
                masses = [unfused(total(values * self.cell**power, 1)) for power in range(3)]
                rescaling = jnp.where(self.cells.truncated, 1 / tilted(masses), rescaling)
            return pull_past_cells + rescaling * tilted(moments)

        return score
