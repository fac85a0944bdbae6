"""Differences, splines and knots, on NumPy arrays in float64."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from kmono_jax.data.checks import MAX_DENSE_CELLS
from kmono_jax.inference.validation import by_index, check_finite, check_integer, check_order, check_whole
from kmono_jax.kernels import operators
from kmono_jax.runtime.padding import bucket, pad_cells
from kmono_jax.runtime.precision import float64
from kmono_jax.runtime.programs import compiled

_spline = compiled(operators.spline, static_argnums=(0, 2))
_apply = compiled(lambda kernel, values, k: kernel(values, k), static_argnums=(0, 2))
_poisson_threshold = compiled(operators.poisson_threshold)


def nabla(p: ArrayLike, k: int) -> NDArray[np.float64]:
    """The differences sum_h (-1)^h C(k, h) p[j + h] along the last axis, with p zero past its end.

    Args:
        p: a pmf, or any sequence, on the last axis.
        k: the order.

    >>> nabla([6, 3, 1], 2)
    array([1., 1., 1.])
    """
    return _along_cells(operators.nabla, p, "p", k)


def spline_weights(p: ArrayLike, k: int) -> NDArray[np.float64]:
    """The weights C(k + l, k) nabla^k p[l] of p on the splines of order k. None is negative if p is k-monotone.

    Args:
        p: a pmf, or any sequence, on the last axis.
        k: the order.

    >>> spline_weights([0.6, 0.3, 0.1], 2)
    array([0.1, 0.3, 0.6])
    """
    return _along_cells(operators.spline_weights, p, "p", k)


def spline_mixture(weights: ArrayLike, k: int) -> NDArray[np.float64]:
    """The sum over l of `weights[l] * spline(k, l)`: the inverse of `spline_weights`.

    Args:
        weights: that of the spline with knot l in place l.
        k: the order.

    >>> spline_mixture([0.1, 0.3, 0.6], 2)
    array([0.6, 0.3, 0.1])
    """
    return _along_cells(operators.spline_mixture, weights, "weights", k)


def knots(p: ArrayLike, k: int) -> NDArray[np.intp]:
    """The cells where nabla^k p is positive by more than its rounding error.

    Args:
        p: one pmf.
        k: the order.

    >>> knots(spline(3, 15), 3)
    array([15])
    """
    mask = _along_cells(operators.knot_mask, p, "p", k)
    if mask.ndim > 1:
        raise ValueError(f"p must be one pmf, as each has its own number of knots; got shape {mask.shape}.")
    return np.flatnonzero(mask)


def spline(k: int, knot: int) -> NDArray[np.float64]:
    """The k-monotone pmf Q(j) = C(k - 1 + knot - j, k - 1) / C(k + knot, k) on 0..knot.

    Args:
        k: the order.
        knot: its last cell.

    >>> spline(2, 3)
    array([0.4, 0.3, 0.2, 0.1])
    """
    k, knot = check_order(k), check_integer(knot, "knot", least=0, most=MAX_DENSE_CELLS - 1)
    with float64():
        return np.array(_spline(k, knot, bucket(knot + 1)))[: knot + 1]


def poisson_threshold(h: int) -> float:
    """The largest rate at which a Poisson pmf is h-monotone; 2 at h = 0, by the paper's convention.

    Args:
        h: the order.

    >>> round(poisson_threshold(3), 4)
    0.4158
    """
    h = check_integer(h, "h", least=0, most=10_000)
    with float64():
        return float(_poisson_threshold(h))


def tabulate(observations: ArrayLike) -> NDArray[np.int64]:
    """Counts from raw observations: cell j holds the number that equal j. Batch axes come first.

    Args:
        observations: whole numbers from 0 up, on the last axis.

    >>> tabulate([0, 3, 0, 1])
    array([2, 1, 0, 1])
    """
    values = check_whole(observations, "observations")
    cells = check_integer(values.max(), "The largest observation", least=0, most=MAX_DENSE_CELLS - 1) + 1
    rows = values.reshape(-1, values.shape[-1]).astype(np.int64)
    tally = np.bincount((rows + cells * np.arange(len(rows))[:, None]).ravel(), minlength=cells * len(rows))
    return tally.reshape(*values.shape[:-1], cells)


def _along_cells(kernel: Callable[..., jax.Array], values: ArrayLike, name: str, k: int) -> NDArray[Any]:
    array, k = check_finite(by_index(values, name), name), check_order(k)
    cells = array.shape[-1]
    with float64():
        return np.array(_apply(kernel, pad_cells(array, bucket(cells)), k))[..., :cells]
