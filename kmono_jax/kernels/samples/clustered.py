"""Clustered, weighted or stratified observations, which are known by the covariance of their cell totals."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from kmono_jax.kernels.operators import as_float, one_data_set
from kmono_jax.kernels.samples.base import AbstractSample, end_of
from kmono_jax.kernels.support.pytrees import Leaf


@dataclass(frozen=True, eq=False)
class Clustered(AbstractSample):
    """Cell totals with an estimated covariance.

    Attributes:
        matrix: the covariance of the totals, given their sum.
        freedom: the degrees of freedom of that estimate: about the number of clusters that carry it. It is infinite
            for a covariance that is known.
        correction: the factor G / (G - 1), for G clusters, that the estimate includes.
        unit: the weight of one effective observation.

    >>> Clustered.from_clusters(jnp.array([[3, 1], [1, 3]])).covariance().tolist()
    [[4.0, -4.0], [-4.0, 4.0]]
    """

    matrix: Leaf
    freedom: Leaf
    correction: Leaf
    unit: Leaf

    @classmethod
    def from_clusters(
        cls, totals: ArrayLike, *, lumped: ArrayLike | None = None, truncated: ArrayLike = False
    ) -> "Clustered":
        """The sample whose independent clusters have these totals.

        Args:
            totals: `totals[g, j]` is cluster g's count, or sum of weights, in cell j.
            lumped: the index of the cell that means "this value or more", or True for the last.
            truncated: whether nothing is known past the cells given.
        """
        totals = as_float(totals)
        if totals.ndim != 2:
            raise ValueError(f"totals must be [clusters, cells]; got shape {totals.shape}. Use jax.vmap for a batch.")
        clusters, cells = totals.shape
        counts = jnp.where(jnp.min(totals) >= 0, jnp.sum(totals, axis=0), jnp.nan)
        deviations = totals - jnp.outer(jnp.sum(totals, axis=1), counts / jnp.sum(counts))
        correction = jnp.asarray(clusters / max(clusters - 1, 1), totals.dtype)
        matrix = correction * jnp.matmul(deviations.T, deviations, precision="highest")

        # Satterthwaite's count, from each cluster's part in Pearson's statistic.
        unit = _unit(counts, matrix)
        parts = jnp.sum(deviations**2 / jnp.maximum(counts, unit)[None], axis=1)
        freedom = 1 / jnp.sum((parts / jnp.sum(parts)) ** 2) / correction
        return cls(counts, *end_of(cells, lumped, truncated), matrix, freedom, correction, unit)

    @classmethod
    def from_covariance(
        cls, counts: ArrayLike, covariance: ArrayLike, *, lumped: ArrayLike | None = None, truncated: ArrayLike = False
    ) -> "Clustered":
        """The sample whose totals have a known covariance.

        Args:
            counts: the total in each cell, in any unit.
            covariance: that of the counts. What it says of their sum is left out, since a shape speaks of shares.
            lumped: the index of the cell that means "this value or more", or True for the last.
            truncated: whether nothing is known past the cells given.
        """
        counts = one_data_set(counts)
        centring = jnp.eye(len(counts), dtype=counts.dtype) - (counts / jnp.sum(counts))[:, None]
        covariance = jnp.asarray(covariance).astype(counts.dtype)
        matrix = jnp.einsum("ij,jk,lk->il", centring, covariance, centring, precision="highest")
        one = jnp.ones((), counts.dtype)
        return cls(counts, *end_of(len(counts), lumped, truncated), matrix, jnp.inf * one, one, _unit(counts, matrix))

    def covariance(self) -> Float[Array, "cells cells"]:
        return self.matrix

    def in_observations(self) -> "Clustered":
        unit = self.unit
        return replace(self, counts=self.counts / unit, matrix=self.matrix / unit / unit, unit=jnp.ones_like(unit))

    def covariance_freedom(self) -> Float[Array, "..."]:
        return self.freedom

    def inflation(self) -> ArrayLike:
        return self.correction

    def is_usable(self) -> Bool[Array, "..."]:
        spread = jnp.trace(self.matrix)
        return super().is_usable() & (spread > 0) & jnp.all(jnp.isfinite(self.matrix))


def _unit(counts: Float[Array, " cells"], covariance: Float[Array, "cells cells"]) -> Float[Array, ""]:
    """The weight of one effective observation: the cells' variances over those of multinomial counts."""
    return jnp.trace(covariance) / jnp.sum(counts * (1 - counts / jnp.sum(counts)))
