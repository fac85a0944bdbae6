"""What a fit minimises. Each loss is a sum over the cells, with one data set in each lane."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.support.xla import largest, total

Values = Float[Array, "cells lanes"]
PerLane = Float[Array, " lanes"]

# A Newton step raises the likelihood if no cell that holds observations falls by more than 0.68 of itself.
MOST_FALL = 0.6


class Squares(NamedTuple):
    """Half the sum of weights (p - shares)^2."""

    shares: Values
    weights: Values

    def value(self, pmf: Values) -> PerLane:
        return total(self.weights * (pmf - self.shares) ** 2) / 2

    def pull(self, pmf: Values) -> Values:
        """Minus the slope of the loss in each cell."""
        return self.weights * (self.shares - pmf)

    def curvature(self, pmf: Values) -> Values:
        return self.weights

    def step_length(self, pmf: Values, change: Values) -> PerLane:
        """The share of a Newton step that is sure to lower the loss."""
        return jnp.ones_like(pmf[0])

    @property
    def size(self) -> PerLane:
        """That of the terms of the pull, by which its rounding is measured."""
        return largest(self.weights) * largest(self.shares)


class Likelihood(NamedTuple):
    """Minus the sum of shares log(p / shares): the log-likelihood that p lacks, for each observation."""

    shares: Values

    def value(self, pmf: Values) -> PerLane:
        return total(self.shares * jnp.log(jnp.where(self.shares > 0, self.pull(pmf), 1)))

    def pull(self, pmf: Values) -> Values:
        return self.shares / _positive(pmf)

    def curvature(self, pmf: Values) -> Values:
        return self.pull(pmf) / _positive(pmf)

    def step_length(self, pmf: Values, change: Values) -> PerLane:
        fall = largest(jnp.where(self.shares > 0, -change / _positive(pmf), 0))
        return MOST_FALL / jnp.maximum(fall, MOST_FALL)

    @property
    def size(self) -> PerLane:
        return jnp.ones_like(self.shares[0])


Loss = Squares | Likelihood


def _positive(pmf: Values) -> Values:
    """A search may start from a pmf that misses some observations. The floor's square is still a normal float."""
    return jnp.maximum(pmf, float(jnp.finfo(pmf.dtype).tiny) ** 0.4)
