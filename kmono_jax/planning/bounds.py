"""Sample sizes in closed form: the conditions of the paper's theorems, and its bound for one-knot splines."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from kmono_jax.inference.shapes import knots
from kmono_jax.inference.validation import check_alpha, check_between, check_integer, check_order
from kmono_jax.kernels.methods import MethodName
from kmono_jax.kernels.methods.hypothesis import Method
from kmono_jax.planning.limit import Design, limit_of
from kmono_jax.study.models import as_pmf


class SufficientSizes(NamedTuple):
    """The size from which each condition holds; None where its theorem does not cover the pmf.

    Attributes:
        level: the pmf is strictly k-monotone, and order k is rejected with probability at most beta (Theorem 1).
        power: the pmf is not k-monotone, and order k is rejected with probability at least 1 - beta (Theorem 2).
        degree: the pmf's own degree, up to `k_max`.
        not_under: the estimated degree is below `degree` with probability at most about alpha (Theorem 3).
        not_over: it is above `degree` with a probability that vanishes as 1 / sqrt(size) (Theorem 3).
    """

    level: int | None
    power: int | None
    degree: int
    not_under: int | None
    not_over: int | None


def sufficient_sizes(
    pmf: Any,
    k: int,
    *,
    method: MethodName | Method = "p1",
    alpha: float = 0.05,
    beta: float = 0.05,
    k_max: int = 6,
    window: int | None = None,
) -> SufficientSizes:
    """The sizes that meet the conditions of the paper's three theorems. They are safe, and far from tight.

    With tau rows, s = max_j sigma[j] and c(x) = sqrt(2 log x), the conditions at size d are:

    - level: sqrt(d) min_j nabla^k p[j] >= s c(tau / beta);
    - power: -sqrt(d) nabla^k p[j] >= s c(tau / alpha) + sigma[j] c(1 / beta) for some j; P2 has sigma[j] for s;
    - not_under: the level condition at each order below the degree, with beta = 1 / sqrt(d);
    - not_over: the power condition at the order above it, with beta = (k_max - degree) / sqrt(d).

    Args:
        pmf: probabilities, or a `model`'s name.
        k: the order that is tested.
        method: "p1" or "p2", or one of their bootstraps, by name or as an object.
        alpha: the level.
        beta: the chance of a wrong decision that is allowed.
        k_max: the highest order at which the degree is sought.
        window: test only the first so many rows. An infinite tail needs one, since its rows are all but zero.

    >>> sufficient_sizes([0.5, 0.4, 0.1], 2)
    SufficientSizes(level=None, power=1440, degree=1, not_under=1, not_over=1183)
    """
    pmf, k_max, beta = as_pmf(pmf), check_order(k_max, "k_max"), check_between(beta, "beta", 0, 1)
    if (limit := limit_of(method)) is None:
        raise ValueError(
            f"method must be one of 'p1', 'p2' and their bootstraps, which the theorems cover; got {method!r}."
        )
    standardize = bool(limit.standardize)
    asked, *orders = (Design.of(pmf, order, alpha, window) for order in (k, *range(1, k_max + 1)))
    degree = next((order.k - 1 for order in orders if len(order.violations)), k_max)
    lower = [_level_size(order, lambda size: size**-0.5) for order in orders[: max(degree - 1, 0)]]
    spare = k_max - degree
    return SufficientSizes(
        level=_level_size(asked, lambda _: beta),
        power=_power_size(asked, standardize, lambda _: beta),
        degree=degree,
        not_under=max(filter(None, lower), default=1) if degree and all(lower) else None,
        not_over=_power_size(orders[degree], standardize, lambda size: spare * size**-0.5) if spare else None,
    )


def spline_size_bound(h: int, *, knot: int = 15, alpha: float = 0.05) -> int:
    """The least size above z^2 C(h + knot, h) (h + (h + 1)^2), where z is the normal quantile of alpha.

    `spline(h, knot)` has one negative row at order h + 1. With fewer observations, even a test of that row
    alone rejects less than half the time.

    Args:
        h: the spline's order.
        knot: its last cell.
        alpha: the level.

    >>> spline_size_bound(3)
    41947
    """
    h, knot = check_order(h, "h"), check_integer(knot, "knot", most=10**6)
    quantile = NormalDist().inv_cdf(check_alpha(alpha))
    return math.floor(quantile**2 * math.comb(h + knot, h) * (h + (h + 1) ** 2)) + 1


def _level_size(design: Design, beta: Callable[[float], float]) -> int | None:
    differences, sigma = design.rows
    if not design.row_count or not np.isin(np.arange(design.row_count), knots(design.pmf, design.k)).all():
        return None
    return _least_size(lambda size: sigma.max() * _chernoff(design.row_count / beta(size)) / differences.min())


def _power_size(design: Design, standardize: bool, beta: Callable[[float], float]) -> int | None:
    if not len(design.violations):
        return None
    differences, sigma = (values[design.violations] for values in design.rows)
    critical = (sigma if standardize else design.rows[1].max()) * _chernoff(design.row_count / design.alpha)
    return _least_size(lambda size: np.min((critical + sigma * _chernoff(1 / beta(size))) / -differences))


def _chernoff(odds: float) -> float:
    return math.sqrt(2 * max(math.log(odds), 0))


def _least_size(root: Callable[[float], float]) -> int:
    """The size from which sqrt(size) >= root(size) for good. `root` rises as sqrt(log size), so this converges."""
    size = 1e300
    while (smaller := float(max(math.ceil(root(size) ** 2), 1))) < size:
        size = smaller
    return int(size)
