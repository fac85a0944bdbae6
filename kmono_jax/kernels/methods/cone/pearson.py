"""The cone test: Pearson's distance from the counts to the shape, against a chi-squared law."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.cone.distance import (
    FIT_WORK,
    SCREEN_WORK,
    cone_distance,
    fit_held,
    inside_cone,
    verdict_of,
)
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.methods.stages import Stage, verdict


@jax.tree_util.register_static
@dataclass(frozen=True)
class Cone(ShapeMethod):
    """Pearson's distance min_q sum (counts - q)^2 / v to the sequences q of the shape.

    Given the rows that are active at the nearest point, the distance is chi-squared (Cox and Shi, arXiv 1907.06317).
    With clusters or weights it gets Rao and Scott's correction. Nothing is simulated, and the key is not used.

    >>> from kmono_jax.kernels import Hypothesis
    >>> counts = jnp.array([400.0, 300.0, 290.0, 100.0])
    >>> outcome = jax.jit(Cone().test)(jax.random.key(0), counts, Hypothesis.of(2, 2))
    >>> bool(outcome.reject), int(outcome.worst_cell)
    (True, 1)
    """

    rejects_below: ClassVar[bool] = False
    may_stall: ClassVar[bool] = True
    # Memory grows as the square of the cells, and time somewhat faster.
    max_cells: ClassVar[int] = 1024
    max_float32_order: ClassVar[int] = 16
    max_float32_cells: ClassVar[int] = 32  # beyond, neighbouring splines are parallel to within its rounding

    @property
    def name(self) -> str:
        return "cone"

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return Stage(self._by_signs, SCREEN_WORK, True), Stage(self._by_distance, FIT_WORK, True, fit_held)

    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        return cone_distance(contrasts).outcome(contrasts.valid, alpha)

    def _by_signs(self, _: Array, contrasts: Contrasts, alpha: Array) -> Array:
        return verdict(jnp.asarray(False), inside_cone(contrasts), contrasts.valid)

    def _by_distance(self, _: Array, contrasts: Contrasts, alpha: Array) -> Array:
        return verdict_of(cone_distance(contrasts).pvalue, alpha)
