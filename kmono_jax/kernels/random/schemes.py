"""Ways to resample one data set. Each can draw a resample, and give the data sets of its jackknife."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from kmono_jax.kernels.random.keys import as_wide_key
from kmono_jax.kernels.random.sampling import multinomial


class Observations(NamedTuple):
    """Independent observations, drawn from a population. The units of the jackknife are its cells.

    Attributes:
        counts: the data.
        population: the counts themselves, or those that a fit expects.
        size: the observations in a resample.
        scale: what a resample's counts are multiplied by.
        step: what the jackknife adds to a cell: -1, or 1 where a cell may hold less than one observation.
    """

    counts: Float[Array, "*batch cells"]
    population: Float[Array, "*batch cells"]
    size: Float[Array, "*batch"]
    scale: Float[Array, "*batch"]
    step: Float[Array, "*batch"]

    def draw(self, key: Array) -> Float[Array, " cells"]:
        return multinomial(key, self.size, self.population).counts * self.scale

    def jackknifed(self, cell: Int[Array, ""]) -> Float[Array, " cells"]:
        chosen = (jnp.arange(len(self.population), dtype=cell.dtype) == cell) & (self.population > 0)
        return self.population + jnp.where(chosen, self.step, 0)


class Clusters(NamedTuple):
    """Clusters within strata, by the rescaling bootstrap of Rao and Wu (JASA 83, 1988).

    From a stratum of G clusters it draws G - 1, and multiplies their totals by G / (G - 1). Drawing all G would give
    only (G - 1) / G of the variance: half of it, in a survey with two clusters to a stratum.

    Attributes:
        counts: the data.
        totals: each cluster's cell totals. The clusters of a stratum stand together.
        first: for each cluster, the first one of its stratum.
        members: for each cluster, how many its stratum has. A cluster of zeros that is alone in its stratum pads.
    """

    counts: Float[Array, "*batch cells"]
    totals: Float[Array, "*batch clusters cells"]
    first: Int[Array, "*batch clusters"]
    members: Int[Array, "*batch clusters"]

    @property
    def population(self) -> Float[Array, " cells"]:
        return self.counts

    def draw(self, key: Array) -> Float[Array, " cells"]:
        # Each cluster but the first of its stratum is replaced by a random one of that stratum.
        words = jax.random.bits(as_wide_key(key), self.first.shape, jnp.uint32)
        picks = self.first + (words % self.members.astype(jnp.uint32)).astype(self.first.dtype)
        is_first = jnp.arange(len(self.first), dtype=self.first.dtype) == self.first
        times = jnp.zeros_like(picks).at[picks].add(jnp.where(is_first, 0, 1).astype(picks.dtype))
        return jnp.matmul(times.astype(self.totals.dtype) * self._rescaling, self.totals, precision="highest")

    def jackknifed(self, cluster: Int[Array, ""]) -> Float[Array, " cells"]:
        """The data without this cluster, whose weight goes to the others of its stratum."""
        stratum = jax.ops.segment_sum(self.totals, self.first, len(self.first))[self.first[cluster]]
        others = stratum - self.totals[cluster]
        return jnp.maximum(self.counts - stratum + others * self._rescaling[cluster], 0)

    @property
    def _rescaling(self) -> Float[Array, " clusters"]:
        members = self.members.astype(self.totals.dtype)
        return members / jnp.maximum(members - 1, 1)


Scheme = Observations | Clusters
