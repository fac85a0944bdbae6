"""From a user's data and options to the kernels' resampling schemes, stacked along one axis of data sets."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.histograms.design import Design
from kmono_jax.inference.datasets import Datasets
from kmono_jax.inference.results import Flags, Floats
from kmono_jax.inference.validation import MAX_TOTAL, check_integer
from kmono_jax.kernels.random.schemes import Clusters, Observations, Scheme
from kmono_jax.runtime.padding import bucket, pad_cells

MOST_CLUSTER_TOTALS = 2**27  # clusters times cells, in one data set
_CLUSTER_STEP = 1024  # padding a large number of clusters to a power of two would waste too much


class Stack(NamedTuple):
    """The schemes of all data sets, with NumPy arrays for leaves.

    Attributes:
        schemes: one row for each data set. An unusable one has a harmless stand-in.
        usable: which data sets can be resampled.
        weights, strata: those of the units of each data set's jackknife.
    """

    schemes: Any
    usable: Flags
    weights: Floats
    strata: NDArray[np.int32]

    @property
    def largest_total(self) -> float:
        """The most observations that the device has to count exactly. Clusters are only added up."""
        if isinstance(self.schemes, Clusters):
            return 0
        return max(np.max(self.schemes.size), np.max(self.schemes.counts.sum(axis=1)))


def stack_of(data: Datasets, size: Any, fit: Any, *, rescaled: bool = False) -> Stack:
    """The schemes for these options. With `rescaled`, a resample of another size is scaled to the data's total."""
    assert data.cells is not None
    if len(set(data.cells.tolist())) > 1 and any(group.truncated for group in data.groups):
        raise ValueError(
            "These truncated samples have different numbers of cells, and the statistic gets rows of one length; "
            "give them the same bins, or pass them one at a time."
        )
    counts = _dense(data, int(data.cells.max()))
    if data.independent:
        return _of_observations(counts, size, None if fit is None else _fitted_pmfs(fit, data.shape), rescaled)
    for name, option in (("size", size), ("fit", fit)):
        if option is not None:
            raise ValueError(
                f"{name} is for independent observations, and this histogram has clusters, strata or weights, which "
                f"are resampled as they are; leave {name} out."
            )
    return _of_clusters(data, counts.sum(axis=1) > 0, counts.shape[1])


def schemes_at(schemes: Scheme, rows: Any) -> Any:
    """The schemes of some data sets."""
    return type(schemes)._make(values[rows] for values in schemes)


def _dense(data: Datasets, cells: int) -> Floats:
    """Every data set on the cells of the longest."""
    counts = np.zeros((int(np.prod(data.shape)), cells))
    for group in data.groups:
        counts[group.places, : group.counts.shape[1]] = group.counts[:, :cells]
    return counts


def _fitted_pmfs(fit: Any, batch: tuple[int, ...]) -> Floats:
    if not hasattr(fit, "pmf"):
        raise ValueError(f"fit must be a result of fit_shape or fit_monotone, as in fit_shape(counts, 2); got {fit!r}.")
    if fit.pmf.shape[:-1] not in (batch, ()):
        raise ValueError(f"fit is for a batch of shape {fit.pmf.shape[:-1]}, and counts is one of shape {batch}.")
    return np.maximum(fit.pmf, 0).reshape(-1, fit.pmf.shape[-1])


def _of_observations(counts: Floats, size: Any, pmfs: Floats | None, rescaled: bool) -> Stack:
    totals, population = counts.sum(axis=1), counts
    if pmfs is not None:
        cells = max(counts.shape[1], pmfs.shape[1])
        counts = pad_cells(counts, cells)
        with np.errstate(invalid="ignore"):  # a fit that failed
            population = totals[:, None] * pad_cells(pmfs / pmfs.sum(axis=1, keepdims=True), cells)
    usable = population.sum(axis=1) > 0
    counts, population = (np.where(usable[:, None], rows, 1.0) for rows in (counts, population))
    totals, ones = counts.sum(axis=1), np.ones(len(counts))
    sizes = totals if size is None else ones * check_integer(size, "size", most=MAX_TOTAL - 1)
    fields: list[Any] = [
        counts,
        population,
        sizes,
        totals / sizes if rescaled else ones,
        -ones if pmfs is None else ones,
    ]
    return Stack(Observations(*fields), usable, population, np.zeros(counts.shape, np.int32))


def _of_clusters(data: Datasets, usable: Flags, cells: int) -> Stack:
    tables = dict(_cluster_tables(data))
    if any(place not in tables for place in np.flatnonzero(usable).tolist()):
        raise ValueError("Some of these samples have clusters or weights and others do not; pass the two kinds apart.")
    most = max(len(strata) for _, strata in tables.values())
    clusters = min(bucket(most), -(-most // _CLUSTER_STEP) * _CLUSTER_STEP)
    totals, weights = np.zeros((len(usable), clusters, cells)), np.zeros((len(usable), clusters))
    first, members = np.tile(np.arange(clusters, dtype=np.int32), (len(usable), 1)), np.ones(weights.shape, np.int32)
    for place, (table, strata) in tables.items():
        order, real = np.argsort(strata, kind="stable"), slice(len(strata))
        totals[place, real, : table.shape[1]] = table[order]
        first[place, real] = np.searchsorted(strata[order], strata[order])
        members[place, real] = np.bincount(strata)[strata[order]]
        weights[place, real] = 1
    totals[~usable] = 1
    fields: list[Any] = [totals.sum(axis=1), totals, first, members]
    return Stack(Clusters(*fields), usable, weights, first)


def _cluster_tables(data: Datasets) -> Iterator[tuple[int, tuple[Floats, NDArray[np.intp]]]]:
    """The place of each data set that has clusters, with their totals and their strata."""
    for start, histogram in data.histograms.items():
        if (design := histogram.design) is not None:
            for place, table in enumerate(_totals_of(design), start):
                yield place, (table, np.zeros(len(table), np.intp) if design.strata is None else design.strata)


def _totals_of(design: Design) -> Floats:
    """As [data sets, clusters, cells]."""
    if design.totals is None:
        raise ValueError(
            "This histogram has only a covariance, and so nothing to resample; build it from the observations with "
            "histogram, or from the clusters' totals with Histogram.from_clusters."
        )
    clusters, cells = design.totals.shape[-2:]
    if clusters * cells > MOST_CLUSTER_TOTALS:
        raise ValueError(
            f"Resampling {clusters:,} clusters or weighted observations on {cells:,} cells would hold over "
            f"{MOST_CLUSTER_TOTALS:,} numbers; use wider bins, or a range."
        )
    dense = design.totals.toarray() if hasattr(design.totals, "toarray") else design.totals
    return dense.reshape(-1, clusters, cells)
