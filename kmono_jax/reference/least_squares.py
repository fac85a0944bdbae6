"""Constrained least squares with a dense basis and SciPy's solvers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import lsq_linear, nnls
from scipy.special import comb


def spline_basis(k: int, size: int) -> NDArray[np.float64]:
    """Column l is the spline Q_l(j) = C(k - 1 + l - j, k - 1) / C(k + l, k), for j and l below `size`."""
    cell, knot = np.ogrid[:size, :size]
    return np.where(cell <= knot, comb(k - 1 + knot - cell, k - 1), 0) / comb(k + knot, k)


def shortfall(fit: ArrayLike, target: ArrayLike, k: int, size: int, *, normalize: bool = True) -> float:
    """The largest beta - <Q_l, fit - target> over the knots l below `size`. The optimum has none."""
    p, f = (np.pad(np.asarray(values, float), (0, size - np.size(values))) for values in (fit, target))
    beta = p @ (p - f)
    products = spline_basis(k, size).T @ (p - f)
    return float(np.max(beta - products) if normalize else max(np.max(-products), abs(beta)))


def fit_monotone(
    counts: ArrayLike, k: int, size: int, *, normalize: bool = True, lumped: bool = False
) -> NDArray[np.float64]:
    """The mixture of the first `size` splines that is nearest to counts / total.

    On the simplex, Q w - f = (Q - f 1') w, and the least such vector is found, up to its scale, by a
    non-negative least squares with one more row.

    >>> (12 * fit_monotone([2, 3, 1], 1, 4)).round(9).tolist()
    [5.0, 5.0, 2.0, 0.0]
    """
    f = np.asarray(counts, float) / np.sum(counts)
    basis = spline_basis(k, size)
    if lumped:
        basis = np.vstack([basis[: len(f) - 1], basis[len(f) - 1 :].sum(axis=0)])
    f = np.pad(f, (0, len(basis) - len(f)))
    if not normalize:
        return basis @ _non_negative_solution(basis, f)
    weights = _non_negative_solution(np.vstack([basis - f[:, None], np.ones(size)]), np.append(0 * f, 1))
    return basis @ weights / weights.sum()


def _non_negative_solution(matrix: NDArray[np.float64], target: NDArray[np.float64]) -> NDArray[np.float64]:
    """SciPy's NNLS now and then stops short on a degenerate problem, so its answer is checked."""
    weights = nnls(matrix, target, maxiter=100 * matrix.shape[1])[0]
    slope = matrix.T @ (matrix @ weights - target)
    if slope.min() < -1e-13 or abs(slope @ weights) > 1e-13:
        weights = lsq_linear(matrix, target, (0, np.inf), method="bvls", tol=1e-15).x
    return weights
