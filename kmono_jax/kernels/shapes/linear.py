"""Any linear inequalities on the shares of the cells."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax.typing import DTypeLike

from kmono_jax.kernels.shapes.base import Inequalities, Shape


@dataclass(frozen=True, eq=False)
class Linear(Shape):
    """The pmfs with `A @ p >= b`, for p the shares of the cells given. Rows may be redundant.

    Args:
        A: one row for each inequality, and one column for each cell. An equality is a row and its negative.
        b: one offset for all rows, or one for each.

    >>> Linear([[1, 0, 0], [0, 1, -1]], [0.5, 0]).cells
    3
    """

    A: Any
    b: Any = 0

    __eq__, __hash__ = object.__eq__, object.__hash__  # arrays have no truth value

    @property
    def label(self) -> str:
        return "of the given linear shape"

    @property
    def cells(self) -> int:
        return self._matrix(float).shape[1]

    def inequalities(self, cells: int, dtype: DTypeLike = float) -> Inequalities:
        matrix, offset = self._matrix(dtype), jnp.asarray(self.b, dtype)
        if matrix.shape[1] != cells:
            raise ValueError(f"A has {matrix.shape[1]} columns, and there are {cells} cells; give one for each cell.")
        if offset.shape not in ((), (len(matrix),)):
            raise ValueError(f"b must be one number, or one for each of A's {len(matrix)} rows; got {offset.shape}.")
        return Inequalities(matrix, jnp.broadcast_to(offset, len(matrix)))

    def _matrix(self, dtype: DTypeLike) -> Any:
        matrix = jnp.atleast_2d(jnp.asarray(self.A, dtype))
        if matrix.ndim != 2:
            raise ValueError(f"A must be a matrix, with one row for each inequality; got shape {matrix.shape}.")
        return matrix
