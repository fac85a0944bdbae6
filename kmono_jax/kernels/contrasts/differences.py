"""The k-th differences of multinomial counts. Each row reads a few neighbouring cells, which allows shortcuts.

Cells are on the first axis, so that a batch can follow them.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.contrasts.base import Bounds, Contrasts
from kmono_jax.kernels.contrasts.difference_bounds import hit_bounds, pairwise_bounds, stencil_terms, worst_row_bounds
from kmono_jax.kernels.contrasts.difference_root import BandedRoot
from kmono_jax.kernels.operators import apply_stencil
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.support.xla import stored


@dataclass(frozen=True, eq=False)
class Differences(Contrasts):
    """Row j is nabla^k f[j], where f = counts / size, and the first `row_count` rows are tested.

    The shortcuts rest on the `stencil` being (-1)^h C(k, h), and on the multinomial covariance.
    """

    stencil: Float[Array, "width ..."]
    row_count: Int[Array, "..."]
    columnwise: ClassVar[bool] = True
    whole: ClassVar[bool] = True

    @classmethod
    def of(
        cls, shape: Any, sample: AbstractSample, stencil: Array, row_count: Array, valid: Bool[Array, "..."]
    ) -> "Differences":
        counts, stencil = sample.counts, stored(stencil)
        size, terms = jnp.sum(counts, axis=0), stencil_terms(stencil, counts)
        # Differences of whole counts are exact; those of frequencies would cancel.
        sums = reduce(jnp.add, (weight * cell for weight, cell in terms))
        # A sum of squares about the mean: never negative, and exactly zero for a row that cannot vary.
        squares, outside = jnp.zeros_like(counts), size
        for weight, cell in terms:
            squares += cell * ((weight * size - sums) * (1 / size)) ** 2
            outside -= cell
        values = sums * (1 / size)
        variances = stored((squares + jnp.maximum(outside, 0) * values**2) * (1 / size))
        # Rows that cannot vary are kept from the root, for a finite gradient.
        sigma = jnp.where(variances == 0, 0, jnp.sqrt(jnp.where(variances == 0, 1, variances)))
        tested = jax.lax.broadcasted_iota(jnp.int32, counts.shape, 0) < row_count
        return cls(shape, sample, size, values, sigma, tested, valid & sample.is_usable(), stencil, row_count)

    @property
    def extent(self) -> tuple[int, int]:
        return len(self.values), len(self.stencil) - 1

    def rows(self, counts: Float[Array, "cells ..."]) -> Float[Array, "rows ..."]:
        return apply_stencil(self.stencil.astype(counts.dtype), counts)[: len(self.values)]

    def rounding(self) -> Float[Array, "rows ..."]:
        return jnp.zeros_like(self.values)

    def root(self) -> BandedRoot:
        return BandedRoot.of(self.stencil, self.sample.counts / self.size, self.inverse_sigma)

    def union_bounds(self, limits: Float[Array, "rows ..."]) -> Bounds:
        return pairwise_bounds(self, self.stencil, limits)

    def quick_bounds(self, standardize: ArrayLike) -> Bounds:
        return worst_row_bounds(self, self.shape.k, self.stencil, self.row_count, standardize)

    def resampling_bounds(self) -> Bounds:
        return hit_bounds(self, self.stencil)
