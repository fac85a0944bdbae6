"""From the fits of the groups to one result."""

from typing import Any

import jax
import numpy as np

from kmono_jax.data.warnings import warn
from kmono_jax.inference.datasets import Datasets
from kmono_jax.inference.fit.groups import Fits, widened
from kmono_jax.inference.fit.result import FitResult
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.solvers.mixtures.posing import LossName
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.padding import pad_cells


def assemble(
    data: Datasets, fits: list[Fits], shape: Shape, loss: LossName, ends_with_cells: bool = False
) -> FitResult:
    """`ends_with_cells` says that the loss leaves open how the fit's mass lies past the cells."""
    assert data.cells is not None
    slots = max(fit.knots.shape[1] for fit in fits)
    fits = [widened(fit, slots) for fit in fits]
    is_lumped = data.gather([(group.lumped < UNLIMITED) & (not group.truncated) for group in data.groups])
    cells = np.where(
        is_lumped, data.gather([group.lumped for group in data.groups]) + 1, data.cells.reshape(data.shape)
    )
    if any(fit.on_cells is not None for fit in fits):
        fits = [fit._replace(on_cells=_on_cells(fit, int(cells.max()))) for fit in fits]
    whole: Any = jax.tree.map(lambda *parts: data.gather(list(parts))[()], *fits)
    return FitResult(
        k=shape.k if isinstance(shape, KMonotone) else None,
        gap=whole.gap,
        converged=whole.status == Status.OK,
        steps=whole.steps,
        _knots=whole.knots,
        _weights=whole.weights,
        _cells=cells,
        _lumped=is_lumped,
        loss=loss,
        loglik=whole.loglik,
        history=whole.history,
        names=data.names,
        _shape=shape,
        _on_cells=whole.on_cells,
        _ends_with_cells=ends_with_cells,
        _status=whole.status,
    )


def _on_cells(fit: Fits, cells: int) -> Any:
    """Among truncated samples, one that could not be read has no cells of its own."""
    if fit.on_cells is None:
        return np.full((len(fit.gap), cells), np.nan)
    return pad_cells(fit.on_cells[:, :cells].astype(np.float64), cells)


def warn_unless_converged(result: FitResult, cure: str) -> None:
    """Samples that could not be read have had their warning."""
    status, count = np.asarray(result.status), np.size(result.gap)
    if undefined := np.count_nonzero(status == Status.UNDEFINED):
        warn(f"{undefined:,} of {count:,} samples have no fit: no pmf of the shape gives them a positive likelihood.")
    if failed := np.count_nonzero(status == Status.NOT_CONVERGED):
        which = f"{failed:,} of {count:,} fits are" if status.ndim else "The fit is"
        bound = np.max(result.gap, where=status == Status.NOT_CONVERGED, initial=0)
        goal = "loss is within {:.1e} of its minimum"
        if result.loss == "likelihood":
            goal = "log-likelihood is within {:.1e} of its maximum"
        warn(f"{which} not proven optimal: the {goal.format(bound)}. {cure}")
