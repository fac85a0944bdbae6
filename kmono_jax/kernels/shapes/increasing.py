"""Increasing pmfs on a bounded range."""

from dataclasses import dataclass

from jax.typing import DTypeLike

from kmono_jax.kernels.shapes.base import Inequalities, Shape, differences, not_negative


@dataclass(frozen=True)
class Increasing(Shape):
    """Shares that never fall: p[j + 1] >= p[j]. An empty cell at the end counts against it.

    >>> Increasing().inequalities(3).matrix.tolist()
    [[-1.0, 1.0, 0.0], [0.0, -1.0, 1.0]]
    """

    @property
    def label(self) -> str:
        return "increasing"

    def inequalities(self, cells: int, dtype: DTypeLike = float) -> Inequalities:
        return not_negative(0 - differences(1, cells, dtype))
