"""P1 and P2 with their Gaussian calibration."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.contrasts.base import Bounds, Contrasts
from kmono_jax.kernels.methods.gaussian.least_row import LeastRowTest
from kmono_jax.kernels.methods.gaussian.plain import PlainGaussianTest
from kmono_jax.kernels.methods.gaussian.union import (
    FORCING_BELOW,
    POINTS,
    draws_to_match,
    lattices_at_once,
    union_probability,
)
from kmono_jax.kernels.methods.monte_carlo import Estimate, if_wanted
from kmono_jax.kernels.methods.stages import Stage, verdict
from kmono_jax.kernels.random.keys import as_wide_key, substream
from kmono_jax.kernels.random.normal import normal_cdf
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import stored

_BISECTIONS = 24
_REFINEMENTS = 2
_SINGLE_MARGIN = 5e-4
_LEAST_DRAWS = 16 * POINTS  # eight lattices, whose spread gives the error


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GaussianTest(LeastRowTest):
    """The least row against the least row of its Gaussian limit.

    Bounds on the p-value decide most tests exactly, and importance sampling decides the rest. At p = alpha its
    Monte Carlo error is at most that of `draws` plain draws.
    """

    def gaussian_limit(self) -> "GaussianTest":
        return self

    def tuned(self, draws: int | None, calibration: str) -> LeastRowTest:
        kind = PlainGaussianTest if calibration == "plain" else type(self)
        return kind(self.standardize, draws or self.draws)

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return (
            Stage(self._by_worst_row, 4, columnwise=True),
            Stage(self._by_pairs, 4, columnwise=True, share=1 / 16),
            Stage(self._by_sampling, 8 * POINTS, share=1 / 256),
        )

    def held(self, cells: int, k_max: int) -> int:
        return 16 * POINTS * lattices_at_once(cells) * (cells + k_max)

    def certain(self, rows: Contrasts, value: Array) -> Array:
        """Whether the p-value is 1 outright: no row is tested, or a row fixed at 0 is as low as `value`."""
        fixed = jnp.logical_not(self.standardize) & jnp.any(rows.tested & ~rows.random) & (value >= 0)
        return (value == jnp.inf) | fixed

    def calibrate(
        self, key: Array, rows: Contrasts, statistic: Array, alpha: Array, critical: ArrayLike = True
    ) -> tuple[Estimate, Array]:
        """The p-value and, if `critical`, the critical value.

        The p-value at t is the sum of the rows' probabilities times a factor that barely moves with t. So the
        critical value comes from solving for that sum, estimating the factor there, and solving again.
        """
        key, certain = as_wide_key(key), self.certain(rows, statistic)

        # One loop, whose last step is at the statistic, so that the sampler compiles once.
        def refine(step: Array, state: tuple[Array, Array, Estimate]) -> tuple[Array, Array, Estimate]:
            target, _, _ = state
            critical_value = if_wanted(critical, lambda: self._where_sum_is(rows, target), target)
            last = step == _REFINEMENTS
            limits = rows.limits(
                jnp.where(last, jnp.where(certain, -jnp.inf, statistic), critical_value), self.standardize
            )
            total, estimate = self._probability(substream(key, 0, step), rows, limits, alpha, last)
            return jnp.where(total > 0, alpha * total / estimate.value, alpha), critical_value, estimate

        zero = jnp.zeros_like(alpha)
        start = varying((alpha, zero, Estimate(zero, zero)), key, rows, statistic)
        first = 0 if critical is True else jnp.where(critical, jnp.int32(0), jnp.int32(_REFINEMENTS))
        _, critical_value, (pvalue, error) = jax.lax.fori_loop(first, _REFINEMENTS + 1, refine, start)
        return Estimate(jnp.where(certain, 1, pvalue), jnp.where(certain, 0, error)), critical_value

    def _probability(
        self, key: Array, rows: Contrasts, limits: Array, alpha: Array, shown: Array
    ) -> tuple[Array, Estimate]:
        """The sum of the rows' probabilities, and that of their union. `shown` is for a p-value that is reported."""
        total, (lower, upper) = jnp.sum(normal_cdf(limits)), rows.union_bounds(limits)
        # Far from alpha the decision is plain, and a tenth of the draws will do.
        close = ~shown | ((lower <= alpha) & (alpha < upper))
        least = jnp.where(
            shown, jnp.maximum(self.draws / 10 * jnp.where(total < FORCING_BELOW, 1, 1.25), _LEAST_DRAWS), 1
        )
        draws = jnp.maximum(jnp.where(close, draws_to_match(self.draws, total, alpha), 0), least.astype(total.dtype))
        # No draws are made where the middle of the bounds is surely nearer than they would probably come.
        variance = jnp.minimum(total * (total - upper) / 4, upper * (1 - upper) / 2)
        reach = (upper - lower) / 2
        tight = ~(reach**2 > variance / draws + 0.5 * (jnp.minimum(total, 1) / draws) ** 2)
        value, error = union_probability(
            key, rows, limits, jnp.where(tight, 0, draws), lattices=lattices_at_once(len(limits))
        )
        sampled = jnp.clip(value, lower, upper), jnp.minimum(error, 2 * reach)
        return total, Estimate(jnp.where(tight, lower + reach, sampled[0]), jnp.where(tight, reach, sampled[1]))

    def _where_sum_is(self, rows: Contrasts, target: Array) -> Array:
        """The negative value of the statistic at which the rows' probabilities sum to `target`."""

        def bisect(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            value, stride = state
            too_high = jnp.sum(normal_cdf(rows.limits(value, self.standardize))) > target
            return value + jnp.where(too_high, -stride, stride), stride / 2

        # Phi(-x) < exp(-x^2 / 2) puts the root above this.
        widest = jnp.where(self.standardize, 1, jnp.max(jnp.where(rows.tested, rows.sigma, 0)))
        lowest = widest * rows.from_normal(-jnp.sqrt(2 * jnp.log(2 * len(rows.sigma) / target)))
        value = jax.lax.fori_loop(0, _BISECTIONS, bisect, (lowest / 2, -lowest / 4))[0]
        return jnp.where(jnp.any(rows.random), value, -jnp.inf)

    def _by_worst_row(self, _: Array, rows: Contrasts, alpha: Array) -> Array:
        bounds = rows.quick_bounds(self.standardize)
        return _verdict_within(bounds, alpha, rows.valid)

    def _by_pairs(self, _: Array, rows: Contrasts, alpha: Array) -> Array:
        limits = rows.limits(rows.statistic(self.standardize), self.standardize)
        return _verdict_within(rows.union_bounds(stored(limits.astype(jnp.float32))), alpha)

    def _by_sampling(self, key: Array, rows: Contrasts, alpha: Array) -> Array:
        limits = rows.limits(rows.statistic(self.standardize), self.standardize)
        draws = draws_to_match(self.draws, jnp.sum(normal_cdf(limits)), alpha)
        pvalue = union_probability(as_wide_key(key), rows, limits, jnp.maximum(draws, 1)).value
        return verdict(pvalue <= alpha, pvalue > alpha, jnp.isfinite(pvalue))


def _verdict_within(bounds: Bounds, alpha: Array, sound: ArrayLike = True) -> Array:
    """For bounds in single precision, which is several times faster. The margin covers rounding and underflow."""
    lower, upper = (bound.astype(alpha.dtype) for bound in bounds)
    margin = _SINGLE_MARGIN * alpha + 1e-30
    return verdict(upper <= alpha - margin, (lower > alpha + margin) | (lower >= 0.5), sound)


def P1(draws: int = 10_000) -> GaussianTest:
    """The test whose statistic is sqrt(d) min_j nabla^k f[j]. Its critical value is the paper's q.

    Args:
        draws: its accuracy at p = alpha, in plain Gaussian draws.

    >>> from kmono_jax.kernels import Hypothesis
    >>> int(P1().test(jax.random.key(0), jnp.array([40.0, 50.0, 10.0]), Hypothesis.of(1, 1)).worst_cell)
    0
    """
    return GaussianTest(False, draws)


def P2(draws: int = 10_000) -> GaussianTest:
    """The test whose statistic is sqrt(d) min_j nabla^k f[j] / sigma[j]. Phi of its critical value is the paper's u.

    Args:
        draws: its accuracy at p = alpha, in plain Gaussian draws.

    >>> from kmono_jax.kernels import Hypothesis
    >>> bool(P2().test(jax.random.key(0), jnp.array([20.0, 70.0, 10.0]), Hypothesis.of(1, 1)).reject)
    True
    """
    return GaussianTest(True, draws)
