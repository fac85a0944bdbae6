"""The covariance of clustered, weighted and stratified samples, cluster by cluster."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kmono_jax.reference.shapes import Floats


class Design(NamedTuple):
    """Cell totals and their covariance. `freedom` is that of the covariance, and `correction` its G / (G - 1)."""

    counts: Floats
    covariance: Floats
    freedom: float = np.inf
    correction: float = 1.0

    @property
    def unit(self) -> float:
        """The weight of one effective observation."""
        return float(np.trace(self.covariance) / np.trace(multinomial(self.counts).covariance))

    def in_observations(self) -> "Design":
        return self._replace(counts=self.counts / self.unit, covariance=self.covariance / self.unit**2)

    def studentized(self, squares: ArrayLike, freedom: float = 1) -> Floats:
        """The chi-squared value whose tail is that of squares / freedom in F(freedom, freedom * self.freedom)."""
        below = freedom * max(self.freedom, 1)
        squares = np.asarray(squares, float)
        return squares if np.isinf(below) else (below + freedom / 2 - 1) * np.log1p(squares / below)

    def as_normal(self, standardized: Floats) -> Floats:
        return np.sign(standardized) * np.sqrt(self.studentized(standardized**2))

    def from_normal(self, quantiles: Floats) -> Floats:
        freedom = max(self.freedom, 1)
        if np.isinf(freedom):
            return quantiles
        return np.sign(quantiles) * np.sqrt(freedom * np.expm1(quantiles**2 / (freedom - 0.5)))


def multinomial(counts: ArrayLike) -> Design:
    counts = np.asarray(counts, float)
    return Design(counts, np.diag(counts) - np.outer(counts, counts) / counts.sum())


def clustered(totals: ArrayLike, strata: ArrayLike | None = None) -> Design:
    """V = sum over strata of G / (G - 1) U'U, with U[g] = Y[g] - sum(Y[g]) y / sum(y), centred in each stratum."""
    totals = np.asarray(totals, float)
    strata = np.zeros(len(totals)) if strata is None else np.asarray(strata)
    counts = totals.sum(axis=0)
    u = totals - np.outer(totals.sum(axis=1), counts / counts.sum())
    covariance = np.zeros((len(counts), len(counts)))
    for stratum in np.unique(strata):
        members = strata == stratum
        u[members] -= u[members].mean(axis=0)
        covariance += members.sum() / (members.sum() - 1) * u[members].T @ u[members]

    parts = np.sum(u**2 / np.maximum(counts, Design(counts, covariance).unit), axis=1)
    correction = len(totals) / (len(totals) - len(np.unique(strata)))
    return Design(counts, covariance, parts.sum() ** 2 / np.sum(parts**2) / correction, correction)
