"""P1 and the cone test as one test, calibrated so that their overlap costs nothing.

The counts are q + r, where q is the cone's fit. Given q, the active rows and the direction of r, only the
length of r is random, and its square is chi-squared. Along that ray each test rejects from some length on, so
the plain union of the two has the larger of their two probabilities. Moving the threshold in until it has
their sum spends what the union wastes, and the level is still the sum of the two levels.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.cone.distance import (
    FIT_WORK,
    SCREEN_WORK,
    ConeDistance,
    cone_distance,
    fit_held,
    inside_cone,
    verdict_of,
)
from kmono_jax.kernels.methods.cone.pearson import Cone
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.methods.stages import Stage, verdict
from kmono_jax.kernels.operators import resized
from kmono_jax.kernels.random.normal import normal_cdf
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.xla import in_any_lane, largest, stored, total, unfused

_BISECTIONS = 22
# P1's level in float32 is within this share of the exact one, or else under this floor.
_ROUGH_SHARE, _ROUGH_FLOOR = 1e-3, 1e-30
_Bracket = tuple[Array, Array, Array, Array]  # the step, the point that it tries, and bounds on the p-value


@jax.tree_util.register_static
@dataclass(frozen=True)
class Combined(ShapeMethod):
    """P1 and the cone test, which share alpha. The statistic is the p-value itself.

    P1's part is the sum of its rows' probabilities, a close upper bound. Nothing is simulated, and the key is not used.

    Args:
        share: P1's part of alpha.
        cone_cells: the cone of a k-monotone shape is fitted to this many cells, which bounds its cost; P1 reads all.

    >>> from kmono_jax.kernels import Hypothesis
    >>> counts = jnp.array([400.0, 300.0, 290.0, 100.0])
    >>> bool(jax.jit(Combined().test)(jax.random.key(0), counts, Hypothesis.of(2, 2)).reject)
    True
    """

    share: float = 0.75
    cone_cells: int = 128
    may_stall: ClassVar[bool] = True
    max_float32_order: ClassVar[int] = Cone.max_float32_order
    max_float32_cells: ClassVar[int] = Cone.max_float32_cells

    def __post_init__(self) -> None:
        if not 0 < self.share < 1:
            raise ValueError(f"share is P1's part of alpha and must lie between 0 and 1; got {self.share}.")
        if self.cone_cells < 2:
            raise ValueError(f"cone_cells must be 2 or more for the cone to test a row; got {self.cone_cells}.")

    @property
    def name(self) -> str:
        return "combined"

    @property
    def options(self) -> dict[str, Any]:
        return {"share": self.share, "cone_cells": self.cone_cells}

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return Stage(self._by_rows, SCREEN_WORK, True), Stage(self._by_ray, FIT_WORK, True, self._held)

    def _held(self, cells: int, k_max: int) -> int:
        return fit_held(min(cells, self.cone_cells), k_max) + 12 * (cells + k_max)

    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        rows, cone = contrasts, cone_distance(contrasts, self.cone_cells)
        by_p1 = self._p1_level(rows, rows.statistic(False))
        pvalue = _unless_failed(self.pvalue(rows, cone), by_p1, alpha)
        cone_leads = cone.pvalue / (1 - self.share) < by_p1
        worst_cell = jnp.where(cone_leads, cone.worst_cell, rows.worst_row(False))
        numbers = pvalue, alpha, pvalue, jnp.zeros_like(pvalue), worst_cell
        return Outcome.decided(*numbers, rows.valid, alpha, failure=Status.NOT_CONVERGED)

    def _p1_level(
        self, rows: Contrasts, statistic: Float[Array, "*lanes"], dtype: DTypeLike | None = None
    ) -> Float[Array, "*lanes"]:
        """The least alpha whose share lets P1 reject at this statistic."""
        limits = stored(jnp.asarray(rows.as_normal(statistic * rows.inverse_sigma), dtype))
        chance = total(unfused(jnp.where(rows.random, normal_cdf(limits), 0)))
        return jnp.where(statistic < 0, jnp.minimum(chance / self.share, 1), 1)

    def pvalue(
        self, rows: Contrasts, cone: ConeDistance, alpha: Float[Array, "..."] | None = None
    ) -> Float[Array, "*lanes"]:
        """The least alpha at which the cone's share can stretch r far enough for P1's share to reject.

        A longer stretch takes more alpha for the cone and less for P1, so bisection finds where the two meet.
        Given `alpha`, the search stops once the side of alpha is known.

        Args:
            rows: the contrasts.
            cone: their distance to the shape.
            alpha: the level, if only the decision is wanted.
        """
        scores, law, own_tail = stored(rows.scores(False)), cone.law, cone.pvalue
        residual = resized(cone.residual, len(rows.sample.counts) + 1)  # a cone may read one cell past the data
        drift = stored(jnp.minimum(rows.rows(residual), 0) / jnp.sqrt(rows.size))

        def is_open(lower: Array, upper: Array) -> Array:
            return lower < upper if alpha is None else (lower <= alpha) & (alpha < upper)

        def halve(state: _Bracket) -> _Bracket:
            step, shrink, lower, upper = state
            by_p1 = self._p1_level(rows, -largest(drift * (1 - 1 / shrink) - scores))
            by_cone = (own_tail - law.tail(cone.distance / shrink**2) / cone.allowance) / (1 - self.share)
            stride = jnp.exp2(-2 - step.astype(shrink.dtype))
            # A search that has ended stays as it is while the rest of its batch goes on.
            going = is_open(lower, upper)
            lower = jnp.where(going, jnp.maximum(lower, jnp.minimum(by_p1, by_cone)), lower)
            upper = jnp.where(going, jnp.minimum(upper, jnp.maximum(by_p1, by_cone)), upper)
            return step + 1, shrink + jnp.where(by_p1 > by_cone, -stride, stride), lower, upper

        def goes_on(state: _Bracket) -> Array:
            return (state[0] < _BISECTIONS) & in_any_lane(jnp.any(is_open(*state[2:])))

        union = jnp.minimum(self._p1_level(rows, -largest(-scores)), own_tail / (1 - self.share))
        # Slack rows make short residuals likelier than chi-squared says, so those are not stretched.
        # On tiny samples the distance can equal its mean exactly, and rounding must not decide.
        lower = jnp.where(cone.distance > 1.001 * cone.freedom, 0, union)
        return jax.lax.while_loop(goes_on, halve, (jnp.int32(0), jnp.full_like(union, 0.5), lower, union))[-1]

    def _by_rows(self, _: Array, rows: Contrasts, alpha: Array) -> Array:
        rough = self._p1_level(rows, rows.statistic(False), jnp.float32).astype(alpha.dtype)
        error = _ROUGH_SHARE * rough + _ROUGH_FLOOR
        accept = (rough - error > alpha) & inside_cone(rows, self.cone_cells)
        return verdict(rough + error <= alpha, accept, rows.valid)

    def _by_ray(self, _: Array, rows: Contrasts, alpha: Array) -> Array:
        pvalue = self.pvalue(rows, cone_distance(rows, self.cone_cells), alpha)
        return verdict_of(_unless_failed(pvalue, self._p1_level(rows, rows.statistic(False)), alpha), alpha)


def _unless_failed(pvalue: Array, by_p1: Array, alpha: Array) -> Array:
    """A rejection by P1's share needs no fit, and stands if the fit fails."""
    return jnp.where(jnp.isnan(pvalue) & (by_p1 <= alpha), by_p1, pvalue)
