"""The contrasts of any matrix of rows, on any kind of sample."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.samples import AbstractSample, Clustered
from kmono_jax.kernels.solvers.cones import MatrixCone

_THIN = 10  # observations; from here on, a cell shows its own variance well enough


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
    """The rows `matrix @ shares`. A row of zeros is not tested.

    Variances and draws come from the sample as `filled`, which is nearly always the sample itself.
    """

    matrix: Float[Array, "rows cells"]
    filled: AbstractSample

    @classmethod
    def of(
        cls, shape: Any, sample: AbstractSample, matrix: Float[Array, "rows cells"], valid: Bool[Array, ""]
    ) -> "DenseContrasts":
        valid = valid & sample.is_usable() & jnp.all(jnp.isfinite(matrix))
        sample, cone = sample.in_observations(), MatrixCone.of(matrix)
        size, rows = jnp.sum(sample.counts), cone.rows(sample.counts)
        filled = _with_more(sample, _shortfall(matrix, sample.counts, rows))
        variances = filled.variances(matrix) / size
        # Rows that cannot vary are kept from the root, for a finite gradient.
        sigma = jnp.where(variances == 0, 0, jnp.sqrt(jnp.where(variances == 0, 1, variances)))
        return cls(shape, sample, size, rows / size, sigma, cone.tested, valid, matrix, filled)

    def rows(self, counts: Float[Array, "cells ..."]) -> Float[Array, "rows ..."]:
        known = counts[: self.matrix.shape[1]].astype(self.matrix.dtype)
        return jnp.matmul(self.matrix, known, precision="highest")

    def variation(self) -> AbstractSample:
        return self.filled

    def rounding(self) -> Float[Array, "rows ..."]:
        return 8 * jnp.finfo(self.matrix.dtype).eps * self.size * jnp.max(abs(self.matrix), axis=1)

    def root(self) -> DenseRoot:
        standardized = self.matrix * (self.inverse_sigma / jnp.sqrt(self.size))[:, None]
        return DenseRoot(jnp.matmul(standardized, self.filled.root(), precision="highest").astype(jnp.float32))

    @property
    def numbers_held(self) -> int:
        rows, cells = self.matrix.shape
        return 6 * (rows + cells) * cells


def _shortfall(
    matrix: Float[Array, "rows cells"], counts: Float[Array, " cells"], rows: Float[Array, " rows"]
) -> Float[Array, " cells"]:
    """The observations that thin cells lack for a row to hold, where those cells carry the row's variance.

    A row that asks for a share of 0.001 in a cell does not vary at all if the cell is empty, and would be rejected
    for certain. Its variance is taken where the row just holds, as a score test does.
    """
    positive = matrix > 0
    least_positive = jnp.min(jnp.where(positive, matrix, jnp.inf), axis=1)
    carried = least_positive > -jnp.min(matrix, axis=1)
    thin = jnp.sum(jnp.where(positive, counts[None], 0), axis=1) < _THIN
    wanted = positive & (carried & thin & (rows < 0))[:, None]
    gains = jnp.sum(jnp.where(positive, matrix, 0), axis=1)
    lacking = jnp.where(wanted, (-rows / jnp.where(gains > 0, gains, 1))[:, None], 0)
    return jax.lax.stop_gradient(jnp.rint(jnp.max(lacking, axis=0) + 0.499))


def _with_more(sample: AbstractSample, extra: Float[Array, " cells"]) -> AbstractSample:
    """The sample with further independent observations."""
    counts = sample.counts + extra
    if sample.independent:
        return replace(sample, counts=counts)
    centred = jnp.eye(len(counts), dtype=counts.dtype) - (counts / jnp.sum(counts))[:, None]
    covariance = sample.covariance() + jnp.matmul(centred * extra[None], centred.T, precision="highest")
    one = jnp.ones((), counts.dtype)
    return Clustered(counts, sample.end, sample.truncated, covariance, sample.covariance_freedom(), one, one)
