"""`confidence_band` and its result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmono_jax.data.warnings import warn
from kmono_jax.inference.band.programs import Polytope, Sequences
from kmono_jax.inference.band.runs import design_limits, exact_limits, runs_over, totals_of
from kmono_jax.inference.datasets import Group, as_datasets
from kmono_jax.inference.results import Flags, Floats, Ints, Names, frame_of
from kmono_jax.inference.testing.shapes import check_bins, check_shape, rows_on_counts
from kmono_jax.inference.validation import check_between, check_integer
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.status import Status

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_CELLS = 128
MAX_CELLS = 800


@dataclass(frozen=True, eq=False)
class Band:
    """Limits that hold in all cells at once, for one data set or for each of a batch.

    Attributes:
        lower, upper: the limits on the mass of each cell, as [..., cells]. A lumped cell's are on all the mass from
            there on. They are NaN if the shape is rejected, and past the cells of a shorter data set.
        rejected: whether no pmf of the shape fits the limits. A true shape is rejected with a chance of at most
            1 - confidence.
        confidence: the least chance that the band holds the whole pmf, if that has the shape.
        exact: whether that holds at every sample size. With clusters or weights it is approximate.
        shape: the shape that is supposed.
        status: the `kernels.Status` of each data set.
        names: those of the samples, if they came with any.
    """

    lower: Floats
    upper: Floats
    rejected: Flags
    confidence: float
    exact: bool
    shape: Shape
    status: Ints
    names: Names = None

    @property
    def cells(self) -> int:
        """The number of cells that have limits."""
        return self.lower.shape[-1]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each data set and cell."""
        limits = {"cell": np.arange(self.cells), "lower": self.lower, "upper": self.upper}
        return frame_of(np.shape(self.rejected), self.names, **limits, rejected=np.expand_dims(self.rejected, -1))

    def __repr__(self) -> str:
        kind = f"{'exact' if self.exact else 'approximate'} {100 * self.confidence:g}%"
        rejected = (
            f"{np.sum(self.rejected):,} of {np.size(self.rejected):,}" if np.ndim(self.rejected) else self.rejected
        )
        return f"Band({self.shape!r}, {kind}, cells={self.cells}, rejected={rejected})"


class _One(NamedTuple):
    lower: Floats
    upper: Floats
    rejected: bool = False
    status: Status = Status.OK


def confidence_band(
    counts: Any,
    shape: Shape | int,
    *,
    confidence: float = 0.95,
    lumped: bool = False,
    truncated: bool = False,
    cells: int | None = None,
) -> Band:
    """Limits on every cell of the pmf that hold all at once, at any sample size, if the pmf has the shape.

    They are the least and greatest masses over the pmfs of the shape that meet Clopper and Pearson's limits for runs
    of 1, 2, 4, ... cells. If there is no such pmf, the shape is `rejected`, which is a test with an exact level.

    Args:
        counts: whole counts: one data set, a batch, a ragged list, named samples, `Abundances` or a `Histogram`.
        shape: one of `kmono_jax.shapes` that has rows, or an order k.
        confidence: the least chance that the band holds the whole pmf.
        lumped: whether the last cell means "this value or more".
        truncated: whether nothing is known past the last cell, so that the pmf sums to 1 over the cells given.
        cells: how many get limits, up to 800. By default those given, up to 128; a warning says if that cuts a tail.
            The band of an open-ended k-monotone pmf may go on past the data.

    >>> band = confidence_band([50, 25, 15, 10], 1)
    >>> band.lower.round(2), band.upper.round(2), bool(band.rejected)
    (array([0.36, 0.14, 0.06, 0.03]), array([0.64, 0.4 , 0.28, 0.21]), False)
    """
    shape, confidence = check_shape(shape), check_between(confidence, "confidence", 0, 1)
    if getattr(shape, "window", None) is not None:
        raise ValueError("A band has no window; cells= sets how many cells get limits.")
    if not shape.has_rows:
        raise ValueError(
            f"A band needs a shape that has rows, and {shape!r} has none. For a completely monotone pmf, the band of "
            "any order k holds, such as KMonotone(6) (-k 6)."
        )
    data = as_datasets(counts, lumped=lumped, truncated=truncated, tolerant=True, by_bins=shape.bounded)
    for histogram in data.histograms.values():
        check_bins(shape, histogram)
    assert data.cells is not None
    given = int(data.cells.max())
    wanted = min(given, DEFAULT_CELLS) if cells is None else check_integer(cells, "cells", most=MAX_CELLS)

    found: dict[int, _One] = {}
    for group in data.groups:
        for row, place in enumerate(group.places.tolist()):
            found[place] = _band_of(group, row, int(data.cells[place]), shape, wanted, 1 - confidence)
    bands = [found[place] for place in range(len(found))]
    width = max(len(band.lower) for band in bands)

    def limits(rows: list[Floats]) -> Floats:
        padded = [np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in rows]
        return np.reshape(padded, (*data.shape, width))

    band = Band(
        lower=limits([band.lower for band in bands]),
        upper=limits([band.upper for band in bands]),
        rejected=np.reshape([band.rejected for band in bands], data.shape)[()],
        confidence=confidence,
        exact=data.independent,
        shape=shape,
        status=np.reshape([band.status for band in bands], data.shape).astype(np.int32)[()],
        names=data.names,
    )
    _warn_of(band, given if cells is None else 0, is_open=any(np.any(g.lumped == UNLIMITED) for g in data.groups))
    return band


def _band_of(group: Group, row: int, given: int, shape: Shape, wanted: int, alpha: float) -> _One:
    counts, end = group.counts[row], int(group.lumped[row])
    is_lumped = end < UNLIMITED and not group.truncated
    support = None if end == UNLIMITED else end + is_lumped
    support = given if shape.bounded else support
    cells = min(wanted, support or wanted)
    missing = np.full(cells, np.nan)
    if not counts.any():
        return _One(missing, missing, status=Status.INVALID_INPUT)

    # The cells just past those that get limits still constrain them.
    modelled = given if shape.bounded else min(cells + cells // 8 + getattr(shape, "k", 0), support or UNLIMITED)
    has_lumped_cell = is_lumped and modelled == support
    if isinstance(shape, KMonotone):
        cone = Sequences.of_splines(shape.k, modelled, has_lumped_cell)
    else:
        cone = Sequences.of_rows(rows_on_counts(shape, modelled, group.histogram, has_lumped_cell))

    runs = runs_over(modelled, support)
    if group.covariances is None:
        limits = exact_limits(totals_of(runs, counts), counts.sum(), alpha * runs.share)
    else:
        design = group.covariances
        limits = design_limits(runs, counts, design.matrix[row], design.freedom[row], alpha * runs.share)
    found = Polytope(runs, *limits, cone, has_rest=modelled != support, size=counts.sum()).extremes(cells)
    if found is None:
        return _One(missing, missing, rejected=True)
    return _One(found.lower, found.upper, status=Status.OK if found.solved else Status.NOT_CONVERGED)


def _warn_of(band: Band, given: int, is_open: bool) -> None:
    if rejected := np.count_nonzero(band.rejected):
        where = f" in {rejected:,} of {np.size(band.rejected):,} data sets" if np.ndim(band.rejected) else ""
        cut = ""
        if is_open and not band.shape.bounded:
            cut = " If the cells were cut from a longer range, pass truncated=True (--truncated)."
        warn(
            f"The shape is rejected at the level {1 - band.confidence:.3g}{where}: no pmf that is {band.shape.label} "
            f"fits the counts, so there is no band.{cut}"
        )
    if not band.exact:
        warn("With clusters, weights or a given covariance the band is approximate, and so is a rejection.")
    if given > band.cells:
        warn(f"The band is cut after the first {band.cells:,} of {given:,} cells; cells= sets how many it has.")
    if np.any(band.status == Status.NOT_CONVERGED):
        warn("Some linear programs failed. The band still holds, but is wider than it need be; try a lower order.")
