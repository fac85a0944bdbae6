"""Least squares and maximum likelihood under a shape, as estimators of a study."""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.inference.testing import padded_rows
from kmono_jax.kernels.fits.fit import check_combination, fit_shape_batch
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.shapes import KMonotone, Shape
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket
from kmono_jax.study.engine.functions import over_replicates
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.estimators.statistic import Estimator

FITS = ("squares", "likelihood")

_SLOT_COUNTS = (18, 64, 256)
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
        plan: dict[str, Any] = {"width": width, "listed": listed, "loss": self.loss, "truncated": self._ends_with_data}
        plan["device"] = current()

        # A solver's cost grows as the cube of its slots for atoms, so only the fits that need more are given them.
        pmfs: Any = None
        for slots in [width] if shape.bounded else _slot_counts(width):
            chunk = current().batch(4 * slots * listed, streamed=listed)
            pmfs, counts, left = _fits(tile, (counts, pmfs), shape, np.int32(end), slots=slots, chunk=chunk, **plan)
            if not np.asarray(left).any():
                break
        return pmfs

    def held(self, cells: int) -> int:
        """The solvers fit as many at once as the device holds, so only their results count."""
        return super().held(self._listed(cells)) + 8 * max(_slot_counts(bucket(cells)))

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


def _slot_counts(width: int) -> list[int]:
    """No fit has more atoms than the data have cells, and two more."""
    return sorted({min(slots, width + 2) for slots in _SLOT_COUNTS})


@on_devices
def _fits(
    replicates: Replicates,
    each: tuple[Array, Array | None],
    shape: Any,
    end: Array,
    *,
    width: int,
    listed: int,
    chunk: int,
    truncated: bool,
    **options: Any,
) -> tuple[Array, Array, Array]:
    """Fit the rows of counts that are not empty, and add them to the pmfs that are known.

    It gives the pmfs, which are NaN where there is none yet; the counts whose fits did not converge, with the other
    rows emptied; and the number of those.
    """
    counts, known = each
    # The solvers skip empty rows, so those that only fill the tile cost nothing.
    counts = jnp.pad(jnp.where(replicates.wanted[:, None], counts, 0), [(0, 0), (0, width - counts.shape[1])])
    fits = fit_shape_batch(counts, shape, lumped_at=end, truncated=truncated, **options)
    pmfs = fits.pmf
    if not truncated:
        pmfs = over_replicates(replicates, lambda fit: fit.head(listed, shape), fits, chunk=chunk)
    solved, stalled = fits.status == Status.OK.value, fits.status == Status.NOT_CONVERGED.value
    pmfs = jnp.where(solved[:, None], jnp.maximum(pmfs, 0), jnp.nan if known is None else known)
    return pmfs, jnp.where(stalled[:, None], counts, 0), replicates.total(stalled)
