"""Least squares and maximum likelihood under a shape, as estimators of a study."""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.inference.testing import padded_rows
from kmono_jax.kernels.device import Device
from kmono_jax.kernels.fits.fit import check_combination, fit_shape_batch
from kmono_jax.kernels.least_squares.sizes import default_slots
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.shapes import KMonotone, Shape
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket
from kmono_jax.study.engine.functions import over_replicates
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.estimators.statistic import Estimator

FITS = ("squares", "likelihood")

_OPERATIONS_A_CELL = 4096
_REACH_OF_A_MIXTURE = 8  # times the data's cells; what lies further still counts, as one cell


class FitEstimator(Estimator):
    """The pmf of a shape that fits best."""

    def __init__(self, shape: Shape, loss: str, truncated: bool) -> None:
        check_combination(shape, loss, "exact", False, 1)
        self.shape, self.loss, self.truncated = shape, loss, truncated
        self._rows = cache(lambda cells: padded_rows(shape, cells, bucket(cells)))

    def estimates(self, tile: Tile, counts: Array, cells: int) -> Array:
        shape = self._rows(cells) if self.shape.bounded else self.shape
        width, end = bucket(cells), UNLIMITED
        if self._ends_with_data:
            end = cells
        elif self.loss == "squares" and not shape.has_rows:  # it counts all that lies past the data as one cell
            width, end = bucket(cells + 1), cells
        listed = self._listed(cells)
        plan = {"width": width, "listed": listed, "loss": self.loss, "truncated": self._ends_with_data}
        chunk = current().batch(4 * default_slots(width) * listed, streamed=listed)
        return _fits(tile, counts, shape, np.int32(end), chunk=chunk, device=current(), **plan)

    def held(self, cells: int) -> int:
        """The solvers fit as many at once as the device holds, so only their results count."""
        return super().held(self._listed(cells)) + 8 * default_slots(bucket(cells))

    def operations(self, cells: int) -> int:
        return _OPERATIONS_A_CELL * bucket(cells)

    @property
    def _ends_with_data(self) -> bool:
        return self.truncated or self.shape.bounded

    def _listed(self, cells: int) -> int:
        """The cells on which the fit is listed. A spline of order k ends at k + 1 times its mean."""
        if self._ends_with_data:
            return bucket(cells)
        return bucket(cells * (self.shape.k + 1 if isinstance(self.shape, KMonotone) else _REACH_OF_A_MIXTURE))


@on_devices
def _fits(
    replicates: Replicates,
    counts: Array,
    shape: Any,
    end: Array,
    *,
    width: int,
    listed: int,
    loss: Any,
    truncated: bool,
    chunk: int,
    device: Device,
) -> Array:
    # The solvers skip empty rows, so those that only fill the tile cost nothing.
    counts = jnp.pad(jnp.where(replicates.wanted[:, None], counts, 0), [(0, 0), (0, width - counts.shape[1])])
    fits = fit_shape_batch(counts, shape, loss=loss, lumped_at=end, truncated=truncated, device=device)
    pmfs = fits.pmf
    if not truncated:
        pmfs = over_replicates(replicates, lambda fit: fit.head(listed, shape), fits, chunk=chunk)
    return jnp.where(fits.status[:, None] == Status.OK.value, jnp.maximum(pmfs, 0), jnp.nan)
