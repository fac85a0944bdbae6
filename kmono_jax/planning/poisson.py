"""The parametric test, for counts that are known to be Poisson: k-monotone then means a rate of at most lambda^k."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kmono_jax.inference.results import Flags, Floats
from kmono_jax.inference.shapes import poisson_threshold
from kmono_jax.inference.validation import by_index, check_alpha, check_between, check_counts, check_flag, check_order
from kmono_jax.planning.limit import each_size

_NORMAL = NormalDist()


class PoissonResult(NamedTuple):
    """`rate` is the mean of the observations. The test rejects at large statistics."""

    statistic: Floats
    pvalue: Floats
    reject: Flags
    rate: Floats
    threshold: float


def poisson_test(counts: ArrayLike, k: int, *, alpha: float = 0.05, exact: bool = False) -> PoissonResult:
    """Test that the rate is at most lambda = `poisson_threshold(k)`, by sqrt(d / lambda) (mean - lambda).

    Args:
        counts: `counts[..., j]` observations equal j.
        k: the order.
        alpha: the level.
        exact: the p-value is the Poisson tail of the observations' sum, in place of the normal tail.

    >>> bool(poisson_test([176, 202, 78, 35, 8, 1], 2).reject)
    True
    """
    from scipy import special

    counts = check_counts(by_index(counts, "counts", first=0))
    threshold, alpha = poisson_threshold(check_order(k)), check_alpha(alpha)
    size, total = counts.sum(axis=-1), counts @ np.arange(counts.shape[-1])
    statistic = (total - size * threshold) / np.sqrt(size * threshold)
    pvalue = special.gammainc(total, size * threshold) if check_flag(exact, "exact") else special.ndtr(-statistic)
    return PoissonResult(statistic, pvalue, pvalue <= alpha, total / size, threshold)


def poisson_power(k: int, size: ArrayLike, *, rate: float | None = None, alpha: float = 0.05) -> Any:
    """The normal approximation Phi((sqrt(d) (rate - lambda) - sqrt(lambda) z) / sqrt(rate)) to `poisson_test`'s power.

    Args:
        k: the order that is tested.
        size: d, the number of observations, or an array of such numbers.
        rate: the true rate; by default the largest that is (k - 1)-monotone.
        alpha: the level, whose upper normal quantile is z.

    >>> round(float(poisson_power(3, 300)), 2)
    0.99
    """
    threshold, rate = _rates(k, rate)
    margin = math.sqrt(threshold) * _NORMAL.inv_cdf(check_alpha(alpha))
    return each_size(size, lambda d: _NORMAL.cdf((math.sqrt(d) * (rate - threshold) + margin) / math.sqrt(rate)))


def poisson_sample_size(k: int, *, rate: float | None = None, power: float = 0.8, alpha: float = 0.05) -> int:
    """The least size at which `poisson_power` reaches `power`.

    Args:
        k, rate, alpha: as for `poisson_power`.
        power: the chance of a rejection that is wanted.

    >>> poisson_sample_size(7, power=0.95)
    2531
    """
    (threshold, rate), alpha = _rates(k, rate), check_alpha(alpha)
    if rate <= threshold:
        raise ValueError(
            f"Poisson({rate:.6g}) is {k}-monotone, as is any rate up to {threshold:.6g}, so no sample size gives "
            f"power against order {k}. Plan for a higher order."
        )
    wanted = _NORMAL.inv_cdf(check_between(power, "power", alpha, 1))
    root = (math.sqrt(rate) * wanted - math.sqrt(threshold) * _NORMAL.inv_cdf(alpha)) / (rate - threshold)
    return math.ceil(max(root, 1) ** 2)


def _rates(k: int, rate: float | None) -> tuple[float, float]:
    k = check_order(k)
    return poisson_threshold(k), poisson_threshold(k - 1) if rate is None else check_between(rate, "rate", 0, 1e15)
