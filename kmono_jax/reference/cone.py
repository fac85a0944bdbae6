"""The cone and combined tests, from their definitions. The dual problem suits short supports only."""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, optimize, stats

Floats = NDArray[np.float64]
_TIE = 1e-8


class ConeTest(NamedTuple):
    """`fit` covers the cells that the cone reads."""

    statistic: float
    freedom: float
    allowance: float
    pvalue: float
    fit: Floats


def difference_rows(orders: list[int], cells: int) -> Floats:
    """Row j holds the coefficients of the difference of order `orders[j]` at cell j, cut at `cells`."""
    rows = np.zeros((len(orders), cells))
    for j, order in enumerate(orders):
        for h in range(min(order + 1, cells - j)):
            rows[j, j + h] = (-1) ** h * comb(order, h)
    return rows


def cone_test(counts: ArrayLike, k: int, *, window: int | None = None, lumped: int | None = None) -> ConeTest:
    """Minimise sum (counts - q)^2 / v where every row of q is at least 0; three passes, v = max(q + h, 1)."""
    x = np.append(np.trim_zeros(np.asarray(counts, float), "b"), 0)[:lumped]
    x = x if window is None else x[: window + k]
    orders = [min(k, len(x) - 1 - j) for j in range(len(x))][:window]
    rows = difference_rows(orders, len(x))
    if np.all(rows @ x >= 0):
        return ConeTest(0.0, 1.0, 1.0, 1.0, x)

    fit, leverage = x, np.ones_like(x)
    for _ in range(3):
        scale = np.sqrt(np.maximum(fit + leverage, 1))
        lengths = np.linalg.norm(rows * scale, axis=1)
        normals = rows * scale / lengths[:, None]
        multipliers = optimize.nnls(normals.T, -x / scale, maxiter=10_000)[0]
        fit = x + scale * (normals.T @ multipliers)
        slack = rows @ fit / lengths
        if slack.min() < -_TIE or np.any(slack[multipliers > 0] > _TIE):
            raise ArithmeticError("The dual solution is not optimal: use fewer cells or a lower order.")
        active = slack < _TIE
        leverage = 1 - np.sum(linalg.orth(normals[active].T) ** 2, axis=1)

    statistic = float(np.sum(((x - fit) / scale) ** 2))
    freedom = max(float(np.clip(fit, 0, 1) @ (1 - leverage)), 1.0)
    breakable = np.array(orders) > 0
    allowance = 1.0
    if np.sum(breakable & active) == 1:
        others = breakable & ~active
        correlations = normals[others] @ ((fit - x) / scale) / np.sqrt(statistic)
        allowance = 2 * stats.norm.cdf(np.min(slack[others] / (1 - correlations), initial=np.inf))
    return ConeTest(statistic, freedom, allowance, stats.chi2.sf(statistic, freedom) / allowance, fit)


def combined_rejects(
    counts: ArrayLike,
    k: int,
    alpha: float,
    *,
    window: int | None = None,
    lumped: int | None = None,
    share: float = 0.75,
) -> bool:
    """Stretch the cone's residual by the cone's part of alpha; then ask P1, at its part, by Boole's bound."""
    x = np.trim_zeros(np.asarray(counts, float), "b")
    tested = min(len(x) - 1, window or len(x), len(x) if lumped is None else max(lumped - k, 0))
    x = np.append(x, 0)
    rows, f = difference_rows([k] * tested, len(x)), x / x.sum()
    sigma = np.sqrt(x.sum() * np.maximum(rows**2 @ f - (rows @ f) ** 2, 0))

    def p1_rejects(values: Floats) -> bool:
        least = np.min(rows @ values, initial=0)
        return bool(least < 0 and stats.norm.cdf(least / sigma[sigma > 0]).sum() <= share * alpha)

    cone = cone_test(counts, k, window=window, lumped=lumped)
    if p1_rejects(x) or cone.pvalue <= (1 - share) * alpha:
        return True
    if cone.statistic <= 1.001 * cone.freedom:
        return False
    longer = stats.chi2.isf((cone.pvalue - (1 - share) * alpha) * cone.allowance, cone.freedom)
    read = len(cone.fit)
    x[:read] = cone.fit + np.sqrt(longer / cone.statistic) * (x[:read] - cone.fit)
    return p1_rejects(x)
