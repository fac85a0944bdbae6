"""The exact fit of a shape that is known by its rows."""

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.kernels.fits.result import ShapeFit
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.solvers.mixtures.losses import Loss
from kmono_jax.kernels.solvers.mixtures.polytope import BestPmf, best_in_polytope
from kmono_jax.kernels.solvers.mixtures.posing import Posed
from kmono_jax.kernels.status import Status, status_unless
from kmono_jax.kernels.support.device import Device


def fit_rows(shape: Shape, posed: Posed, device: Device) -> ShapeFit:
    """The fits of a batch, with the batch first. The status is UNDEFINED if no pmf of the shape was found."""
    cells, dtype = posed.cells, posed.totals.dtype
    matrix, offset = shape.inequalities(cells.span, dtype)
    known, lumped = cells.known[:, 0], cells.lumped[:, 0]
    # No row reads a lumped cell. The shares sum to 1, so an offset is the same as a constant row.
    readable = ~jnp.any((matrix != 0) & ~known, 1, keepdims=True)
    unrecorded = -(~known & ~lumped).astype(dtype)
    rows = jnp.vstack([jnp.where(readable, matrix - offset[:, None], 0), unrecorded])

    def solve(loss: Loss) -> BestPmf:
        return best_in_polytope(rows, jax.tree.map(lambda values: values[:, None], loss))

    frame = cells.span * (len(rows) + cells.span)
    at_once = min(device.batch(8 * frame, streamed=frame, itemsize=dtype.itemsize), len(posed.valid))
    found = jax.lax.map(solve, jax.tree.map(jnp.transpose, posed.loss), batch_size=at_once if at_once > 1 else None)

    no_slots: Array = found.pmf[:, :0]
    status = jnp.where(found.feasible, status_unless(found.optimal, Status.NOT_CONVERGED), jnp.int32(Status.UNDEFINED))
    gap, loglik = posed.gap(found.excess), posed.loglik(found.pmf.T)
    return ShapeFit(found.pmf, jnp.zeros_like(gap), no_slots, no_slots, gap, loglik, found.steps, status)
