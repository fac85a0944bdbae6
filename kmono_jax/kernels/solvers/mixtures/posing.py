"""From a batch of counts to the cells and the loss that the solvers read."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from kmono_jax.kernels.operators import UNLIMITED, lumped_cell
from kmono_jax.kernels.solvers.mixtures.arrays import places
from kmono_jax.kernels.solvers.mixtures.cells import Cells
from kmono_jax.kernels.solvers.mixtures.losses import Likelihood, Loss, Squares
from kmono_jax.kernels.status import usable

LossName = Literal["squares", "likelihood"]


class Posed(NamedTuple):
    """A batch, with its data sets last. An easy one stands in for each that is not `valid`."""

    cells: Cells
    loss: Loss
    totals: Float[Array, " batch"]
    valid: Bool[Array, " batch"]

    def gap(self, excess: Array) -> Array:
        """An excess of the loss, as one of the sum of squares or of the log-likelihood."""
        return excess * (self.totals if isinstance(self.loss, Likelihood) else 2)

    def loglik(self, pmf: Float[Array, "cells batch"]) -> Float[Array, " batch"]:
        shares = self.loss.shares
        return self.totals * jnp.sum(shares * jnp.log(jnp.where(shares > 0, pmf, 1)), 0)


def pose(
    counts: Float[Array, "batch cells"],
    loss: LossName,
    cell_weights: ArrayLike | None,
    lumped_at: ArrayLike | None,
    truncated: bool,
) -> Posed:
    """Truncated data end before the cell `lumped_at`, if there is one."""
    span = counts.shape[1]
    end = lumped_cell(lumped_at, span)
    if end.ndim:
        raise ValueError("All the rows of this fit share one lumped cell; give one lumped_at, or use jax.vmap.")
    well_placed = (end == UNLIMITED) | ((end >= int(truncated)) & (end < span + truncated))
    cells = Cells(places(span), jnp.where(well_placed, jnp.minimum(end, span), span), span, truncated)

    known = jnp.where(cells.known, counts.T, 0)
    recorded = jnp.where(cells.lumped, jnp.sum(counts.T - known, 0), known)
    valid = usable(recorded) & jnp.all(counts >= 0, 1) & well_placed
    weights = jnp.broadcast_to(jnp.asarray(1 if cell_weights is None else cell_weights, counts.dtype), counts.shape).T
    if cell_weights is not None:
        valid &= jnp.all((weights > 0) & jnp.isfinite(weights), 0)

    recorded = jnp.where(valid, recorded, (cells.places == 0).astype(counts.dtype))
    totals = jnp.sum(recorded, 0)
    if loss == "likelihood":
        return Posed(cells, Likelihood(recorded / totals), totals, valid)
    return Posed(cells, Squares(recorded / totals, jnp.where(valid, weights, 1)), totals, valid)


def occupied_only(posed: Posed, most: int) -> Posed:
    """A likelihood on just the cells that hold observations, if at most `most` do and none is lumped or truncated."""
    shares, span = posed.loss.shares, posed.cells.span
    occupied = jnp.any((shares > 0) & posed.valid, 1).at[0].set(True)
    listed = jnp.nonzero(occupied, size=most, fill_value=span + 1)[0].astype(jnp.int32)
    return posed._replace(
        cells=posed.cells._replace(places=listed[:, None]),
        loss=Likelihood(jnp.take(shares, listed, 0, mode="fill", fill_value=0)),
        valid=posed.valid & (jnp.sum(occupied) <= most) & (posed.cells.end == span),
    )


def with_cell_for_rest(posed: Posed) -> Posed:
    """Least squares with one more cell, an empty one, that takes the fit's mass past open-ended data.

    Without it, a fit could shed mass at no cost by spreading it ever more thinly.
    """
    assert isinstance(posed.loss, Squares)
    (shares, weights), span = posed.loss, posed.cells.span + 1
    loss = Squares(jnp.pad(shares, [(0, 1), (0, 0)]), jnp.vstack([weights, weights[-1]]))
    return posed._replace(cells=posed.cells._replace(places=places(span), span=span), loss=loss)
