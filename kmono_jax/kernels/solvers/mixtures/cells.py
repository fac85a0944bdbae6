"""Which cells the data record, and what they say of the values past them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.support.xla import total


class Cells(NamedTuple):
    """The cells of a batch, which all its data sets share.

    Attributes:
        places: the number of each cell listed. A likelihood needs only those that hold observations.
        end: the cells before this one are known one by one. If it is listed, it is a lumped cell, unless `truncated`.
        span: the number of cells, listed or not. All are listed if the data are lumped or truncated.
        truncated: whether nothing is known from `end` on, so that a pmf sums to 1 over the cells before it.
            Only `Continuous` atoms take a traced flag.
    """

    places: Int[Array, "cells 1"]
    end: Int[Array, ""]
    span: int
    truncated: Any

    @property
    def known(self) -> Bool[Array, "cells 1"]:
        return self.places < self.end

    @property
    def lumped(self) -> Bool[Array, "cells 1"]:
        return (self.places == self.end) & jnp.logical_not(self.truncated)

    def observe(self, pmfs: Float[Array, "... cells lanes"]) -> Float[Array, "... cells lanes"]:
        """Pmfs as the data record them. For truncated data they may have any scale."""
        known = jnp.where(self.known, pmfs, 0)
        mass = jnp.expand_dims(total(known, known.ndim - 2), -2)
        if self.truncated is not False:
            known *= 1 / jnp.where(self.truncated, mass, 1)
        return jnp.where(self.lumped, jnp.maximum(1 - mass, 0), known)
