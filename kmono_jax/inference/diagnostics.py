"""What lies behind a test or a fit, for reports and figures."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.fit.result import FitResult
from kmono_jax.inference.shapes import nabla
from kmono_jax.inference.testing.shapes import cells_given, check_shape, checked_inequalities, read_for, shape_for
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.support.indexing import leaves_at
from kmono_jax.runtime.precision import float64
from kmono_jax.runtime.programs import compiled


class ShapeRows(NamedTuple):
    """The tested rows that vary.

    Attributes:
        rows: their numbers.
        scores: their values in standard errors. The least is the statistic P2.
        sigma: the standard deviations of sqrt(d) times their values.
        first, last: the first and the last cell that each compares.
    """

    rows: NDArray[np.intp]
    scores: NDArray[np.float64]
    sigma: NDArray[np.float64]
    first: NDArray[np.intp]
    last: NDArray[np.intp]


def shape_rows(counts: Any, shape: Shape | int, *, lumped: bool = False, truncated: bool = False) -> ShapeRows:
    """The rows of a shape, as one data set shows them.

    >>> shape_rows([176, 202, 78, 35, 8, 1], 1).scores.round(2)
    array([-1.34,  7.85,  4.11,  4.19,  2.35])
    """
    shape = check_shape(shape)
    data = read_for(shape, counts, lumped, truncated)
    if data.shape:
        raise ValueError(f"counts must be one data set; got a batch of shape {data.shape}.")
    (group,) = data.groups
    with float64():
        found = _scores(leaves_at(group.samples(), 0), shape_for(group, shape, lumped))
    scores, sigma, random = map(np.asarray, found)
    rows = np.flatnonzero(random)
    if isinstance(shape, KMonotone):
        return ShapeRows(rows, scores[rows], sigma[rows], rows, rows + shape.k)
    read = checked_inequalities(shape, cells_given(group), group.histogram)[0][rows] != 0
    last = read.shape[1] - 1 - np.argmax(read[:, ::-1], axis=1)
    return ShapeRows(rows, scores[rows], sigma[rows], np.argmax(read, axis=1), last)


def cell_before(fit: FitResult) -> Any:
    """The value before cell 0 that makes its k-th difference vanish: the unseen classes for each one seen.

    >>> from kmono_jax import fit_monotone
    >>> round(float(cell_before(fit_monotone([6, 3, 1], 2))), 6)
    0.9
    """
    return np.maximum(-nabla(np.insert(fit.head(fit.k), 0, 0, axis=-1), fit.k)[..., 0], 0)


@compiled
def _scores(sample: AbstractSample, shape: Shape) -> tuple[Array, Array, Array]:
    contrasts = shape.contrasts(sample)
    return contrasts.scores(True), contrasts.sigma, contrasts.random
