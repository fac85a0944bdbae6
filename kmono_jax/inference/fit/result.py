"""The result of `fit_monotone`: a few knots and weights, listed as cells on demand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.results import Flags, Floats, Ints, frame_of
from kmono_jax.inference.validation import check_integer
from kmono_jax.kernels.device import CACHED_ELEMENTS
from kmono_jax.kernels.operators import spline, spline_mixture
from kmono_jax.kernels.xla import total
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket, pad_cells
from kmono_jax.runtime.programs import compiled

if TYPE_CHECKING:
    import pandas as pd

MOST_LISTED = 2**28
_SHORT = 16

_mixtures = compiled(lambda k, weights: spline_mixture(weights, k), static_argnums=0)


@partial(compiled, static_argnums=(0, 1))
def _summed(k: int, cells: int, knots: Array, weights: Array) -> Array:
    splines = jax.vmap(jax.vmap(lambda knot: spline(k, knot, cells)))(knots)
    return total(weights[..., None] * splines, 1)


@dataclass(frozen=True, eq=False)
class FitResult:
    """A k-monotone fit p, or one for each data set of a batch, which `fit[i]` picks out.

    Attributes:
        k: The order.
        gap: A bound, over all knots, on how far sum_j (p[j] - counts[j] / total)^2 exceeds its minimum.
            No cell is further than its square root from the optimum.
        converged: Whether the fit is proven optimal, to rounding.
        steps: The number of exact solves, or of gradient steps if there was no finish.
    """

    k: int
    gap: Floats
    converged: Flags
    steps: Ints
    _knots: Floats = field(repr=False)
    _weights: Floats = field(repr=False)
    _cells: Any = field(repr=False)
    _lumped: Any = field(repr=False)

    @cached_property
    def pmf(self) -> Floats:
        """The fit, on the data's cells and on to its last knot. With lumped data, its last cell is lumped too."""
        pmf = self.head(self._listed_cells("pmf"))
        return self._lump(pmf) if np.any(self._lumped) else pmf

    @cached_property
    def weights(self) -> Floats:
        """The weight of each spline, as `spline_weights(pmf, k)`. A lumped cell has all the knots from it on."""
        cells = self._listed_cells("weights")
        weights = _by_knot(*self._rows(), cells).reshape(*self._shape, cells)
        return self._lump(weights) if np.any(self._lumped) else weights

    @cached_property
    def knots(self) -> NDArray[Any]:
        """The knots in order. For a batch, an array that holds one such array for each data set."""
        return self._ragged(self._knots.astype(np.int64))

    @cached_property
    def knot_weights(self) -> NDArray[Any]:
        """The weights of `knots`, in the same form."""
        return self._ragged(self._weights)

    def head(self, cells: int) -> Floats:
        """The first cells of the fit, however far its knots lie."""
        cells = check_integer(cells, "cells", most=MOST_LISTED)
        knots, weights = self._rows()
        values = np.zeros((len(knots), cells))
        # Long data may have many knots on their cells, which cumulative sums serve. The others are few, but may be far.
        widths = np.where(np.ravel(self._cells) > _SHORT, 2 ** np.ceil(np.log2(np.ravel(self._cells))), 0).astype(int)
        for width in np.unique(widths[widths > 0]).tolist():
            rows = widths == width
            near = _by_knot(knots[rows], weights[rows], width)
            values[rows, :width] = _in_rows(partial(_mixtures, self.k), width, near)[:, :cells]
        if (others := (weights > 0) & (knots >= widths[:, None])).any():
            slots = bucket(np.count_nonzero(others, axis=1).max(), 8)
            order = np.argsort(~others, kind="stable")[:, :slots]
            few = (pad_cells(np.take_along_axis(x, order, 1), slots) for x in (knots, weights * others))
            values += _in_rows(partial(_summed, self.k, bucket(cells)), bucket(cells), *few)[:, :cells]
        return values.reshape(*self._shape, cells)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each data set and cell, with the weight of the spline that ends there."""
        own = {name: np.expand_dims(getattr(self, name), -1) for name in ("k", "gap", "converged")}
        return frame_of(self._shape, cell=np.arange(self.pmf.shape[-1]), pmf=self.pmf, weight=self.weights, **own)

    def __getitem__(self, index: Any) -> "FitResult":
        if not self._shape:
            raise TypeError("This is the fit of one data set, not a batch; its cells are in .pmf.")
        rows = np.arange(np.size(self.gap)).reshape(self._shape)[index]
        gap, converged, steps, cells, lumped = (
            np.ravel(values)[rows] for values in (self.gap, self.converged, self.steps, self._cells, self._lumped)
        )
        knots, weights = (values[rows] for values in self._rows())
        return FitResult(self.k, gap, converged, steps, knots, weights, cells, lumped)

    def __repr__(self) -> str:
        if self._shape:
            tally = f"converged={np.sum(self.converged):,} of {np.size(self.converged):,}"
            return f"FitResult(k={self.k}, shape={self._shape}, {tally}, gap<={np.max(self.gap):.0e})"
        knots = self.knots.tolist()
        shown = knots if len(knots) <= 12 else [*knots[:6], "...", *knots[-3:]]
        listed = ", ".join(map(str, shown))
        return f"FitResult(k={self.k}, knots=[{listed}], converged={self.converged}, gap={self.gap:.0e})"

    @property
    def _shape(self) -> tuple[int, ...]:
        return np.shape(self.gap)

    def _rows(self) -> tuple[Floats, Floats]:
        slots = self._knots.shape[-1]
        return self._knots.reshape(-1, slots), self._weights.reshape(-1, slots)

    def _listed_cells(self, name: str) -> int:
        reach = np.where(self._lumped, 0, self._knots.max(axis=-1) + 1)
        cells = int(np.max(np.maximum(self._cells, reach)))
        if cells * np.size(self.gap) > MOST_LISTED:
            raise ValueError(
                f".{name} would hold {np.size(self.gap):,} x {cells:,} numbers, as the longest fit sets the length; "
                "use .head(cells), .knots and .knot_weights, or one fit of the batch, fit[i]."
            )
        return cells

    def _lump(self, values: Floats) -> Floats:
        last = np.where(self._lumped, self._cells - 1, values.shape[-1])[..., None]
        cell = np.arange(values.shape[-1])
        known = np.where(cell < last, values, 0)
        rest = self._weights.sum(axis=-1, keepdims=True) - known.sum(axis=-1, keepdims=True)
        return np.where(cell == last, np.maximum(rest, 0), known)

    def _ragged(self, values: NDArray[Any]) -> NDArray[Any]:
        ragged = np.empty(self._shape, object)
        for index in np.ndindex(self._shape):
            used = self._weights[index] > 0
            ragged[index] = values[index][used][np.argsort(self._knots[index][used])]
        return ragged[()]


def _by_knot(knots: Floats, weights: Floats, cells: int) -> Floats:
    """The weights of the knots below `cells`, each in its cell."""
    listed = np.zeros((len(knots), cells))
    row, slot = np.nonzero((weights > 0) & (knots < cells))
    listed[row, knots[row, slot].astype(np.intp)] = weights[row, slot]
    return listed


def _in_rows(kernel: Callable[..., Any], cells: int, *rows: Floats) -> Floats:
    """Calls of one size, so that no number of rows compiles anew."""
    size = min(current().batch(32 * cells), max(CACHED_ELEMENTS // cells, 1))
    return in_chunks(kernel, *rows, most=size, least=size)
