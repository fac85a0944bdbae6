"""Fits of a shape with dense matrices and SciPy's solvers, and their conditions for optimality."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linprog
from scipy.special import comb

from kmono_jax.reference.least_squares import non_negative_solution

Floats = NDArray[np.float64]


def spline_atoms(k: int, cells: int, knots: ArrayLike) -> Floats:
    """Column a is the spline with the knot `knots[a]`, on the first cells."""
    cell, knot = np.arange(cells)[:, None], np.asarray(knots, float)[None]
    return np.where(cell <= knot, comb(k - 1 + knot - cell, k - 1), 0) / comb(k + knot, k)


def recorded(atoms: Floats, *, lumped: bool = False, truncated: bool = False) -> Floats:
    """The atoms with all their further mass in the last cell, or rescaled to sum to 1 on the cells."""
    if truncated:
        return atoms / atoms.sum(axis=0)
    return np.vstack([atoms[:-1], np.maximum(1 - atoms[:-1].sum(axis=0), 0)]) if lumped else atoms


def nearest_mixture(target: Floats, atoms: Floats) -> Floats:
    """The weights, summing to 1, of the mixture of the columns that is nearest to the target."""
    matrix = np.vstack([atoms - target[:, None], np.ones(atoms.shape[1])])
    weights = non_negative_solution(matrix, np.append(0 * target, 1))
    return weights / weights.sum()


def likelihood_excess(counts: ArrayLike, pmf: Floats, atoms: Floats) -> float:
    """The most log-likelihood that a mixture of the columns could have above that of the pmf."""
    counts = np.asarray(counts, float)
    seen = counts > 0
    return float(np.max(counts[seen] / pmf[seen] @ atoms[seen]) - counts.sum())


def likeliest_mixture(counts: ArrayLike, atoms: Floats, tolerance: float = 1e-9) -> Floats:
    """The weights that maximise the likelihood, by Wang's Newton steps from even weights.

    With S[j, a] = atoms[j, a] / p[j], each step minimises sum_j f[j] (S w - 2)[j]^2, and then backtracks.

    >>> atoms = spline_atoms(1, 3, [0, 1, 2])
    >>> (12 * atoms @ likeliest_mixture([2, 3, 1], atoms)).round(6).tolist()
    [5.0, 5.0, 2.0]
    """
    counts = np.asarray(counts, float)
    f, atoms = counts[counts > 0] / counts.sum(), atoms[counts > 0]
    weights = np.full(atoms.shape[1], 1 / atoms.shape[1])
    for _ in range(200):
        ratios = atoms / (atoms @ weights)[:, None]
        if np.max(f @ ratios) <= 1 + tolerance:
            break
        step = nearest_mixture(2 * np.sqrt(f), np.sqrt(f)[:, None] * ratios) - weights
        change = ratios @ step
        while change.min() < -0.9 or f @ np.log1p(change) < f @ change / 3 - 1e-15:
            step, change = step / 2, change / 2
        weights = weights + step
    return weights


def linear_excess(pull: Floats, pmf: Floats, matrix: Floats, offset: Floats) -> float:
    """The largest pull @ (q - pmf) over the pmfs q with matrix @ q >= offset.

    For `pull` minus the gradient of a convex loss at the pmf, it bounds how far the loss lies above its minimum.
    """
    best = linprog(-pull, A_ub=-matrix, b_ub=-offset, A_eq=np.ones((1, len(pmf))), b_eq=[1])
    return float(-best.fun - pull @ pmf)
