"""Concave pmfs on a bounded range."""

from dataclasses import dataclass

from jax.typing import DTypeLike

from kmono_jax.kernels.shapes.base import Inequalities, Shape, differences, not_negative


@dataclass(frozen=True)
class Concave(Shape):
    """Shares whose steps never rise: 2 p[j + 1] >= p[j] + p[j + 2].

    >>> Concave().inequalities(3).matrix.tolist()
    [[-1.0, 2.0, -1.0]]
    """

    @property
    def label(self) -> str:
        return "concave"

    def inequalities(self, cells: int, dtype: DTypeLike = float) -> Inequalities:
        return not_negative(0 - differences(2, cells, dtype))
