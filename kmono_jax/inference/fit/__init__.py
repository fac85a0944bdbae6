"""Least squares under the constraint of k-monotonicity."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.warnings import warn
from kmono_jax.inference.datasets import Datasets, Group, as_datasets
from kmono_jax.inference.fit.groups import (
    MAX_CELLS,
    MAX_KNOTS,
    Fits,
    Options,
    fit_exactly,
    fit_roughly,
    widened,
)
from kmono_jax.inference.fit.result import FitResult
from kmono_jax.inference.validation import check_flag, check_integer, check_non_negative, check_order
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.padding import pad_cells

__all__ = ["FitResult", "fit_monotone"]

PLAIN_GRADIENT_STEPS = 10_000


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
        gradient_steps: Steps of projected gradient. By default none on a CPU, where the finish alone is faster;
            20 on an accelerator, which always takes some; and 10,000 without the finish.
        finish: False stops after the gradient steps, which seldom reach the optimum.

    >>> fit = fit_monotone([176, 202, 78, 35, 8, 1], 2)
    >>> fit.pmf.round(4), fit.knots, bool(fit.converged)
    (array([0.4096, 0.3002, 0.1908, 0.0814, 0.016 , 0.002 ]), array([2, 3, 4, 5]), True)
    """
    k = check_order(k)
    for name, flag in (("normalize", normalize), ("lumped", lumped), ("finish", finish)):
        check_flag(flag, name)
    for item in counts if isinstance(counts, list | tuple) else [counts]:
        _refuse_long(getattr(item, "largest", 0))
    data = as_datasets(counts, lumped=lumped, check=_checked)
    if gradient_steps is None:
        gradient_steps = 0 if finish else PLAIN_GRADIENT_STEPS
    steps = check_integer(gradient_steps, "gradient_steps", least=0 if finish else 1, most=10**9)
    options = Options(k, bool(normalize), steps)

    data = Datasets(data.shape, tuple(part for group in data.groups for part in _split_lumped(group)))
    fits = [(fit_exactly if finish else fit_roughly)(group, options) for group in data.groups]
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


def _result(data: Datasets, fits: list[Fits], k: int, given_cells: int) -> FitResult:
    slots = max(fit.knots.shape[1] for fit in fits)
    parts = [widened(fit, slots) for fit in fits]
    knots, weights, gap, steps, status = (data.gather(list(leaves))[()] for leaves in zip(*parts, strict=True))
    lumped = data.gather([group.lumped for group in data.groups])
    supports = np.maximum(data.gather([group.supports for group in data.groups]), given_cells)
    cells = np.where(lumped < UNLIMITED, lumped + 1, supports)
    return FitResult(k, gap, status == Status.OK, steps, knots, weights, cells, lumped < UNLIMITED)


def _warn_unless_converged(result: FitResult, finish: bool) -> None:
    failed = np.size(result.converged) - np.count_nonzero(result.converged)
    if failed:
        which = f"{failed:,} of {np.size(result.gap):,} fits are" if np.ndim(result.gap) else "The fit is"
        cure = (
            f"A lower order may do; if it needs over {MAX_KNOTS:,} knots, lump the far cells."
            if finish
            else "finish=True reaches the optimum."
        )
        bound = np.max(result.gap, where=~result.converged, initial=0)
        message = f"{which} not proven optimal: the loss is within {bound:.1e} of its minimum. {cure}"
        warn(message)
