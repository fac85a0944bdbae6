"""Which cell each raw value falls in, and whether rounding has made that misleading."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from kmono_jax.data.checks import MAX_DENSE_CELLS
from kmono_jax.data.histograms.design import Codes, Floats
from kmono_jax.data.histograms.histogram import Closed
from kmono_jax.data.warnings import warn

# A value this near an edge, in widths of a bin, is on it: 0.3 must not fall short of 3 times 0.1.
_ON_EDGE = 1e-12
_LEAST_HEAP = 10


class Bins(NamedTuple):
    """The bins' edges, and whether the user set their upper end, past which values may then lie."""

    edges: Floats
    closed: Closed
    truncated: bool

    def cells_of(self, values: Floats) -> Codes:
        """Each value's cell, or -1 outside the edges. The two outer edges are both inside."""
        slack = self._slack
        moved = self.edges - slack if self.closed == "left" else self.edges + slack
        moved[0], moved[-1] = self.edges[0] - slack[0], self.edges[-1] + slack[-1]
        cell = np.searchsorted(moved, values) - 1
        return np.where(cell < len(moved) - 1, cell, -1)

    def count_on_edges(self, values: Floats, cell: Codes) -> int:
        """How many values lie on an edge between two bins."""
        edge = cell if self.closed == "left" else cell + 1
        inner = (edge > 0) & (edge < len(self.edges) - 1)
        return int(np.count_nonzero(inner & (abs(values - self.edges[edge]) <= self._slack.max())))

    @property
    def _slack(self) -> Floats:
        return _ON_EDGE * np.diff(self.edges).min() + 2 * np.spacing(abs(self.edges))


def bins_for(values: Floats, bins: Any, limits: Any, closed: Any) -> Bins:
    """The bins that the options of `histogram` ask for."""
    if closed not in ("left", "right"):
        raise ValueError(f"closed must be 'left' or 'right'; got {closed!r}.")
    low, high = _checked_range(limits)
    if bins is None:
        return Bins(_one_for_each_value(values, low, high), closed, high is not None)
    if isinstance(bins, numbers.Real):
        return Bins(_equal_edges(values, bins, low, high), closed, high is not None)
    if limits is not None:
        raise ValueError("The edges in bins already set the range; give a number of bins with range, or edges alone.")
    return Bins(_given_edges(bins), closed, True)


def _checked_range(limits: Any) -> tuple[float | None, float | None]:
    if limits is None:
        return None, None
    try:
        low, high = (None if limit is None else float(limit) for limit in limits)
    except (TypeError, ValueError):
        raise ValueError(f"range must be (lowest, highest), and either may be None; got {limits!r}.") from None
    given = [limit for limit in (low, high) if limit is not None]
    if not np.isfinite(given).all() or (len(given) == 2 and given[0] >= given[1]):
        raise ValueError(f"range must run from a finite number to a larger one, or to None; got {limits!r}.")
    return low, high


def _one_for_each_value(values: Floats, low: float | None, high: float | None) -> Floats:
    if not _are_whole(values):
        example = values[np.argmax(values != np.round(values))]
        raise ValueError(f"The values are not all whole ({example:g} is one), so give bins, such as bins=15 (--bins).")
    first = min(values.min(), 0) if low is None else np.ceil(low)
    last = max(values.max(), first) if high is None else np.floor(high)
    if not 0 <= last - first < MAX_DENSE_CELLS:
        raise ValueError(f"The whole values from {first:g} to {last:g} cannot each have a cell; give bins or a range.")
    if low is None and values.min() > 0:
        least = f"{values.min():g}"
        warn(f"Cell 0 is the value 0, and no value is under {least}. If none can be, pass range=({least}, None).")
    return np.arange(first, last + 2) - 0.5


def _equal_edges(values: Floats, bins: Any, low: float | None, high: float | None) -> Floats:
    if isinstance(bins, bool) or not float(bins).is_integer() or not 1 <= bins <= MAX_DENSE_CELLS:
        raise ValueError(f"bins must be a whole number from 1 to {MAX_DENSE_CELLS:,}, or the edges; got {bins!r}.")
    low, high = values.min() if low is None else low, values.max() if high is None else high
    if low >= high:
        raise ValueError(f"The bins would run from {low:g} to {high:g}, and so have no width; give a range.")
    return np.linspace(low, high, int(bins) + 1)


def _given_edges(bins: Any) -> Floats:
    try:
        edges = np.array(bins, np.float64)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all() or np.any(np.diff(edges) <= 0):
        raise ValueError(f"bins must be a number of bins, or finite edges that rise; got {bins!r}.")
    return edges


def are_equal(edges: Floats) -> bool:
    """Whether all bins have one width."""
    widths = np.diff(edges)
    return bool(np.allclose(widths, widths[0], rtol=1e-6, atol=0))


def warn_of_rounding(values: Floats, cell: Codes, bins: Bins) -> None:
    """Rounded values can raise a bin above its neighbours, which a test would take for a bump."""
    inside = values[cell >= 0]
    if _are_whole(inside):
        _warn_of_uneven_bins(bins)
    else:
        _warn_of_heaps(inside, bins)


def _warn_of_uneven_bins(bins: Bins) -> None:
    first, last = np.ceil(bins.edges[0]), np.floor(bins.edges[-1])
    # One more value in a thousand makes no bump.
    if last - first > 1000 * len(bins.edges) or not are_equal(bins.edges):
        return
    held = np.bincount(bins.cells_of(np.arange(first, last + 1)), minlength=len(bins.edges) - 1)
    if held.min() < held.max():
        warn(
            f"The values are whole, and some bins hold {held.max()} of the possible ones where others hold "
            f"{held.min()}. That makes bumps of its own: use bins of a whole width, with edges such as -0.5 and 4.5."
        )


def _warn_of_heaps(values: Floats, bins: Bins) -> None:
    distinct, repeats = np.unique(values, return_counts=True)
    cell = bins.cells_of(distinct)
    noise = np.sqrt(np.bincount(cell, repeats))[cell]
    # A heap on the lower end, such as p = 0, belongs to the first bin however it was rounded.
    heaped = (repeats >= np.maximum(_LEAST_HEAP, 2 * noise)) & (distinct > bins.edges[0])
    if heaped.any():
        worst = np.argmax(np.where(heaped, repeats / noise, 0))
        warn(
            f"The values are heaped, as rounding leaves them: {repeats[worst]:,} equal {distinct[worst]:.6g}. A heap "
            "can make a test reject by itself, so use unrounded values, or spread each over its rounding interval."
        )


def _are_whole(values: Floats) -> bool:
    return bool(np.all(values == np.round(values)))
