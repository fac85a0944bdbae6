"""The fit of any shape, by either loss and either solver."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kmono_jax.inference.datasets import Datasets
from kmono_jax.inference.fit.assembly import assemble, warn_unless_converged
from kmono_jax.inference.fit.groups import MAX_KNOTS
from kmono_jax.inference.fit.monotone import fit_monotone
from kmono_jax.inference.fit.reading import as_given, in_any_unit, read_for_fit
from kmono_jax.inference.fit.result import FitResult
from kmono_jax.inference.fit.shape_groups import Request, fit_groups
from kmono_jax.inference.testing.checks import check_dtype
from kmono_jax.inference.testing.shapes import check_bins, check_shape
from kmono_jax.inference.validation import check_between, check_choice, check_finite, check_integer, check_non_negative
from kmono_jax.kernels.fits.descent import ProjectedGradient
from kmono_jax.kernels.fits.fit import check_combination, default_loss
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.mixture import MixtureShape
from kmono_jax.kernels.solvers.mixtures.posing import LossName
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.precision import DType

MOST_HISTORY = 2**28


def fit_shape(
    counts: Any,
    shape: Shape | int,
    *,
    loss: LossName | None = None,
    solver: Literal["exact", "projected_gradient"] = "exact",
    lumped: bool = False,
    truncated: bool = False,
    cell_weights: ArrayLike | None = None,
    steps: int | None = None,
    tolerance: float | None = None,
    start: ArrayLike | FitResult | None = None,
    optimizer: Any = None,
    dtype: DType | None = None,
) -> FitResult:
    """The pmf of a shape that fits the counts best, with a bound on what any other could gain.

    A fit whose bound is not within the solver's tolerance has `converged` false, and a warning says so.

    Args:
        counts, lumped, truncated: as for `fit_monotone`. With clusters or weights, the likelihood is that of the
            weighted shares, counted in effective observations.
        shape: one of `kmono_jax.shapes`, or an order k.
        loss: "squares" minimises sum_j (p[j] - counts[j] / total)^2, and "likelihood" maximises
            sum_j counts[j] log p[j]. The default is "likelihood" for `CompletelyMonotone` and `PoissonMixture`, and
            "squares" for the others.
        solver: "exact" reaches the optimum up to rounding. "projected_gradient" takes a fixed number of steps on the
            weights of the splines, and fits `KMonotone` shapes. It alone takes the last five options.
        cell_weights: a positive weight for each cell's square, the same in every data set. The fit's whole mass past
            the cells then counts as one more cell, which is empty and has the last weight.
        steps: how many to take; by default 1,000.
        tolerance: the `gap` that counts as converged, after which the fit stays as it is. By default it is 1e-5 for
            least squares, and 1e-5 for each observation for the likelihood.
        start: an earlier fit, or the weight of the spline with each knot 0, 1, 2, ...; `spline_weights(pmf, k)` gives
            those of a pmf. By default all the solver's splines have the same.
        optimizer: an optax optimiser, such as `optax.adam(0.01)`. Each update is followed by the projection on the
            simplex. By default the steps are accelerated, and choose their own length.
        dtype: "float32", the default, or "float64". The exact solver always uses float64.

    >>> from kmono_jax import shapes
    >>> fit = fit_shape([176, 202, 78, 35, 8, 1], shapes.KMonotone(1), loss="likelihood")
    >>> fit.pmf.round(3), round(float(fit.loglik), 2), bool(fit.converged)
    (array([0.378, 0.378, 0.156, 0.07 , 0.016, 0.002]), -645.03, True)
    """
    shape = check_shape(shape)
    loss = default_loss(shape) if loss is None else check_choice(loss, "loss", ("squares", "likelihood"))
    descent = _descent(solver, steps=steps, tolerance=tolerance, start=start, optimizer=optimizer, dtype=dtype)
    check_combination(shape, loss, descent or "exact", cell_weights is not None, 0)
    if isinstance(shape, KMonotone) and loss == "squares" and descent is None and cell_weights is None:
        return fit_monotone(counts, shape.k, lumped=lumped, truncated=truncated)

    has_atoms = isinstance(shape, KMonotone | MixtureShape)
    check = as_given if loss == "likelihood" else in_any_unit
    data = read_for_fit(counts, lumped=lumped, truncated=truncated, check=check, by_bins=not has_atoms)
    for histogram in data.histograms.values():
        check_bins(shape, histogram)
    weights = None if cell_weights is None else _cell_weights(cell_weights, data)
    request = Request(shape, loss, weights)
    if descent is not None:
        _check_size_of_descent(descent, data)
        request = request._replace(descent=descent, dtype=check_dtype(dtype or "float32", 0, 1))

    data, fits = fit_groups(data, request)
    ends_with_cells = loss == "squares" and (weights is not None or isinstance(shape, MixtureShape))
    result = assemble(data, fits, shape, loss, ends_with_cells)
    if np.all(np.isnan(result.gap)) and np.any(result.status == Status.UNDEFINED):
        likely = ", and a positive mass in each cell that has observations" if loss == "likelihood" else ""
        raise ValueError(f"No pmf has this shape{likely}; check its rows, which apply to shares that sum to 1.")
    more_steps = "Take more steps, allow a larger tolerance, or use solver='exact'."
    warn_unless_converged(
        result, more_steps if descent else f"If it needs over {MAX_KNOTS:,} atoms, lump the far cells."
    )
    return result


def _descent(solver: Any, **options: Any) -> ProjectedGradient | None:
    """Projected gradient with its options checked, or None for the exact solver."""
    if check_choice(solver, "solver", ("exact", "projected_gradient")) == "exact":
        for name, value in options.items():
            if value is not None and not (name == "dtype" and value == "float64"):
                raise ValueError(f"{name} is an option of solver='projected_gradient'; the exact solver needs none.")
        return None

    steps, tolerance, start, optimizer = (options[name] for name in ("steps", "tolerance", "start", "optimizer"))
    steps = ProjectedGradient.steps if steps is None else check_integer(steps, "steps", most=10**7)
    if tolerance is not None:
        tolerance = np.float64(check_between(tolerance, "tolerance", 0, np.inf))
    if isinstance(start, FitResult):
        start = start.weights
    if start is not None:
        start = check_finite(start, "start")
        # The weights of a pmf that is on the shape's boundary are negative by rounding.
        start = check_non_negative(np.where(abs(start) < 1e-9 * abs(start).max(), 0, start), "start")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer must be an optax optimiser, such as optax.adam(0.01); got {optimizer!r}.")
    return ProjectedGradient(steps, tolerance, start, optimizer)


def _check_size_of_descent(descent: ProjectedGradient, data: Datasets) -> None:
    if descent.start is not None and descent.start.shape[:-1] not in ((), data.shape):
        raise ValueError(f"start must be one row of weights, or one for each data set; got {descent.start.shape}.")
    if descent.steps * np.prod(data.shape) > MOST_HISTORY:
        raise ValueError(
            f"The history would hold {np.prod(data.shape):,} x {descent.steps:,} numbers; take fewer steps, or fit the "
            "batch in parts."
        )


def _cell_weights(cell_weights: ArrayLike, data: Datasets) -> NDArray[np.float64]:
    weights, cells = check_finite(cell_weights, "cell_weights"), int(np.max(data.cells))  # type: ignore[arg-type]
    if weights.shape != (cells,):
        raise ValueError(f"cell_weights must have one weight for each of the {cells} cells; got shape {weights.shape}.")
    if weights.min() <= 0:
        raise ValueError(f"cell_weights must be positive, and cell {np.argmin(weights)} has {weights.min():g}.")
    return weights
