"""P1 and P2 calibrated by the bootstrap.

Rows are compared as counts, not as shares, so that ties can be seen. Each tie counts against rejecting.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py, xlogy
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.base import ShapeMethod, Task
from kmono_jax.kernels.methods.gaussian.tuned import P1, P2
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.methods.monte_carlo import Estimate, count_true, if_wanted, most_hits, simulated_pvalue
from kmono_jax.kernels.methods.stages import Stage, verdict
from kmono_jax.kernels.random.resampling import resample
from kmono_jax.kernels.support.indexing import indices
from kmono_jax.kernels.support.sharding import varying

RISK = 1e-12  # that resampling would overturn a verdict that was reached without it
_MOST_RESAMPLED_CELLS = 2**16  # at once; a CPU gains nothing from more


class _ResampledRows(NamedTuple):
    """The rows of the data, and those of each resample less the data's. Rows left out are +inf."""

    observed: Float[Array, " rows"]
    deviations: Float[Array, "rows draws"]
    sound: Bool[Array, ""]

    def checked(self, pvalue: Estimate) -> Estimate:
        return Estimate(jnp.where(self.sound, pvalue.value, jnp.nan), pvalue.error)


@dataclass(frozen=True)
class _BootstrapTest(ShapeMethod):
    draws: int = 999
    single: bool = False
    needs_independence: ClassVar[bool] = True
    defers_critical_value: ClassVar[bool] = True
    max_cells: ClassVar[int] = 4096
    _sets: ClassVar[int] = 1

    @property
    def options(self) -> dict[str, Any]:
        return {"draws": self.draws}

    @property
    def least_pvalue(self) -> float:
        return 1 / (self.draws + 1)

    def tuned(self, draws: int | None, calibration: str) -> "ShapeMethod":
        return replace(self, draws=draws or self.draws)

    def for_totals(self, largest: float) -> "ShapeMethod":
        return replace(self, single=bool(largest < 2**24))

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return (Stage(self._by_outcome, 2 * self.draws, held=self.held, shared=True),)

    def held(self, cells: int, k_max: int) -> int:
        return 8 * self._sets * self.draws * (cells + k_max)

    def _resampled(self, key: Array, contrasts: Contrasts) -> _ResampledRows:
        counts, tested = contrasts.variation().counts, contrasts.tested
        source = jax.lax.stop_gradient(counts.astype(jnp.float32) if self.single else counts)
        batch = max(_MOST_RESAMPLED_CELLS // len(counts), 1024)
        changes, status = resample(key, source, lambda drawn: drawn - source, self._sets * self.draws, batch=batch)
        observed = jnp.where(tested, contrasts.rows(contrasts.sample.counts), jnp.inf)
        deviations = jnp.where(tested[:, None], contrasts.rows(changes.T), jnp.inf)
        return _ResampledRows(observed, jax.lax.stop_gradient(deviations), contrasts.valid & (status == 0))


@jax.tree_util.register_static
class P1Boot(_BootstrapTest):
    """P1's statistic against the least row of sqrt(d) nabla^k (f* - f).

    Args:
        draws: the number of resamples.
        single: draw them in float32, which is quicker and serves totals under 2^24.
    """

    @property
    def name(self) -> str:
        return "p1boot"

    def gaussian_limit(self) -> ShapeMethod:
        return P1()

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return Stage(self._by_bounds, 4, columnwise=True), *super().contrast_stages

    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        rows, tie = self._resampled(key, contrasts), jnp.max(contrasts.rounding())
        least, minima = jnp.min(rows.observed), jnp.min(rows.deviations, axis=0)
        pvalue = rows.checked(simulated_pvalue(minima <= (least + tie).astype(minima.dtype), alpha))

        hits = most_hits(alpha, self.draws)
        quantile = if_wanted(critical, lambda: _order_statistic(minima[None], hits, contrasts.whole)[0], minima[0])
        just_under = quantile.astype(alpha.dtype) - (1 if contrasts.whole else 2 * tie)
        limit = jnp.where((hits >= 0) & (least < jnp.inf), just_under, -jnp.inf)
        root, worst_row = jnp.sqrt(contrasts.size), jnp.argmin(rows.observed).astype(jnp.int32)
        critical_value = jax.lax.stop_gradient(limit / root)
        return Outcome.decided(least / root, critical_value, *pvalue, worst_row, contrasts.valid, alpha)

    def _by_bounds(self, _: Array, contrasts: Contrasts, alpha: Array) -> Array:
        """The hits are binomial. Far from alpha, bounds on their chance leave the verdict in no doubt."""
        size, (lower, upper) = contrasts.size, contrasts.resampling_bounds()
        allowed = most_hits(alpha, self.draws).astype(size.dtype)

        def beyond_doubt(hits: Array, chance: Array) -> Array:
            # Chernoff's bound on a binomial tail.
            share = jnp.maximum(hits, 0) / self.draws + jnp.zeros_like(chance)
            entropy = xlogy(share, share) + xlog1py(1 - share, -share)
            return self.draws * (entropy - xlogy(share, chance) - xlog1py(1 - share, -chance)) > -math.log(RISK)

        accept = (allowed < 0) | ((lower * self.draws > allowed) & beyond_doubt(allowed, lower))
        reject = ~accept & (upper * self.draws < allowed + 1) & beyond_doubt(allowed + 1, upper)
        countable = 2.0 ** (jnp.finfo(jnp.float32 if self.single else size.dtype).nmant + 1)
        return verdict(reject, accept, contrasts.valid & (size == jnp.floor(size)) & (size < countable))


@jax.tree_util.register_static
class P2Boot(_BootstrapTest):
    """The least of the rows' own bootstrap p-values, against the same in a second, independent set of resamples.

    The critical value is the paper's u*.

    Args:
        draws: the number of resamples in each set.
        single: draw them in float32, which is quicker and serves totals under 2^24.
    """

    _sets: ClassVar[int] = 2

    @property
    def name(self) -> str:
        return "p2boot"

    def gaussian_limit(self) -> ShapeMethod:
        return P2()

    def caution(self, task: Task) -> str | None:
        if task.cells <= task.alpha * (self.draws + 1):
            return None
        return (
            f"p2boot shares alpha among up to {task.cells:,} rows, and {self.draws:,} resamples are too few to resolve "
            f"such small shares, so it may never reject; set draws to {int(4 * task.cells / task.alpha):,} or more."
        )

    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        rows = self._resampled(key, contrasts)
        first, second = jnp.split(rows.deviations, 2, axis=1)
        tie = contrasts.rounding().astype(first.dtype)
        ranks = count_true(first <= (rows.observed.astype(first.dtype) + tie)[:, None], 1).astype(alpha.dtype)

        def falls_at(rank: Array) -> Bool[Array, "rows draws"]:
            # A value has at most `rank` resamples at or under it when it is under the next one.
            return second < (_order_statistic(first, rank, contrasts.whole) - tie)[:, None]

        def pvalue_of(falls: Array, rank: Array) -> Estimate:
            return simulated_pvalue(_in_any_row(falls) | (rank >= self.draws), alpha)

        def first_accepted() -> Array:
            none = varying(jnp.full_like(rank, -1), contrasts, alpha)
            last = none + self.draws + 1
            return _first_integer(lambda rank: pvalue_of(falls_at(rank), rank).value > alpha, none, last)

        rank, worst_row = jnp.min(ranks), jnp.argmin(ranks).astype(jnp.int32)
        falls = falls_at(rank)
        pvalue, error = rows.checked(pvalue_of(falls, rank))
        error = jnp.sqrt(error**2 + self._variance_from_first(falls_at, falls, rank, worst_row))
        critical_value = (if_wanted(critical, first_accepted, rank) - 1) / self.draws
        return Outcome.decided(rank / self.draws, critical_value, pvalue, error, worst_row, contrasts.valid, alpha)

    def _variance_from_first(
        self, falls_at: Callable[[Array], Array], falls: Array, rank: Array, worst_row: Array
    ) -> Array:
        """What the first set of resamples adds to the variance of the p-value, which is most of it.

        That set gives the rank, which is binomial, and each row's threshold at that rank. The worst row's threshold
        is the data's own value, so both matter only through the other rows.
        """
        is_worst = (indices(len(falls)) == worst_row)[:, None]

        def share(flags: Array) -> Array:
            return count_true(_in_any_row(flags), 0).astype(rank.dtype) * (1 / self.draws)

        variance = (rank + 0.5) * (1 - rank * (1 / self.draws))
        step, hits = jnp.floor(jnp.sqrt(abs(variance))) + 1, share(falls)
        ranks = jnp.stack([jnp.maximum(rank - step, 0), rank + step])
        lower, upper = jax.vmap(lambda other: share(jnp.where(is_worst, falls, falls_at(other))))(ranks)
        slope = (upper - lower) / (ranks[1] - ranks[0])
        by_others = hits - share(falls & is_worst)
        return slope**2 * abs(variance) + by_others * (1 - hits) * (1 / self.draws)


def _in_any_row(flags: Bool[Array, "rows draws"]) -> Bool[Array, " draws"]:
    # Floats, because a CPU reduces them in one vectorised pass.
    return jnp.max(jnp.where(flags, jnp.float32(1), 0), axis=0) > 0


def _order_statistic(values: Float[Array, "rows draws"], rank: Array, whole: bool) -> Float[Array, " rows"]:
    """Each row's value at place `rank` in sorted order."""

    def by_sorting() -> Array:
        return jnp.sort(values, axis=1)[:, jnp.clip(rank.astype(jnp.int32), 0, values.shape[1] - 1)]

    def by_bisecting() -> Array:
        low, high = varying((jnp.min(values, axis=1) - 1, jnp.max(values, axis=1)), rank)
        wanted = rank.astype(jnp.float32)
        return _first_integer(lambda value: count_true(values <= value[:, None], 1) > wanted, low, high)

    # Bisecting on whole numbers beats XLA's sort on a CPU, but each turn would make an accelerator wait for its host.
    return jax.lax.platform_dependent(cpu=by_bisecting, default=by_sorting) if whole else by_sorting()


def _first_integer(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The least whole number in (low, high] from which on `holds` is true, or `high`."""

    def middle(low: Array, high: Array) -> Array:
        return jnp.floor((low + high) * 0.5)

    def bisect(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        point = middle(*bounds)
        below = holds(point) & (point > bounds[0])
        return jnp.where(below, bounds[0], point), jnp.where(below, point, bounds[1])

    def apart(bounds: tuple[Array, Array]) -> Array:
        return jnp.any((bounds[0] < middle(*bounds)) & (middle(*bounds) < bounds[1]))

    return jax.lax.while_loop(apart, bisect, (low, high))[1]
