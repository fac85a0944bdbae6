"""Completely monotone pmfs."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from kmono_jax.kernels.shapes.mixture import MixtureShape


@dataclass(frozen=True)
class CompletelyMonotone(MixtureShape):
    """The pmfs that are k-monotone for every k. They are the mixtures of geometric pmfs (1 - r) r^j.

    A fit reports its atoms by their ratios r.

    >>> CompletelyMonotone().parameter(jnp.array([1.0, 3.0])).tolist()
    [0.5, 0.75]
    """

    parameter_name: ClassVar[str] = "ratio"

    @property
    def label(self) -> str:
        return "completely monotone"

    def log_base(self, cell: Array) -> Array:
        return jnp.zeros_like(cell)

    def line(self, mean: Array) -> tuple[Array, Array]:
        return -jnp.log1p(1 / mean), -jnp.log1p(mean)

    def spaced_mean(self, place: Array, cells: int) -> Array:
        return jnp.sinh(place * _length(cells)) ** 2

    def grid_points(self, cells: int) -> int:
        return 16 * math.ceil(_length(cells))

    def parameter(self, mean: Array) -> Array:
        return mean / (1 + mean)

    def mean(self, parameter: Array) -> Array:
        return parameter / jnp.maximum(1 - parameter, jnp.finfo(parameter.dtype).eps ** 2)


def _length(cells: int) -> float:
    """On the scale asinh(sqrt(mean)), one observation has a standard deviation of 1/2 at every mean."""
    return math.asinh(math.sqrt(2 * cells))
