"""P1 and P2 calibrated by plain Gaussian draws alone."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.gaussian.least_row import LeastRowTest
from kmono_jax.kernels.methods.monte_carlo import Estimate, if_wanted, most_hits, simulated_pvalue
from kmono_jax.kernels.methods.stages import Stage, verdict
from kmono_jax.kernels.random.keys import as_wide_key, substream, uniform_of
from kmono_jax.kernels.random.normal import normal_of
from kmono_jax.kernels.support.xla import stored

_ROUND = 32  # draws made at once, which bounds the memory


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlainGaussianTest(LeastRowTest):
    """The p-value (hits + 1) / (draws + 1), with no bounds and no importance sampling."""

    @property
    def options(self) -> dict[str, Any]:
        return {"calibration": "plain", "draws": self.draws}

    @property
    def least_pvalue(self) -> float:
        return 1 / (self.draws + 1)

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return (Stage(self._by_draws, 8 * _ROUND, held=self.held),)

    def calibrate(
        self, key: Array, rows: Contrasts, statistic: Array, alpha: Array, critical: ArrayLike = True
    ) -> tuple[Estimate, Array]:
        minima, hits = self._minima(key, rows), most_hits(alpha, self.draws)
        quantile = if_wanted(critical, lambda: jnp.sort(minima)[jnp.maximum(hits, 0)], minima[0])
        critical_value = jnp.where((hits >= 0) & (quantile < jnp.inf), quantile, -jnp.inf)
        return simulated_pvalue(minima <= statistic, alpha), critical_value

    def held(self, cells: int, k_max: int) -> int:
        return 8 * _ROUND * (cells + k_max) + 4 * self.draws

    def _minima(self, key: Array, rows: Contrasts) -> Array:
        key, root = as_wide_key(key), rows.root()
        drawn, normals = root.shape
        unit = jnp.where(self.standardize, 1, rows.sigma)[:drawn, None]
        counted = jnp.where(self.standardize, rows.random, rows.tested)[:drawn, None]

        def one_round(number: Array) -> Array:
            words = jax.random.bits(substream(key, number), (normals, _ROUND), jnp.uint32)
            noise = normal_of(stored(uniform_of(words >> 9, 23, jnp.float32)))
            return jnp.min(
                jnp.where(counted, rows.from_normal(root.rows(noise).astype(unit.dtype)) * unit, jnp.inf), axis=0
            )

        return jax.lax.map(one_round, jnp.arange(-(-self.draws // _ROUND))).ravel()[: self.draws]

    def _by_draws(self, key: Array, rows: Contrasts, alpha: Array) -> Array:
        pvalue = simulated_pvalue(self._minima(key, rows) <= rows.statistic(self.standardize), alpha).value
        return verdict(pvalue <= alpha, pvalue > alpha, rows.valid)
