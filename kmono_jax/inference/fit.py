"""Least squares under the constraint of k-monotonicity."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.datasets import Datasets, Group, as_datasets
from kmono_jax.inference.execution import compiled, in_chunks, order_bucket, pad_cells
from kmono_jax.inference.fit_result import FitResult
from kmono_jax.inference.shapes import spline_mixture, spline_weights
from kmono_jax.inference.validation import KMonoWarning, check_integer, check_non_negative, check_order
from kmono_jax.kernels.hypothesis import UNLIMITED
from kmono_jax.kernels.least_squares import Fit, fit_batch, fit_by_gradient
from kmono_jax.kernels.least_squares.fit import GRADIENT_STEPS
from kmono_jax.kernels.status import Status

__all__ = ["FitResult", "fit_monotone"]

MAX_CELLS = 2**20
MAX_KNOTS = 2048
LARGE_BATCH = 1024
PLAIN_GRADIENT_STEPS = 10_000


@dataclass(frozen=True)
class _Options:
    k: int
    normalize: bool
    gradient_steps: int


def fit_monotone(
    counts: Any,
    k: int,
    *,
    normalize: bool = True,
    lumped: bool = False,
    gradient_steps: int | None = None,
    finish: bool = True,
) -> FitResult:
    """The k-monotone pmf p that minimises sum_j (p[j] - counts[j] / total)^2, over all j to infinity.

    Args:
        counts: Counts or any other non-negative values: one data set, a batch, a ragged list or `Abundances`.
        k: The order: 1 is decreasing, 2 is also convex, and so on.
        normalize: False seeks p among all k-monotone sequences, whatever their sum.
        lumped: Whether the last cell means "this value or more". It is then compared with the whole tail of
            p. `Abundances` know this themselves.
        gradient_steps: Steps of projected gradient. By default 20; none in a batch of 1,024 or more, where
            they cost more than they save; and 10,000 without the finish.
        finish: False stops after the gradient steps, which seldom reach the optimum.

    >>> fit = fit_monotone([176, 202, 78, 35, 8, 1], 2)
    >>> fit.pmf.round(4), fit.knots, bool(fit.converged)
    (array([0.4096, 0.3002, 0.1908, 0.0814, 0.016 , 0.002 ]), array([2, 3, 4, 5]), True)
    """
    k = check_order(k)
    for name, flag in (("normalize", normalize), ("lumped", lumped), ("finish", finish)):
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False; got {flag!r}.")
    _refuse_long(getattr(counts, "largest", 0))
    data = as_datasets(counts, lumped=lumped, check=_checked)
    large = np.prod(data.shape) >= LARGE_BATCH
    if gradient_steps is None:
        gradient_steps = PLAIN_GRADIENT_STEPS if not finish else 0 if large else GRADIENT_STEPS
    steps = check_integer(gradient_steps, "gradient_steps", least=0 if finish else 1, most=10**9)
    options = _Options(k, bool(normalize), steps)

    data = Datasets(data.shape, tuple(part for group in data.groups for part in _split_lumped(group)))
    fits = [(_fit_exactly if finish else _fit_by_gradient)(group, options) for group in data.groups]
    result = _result(data, fits, k, _given_cells(counts, data))
    _warn_unless_converged(result, finish)
    return result


def _checked(values: Any, name: str) -> NDArray[np.float64]:
    array = check_non_negative(values, name)
    _refuse_long(array.shape[-1])
    # A power of two changes no digit, and keeps the total and its reciprocal finite.
    return np.ldexp(array, -np.frexp(array.max(axis=-1, keepdims=True))[1])


def _refuse_long(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(
            f"counts has {cells:,} cells, past the limit of {MAX_CELLS:,} for a fit; sum the far cells into one "
            "and pass lumped=True."
        )


def _given_cells(counts: Any, data: Datasets) -> int:
    """The length of an array as it was given, trailing zeros included. Other inputs have none."""
    try:
        shape = np.shape(counts)
    except ValueError:
        return 0
    return shape[-1] if len(shape) > len(data.shape) else 0


def _split_lumped(group: Group) -> Iterator[Group]:
    """Lumped data sets apart from the others, and padded to hold their lumped cell even if it is empty."""
    needed = np.where(group.lumped < UNLIMITED, 2 ** np.ceil(np.log2(group.lumped + 1.0)), 0).astype(int)
    for width in np.unique(needed).tolist():
        rows = needed == width
        counts = pad_cells(group.counts[rows], max(width, group.counts.shape[1]))
        yield Group(group.places[rows], counts, group.lumped[rows])


def _fit_exactly(group: Group, options: _Options) -> Fit:
    """Start with few slots, which are fast, and redo with more the fits that filled them."""

    def solve(rows: Any, slots: int) -> Fit:
        kernel = partial(_solve, slots=slots, gradient_steps=options.gradient_steps)
        return _run(kernel, Group(*(values[rows] for values in group)), options)

    cells = group.counts.shape[1]
    slots = 8 if len(group.counts) >= LARGE_BATCH and cells <= 64 else cells + 2 if cells <= 64 else 64
    fit = solve(slice(None), slots)
    while (redo := np.flatnonzero(_needs_room(fit, slots))).size and slots < min(cells + 2, MAX_KNOTS):
        if cells > 64 and group.lumped[0] == UNLIMITED:
            done, unchanged = _already_monotone(group.counts[redo], options.k)
            fit, redo = _replaced(fit, redo[done], unchanged), redo[~done]
        slots = min(cells + 2, MAX_KNOTS, cells + 2 if cells <= 64 else 4 * slots)
        if redo.size:
            fit = _replaced(fit, redo, solve(redo, slots))
    return fit


def _needs_room(fit: Fit, slots: int) -> NDArray[np.bool_]:
    return np.count_nonzero(fit.weights, axis=1) == slots


def _already_monotone(counts: NDArray[np.float64], k: int) -> tuple[NDArray[np.bool_], Fit]:
    """The rows that are their own fit, which may have a knot in every cell. The loss bounds its own excess."""
    target = counts / counts.sum(axis=1, keepdims=True)
    weights = np.maximum(spline_weights(target, k), 0)
    weights /= weights.sum(axis=1, keepdims=True)
    error = spline_mixture(weights, k) - target
    done = np.abs(error).max(axis=1) <= 1e-14 * target.max(axis=1)
    knots, zeros = np.where(weights > 0, np.arange(counts.shape[1]), 0.0), np.zeros(len(counts), np.int32)
    fit = Fit(target[:, :0], knots, weights, np.sum(error**2, axis=1), zeros, zeros + Status.OK)
    return done, jax.tree.map(lambda values: values[done], fit)


def _fit_by_gradient(group: Group, options: _Options) -> Fit:
    """The basis doubles until the steps leave its far half unused."""
    for factor in (4, 8, 16, 32):
        wide = group._replace(counts=pad_cells(group.counts, factor * group.counts.shape[1]))
        fit = _run(partial(_descend, steps=options.gradient_steps), wide, options)
        if fit.knots.max() < wide.counts.shape[1] // 2 or wide.counts.shape[1] >= MAX_CELLS:
            break
    return fit


def _run(kernel: Callable[..., Fit], group: Group, options: _Options) -> Fit:
    """Rows of zeros, which cost nothing, fill the batch up to one of a few sizes."""
    count, cells = group.counts.shape
    size = max(min(1 if count == 1 else 64 if count < LARGE_BATCH else 2048, 2**16 // cells), 1)
    rows = [group.counts] if group.lumped[0] == UNLIMITED else [group.counts, group.lumped]
    rows = [pad_cells(values.T, -(-count // size) * size).T for values in rows]
    k_max = options.k if size > 64 else order_bucket(options.k)
    bound = partial(kernel, options.k, options.normalize, k_max=k_max)
    return jax.tree.map(lambda values: values[:count], in_chunks(bound, *rows, most=size, least=size))


@partial(compiled, static_argnames=("k_max", "slots", "gradient_steps"))
def _solve(k: Array, normalize: Array, counts: Array, lumped_at: Array | None = None, **options: Any) -> Fit:
    fit = fit_batch(counts, k, normalize=normalize, lumped_at=lumped_at, **options)
    return fit._replace(pmf=fit.pmf[:, :0])


@partial(compiled, static_argnames="k_max")
def _descend(k: Array, normalize: Array, counts: Array, lumped_at: Array | None = None, **options: Any) -> Fit:
    fit = jax.vmap(lambda row, cell: fit_by_gradient(row, k, normalize=normalize, lumped_at=cell, **options))
    return fit(counts, lumped_at)


def _widened(fit: Fit, slots: int) -> Fit:
    return fit._replace(knots=pad_cells(fit.knots, slots), weights=pad_cells(fit.weights, slots))


def _replaced(fit: Fit, rows: NDArray[np.intp], new: Fit) -> Fit:
    if rows.size:
        slots = max(fit.knots.shape[1], new.knots.shape[1])
        fit = _widened(fit, slots)
        for values, better in zip(fit, _widened(new, slots), strict=True):
            values[rows] = better
    return fit


def _result(data: Datasets, fits: list[Fit], k: int, given_cells: int) -> FitResult:
    slots = max(fit.knots.shape[1] for fit in fits)
    parts = [_widened(fit, slots)[1:] for fit in fits]
    knots, weights, gap, steps, status = (data.gather(list(leaves))[()] for leaves in zip(*parts, strict=True))
    lumped = data.gather([group.lumped for group in data.groups])
    supports = np.maximum(data.gather([group.supports for group in data.groups]), given_cells)
    cells = np.where(lumped < UNLIMITED, lumped + 1, supports)
    return FitResult(k, gap, status == Status.OK, steps, knots, weights, cells, lumped < UNLIMITED)


def _warn_unless_converged(result: FitResult, finish: bool) -> None:
    failed = np.size(result.converged) - np.count_nonzero(result.converged)
    if failed:
        which = f"{failed:,} of {np.size(result.gap):,} fits are" if np.ndim(result.gap) else "The fit is"
        cure = "Try a lower order, or lump the far cells." if finish else "finish=True reaches the optimum."
        bound = np.max(result.gap, where=~result.converged, initial=0)
        message = f"{which} not proven optimal: the loss is within {bound:.1e} of its minimum. {cure}"
        warnings.warn(message, KMonoWarning, stacklevel=3)
