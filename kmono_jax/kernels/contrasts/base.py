"""The contrasts, which are all that a method reads."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.random.normal import normal_cdf
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.solvers.cones import AbstractCone
from kmono_jax.kernels.support.pytrees import Pytree


class Bounds(NamedTuple):
    """Bounds on a probability."""

    lower: Float[Array, "..."]
    upper: Float[Array, "..."]


@runtime_checkable
class Root(Protocol):
    """The linear map from independent normals to the standardised rows, in single precision."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows that it draws, which include every tested one, and of normals that it takes."""

    def rows(self, noise: Float[Array, "normals draws"]) -> Float[Array, "rows draws"]:
        """The rows that each column of normals gives."""

    def correlations(self, chosen: Int[Array, " draws"]) -> Float[Array, "rows draws"]:
        """Between every row and each of the chosen ones."""


@dataclass(frozen=True, eq=False)
class Contrasts(Pytree, ABC):
    """A shape's rows, as one sample shows them. The hypothesis is that no row is negative in the population.

    The methods under "shortcuts" are right for any contrasts as they stand here. A pair of shape and sample that
    knows better overrides them.

    Attributes:
        shape: the `Shape` that gave the rows.
        sample: the sample, in units of one effective observation.
        size: its total.
        values: the rows at the observed shares of the cells, less their offsets.
        sigma: the standard deviation of sqrt(size) times each value.
        tested: which rows count.
        valid: whether the data and the options are in range. If not, a method reports a failure.
        columnwise: whether these fields may hold a batch on their last axes, which a CPU vectorises best.
        whole: whether the rows of whole counts are whole, so that ties are exact.
    """

    shape: Any
    sample: AbstractSample
    size: Float[Array, "..."]
    values: Float[Array, "rows ..."]
    sigma: Float[Array, "rows ..."]
    tested: Bool[Array, "rows ..."]
    valid: Bool[Array, "..."]
    columnwise: ClassVar[bool] = False
    whole: ClassVar[bool] = False

    @abstractmethod
    def rows(self, counts: Float[Array, "cells ..."]) -> Float[Array, "rows ..."]:
        """The rows of other counts, or of each column of them. At the sample's own they are `size * values`.

        The counts may go on past the sample's cells.

        Args:
            counts: cells on the first axis.
        """

    @abstractmethod
    def rounding(self) -> Float[Array, "rows ..."]:
        """How far apart `rows` can put two values that are equal, for counts of this size."""

    @abstractmethod
    def root(self) -> Root:
        """The way to draw the rows' Gaussian limit."""

    def variation(self) -> AbstractSample:
        """The sample that shows how the rows vary: the one to resample, or to take a covariance from."""
        return self.sample

    def cone(self, most_cells: int = UNLIMITED) -> AbstractCone:
        """The counts that have the shape. A shape that can be cut short reads no more than `most_cells`.

        Args:
            most_cells: the most cells to read.
        """
        return self.shape.cone(self.sample, most_cells)

    @property
    def random(self) -> Bool[Array, "rows ..."]:
        """The tested rows that vary from sample to sample."""
        return self.tested & (self.sigma > 0)

    @property
    def inverse_sigma(self) -> Float[Array, "rows ..."]:
        """1 / sigma on the `random` rows, and 0 elsewhere."""
        return jnp.where(self.random, 1 / self.sigma, 0)

    def scores(self, standardize: ArrayLike) -> Float[Array, "rows ..."]:
        """Each row times sqrt(size), as P1 reads it; with `standardize`, that over sigma, as P2 does.

        Rows left out score +inf. P2 leaves out the rows of a gap, where the value and sigma are both zero.

        Args:
            standardize: a flag, which may be traced.
        """
        scaled = jnp.sqrt(self.size) * self.values
        unit = jnp.where(standardize, self.sigma, 1)
        scores = jnp.where(unit > 0, scaled / jnp.where(unit > 0, unit, 1), -jnp.inf)
        return jnp.where(self.tested & ((unit > 0) | (scaled < 0)), scores, jnp.inf)

    def statistic(self, standardize: ArrayLike) -> Float[Array, "..."]:
        """The least score.

        Args:
            standardize: as for `scores`.
        """
        return jnp.min(self.scores(standardize), axis=0)

    def worst_row(self, standardize: ArrayLike) -> Int[Array, "..."]:
        """The row with the least score.

        Args:
            standardize: as for `scores`.
        """
        return jnp.argmin(self.scores(standardize)).astype(jnp.int32)

    def as_normal(self, standardized: Array) -> Array:
        """The normal quantile that is as rare as this standardised value, whose sigma may be an estimate.

        Args:
            standardized: a row in its own standard errors.
        """
        if self.sample.independent:
            return standardized
        return jnp.sign(standardized) * jnp.sqrt(self.sample.studentized(standardized**2))

    def from_normal(self, quantile: Array) -> Array:
        """The inverse of `as_normal`.

        Args:
            quantile: a standard normal value.
        """
        if self.sample.independent:
            return quantile
        freedom = jnp.maximum(self.sample.covariance_freedom(), 1)
        squares = freedom * jnp.expm1(quantile**2 / (freedom - 0.5))
        return jnp.where(jnp.isinf(freedom), quantile, jnp.sign(quantile) * jnp.sqrt(squares))

    def limits(self, value: Array, standardize: ArrayLike) -> Float[Array, "rows ..."]:
        """The normal quantile at which each row's score falls to `value`; -inf for a row that is not random.

        Args:
            value: a score.
            standardize: as for `scores`.
        """
        return jnp.where(self.random, self.as_normal(value / jnp.where(standardize, 1, self.sigma)), -jnp.inf)

    # Shortcuts

    def union_bounds(self, limits: Float[Array, "rows ..."]) -> Bounds:
        """Bounds on the chance that some row of the Gaussian limit falls to its limit, in the dtype of `limits`.

        Args:
            limits: as `limits` gives them.
        """
        chances = normal_cdf(limits)
        return Bounds(jnp.max(chances, axis=0), jnp.minimum(jnp.sum(chances, axis=0), 1))

    def quick_bounds(self, standardize: ArrayLike) -> Bounds:
        """Bounds in float32 on the p-value of P1 or P2, which are cheaper than `union_bounds`.

        Args:
            standardize: as for `scores`.
        """
        statistic = self.statistic(standardize)
        lower, upper = self.union_bounds(self.limits(statistic, standardize).astype(jnp.float32))
        # At a statistic of 0 or more the p-value is at least a half.
        return Bounds(jnp.where(statistic < 0, lower, 0.5), jnp.where(statistic < 0, upper, 1))

    def resampling_bounds(self) -> Bounds:
        """Bounds on the chance that a resample's least deviation from the data is at most the data's least row."""
        return Bounds(jnp.zeros_like(self.size), jnp.ones_like(self.size))

    @property
    def extent(self) -> tuple[int, int]:
        """The `cells` and `k_max` by which a method sizes its work on these contrasts."""
        return max(len(self.values), len(self.sample.counts)), 0

    @property
    def numbers_held(self) -> int:
        """What these contrasts keep alive beyond a few numbers a cell."""
        return 0
