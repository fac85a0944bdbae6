"""Constrained least squares with a dense basis and SciPy's solvers, and its certificate in exact arithmetic."""

import math
from fractions import Fraction
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import lsq_linear, nnls
from scipy.special import comb


def spline_basis(k: int, size: int) -> NDArray[np.float64]:
    """Column l is the spline Q_l(j) = C(k - 1 + l - j, k - 1) / C(k + l, k), for j and l below `size`."""
    cell, knot = np.ogrid[:size, :size]
    return np.where(cell <= knot, comb(k - 1 + knot - cell, k - 1), 0) / comb(k + knot, k)


def exact_gap(counts: ArrayLike, k: int, knots: ArrayLike, weights: ArrayLike, size: int) -> float:
    """A bound on the excess loss of a mixture of splines over the best pmf, computed in integers.

    With r = p - f, it is twice the largest <p, r> - <Q_l, r>. For the knots from `size` on, the splines of
    lower order that end at size - 1 stand in, so a larger `size` can only tighten it.

    >>> exact_gap([2, 3, 1], 1, [1, 2], [0.5, 0.5], 4) < 1e-30
    True
    """
    p = [0] * size
    for knot, weight in zip(np.asarray(knots).tolist(), np.asarray(weights).tolist(), strict=True):
        p[knot] = int(Fraction(weight) * 2**400 / math.comb(k + knot, k))
    for _ in range(k):
        p = list(accumulate(reversed(p)))[::-1]
    whole = [int(count) for count in np.pad(np.asarray(counts), (0, size - np.size(counts)))]
    mass, total = sum(p), sum(whole)
    sums = [cell * total - count * mass for cell, count in zip(p, whole, strict=True)]
    beta = sum(map(int.__mul__, p, sums))

    def shortfall(product: int, scale: int) -> float:
        return (beta * scale - product * mass) / (scale * mass * mass * total)

    worst = shortfall(0, 1)
    for order in range(1, k + 1):
        sums = list(accumulate(sums))
        worst = max(worst, shortfall(sums[-1], math.comb(order + size - 1, order)))
    return 2 * max(worst, *(shortfall(product, math.comb(k + knot, k)) for knot, product in enumerate(sums)))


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
        return basis @ non_negative_solution(basis, f)
    weights = non_negative_solution(np.vstack([basis - f[:, None], np.ones(size)]), np.append(0 * f, 1))
    return basis @ weights / weights.sum()


def non_negative_solution(matrix: NDArray[np.float64], target: NDArray[np.float64]) -> NDArray[np.float64]:
    """SciPy's NNLS now and then stops short on a degenerate problem, so its answer is checked."""
    weights = nnls(matrix, target, maxiter=100 * matrix.shape[1])[0]
    slope = matrix.T @ (matrix @ weights - target)
    if slope.min() < -1e-13 or abs(slope @ weights) > 1e-13:
        weights = lsq_linear(matrix, target, (0, np.inf), method="bvls", tol=1e-15).x
    return weights
