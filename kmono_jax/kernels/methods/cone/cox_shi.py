"""Cox and Shi's conditional chi-squared test (arXiv 1907.06317), as Elliott, Kudrin and Wüthrich apply it."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.base import ShapeMethod, Task
from kmono_jax.kernels.methods.cone.distance import FIT_WORK, ConeDistance, cells_for, fit_held, lowest_row
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.methods.stages import Stage
from kmono_jax.kernels.operators import resized
from kmono_jax.kernels.solvers.cones import MatrixCone, Nearest
from kmono_jax.kernels.solvers.lanes import in_lanes
from kmono_jax.kernels.solvers.triangular import solve_lower

# With fewer effective clusters a cell, the measured level passes 0.075.
_CLUSTERS_A_CELL = 20


@jax.tree_util.register_static
@dataclass(frozen=True)
class CoxShi(ShapeMethod):
    """The distance min_q (counts - q)' V^-1 (counts - q) to the shape, where V is the estimated covariance.

    It is compared with chi-squared on the rank of the active rows, with no refinement. V has no factor for few
    clusters, and an empty cell gets the variance of one observation. Inverting V needs far more clusters than cells;
    `Cone` does not.

    >>> from kmono_jax.kernels import Hypothesis
    >>> outcome = jax.jit(CoxShi().test)(jax.random.key(0), jnp.array([40.0, 60.0]), Hypothesis.of(1, 1, lumped=2))
    >>> round(float(outcome.statistic), 2)
    4.17
    """

    rejects_below: ClassVar[bool] = False
    may_stall: ClassVar[bool] = True
    max_cells: ClassVar[int] = 256
    max_float32_order: ClassVar[int] = 4
    max_float32_cells: ClassVar[int] = 32

    @property
    def name(self) -> str:
        return "cox_shi"

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return (Stage(self._by_outcome, FIT_WORK, held=lambda cells, k_max: 2 * fit_held(cells, k_max)),)

    def caution(self, task: Task) -> str | None:
        if task.clusters >= _CLUSTERS_A_CELL * task.cells:
            return None
        return (
            f"cox_shi inverts a covariance of {task.cells} cells from {task.clusters:,.0f} effective clusters. With "
            f"under {_CLUSTERS_A_CELL} a cell it rejects true hypotheses too often; use method 'cone', or fewer cells."
        )

    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        sample, cone = contrasts.sample, contrasts.cone()
        counts, cells = cells_for(cone, contrasts), len(cone.read)
        identity = jnp.eye(cells, dtype=counts.dtype)
        matrix = jnp.where(cone.tested[:, None], jax.vmap(cone.rows, out_axes=1)(identity), 0)

        # In the units of the covariance's root, the distance is an ordinary one.
        factor = resized(resized(sample.factor(), cells).T, cells).T
        factor = jnp.where(contrasts.valid & (jnp.diag(factor) != 0)[:, None], factor, identity)
        whitened = MatrixCone.of(jnp.matmul(matrix, factor, precision="highest"))
        nearest = _nearest(solve_lower(factor, counts), whitened)

        # That root lets the total vary, which turns a distance T into T / (1 + T / size).
        lessened = jnp.sum(nearest.residual**2)
        left = jnp.maximum(1 - lessened / contrasts.size, jnp.finfo(counts.dtype).eps)
        distance = jnp.where(nearest.converged, sample.inflation() * lessened / left, jnp.nan)

        rows, rank = cone.rows(counts), jnp.sum(nearest.active, dtype=counts.dtype)
        worst_row = lowest_row(cone, rows, whitened.deviations(jnp.ones_like(counts)))
        distance = jnp.where(cone.holds(rows), 0, distance)
        found = ConeDistance(distance, jnp.maximum(rank, 1), jnp.ones_like(rank), nearest.residual, worst_row)
        return found.outcome(contrasts.valid, alpha)


@in_lanes
def _nearest(target: Array, cone: MatrixCone) -> Nearest:
    """Whitening can leave the rows nearly parallel, so a second search mends the rounding of the first."""
    generators = cone.generators()

    def search(start: Array, _: None) -> tuple[Array, Nearest]:
        found = cone.nearest(generators, target, jnp.ones_like(target), start)
        return found.weights, found

    _, both = jax.lax.scan(search, jnp.zeros_like(cone.rows(target)), length=2)
    return Nearest._make(values[-1] for values in both)
