"""The contrasts of any matrix of rows, on any kind of sample."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.solvers.cones import MatrixCone


class DenseRoot(NamedTuple):
    """A `Root` that is one matrix."""

    matrix: Float[Array, "rows normals"]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.matrix), self.matrix.shape[1]

    def rows(self, noise: Float[Array, "normals draws"]) -> Float[Array, "rows draws"]:
        return jnp.matmul(self.matrix, noise, precision="highest")

    def correlations(self, chosen: Int[Array, " draws"]) -> Float[Array, "rows draws"]:
        return self.rows(self.matrix[chosen].T)


@dataclass(frozen=True, eq=False)
class DenseContrasts(Contrasts):
    """The rows `matrix @ shares`. A row of zeros is not tested."""

    matrix: Float[Array, "rows cells"]

    @classmethod
    def of(
        cls, shape: Any, sample: AbstractSample, matrix: Float[Array, "rows cells"], valid: Bool[Array, ""]
    ) -> "DenseContrasts":
        valid = valid & sample.is_usable() & jnp.all(jnp.isfinite(matrix))
        sample, cone = sample.in_observations(), MatrixCone.of(matrix)
        size = jnp.sum(sample.counts)
        variances = sample.variances(matrix) / size
        # Rows that cannot vary are kept from the root, for a finite gradient.
        sigma = jnp.where(variances == 0, 0, jnp.sqrt(jnp.where(variances == 0, 1, variances)))
        return cls(shape, sample, size, cone.rows(sample.counts) / size, sigma, cone.tested, valid, matrix)

    def rows(self, counts: Float[Array, "cells ..."]) -> Float[Array, "rows ..."]:
        known = counts[: self.matrix.shape[1]].astype(self.matrix.dtype)
        return jnp.matmul(self.matrix, known, precision="highest")

    def rounding(self) -> Float[Array, "rows ..."]:
        return 8 * jnp.finfo(self.matrix.dtype).eps * self.size * jnp.max(abs(self.matrix), axis=1)

    def root(self) -> DenseRoot:
        standardized = self.matrix * (self.inverse_sigma / jnp.sqrt(self.size))[:, None]
        return DenseRoot(jnp.matmul(standardized, self.sample.root(), precision="highest").astype(jnp.float32))

    @property
    def numbers_held(self) -> int:
        rows, cells = self.matrix.shape
        return 6 * (rows + cells) * cells
