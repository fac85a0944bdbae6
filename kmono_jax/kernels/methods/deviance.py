"""The test of a mixture shape by its deviance, calibrated by a parametric bootstrap."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.fits.mixtures import atoms_of
from kmono_jax.kernels.methods.base import ShapeMethod, Task
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.methods.monte_carlo import most_hits, simulated_pvalue
from kmono_jax.kernels.operators import UNLIMITED, last_cell, pad_end
from kmono_jax.kernels.random.sampling import multinomial
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.mixture import MixtureShape
from kmono_jax.kernels.solvers.mixtures.arrays import dot, places
from kmono_jax.kernels.solvers.mixtures.cells import Cells
from kmono_jax.kernels.solvers.mixtures.losses import Likelihood
from kmono_jax.kernels.solvers.mixtures.newton import best_mixture, lanes_for, numbers_held
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.device import default_device

# A longer tail is lumped, or cut if the data are truncated. The test keeps its level, and each fit stays cheap.
MOST_CELLS = 128


@jax.tree_util.register_static
@dataclass(frozen=True)
class Deviance(ShapeMethod):
    """The deviance 2 sum_j counts[j] log(counts[j] / fitted[j]), against those of samples drawn from the fit.

    It tests `CompletelyMonotone` and `PoissonMixture`. Each sample is fitted anew by maximum likelihood. If any fit
    fails its certificate, the status is NOT_CONVERGED.

    Args:
        draws: the number of samples.

    >>> Deviance(draws=99).least_pvalue
    0.01
    """

    draws: int = 499
    rejects_below: ClassVar[bool] = False
    needs_rows: ClassVar[bool] = False
    needs_independence: ClassVar[bool] = True
    max_float32_cells: ClassVar[int] = 0  # a deviance is the total times a small difference of logs

    @property
    def name(self) -> str:
        return "deviance"

    @property
    def options(self) -> dict[str, Any]:
        return {"draws": self.draws}

    @property
    def least_pvalue(self) -> float:
        return 1 / (self.draws + 1)

    def tuned(self, draws: int | None, calibration: str) -> ShapeMethod:
        return replace(self, draws=draws or self.draws)

    def held(self, cells: int, k_max: int) -> int:
        cells = 2 * min(cells, MOST_CELLS)
        return self.draws * numbers_held(cells, cells, 16 + cells // 8)

    def caution(self, task: Task) -> str | None:
        if task.cells > MOST_CELLS:
            return (
                f"The deviance test reads the first {MOST_CELLS} of {task.cells:,} cells one by one, so it cannot see "
                "a departure from the shape among the others."
            )
        return None

    def refusal(self, shape: Shape, independent: bool) -> str | None:
        if not isinstance(shape, MixtureShape):
            return "Method 'deviance' tests CompletelyMonotone and PoissonMixture; for this shape use method 'cone'."
        if not independent:
            return (
                "Method 'deviance' supposes independent observations, and these have clusters, weights or a covariance "
                "of their own. No method tests a mixture on them; test KMonotone(k) with method 'cone'."
            )
        return None

    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        with jax.numpy_rank_promotion("allow"):
            cells, counts = _cells_and_counts(contrasts.sample, contrasts.valid)
            size = jnp.sum(counts)
            (statistic,), pmf, (proven,) = _deviances(contrasts.shape, cells, counts[:, None])
            samples = jax.vmap(multinomial, (0, None, None))(jax.random.split(key, self.draws), size, pmf[:, 0])
            deviances, _, all_proven = _deviances(contrasts.shape, cells, samples.counts.T)

        # Two fits of the same counts differ by the solver's tolerance, and a tie counts against rejecting.
        tie = size * max(1e-9, 1024 * float(jnp.finfo(size.dtype).eps))
        pvalue = simulated_pvalue(deviances >= statistic - tie, alpha)
        hits = most_hits(alpha, self.draws)
        limit = jnp.where(hits >= 0, jnp.sort(deviances)[self.draws - 1 - hits] + tie, jnp.inf)
        expected = size * pmf[:, 0]
        worst_cell = jnp.argmax((counts - expected) ** 2 / jnp.maximum(expected, 1)).astype(jnp.int32)
        return Outcome.decided(
            statistic,
            limit,
            jnp.where(proven & jnp.all(all_proven), pvalue.value, jnp.nan),
            pvalue.error,
            worst_cell,
            contrasts.valid,
            alpha,
            rejects_below=False,
            failure=Status.NOT_CONVERGED,
        )


def _cells_and_counts(sample: AbstractSample, valid: Array) -> tuple[Cells, Float[Array, " cells"]]:
    """Open-ended data get half as many cells again, and then a lumped one, so that a sample can reach past them."""
    counts = jnp.where(valid, jax.lax.stop_gradient(sample.counts), 1)
    support, span = last_cell(counts) + 1, min(len(counts) + len(counts) // 2, MOST_CELLS) + 1
    end = jnp.minimum(jnp.where(sample.end < UNLIMITED, sample.end, support + support // 2), span - 1)
    cells = Cells(places(span), end, span, sample.truncated)
    known = jnp.where(cells.known[:, 0], pad_end(counts, span)[:span], 0)
    return cells, jnp.where(cells.lumped[:, 0], jnp.sum(counts) - jnp.sum(known), known)


def _deviances(
    shape: MixtureShape, cells: Cells, counts: Float[Array, "cells batch"]
) -> tuple[Float[Array, " batch"], Float[Array, "cells batch"], Bool[Array, " batch"]]:
    """The deviance of each column, its fit, and whether that is proven optimal."""
    totals, atoms = jnp.sum(counts, 0), atoms_of(shape, cells, counts.dtype)
    loss, slots = Likelihood(counts / totals), 4 + shape.grid_points(cells.span) // 4
    lanes = lanes_for(default_device(), cells.span, cells.span, slots, counts.dtype.itemsize)
    found = best_mixture(atoms, loss, totals > 0, slots, lanes)
    pmf = dot(found.weights, atoms.values(found.labels))
    return jnp.maximum(2 * totals * loss.value(pmf), 0), pmf, found.optimal
