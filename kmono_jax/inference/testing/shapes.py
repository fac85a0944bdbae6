"""A user's shape, checked, and as a compiled program takes it."""

from typing import Any

import numpy as np

from kmono_jax.data.histograms.bins import are_equal
from kmono_jax.data.histograms.histogram import Histogram
from kmono_jax.data.warnings import warn
from kmono_jax.inference.datasets import Datasets, Floats, Group, as_datasets
from kmono_jax.inference.validation import check_order, check_window
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.linear import Linear
from kmono_jax.kernels.shapes.p_curve import PCurve
from kmono_jax.runtime.padding import bucket, order_bucket
from kmono_jax.runtime.precision import float64

# The rows are a dense matrix.
MAX_BOUNDED_CELLS = 1024


def check_shape(shape: Any, window: Any = None) -> Shape:
    """A shape, for which a whole number k stands for `KMonotone(k)`. Only that shape takes a window."""
    if isinstance(shape, type) and issubclass(shape, Shape):
        raise ValueError(f"shape is the class {shape.__name__}; call it, as in shapes.{shape.__name__}().")
    if isinstance(shape, KMonotone):
        return KMonotone(check_order(shape.k), check_window(shape.window if window is None else window))
    if isinstance(shape, Shape):
        if window is not None:
            raise ValueError(f"Only a k-monotone shape has a window; for {shape!r}, pass just the cells to be tested.")
        return shape
    if isinstance(shape, str) or np.ndim(shape):
        raise ValueError(
            f"shape must be one of kmono_jax.shapes, such as shapes.Concave(), or an order k; got {shape!r}."
        )
    return KMonotone(check_order(shape), check_window(window))


def read_for(shape: Shape, counts: Any, lumped: bool, truncated: bool) -> Datasets:
    """The data as a test of this shape reads them. For a bounded shape, every cell given is a real one."""
    if shape.bounded:
        data = as_datasets(counts, truncated=True, tolerant=True, by_bins=True)
    else:
        scope = {"window": shape.window, "k_max": shape.k} if isinstance(shape, KMonotone) else {}
        data = as_datasets(counts, lumped=lumped, truncated=truncated, tolerant=True, **scope)
    for histogram in data.histograms.values():
        check_bins(shape, histogram)
    return data


def shape_for(group: Group, shape: Shape, lumped: bool) -> Shape:
    """The shape as a compiled program takes it for a group, with its numbers as arrays."""
    if isinstance(shape, KMonotone):
        return KMonotone(np.int32(shape.k), np.int32(shape.window or UNLIMITED), order_bucket(shape.k))
    if not shape.has_rows:
        return shape
    width = group.counts.shape[1]
    if not group.counts.any():  # samples that could not be read have no cells for the rows to fit
        return Linear(np.zeros((1, width)), np.float64(0))
    return padded_rows(shape, cells_given(group), width, group.histogram, lumped or not group.truncated)


def cells_given(group: Group) -> int:
    """Those of a group that was read for a bounded shape. `Abundances` may have brought a lumped cell."""
    return int(group.lumped.min()) + (0 if group.truncated else 1)


def checked_inequalities(shape: Shape, cells: int, histogram: Histogram | None = None) -> tuple[Floats, Floats]:
    """The shape's matrix and offsets in NumPy, on this many cells and on the bins of any histogram."""
    if cells > MAX_BOUNDED_CELLS:
        raise ValueError(f"A bounded shape takes {MAX_BOUNDED_CELLS:,} cells, and there are {cells:,}; use wider bins.")
    if histogram is not None:
        shape = shape.binned(histogram.edges, histogram.share)
    with float64():
        matrix, offset = (np.asarray(part, np.float64) for part in shape.inequalities(cells))
    if not (np.isfinite(matrix).all() and np.isfinite(offset).all()):
        raise ValueError(f"The rows of {type(shape).__name__} hold NaN or infinity; check its arguments.")
    if (impossible := np.flatnonzero(matrix.max(axis=1) < offset)).size:
        row = impossible[0]
        raise ValueError(
            f"No pmf meets row {row} of the shape, which asks for {offset[row]:g} and can reach {matrix[row].max():g}. "
            "The rows apply to the shares of the cells, which sum to 1, and not to the counts."
        )
    return matrix, offset


def rows_on_counts(shape: Shape, cells: int, histogram: Histogram | None = None, lumped: bool = False) -> Floats:
    """The matrix whose rows are not negative at counts of the shape. A row that is not tested is all zeros.

    Args:
        shape: one that has rows.
        cells: the number of cells given.
        histogram: the data, if they have bins.
        lumped: the last cell means "this value or more", so no row reads it, unless the shape names its cells.
    """
    matrix, offset = checked_inequalities(shape, cells, histogram)
    rows = matrix - offset[:, None]
    if lumped and shape.cells is None:
        rows[matrix[:, -1] != 0] = 0
    return rows


def padded_rows(
    shape: Shape, cells: int, width: int, histogram: Histogram | None = None, lumped: bool = False
) -> Shape:
    """`rows_on_counts`, as a `Linear` on `width` cells, so that one program serves every shape of about its size."""
    rows = rows_on_counts(shape, cells, histogram, lumped)
    return Linear(np.pad(rows, [(0, bucket(len(rows)) - len(rows)), (0, width - cells)]), np.float64(0))


def check_bins(shape: Shape, histogram: Histogram) -> None:
    """Refuse bins on which the shape would mislead."""
    # A wide bin holds more than its narrow neighbour, whatever the density.
    if histogram.edges is not None and not are_equal(histogram.edges) and shape.cells is None:
        raise ValueError(
            f"{shape!r} compares neighbouring bins, so they must have one width. For uneven bins, write the rows on "
            "each bin's share over its width, as shapes.Linear."
        )
    if isinstance(shape, PCurve) and histogram.edges is not None:
        _check_pvalues(shape, histogram, histogram.edges)


def _check_pvalues(shape: PCurve, histogram: Histogram, edges: Floats) -> None:
    if edges[0] < 0 or edges[-1] > 1:
        raise ValueError(f"P-values lie from 0 to 1, and the bins run from {edges[0]:g} to {edges[-1]:g}; set range.")
    if shape.ceilings and histogram.share == 1 and edges[-1] < 0.5:
        warn(
            f"No p-value is above {edges[-1]:g}. If the larger ones were left out, the ceilings are too low and an "
            "honest curve may be rejected; pass all the p-values, or use PCurve(ceilings=False) (--shape convex)."
        )
    if histogram.closed == "left" and histogram.on_edges:
        warn(
            f"{histogram.on_edges:,} p-values lie on the edge of a bin, and are counted in the bin above. A p-value "
            "of 0.05 belongs with the significant ones, so build the histogram with closed='right' (--closed right)."
        )
