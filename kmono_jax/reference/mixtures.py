"""The Poisson-mixture and averaged estimates, one mixture at a time. `counts` is S_1, S_2, ..., with no lumped cell."""

from collections.abc import Sequence
from functools import cache
from math import exp, log, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

Floats = NDArray[np.float64]


@cache
def mixture_pmfs(occasions: int | None = None) -> Floats:
    """One row for each mixture: p_0 to p_20, and then the chance of more."""
    u, rows, cells = np.arange(-108, 109) / 6, [], np.arange(21)
    weights = []
    for spread in 2 * np.maximum(np.linspace(0, 1, 12), 0.001):
        shape = spread**-2
        weights += [
            special.softmax(stats.loggamma.logpdf(u + log(shape), shape)),
            special.softmax(stats.norm.logpdf(u, scale=spread)),
            special.softmax(stats.expon.logpdf(u, scale=spread)),
        ]
    for scale in np.arange(-48, 36) / 6:
        rates = np.exp(scale + u)[:, None]
        counts = stats.binom(occasions, rates / (occasions + rates)) if occasions else stats.poisson(rates)
        rows.append(np.array(weights) @ np.hstack([counts.pmf(cells), counts.sf(20)]))
    return np.maximum(np.vstack(rows), 1e-30)


def posterior(counts: Sequence[float], occasions: int | None = None) -> tuple[float, float]:
    """The mean and variance of log(p_0 / p_1)."""
    p, cells = mixture_pmfs(occasions), [*_first(counts, 20), sum(counts[20:])]
    seen = p[:, 1:].sum(axis=1)
    likelihood = np.log(p[:, 1:] / seen[:, None]) @ cells
    weights = special.softmax(likelihood * 1000 / (1000 + sum(counts)) + np.log(p[:, 0] * seen * p[:, 1]))
    values = np.log(p[:, 0] / p[:, 1])
    return float(weights @ values), float(weights @ (values - weights @ values) ** 2)


def lower_limit(counts: Sequence[float], tail: float, occasions: int | None = None) -> float:
    """The limit that lies above the number of classes with chance `tail`, under any mixture."""
    z, a = stats.norm.isf(tail), _correction(occasions, 1)
    s1, s2 = _first(counts, 2)
    unseen = a * s1 * max(s1 - 1, 0) / (2 * (s2 + 1))
    s1, s2, s3, s4 = (max(cell, 1) for cell in _first(counts, 4))
    variance = s2 * (a * (s1 / s2) ** 2 / 2 + a * a * (s1 / s2) ** 3 + a * a * (s1 / s2) ** 4 / 4)
    unseen /= exp(z * sqrt(log(1 + variance / (a * s1 * s1 / (2 * s2)) ** 2)))
    if not occasions or occasions > 3:
        r1, r2, r3 = 2 * s2 / s1 / a, 3 * s3 / s2 / _correction(occasions, 2), 4 * s4 / s3 / _correction(occasions, 3)
        rise = r2 - r1 - z * sqrt(r1**2 / s1 + (r1 + r2) ** 2 / s2 + r2**2 / s3)
        next_rise = r3 - r2 + z * sqrt(r2**2 / s2 + (r2 + r3) ** 2 / s3 + r3**2 / s4)
        if rise > 0:
            unseen *= 1 + rise**2 / (r2 * max(next_rise, rise))
    return sum(counts) + max(unseen - 0.5, 0)


def estimate(counts: Sequence[float], occasions: int | None = None) -> float:
    """The posterior estimate, moved towards Chao's, and at least the 95% lower bound."""
    return _shrunk(counts, counts[0] * exp(posterior(counts, occasions)[0]), 1 / 2, occasions)


def upper_limit(counts: Sequence[float], tail: float, occasions: int | None = None) -> float:
    """The log-normal upper limit."""
    mean, variance = posterior(counts, occasions)
    singletons = max(counts[0], 1)
    modelled = singletons * exp(mean)
    centre = _shrunk(counts, modelled, 1 / 3, occasions) - sum(counts)
    variance += log(1 + 1 / singletons + 1 / modelled)
    return max(sum(counts) + centre * exp(stats.norm.isf(tail) * sqrt(variance)), estimate(counts, occasions))


def underdispersion(counts: Sequence[float], occasions: int | None = None) -> float:
    """The score test of a Poisson or binomial cut to the abundances 1 to 6. It is positive if they vary less."""
    j = np.arange(1, min(occasions or 6, 6) + 1)
    cells = np.array(_first(counts, len(j)), float)
    if len(j) < 3 or not cells[1:].any() or not cells[:-1].any():
        return 0.0
    ways = special.comb(occasions, j) if occasions else 1 / special.factorial(j)

    def fitted(log_rate: float) -> Floats:
        return special.softmax(np.log(ways) + j * log_rate)

    p = fitted(optimize.brentq(lambda log_rate: (fitted(log_rate) - cells / cells.sum()) @ j, -40, 40, xtol=1e-14))
    (v11, v12), (_, v22) = np.cov([j, j * j], aweights=p, ddof=0)
    return float((cells.sum() * p - cells) @ (j * j) / sqrt(cells.sum() * (v22 - v12 * v12 / v11)))


def averaged(counts: Sequence[float], monotone: float | None, occasions: int | None = None, bound: float = 0) -> float:
    """The averaged estimate, given the k-monotone one or None. For presence data it stays above the lower `bound`."""
    both = estimate(counts, occasions)
    if monotone is not None:
        z = underdispersion(counts, occasions)
        weight = special.expit(stats.norm.logpdf(z, 3) - stats.norm.logpdf(z, 0))
        both = float(both ** (1 - weight) * monotone**weight)
    if occasions is None:
        return both
    jackknife = max(sum(counts) + counts[0] * (occasions - 1) / occasions, bound)
    kept = (counts[0] / sum(counts)) ** 2
    return both**kept * min(jackknife, both) ** (1 - kept)


def _shrunk(counts: Sequence[float], unseen: float, part: float, occasions: int | None) -> float:
    s1, s2 = _first(counts, 2)
    chao = sum(counts) + _correction(occasions, 1) * (s1 * s1 / (2 * s2) if s2 else s1 * (s1 - 1) / 2)
    t = part * sum(counts) / (1000 + sum(counts))
    return max((sum(counts) + unseen) ** (1 - t) * chao**t, lower_limit(counts, 0.05, occasions))


def _correction(occasions: int | None, j: int) -> float:
    return (occasions - j) / occasions if occasions else 1.0


def _first(counts: Sequence[float], cells: int) -> list[float]:
    return [*counts, *[0] * cells][:cells]
