"""Least squares and maximum likelihood under a shape, as estimators of a study."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from kmono_jax.kernels.device import Device
from kmono_jax.kernels.least_squares import fit_batch
from kmono_jax.kernels.least_squares.sizes import numbers_held
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.estimators.statistic import Estimator

FITS = ("squares", "likelihood")

_OPERATIONS_A_CELL = 4096


@dataclass(frozen=True)
class ShapeFit(Estimator):
    shape: Any
    loss: str
    truncated: bool

    def estimates(self, tile: Tile, counts: Array, cells: int) -> Array:
        return _fits(tile, counts, k=self.shape.k, listed=self._listed(cells), device=current())

    def held(self, cells: int) -> int:
        return numbers_held(bucket(cells), self.shape.k) + super().held(self._listed(cells))

    def operations(self, cells: int) -> int:
        return _OPERATIONS_A_CELL * bucket(cells)

    def _listed(self, cells: int) -> int:
        return bucket((self.shape.k + 1) * cells)


@on_devices
def _fits(replicates: Replicates, counts: Array, *, k: int, listed: int, device: Device) -> Array:
    fits = fit_batch(jnp.where(replicates.wanted[:, None], counts, 0), k, device=device)
    return jnp.where(fits.status[:, None] == Status.OK.value, fits.head(listed, k=k), jnp.nan)
