"""Mixtures of Poisson pmfs."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from kmono_jax.kernels.shapes.mixture import MixtureShape


@dataclass(frozen=True)
class PoissonMixture(MixtureShape):
    """The pmfs of a Poisson count whose rate varies between observations in any way at all.

    A fit reports its atoms by their rates.

    >>> PoissonMixture().label
    'a Poisson mixture'
    """

    parameter_name: ClassVar[str] = "rate"

    @property
    def label(self) -> str:
        return "a Poisson mixture"

    def log_base(self, cell: Array) -> Array:
        return -gammaln(cell + 1)

    def line(self, mean: Array) -> tuple[Array, Array]:
        return jnp.log(mean), -mean

    def spaced_mean(self, place: Array, cells: int) -> Array:
        return (place * _length(cells)) ** 2

    def grid_points(self, cells: int) -> int:
        return 8 * math.ceil(_length(cells))

    def parameter(self, mean: Array) -> Array:
        return mean

    def mean(self, parameter: Array) -> Array:
        return parameter


def _length(cells: int) -> float:
    """On the scale sqrt(mean), one observation has a standard deviation of 1/2 at every mean."""
    return math.sqrt(cells) + 2
