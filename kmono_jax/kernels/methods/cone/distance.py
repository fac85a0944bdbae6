"""Pearson's distance from the counts to a shape, and its law given the active rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.cone.fit import ConeFit, fit_cone
from kmono_jax.kernels.methods.cone.law import ChiSquared
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.methods.stages import verdict
from kmono_jax.kernels.operators import UNLIMITED, resized
from kmono_jax.kernels.random.normal import normal_cdf
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.solvers.cones import AbstractCone
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.xla import largest, stored, total

FIT_WORK = 64  # 32 fits of 16 cells then stay in a core's cache
SCREEN_WORK = 16  # and so do 128 data sets at all their orders


def fit_held(cells: int, k_max: int) -> int:
    """The numbers that one fit keeps alive: a few square matrices, and the stencils."""
    return (cells + 1) * (5 * cells + 2 * k_max + 40)


class ConeDistance(NamedTuple):
    """The statistic and its law: P(distance >= t) is taken as P(chi-squared(freedom) >= t) / allowance.

    The distance is NaN if the fit did not converge. `residual` covers the cells that the cone was given.
    """

    distance: Float[Array, "*lanes"]
    freedom: Float[Array, "*lanes"]
    allowance: Float[Array, "*lanes"]
    residual: Float[Array, " cells *lanes"]
    worst_cell: Int[Array, "*lanes"]

    @property
    def law(self) -> ChiSquared:
        return ChiSquared.of(self.freedom, len(self.residual))

    @property
    def pvalue(self) -> Float[Array, "*lanes"]:
        return jnp.where(self.distance == 0, 1, self.law.tail(self.distance) / self.allowance)

    def outcome(self, valid: Bool[Array, ""], alpha: Array) -> Outcome:
        critical_value = self.law.quantile(alpha * self.allowance)
        numbers = self.distance, critical_value, self.pvalue, jnp.zeros_like(self.distance), self.worst_cell
        return Outcome.decided(*numbers, valid, alpha, rejects_below=False, failure=Status.NOT_CONVERGED)


def cone_distance(contrasts: Contrasts, most_cells: int = UNLIMITED) -> ConeDistance:
    """Fit the shape, and calibrate the distance given the active rows."""
    cone = contrasts.cone(most_cells)
    counts = cells_for(cone, contrasts)
    fit = fit_cone(counts, cone, projector=not contrasts.sample.independent)
    rows, deviations = cone.rows(counts), cone.deviations(fit.variances)
    distance, freedom = fit.distance, fit.freedom
    if not contrasts.sample.independent:
        distance, freedom = _rao_scott(fit, contrasts.variation())
    # Rows of whole counts are exact, so counts inside the cone get a distance of exactly 0.
    inside = cone.holds(rows)
    return ConeDistance(
        jnp.where(inside, 0, jnp.where(fit.converged, distance, jnp.nan)),
        jnp.where(fit.converged, jnp.maximum(freedom, 1), 1),
        _allowance(rows, deviations, cone, fit),
        jnp.where(inside, 0, fit.residual),
        lowest_row(cone, rows, deviations),
    )


def cells_for(cone: AbstractCone, contrasts: Contrasts) -> Float[Array, " cells *lanes"]:
    """The counts on the cone's cells. Bad input becomes zeros, which cannot hold up a batch's loop."""
    return stored(resized(jnp.where(contrasts.valid, contrasts.sample.counts, 0), len(cone.read)))


def lowest_row(cone: AbstractCone, rows: Array, deviations: Array) -> Int[Array, "*lanes"]:
    """The row that is lowest in standard deviations."""
    return jax.lax.argmin(jnp.where(cone.tested, rows / deviations, jnp.inf), 0, jnp.int32)


def inside_cone(contrasts: Contrasts, most_cells: int = UNLIMITED) -> Bool[Array, "*lanes"]:
    """Whether the counts break none of the cone's inequalities."""
    cone = contrasts.cone(most_cells)
    return cone.holds(cone.rows(cells_for(cone, contrasts)))


def verdict_of(pvalue: Float[Array, "*lanes"], alpha: ArrayLike) -> Int[Array, "*lanes"]:
    """FAILED where the p-value is NaN."""
    return verdict(pvalue <= alpha, pvalue > alpha, ~jnp.isnan(pvalue))


def _rao_scott(fit: ConeFit, sample: AbstractSample) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The distance as a chi-squared value, and its freedom, when the covariance is not the multinomial one.

    The distance is then a weighted sum of chi-squares, whose weights are the eigenvalues of the residual's covariance
    M. Rao and Scott match its first two moments, which need only the traces of M and M^2, and no inverse.
    """
    cells = len(fit.residual)
    covariance = resized(resized(sample.covariance(), cells).T, cells)
    scaled = covariance * jax.lax.rsqrt(jnp.outer(fit.variances, fit.variances))
    spread = jnp.matmul(fit.projector, scaled, precision="highest")
    first = jnp.maximum(jnp.trace(spread), jnp.finfo(spread.dtype).eps)
    # An estimated covariance makes the second trace too large, by the products of each cluster with itself.
    noise = 1 / jnp.maximum(sample.covariance_freedom(), 2)
    second = (jnp.sum(spread * spread.T) - noise * first**2) / (1 - noise)
    rank = jnp.maximum(jnp.rint(jnp.trace(fit.projector)), 1)
    freedom = jnp.maximum(first**2 / jnp.maximum(second, first**2 / rank), 1)
    return sample.studentized(fit.distance * freedom / first, freedom), freedom


def _allowance(
    rows: Float[Array, " rows *lanes"], deviations: Float[Array, " rows *lanes"], cone: AbstractCone, fit: ConeFit
) -> Float[Array, "*lanes"]:
    """Cox and Shi's refinement: with one active row, up to twice the level, as the other rows grow slack."""
    # With one active row, the residual points along that row's inward normal, reversed.
    drift = cone.rows(fit.residual)
    correlation = -drift / (deviations * jnp.sqrt(fit.distance))
    slack = (rows - drift) / (deviations * (1 - correlation))
    others = cone.breakable & ~fit.active & (correlation < 1 - jnp.finfo(rows.dtype).eps ** 0.5)  # not its copies
    nearest = -largest(jnp.where(others, -slack, -jnp.inf))
    alone = (total((cone.breakable & fit.active).astype(slack.dtype)) == 1) & (fit.distance > 0)
    return jnp.where(alone, 2 * normal_cdf(jnp.maximum(nearest, 0)), 1)
