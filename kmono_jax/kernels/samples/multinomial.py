"""Independent observations."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from kmono_jax.kernels.operators import one_data_set
from kmono_jax.kernels.samples.base import AbstractSample, end_of


@dataclass(frozen=True, eq=False)
class Multinomial(AbstractSample):
    """The counts of independent observations from one pmf.

    >>> Multinomial.of(jnp.array([30, 10])).covariance().tolist()
    [[7.5, -7.5], [-7.5, 7.5]]
    """

    independent: ClassVar[bool] = True

    @classmethod
    def of(cls, counts: ArrayLike, *, lumped: ArrayLike | None = None, truncated: ArrayLike = False) -> "Multinomial":
        """The sample with these counts.

        Args:
            counts: one data set.
            lumped: the index of the cell that means "this value or more", or True for the last.
            truncated: whether nothing is known past the cells given.
        """
        counts = one_data_set(counts)
        return cls(counts, *end_of(len(counts), lumped, truncated))

    def covariance(self) -> Float[Array, "cells cells"]:
        return jnp.diag(self.counts) - jnp.outer(self.counts, self.counts / jnp.sum(self.counts))

    def variances(self, rows: Float[Array, "rows cells"]) -> Float[Array, " rows"]:
        # Squares about the mean need no cells-by-cells matrix, and do not cancel.
        counts = self.counts[None]
        centred = rows - rows[:, jnp.argmax(self.counts), None]
        means = jnp.sum(centred * counts, axis=1, keepdims=True) / jnp.sum(counts)
        return jnp.sum(counts * (centred - means) ** 2, axis=1)
