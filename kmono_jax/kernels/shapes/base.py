"""What every shape says of itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.contrasts.dense import DenseContrasts
from kmono_jax.kernels.operators import UNLIMITED, pascal_rows
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.solvers.cones import AbstractCone, MatrixCone
from kmono_jax.kernels.support.indexing import indices
from kmono_jax.kernels.support.pytrees import Pytree


class Inequalities(NamedTuple):
    """The rows `matrix @ p >= offset`, for p the shares of the cells.

    Attributes:
        matrix: one row for each inequality, and one column for each cell.
        offset: the least value of each row.
    """

    matrix: Float[Array, "rows cells"]
    offset: Float[Array, " rows"]


@dataclass(frozen=True)
class Shape(Pytree, ABC):
    """A set of pmfs. A new one is a frozen dataclass with a `label` and its `inequalities`.

    Attributes:
        has_rows: whether inequalities describe it. A shape without them is known by its atoms alone.
        bounded: whether it speaks of the cells given and of no others. An empty cell at the end is then evidence,
            so a kernel takes the counts with no padding.
    """

    has_rows: ClassVar[bool] = True
    bounded: ClassVar[bool] = True

    @property
    @abstractmethod
    def label(self) -> str:
        """An adjective for reports, as in "the counts are not ..."."""

    @abstractmethod
    def inequalities(self, cells: int, dtype: DTypeLike = float) -> Inequalities:
        """The rows on the shares of this many cells, when nothing is known past them.

        Args:
            cells: the number of cells.
            dtype: that of the arrays.
        """

    @property
    def cells(self) -> int | None:
        """The number of cells, if the shape has only one."""
        return None

    def binned(self, edges: ArrayLike | None, share: ArrayLike) -> "Shape":
        """The shape on a histogram. Most shapes do not depend on what the cells stand for.

        Args:
            edges: those of the bins, or None for plain counts.
            share: the share of all values that lie in the histogram's range.
        """
        return self

    def contrasts(self, sample: AbstractSample) -> Contrasts:
        """The rows, as the sample shows them.

        Args:
            sample: one data set.
        """
        return DenseContrasts.of(self, sample, self._on_counts(sample), jnp.asarray(True))

    def cone(self, sample: AbstractSample, most_cells: int = UNLIMITED) -> AbstractCone:
        """The counts that have the shape.

        Args:
            sample: the data set, which says where the cells end.
            most_cells: a shape that can be cut short reads no more than these.
        """
        return MatrixCone.of(self._on_counts(sample))

    def _on_counts(self, sample: AbstractSample) -> Float[Array, "rows cells"]:
        """Rows that are not negative at counts of the shape, whatever their total. None reads past the sample's end."""
        cells = len(sample.counts)
        matrix, offset = self.inequalities(cells, sample.counts.dtype)
        if not len(matrix):
            return jnp.zeros((1, cells), matrix.dtype)
        unseen = jnp.any((matrix != 0) & (indices(cells) >= sample.end)[None], axis=1)
        # The shares sum to 1, so an offset is the same as a constant row.
        return jnp.where(unseen[:, None], 0, matrix - offset[:, None])


def differences(order: int, cells: int, dtype: DTypeLike) -> Float[Array, "rows {cells}"]:
    """The matrix of nabla^order p[j], for each j at which it reads only these cells."""
    rows = max(cells - order, 0)
    terms = (weight * jnp.eye(rows, cells, h, dtype) for h, weight in enumerate(pascal_rows(order)[order]))
    return sum(terms, jnp.zeros((rows, cells), dtype))


def not_negative(matrix: Float[Array, "rows cells"]) -> Inequalities:
    return Inequalities(matrix, jnp.zeros(len(matrix), matrix.dtype))
