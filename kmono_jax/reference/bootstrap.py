"""Bootstrap intervals, and the resampling of clusters, taken literally."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import norm

Floats = NDArray[np.float64]


def interval(
    values: ArrayLike, estimate: float, method: str, confidence: float = 0.95, acceleration: float = 0.0
) -> Floats:
    """The two ends of a bootstrap interval.

    Args:
        values: the statistic of each resample.
        estimate: that of the data.
        method: "percentile", "basic" or "bca".
        confidence: that of the two-sided interval.
        acceleration: BCa's a.
    """
    values = np.asarray(values, float)
    levels = np.array([1 - confidence, 1 + confidence]) / 2
    if method == "basic":
        return 2 * estimate - np.quantile(values, levels[::-1])
    if method == "bca":
        z0 = norm.ppf(np.mean(values < estimate) + np.mean(values == estimate) / 2)
        z = norm.ppf(levels)
        levels = norm.cdf(z0 + (z0 + z) / (1 - acceleration * (z0 + z)))
    return np.quantile(values, levels)


def acceleration(strata: Sequence[Floats], statistic: Callable[[Floats], float]) -> float:
    """BCa's a for clusters: each is left out in turn, and its weight goes to the rest of its stratum.

    Args:
        strata: for each stratum, a row of cell totals for each cluster.
        statistic: a function of the cell totals of all strata.
    """
    influences = []
    for h, totals in enumerate(strata):
        elsewhere = sum(other.sum(axis=0) for i, other in enumerate(strata) if i != h)
        size = len(totals)
        kept = [np.delete(totals, g, axis=0).sum(axis=0) * size / (size - 1) for g in range(size)]
        jackknife = np.array([statistic(elsewhere + counts) for counts in kept])
        influences.append((size - 1) / size * (jackknife.mean() - jackknife))
    influence = np.concatenate(influences)
    return float(np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5))


def resampled_clusters(strata: Sequence[Floats], rng: np.random.Generator) -> Floats:
    """Rao and Wu's resample: G - 1 of each stratum's G clusters, with replacement, times G / (G - 1).

    Args:
        strata: for each stratum, a row of cell totals for each cluster.
        rng: the source of the draws.
    """
    return np.sum([len(totals) * rng.choice(totals, len(totals) - 1).mean(axis=0) for totals in strata], axis=0)
