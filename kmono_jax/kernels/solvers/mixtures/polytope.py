"""The pmf with `rows @ p >= 0` that minimises a loss, for one data set.

Each Newton step is a weighted projection on that polytope. The step's multipliers also bound what is still to gain.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.solvers.mixtures.arrays import epsilon, matmul
from kmono_jax.kernels.solvers.mixtures.losses import Loss
from kmono_jax.kernels.solvers.nonnegative import project
from kmono_jax.kernels.support.sharding import varying

MOST_STEPS = 60
# The likelihood is flat in an empty cell. This curvature, far below any other cell's, keeps each step unique.
LEAST_CURVATURE = 0.01


class BestPmf(NamedTuple):
    """`excess` bounds how far the loss lies above its minimum. `feasible` says whether `pmf` meets the rows."""

    pmf: Float[Array, " cells"]
    excess: Float[Array, ""]
    feasible: Bool[Array, ""]
    optimal: Bool[Array, ""]
    steps: Int[Array, ""]


def best_in_polytope(rows: Float[Array, "rows cells"], loss: Loss) -> BestPmf:
    """The search starts outside the polytope, at a pmf with no empty cell, and the first full step enters it.

    The loss has one lane.
    """
    cells = rows.shape[1]
    lengths = jnp.max(abs(rows), 1, keepdims=True)
    rows = jnp.vstack([rows / jnp.where(lengths > 0, lengths, 1), jnp.eye(cells, dtype=rows.dtype)])
    precision = 1e-10 if epsilon(rows) < 1e-10 else 1e-5
    tolerance = 10 * precision * loss.size[0]

    def step(state: tuple[BestPmf, Array]) -> tuple[BestPmf, Array]:
        before, start = state
        pmf = before.pmf[:, None]
        curvature = loss.curvature(pmf)
        curvature = jnp.where(curvature > 0, curvature, LEAST_CURVATURE)
        pull = loss.pull(pmf) - jnp.sum(loss.pull(pmf) * pmf)
        change, multipliers, start = _projected_step(rows, pmf[:, 0], pull[:, 0], curvature[:, 0], start)
        pmf = jnp.maximum(pmf + loss.step_length(pmf, change[:, None]) * change[:, None], 0)
        pmf /= jnp.sum(pmf)

        # For any q of the polytope, pull . q <= (pull + multipliers @ rows) . q, which is at most its largest cell.
        pull = loss.pull(pmf)[:, 0]
        excess = jnp.maximum(jnp.max(pull + matmul(multipliers, rows)) - jnp.sum(pull * pmf[:, 0]), 0)
        feasible = jnp.min(matmul(rows, pmf[:, 0])) >= -precision
        return BestPmf(pmf[:, 0], excess, feasible, feasible & (excess <= tolerance), before.steps + 1), start

    def goes_on(state: tuple[BestPmf, Array]) -> Array:
        return ~state[0].optimal & (state[0].steps < MOST_STEPS) & ~jnp.isnan(state[0].excess)

    no = jnp.asarray(False)
    first = BestPmf((loss.shares[:, 0] + 1 / cells) / 2, jnp.zeros((), rows.dtype), no, no, jnp.int32(0))
    return jax.lax.while_loop(goes_on, step, varying((first, jnp.zeros_like(rows[:, 0])), loss, rows))[0]


def _projected_step(rows: Array, pmf: Array, pull: Array, curvature: Array, start: Array) -> tuple[Array, Array, Array]:
    """The change that minimises the quadratic model, the rows' multipliers, and where the next search may start.

    In units of `scale`, it is the least move from the model's own minimum that meets the rows. Lawson and Hanson
    (Solving Least Squares Problems, chapter 23) turn that into a non-negative least squares with one more cell.
    """
    scale = jax.lax.rsqrt(curvature)
    along_sum = scale / jnp.linalg.norm(scale)

    def keeping_sum(moves: Array) -> Array:
        return moves - matmul(moves, along_sum)[..., None] * along_sum

    free_change = scale * keeping_sum(scale * pull)
    normals = keeping_sum(rows * scale)
    # Rounding would give a direction to a row that only restates the unit sum.
    is_constant = jnp.linalg.norm(normals, axis=1) <= 64 * epsilon(rows) * jnp.linalg.norm(rows * scale, axis=1)
    normals = jnp.where(is_constant[:, None], 0, normals)
    deficits = -matmul(rows, pmf + free_change)
    deficits = jnp.where(is_constant & (deficits < 64 * epsilon(rows)), 0, deficits)

    unit = jnp.maximum(jnp.linalg.norm(free_change / scale), 1e-3 * jnp.linalg.norm(pmf / scale))
    generators = jnp.vstack([normals.T, deficits[None] / unit])
    target = jnp.zeros_like(generators[:, 0]).at[-1].set(1)
    found = project(generators, target, jnp.zeros(len(rows), bool), start, normals=True)
    multipliers = unit * jnp.maximum(found.weights, 0) / found.residual[-1]
    move = -unit * found.residual[:-1] / found.residual[-1]
    return free_change + scale * move, multipliers, jnp.maximum(found.weights, 0)
