"""Differences and splines, term by term."""

from math import comb

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri, roots_laguerre

Floats = NDArray[np.float64]


def difference_matrix(k: int, rows: int, cells: int) -> Floats:
    """A: row j holds (-1)^h C(k, h) in column j + h."""
    matrix = np.zeros((rows, cells))
    for j in range(rows):
        for h in range(min(k + 1, cells - j)):
            matrix[j, j + h] = (-1) ** h * comb(k, h)
    return matrix


def nabla(p: ArrayLike, k: int) -> Floats:
    p = np.asarray(p, float)
    return difference_matrix(k, len(p), len(p)) @ p


def spline(k: int, knot: int) -> Floats:
    return np.array([comb(k - 1 + knot - j, k - 1) / comb(k + knot, k) for j in range(knot + 1)])


def spline_weights(p: ArrayLike, k: int) -> Floats:
    return np.array([comb(k + knot, k) * value for knot, value in enumerate(nabla(p, k))])


def spline_mixture(weights: ArrayLike, k: int) -> Floats:
    weights = np.asarray(weights, float)
    mixture = np.zeros(len(weights))
    for knot, weight in enumerate(weights):
        mixture[: knot + 1] += weight * spline(k, knot)
    return mixture


def poisson_threshold(h: int) -> float:
    return float(roots_laguerre(h)[0][0]) if h else 2.0


def p_curve(edges: ArrayLike, share: float, order: int = 2) -> tuple[Floats, Floats]:
    """A and b of 0 <= nabla^m p[j] <= B[m, j] / share for m = 0..order, where B is the most that one effect gives."""
    edges, effects = np.asarray(edges, float), np.arange(0, 100, 0.001)
    thresholds = ndtri(1 - edges / 2)[:, None]
    chances = np.diff(ndtr(effects - thresholds) + ndtr(-effects - thresholds), axis=0)
    bins, matrices, ceilings = len(edges) - 1, [], []
    for m in range(order + 1):
        matrices.append(difference_matrix(m, bins - m, bins))
        ceilings.append(np.max(abs(matrices[-1] @ chances), axis=1) / share)
        if edges[0] == 0:
            ceilings[-1][0] = 1
    matrix = np.vstack(matrices)
    return np.vstack([matrix, -matrix]), np.concatenate([np.zeros(len(matrix)), -np.concatenate(ceilings)])
