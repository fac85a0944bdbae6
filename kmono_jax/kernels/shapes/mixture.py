"""The shapes that are known by their atoms alone: all mixtures of one family of pmfs."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.contrasts.dense import DenseContrasts
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.shapes.base import Inequalities, Shape


@dataclass(frozen=True)
class MixtureShape(Shape):
    """The mixtures of an exponential family, whose pmfs are exp(log_base(j) + j slope + intercept).

    The family is indexed by the mean, and a fit's atoms may have any mean.

    Attributes:
        parameter_name: what reports call the number that `parameter` gives.
    """

    has_rows: ClassVar[bool] = False
    bounded: ClassVar[bool] = False
    parameter_name: ClassVar[str]

    @abstractmethod
    def log_base(self, cell: Array) -> Array:
        """The part of an atom's log mass that does not depend on its mean.

        Args:
            cell: a whole number, held as a float.
        """

    @abstractmethod
    def line(self, mean: Array) -> tuple[Array, Array]:
        """The slope and the intercept of the other part.

        Args:
            mean: that of the atom, above 0.
        """

    @abstractmethod
    def spaced_mean(self, place: Array, cells: int) -> Array:
        """Means from 0 to a little past the cells, such that equal steps of `place` change the atom about equally.

        Args:
            place: from 0 to 1.
            cells: the number of cells.
        """

    @abstractmethod
    def grid_points(self, cells: int) -> int:
        """How many evenly spaced places make neighbouring atoms nearly alike.

        Args:
            cells: the number of cells.
        """

    @abstractmethod
    def parameter(self, mean: Array) -> Array:
        """The number by which an atom is reported.

        Args:
            mean: that of the atom.
        """

    @abstractmethod
    def mean(self, parameter: Array) -> Array:
        """The inverse of `parameter`.

        Args:
            parameter: that of the atom.
        """

    def contrasts(self, sample: AbstractSample) -> Contrasts:
        no_rows = jnp.zeros((1, len(sample.counts)), sample.counts.dtype)
        return DenseContrasts.of(self, sample, no_rows, jnp.asarray(True))

    def inequalities(self, cells: int, dtype: DTypeLike = float) -> Inequalities:
        raise ValueError(f"{self!r} has no rows; fit it with fit_shape, and test it with method='deviance'.")
