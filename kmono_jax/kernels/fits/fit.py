"""The kernels that fit a shape, and the choice of their solver."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.fits.descent import ProjectedGradient, fit_by_descent
from kmono_jax.kernels.fits.mixtures import fit_atoms
from kmono_jax.kernels.fits.result import ShapeFit
from kmono_jax.kernels.fits.rows import fit_rows
from kmono_jax.kernels.least_squares.fit import fit_batch
from kmono_jax.kernels.least_squares.sizes import default_slots
from kmono_jax.kernels.operators import as_float, one_data_set
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.mixture import MixtureShape
from kmono_jax.kernels.solvers.mixtures.posing import LossName, Posed, occupied_only, pose, with_cell_for_rest
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.device import Device, default_device
from kmono_jax.kernels.support.indexing import leaves_at

Solver = Literal["exact", "projected_gradient"] | ProjectedGradient

MOST_DESCENT_CELLS = 2048


def fit_shape(
    counts: ArrayLike,
    shape: Shape,
    *,
    loss: LossName | None = None,
    solver: Solver = "exact",
    cell_weights: ArrayLike | None = None,
    lumped_at: ArrayLike | None = None,
    truncated: bool = False,
    slots: int | None = None,
) -> ShapeFit:
    """The pmf of a shape that fits one data set best, with a bound on what any other could gain.

    The fit is not differentiable; `fit_monotone` is.

    Args:
        counts: the count in each cell. A bounded shape takes them with no padding.
        shape: any of `kmono_jax.shapes`.
        loss: "squares" minimises sum_j (p[j] - counts[j] / total)^2, and "likelihood" maximises
            sum_j counts[j] log p[j]. The default is "squares" for a shape that has rows, and else "likelihood".
        solver: "exact", "projected_gradient", or a `ProjectedGradient` with options.
        cell_weights: a positive weight for each cell's square. The fit's whole mass past the cells then counts as one
            more cell, which is empty and has the last weight. So it does for a shape that has no rows.
        lumped_at: the cell that means "this value or more": its index, or True for the last.
        truncated: whether nothing is known past the cells, so that the fit sums to 1 over them. With `lumped_at`,
            the data end before that cell. It is not traced.
        slots: the most atoms that the fit may have. The default is enough for 126 cells, and usually for many more.

    >>> fit = jax.jit(lambda row: fit_shape(row, KMonotone(1), loss="likelihood"))(jnp.array([2.0, 3.0, 1.0]))
    >>> (12 * fit.pmf).round().tolist(), Status(int(fit.status)).name
    ([5.0, 5.0, 2.0], 'OK')
    """
    options: dict[str, Any] = {"cell_weights": cell_weights, "lumped_at": lumped_at, "truncated": truncated}
    fits = fit_shape_batch(one_data_set(counts)[None], shape, loss=loss, solver=solver, slots=slots, **options)
    return leaves_at(fits, 0)


def fit_shape_batch(
    counts: ArrayLike,
    shape: Shape,
    *,
    loss: LossName | None = None,
    solver: Solver = "exact",
    cell_weights: ArrayLike | None = None,
    lumped_at: ArrayLike | None = None,
    truncated: bool = False,
    slots: int | None = None,
    occupied: int | None = None,
    device: Device | None = None,
) -> ShapeFit:
    """`fit_shape` for each row of `counts`, several times faster than under `vmap`.

    Args:
        counts: an array [batch, cells].
        shape, loss, solver, cell_weights, lumped_at, truncated, slots: as for `fit_shape`. All rows share them, but
            `cell_weights` may have a row for each.
        occupied: a bound on the cells after the first that hold an observation in any row. The exact likelihood fit of
            a long, sparse tail then works on those alone. The data may be neither lumped nor truncated.
        device: the plan that decides how many fits run at once.

    >>> fits = jax.jit(lambda rows: fit_shape_batch(rows, KMonotone(1), loss="likelihood"))(jnp.array([[1.0, 3.0]]))
    >>> (2 * fits.pmf).round().tolist()
    [[1.0, 1.0]]
    """
    counts, device = jax.lax.stop_gradient(as_float(counts)), device or default_device()
    if counts.ndim != 2:
        raise ValueError(f"counts must be [batch, cells]; got shape {counts.shape}. Use fit_shape for one data set.")
    loss = loss or default_loss(shape)
    solver = ProjectedGradient() if isinstance(solver, str) and solver == "projected_gradient" else solver
    check_combination(shape, loss, solver, cell_weights is not None, counts.shape[1])
    slots = slots or default_slots(occupied or counts.shape[1])

    with jax.numpy_rank_promotion("allow"):
        posed = pose(counts, loss, cell_weights, lumped_at, truncated)
        if not isinstance(shape, KMonotone | MixtureShape):
            return _with_failures_marked(fit_rows(shape, posed, device), posed.valid)
        if isinstance(shape, KMonotone):
            posed = posed._replace(valid=posed.valid & (shape.k >= 1) & (shape.k <= shape.k_max))

        def solve(posed: Posed) -> ShapeFit:
            if isinstance(solver, ProjectedGradient):
                return fit_by_descent(shape, posed, solver)  # type: ignore[arg-type]
            return fit_atoms(shape, posed, slots, device)

        if truncated:
            fits = solve(posed)
        elif loss == "likelihood":
            is_sparse = occupied and occupied + 1 < counts.shape[1] and solver == "exact"
            posed = occupied_only(posed, occupied + 1) if occupied and is_sparse else posed
            fits = solve(posed)
        elif cell_weights is not None or isinstance(shape, MixtureShape):
            fits = solve(with_cell_for_rest(posed))
            fits = fits._replace(pmf=fits.pmf[:, :-1], rest=fits.pmf[:, -1])
        elif solver == "exact":
            fit = fit_batch(counts, shape.k, k_max=shape.k_max, lumped_at=lumped_at, slots=slots, device=device)
            pmf = jnp.maximum(fit.pmf, 0)
            fits = ShapeFit(pmf, fit.rest, fit.knots, fit.weights, fit.gap, posed.loglik(pmf.T), fit.steps, fit.status)
        else:
            fits = solve(posed)
        return _with_failures_marked(fits, posed.valid)


def default_loss(shape: Shape) -> LossName:
    return "squares" if shape.has_rows else "likelihood"


def check_combination(shape: Shape, loss: Any, solver: Any, weighted: bool, cells: int) -> None:
    """Refuse what no solver can do."""
    if loss not in ("squares", "likelihood"):
        raise ValueError(f"loss must be 'squares' or 'likelihood'; got {loss!r}.")
    if not isinstance(solver, ProjectedGradient) and solver != "exact":
        raise ValueError(f"solver must be 'exact' or 'projected_gradient'; got {solver!r}.")
    if weighted and loss == "likelihood":
        raise ValueError("cell_weights are for loss='squares'; the likelihood weighs the cells itself.")
    if isinstance(shape, KMonotone) and shape.window is not None:
        raise ValueError("A fit has no window. Lump the far cells into one, or cut them off and pass truncated=True.")
    if isinstance(solver, ProjectedGradient) and not isinstance(shape, KMonotone):
        raise ValueError(f"Projected gradient fits KMonotone shapes only; use solver='exact' for {shape!r}.")
    if isinstance(solver, ProjectedGradient) and cells > MOST_DESCENT_CELLS:
        raise ValueError(
            f"Projected gradient takes up to {MOST_DESCENT_CELLS:,} cells; use solver='exact', or lump the far cells."
        )


def _with_failures_marked(fits: ShapeFit, valid: Array) -> ShapeFit:
    status = jnp.where(valid, fits.status, jnp.int32(Status.INVALID_INPUT))
    has_fit = (status == Status.OK.value) | (status == Status.NOT_CONVERGED.value)

    def marked(values: Array) -> Array:
        blank = jnp.nan if jnp.issubdtype(values.dtype, jnp.floating) else 0
        return jnp.where(has_fit, values.T, blank).T

    return jax.tree.map(marked, fits)._replace(status=status)
