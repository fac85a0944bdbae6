"""The cone, combined and Cox and Shi's tests, from their definitions. The dual problem suits short supports only.

In place of the order k, each takes the matrix of any rows that are not negative at counts of the shape; and in place of
the counts, a `Design`.
"""

from math import comb
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, optimize, stats

from kmono_jax.reference.designs import Design, multinomial
from kmono_jax.reference.monotonicity import design_and_rows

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


def cone_rows(
    counts: ArrayLike, k: Any, window: int | None = None, lumped: int | None = None, truncated: bool = False
) -> tuple[Floats, Floats]:
    """The cells that the cone reads, and its rows."""
    x = np.asarray(counts, float)
    if np.ndim(k):
        return x, np.asarray(k, float)
    x = x if truncated else np.append(np.trim_zeros(x, "b"), 0)[:lumped]
    x = x if window is None else x[: window + k]
    return x, difference_rows([min(k, len(x) - 1 - j) for j in range(len(x))][:window], len(x))


def cone_test(
    counts: Any, k: Any, *, window: int | None = None, lumped: int | None = None, truncated: bool = False
) -> ConeTest:
    """Minimise sum (counts - q)^2 / v where every row of q is at least 0; three passes, v = max(q + h, 1)."""
    design = design_and_rows(counts, k, truncated=True)[0] if isinstance(counts, Design) else None
    x, rows = cone_rows(counts if design is None else design.counts, k, window, lumped, truncated)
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
    breakable = np.any(rows < 0, axis=1)
    allowance = 1.0
    if np.linalg.matrix_rank(np.vstack([0 * x, normals[breakable & active]])) == 1:
        correlations = normals @ ((fit - x) / scale) / np.sqrt(statistic)
        others = breakable & (correlations < 1 - _TIE) & (~active | (correlations < _TIE - 1))
        allowance = 2 * stats.norm.cdf(np.min(slack[others] / (1 - correlations[others]), initial=np.inf))
    if design is not None:
        statistic, freedom = _rao_scott(statistic, linalg.orth(normals[active].T) / scale[:, None], design)
    return ConeTest(statistic, freedom, allowance, stats.chi2.sf(statistic, freedom) / allowance, fit)


def _rao_scott(statistic: float, basis: Floats, design: Design) -> tuple[float, float]:
    """Match two moments of the weighted sum of chi-squares, whose weights are the eigenvalues of M."""
    m = basis.T @ _on_cells(design.covariance, len(basis)) @ basis
    t1, noise = np.trace(m), 1 / max(design.freedom, 2)
    t2 = max((np.trace(m @ m) - noise * t1**2) / (1 - noise), t1**2 / len(m))
    freedom = max(t1**2 / t2, 1)
    return float(design.studentized(statistic * freedom / t1, freedom)), freedom


def combined_rejects(
    counts: Any,
    k: Any,
    alpha: float,
    *,
    window: int | None = None,
    lumped: int | None = None,
    truncated: bool = False,
    share: float = 0.75,
) -> bool:
    """Stretch the cone's residual by the cone's part of alpha; then ask P1, at its part, by Boole's bound."""
    scope: dict[str, Any] = {"window": window, "lumped": lumped, "truncated": truncated}
    design, rows = design_and_rows(counts, k, **scope)
    sigma = np.sqrt(np.maximum(np.diag(rows @ design.covariance @ rows.T), 0))
    x = np.append(design.counts, 0)  # the cone may read one more cell, and so may the last differences
    rows = np.pad(rows, [(0, 0), (0, 1)]) if np.ndim(k) else difference_rows([k] * len(rows), len(x))

    def p1_rejects(values: Floats) -> bool:
        least = np.min(rows @ values, initial=0)
        return bool(least < 0 and stats.norm.cdf(design.as_normal(least / sigma[sigma > 0])).sum() <= share * alpha)

    cone = cone_test(counts, k, **scope)
    if p1_rejects(x) or cone.pvalue <= (1 - share) * alpha:
        return True
    if cone.statistic <= 1.001 * cone.freedom:
        return False
    longer = stats.chi2.isf((cone.pvalue - (1 - share) * alpha) * cone.allowance, cone.freedom)
    read = len(cone.fit)
    x[:read] = cone.fit + np.sqrt(longer / cone.statistic) * (x[:read] - cone.fit)
    return p1_rejects(x)


def cox_shi(counts: Any, k: Any, **scope: Any) -> ConeTest:
    """Minimise (counts - q)' V^- (counts - q) where every row of q is at least 0, over the q that V can reach.

    V has no factor for few clusters, and an empty cell gets the variance of one observation.
    """
    design = counts.in_observations() if isinstance(counts, Design) else multinomial(counts)
    x, rows = cone_rows(design.counts, k, **scope)
    if np.all(rows @ x >= 0):
        return ConeTest(0.0, 1.0, 1.0, 1.0, x)
    covariance = (_on_cells(design.covariance, len(x)) + np.diag(x == 0)) / design.correction
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))

    # Lawson and Hanson's least distance: the shortest z with rows @ (x + root z) >= 0.
    lengths = np.linalg.norm(rows @ root, axis=1)
    g, h = (rows @ root)[lengths > 0] / lengths[lengths > 0, None], -(rows @ x)[lengths > 0] / lengths[lengths > 0]
    system, target = np.vstack([g.T, h]), np.append(0 * x, 1)
    residual = system @ optimize.nnls(system, target, maxiter=10_000)[0] - target
    z = -residual[:-1] / residual[-1]
    rank = np.linalg.matrix_rank(g[g @ z - h < 1e-7], tol=1e-9)
    return ConeTest(float(z @ z), float(rank), 1.0, stats.chi2.sf(z @ z, rank), x + root @ z)


def _on_cells(covariance: Floats, cells: int) -> Floats:
    return np.pad(covariance, (0, max(cells - len(covariance), 0)))[:cells, :cells]
