"""What every kind of sample says of itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.operators import last_cell, lumped_cell
from kmono_jax.kernels.solvers.triangular import cholesky
from kmono_jax.kernels.status import usable
from kmono_jax.kernels.support.pytrees import Leaf, Pytree


@dataclass(frozen=True, eq=False)
class AbstractSample(Pytree, ABC):
    """One data set, and how it varies from sample to sample. A new kind needs only `covariance`.

    Attributes:
        counts: the total in each cell.
        end: no row reads this cell or a later one. It is the lumped cell, the number of cells of truncated data, or
            2^30 if the pmf is taken to be zero past the last observation.
        truncated: whether nothing is known from `end` on. Every cell before it is then a real one, even if empty.
        independent: whether the counts are those of independent, unweighted observations, and so multinomial.
    """

    counts: Leaf
    end: Leaf
    truncated: Leaf
    independent: ClassVar[bool] = False

    @abstractmethod
    def covariance(self) -> Float[Array, "cells cells"]:
        """That of the counts, given their total."""

    def variances(self, rows: Float[Array, "rows cells"]) -> Float[Array, " rows"]:
        """That of each of `rows @ counts`. It is exactly 0 for a row that cannot vary.

        Args:
            rows: a matrix with one column for each cell.
        """
        covariance = self.covariance()
        found = jnp.sum(jnp.matmul(rows, covariance, precision="highest") * rows, axis=1)
        largest = jnp.sum(abs(rows) * jnp.sqrt(abs(jnp.diag(covariance)))[None], axis=1) ** 2
        return jnp.where(found > 8 * jnp.finfo(found.dtype).eps * largest, found, 0)

    def in_observations(self) -> "AbstractSample":
        """The sample rescaled so that a count of 1 carries about as much as one independent observation."""
        return self

    def covariance_freedom(self) -> Float[Array, "..."]:
        """The degrees of freedom of the covariance. They are infinite unless it is estimated from clusters."""
        return jnp.full((), jnp.inf, self.counts.dtype)

    def studentized(self, squares: Array, freedom: ArrayLike = 1) -> Array:
        """A chi-squared statistic, lessened by as much as the covariance behind it is uncertain.

        `squares / freedom` follows an F law, and Wallace's logarithm gives the chi-squared value with the same tail.

        Args:
            squares: the statistic.
            freedom: its degrees of freedom.
        """
        below = freedom * jnp.maximum(self.covariance_freedom(), 1)
        return jnp.where(jnp.isinf(below), squares, (below + freedom / 2 - 1) * jnp.log1p(squares / below))

    def inflation(self) -> ArrayLike:
        """The factor for few clusters that the covariance includes."""
        return 1.0

    def is_usable(self) -> Bool[Array, "..."]:
        return usable(self.counts)

    def last(self) -> Int[Array, "..."]:
        """Tau: the last cell that is not empty. For truncated data it is the first cell that was not seen."""
        return jnp.where(self.truncated, self.end, last_cell(self.counts))

    def factor(self) -> Float[Array, "cells cells"]:
        """A triangular root of the covariance that the counts would have if their total were Poisson.

        That one is not singular, as the covariance given the total is. An empty cell gets a variance of 1.
        """
        counts = self.counts
        covariance = self.covariance() + jnp.outer(counts, counts / jnp.sum(counts))
        ridge = 4 * len(counts) * jnp.finfo(counts.dtype).eps * jnp.diag(covariance)
        return cholesky(covariance + jnp.diag(jnp.where(counts > 0, ridge, 1)))

    def root(self) -> Float[Array, "cells cells"]:
        """A matrix R with R R' equal to the covariance."""
        factor = jnp.where(self.counts[:, None] > 0, self.factor(), 0)
        return factor - jnp.outer(self.counts / jnp.sum(self.counts), jnp.sum(factor, axis=0))


def end_of(cells: int, lumped: ArrayLike | None, truncated: ArrayLike) -> tuple[Int[Array, ""], Bool[Array, ""]]:
    """A sample's `end` and `truncated`, from the options of a kernel that was given this many cells."""
    end, truncated = lumped_cell(lumped, cells), jnp.asarray(truncated, bool)
    return jnp.where(truncated, jnp.minimum(end, cells), end), truncated
