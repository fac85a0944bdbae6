"""What a study tests, and how much of each model's data the tests read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from kmono_jax.inference.testing import padded_rows
from kmono_jax.kernels.methods.hypothesis import ShapeHypothesis
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.shapes import KMonotone, Shape
from kmono_jax.runtime.padding import bucket, order_bucket
from kmono_jax.runtime.precision import DType
from kmono_jax.study.models.kinds import Model

_MOST_WIDTHS = 4


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """k-monotonicity at each of some orders, or one other shape.

    Attributes:
        models: those whose data are tested.
        orders: empty if there is a `shape`.
        shape: the one shape, or None.
        window: only the first so many rows of each order are tested.
        truncated: whether nothing is known past a model's last cell.
    """

    models: tuple[Model, ...]
    orders: tuple[int, ...]
    shape: Shape | None = None
    window: int | None = None
    truncated: bool = False

    @property
    def each(self) -> tuple[Any, ...]:
        """What a user's function gets as its third argument, for each hypothesis."""
        return self.orders if self.shape is None else (self.shape,)

    @property
    def k_max(self) -> int:
        return order_bucket(max(self.orders, default=1))

    @property
    def hardest(self) -> Shape:
        """The shape against which a method's limits are checked."""
        return KMonotone(max(self.orders), self.window) if self.shape is None else self.shape

    def cells(self, model: Model) -> int:
        """The cells that a method object tells apart. Under a window, the last holds all that no row reads."""
        cells = model.cells if self.truncated or self.hardest.bounded else model.support
        return cells if self.window is None else min(cells, self.window + self.k_max + 1)

    def width(self, model: Model) -> int:
        """The length to which those cells are padded. Only rows can be told to leave the padding alone."""
        if self.hardest.bounded and not self.hardest.has_rows:
            return model.cells
        return min(width for width in self._widths if width >= self.cells(model))

    def stacked(self, model: Model, alpha: float, dtype: DType) -> ShapeHypothesis:
        """The hypotheses on a model's padded data, as NumPy arrays, to pass to a compiled `decide`."""
        if self.shape is None:
            return stacked_orders(self.orders, alpha, self.window, dtype)
        shape = self._on_padded_cells[model.cells]
        return ShapeHypothesis._make([jax.tree.map(partial(_stack_of_one, dtype), shape), np.full(1, alpha, dtype)])

    @cached_property
    def _on_padded_cells(self) -> dict[int, Shape]:
        """The shape for each length of model. Rows are worked out once, here, and not in every chunk."""
        shape, widths = self.hardest, {model.cells: self.width(model) for model in self.models}
        by_rows = shape.bounded and shape.has_rows
        return {cells: padded_rows(shape, cells, width) if by_rows else shape for cells, width in widths.items()}

    @cached_property
    def _widths(self) -> list[int]:
        """Each width is a compilation, so beyond a few, the one nearest under another is padded up to it."""
        widths = sorted({bucket(self.cells(model)) for model in self.models})
        while len(widths) > _MOST_WIDTHS:
            del widths[int(np.argmin(np.divide(widths[1:], widths[:-1])))]
        return widths


def stacked_orders(orders: Iterable[int], alpha: float, window: int | None, dtype: DType) -> ShapeHypothesis:
    ks = np.array(list(orders), np.int32)
    windows = np.full(len(ks), window or UNLIMITED, np.int32)
    return ShapeHypothesis._make([KMonotone(ks, windows, order_bucket(ks.max())), np.full(len(ks), alpha, dtype)])


def _stack_of_one(dtype: DType, leaf: Any) -> Any:
    values = np.asarray(leaf)[None]
    return values.astype(dtype) if values.dtype.kind == "f" else values
