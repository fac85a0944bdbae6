"""Whatever holds counts (one data set, a batch, named samples, Abundances, a Histogram) as padded groups of rows."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import MAX_DENSE_CELLS, flag, shown
from kmono_jax.data.histograms.design import unit_of
from kmono_jax.data.histograms.histogram import Histogram
from kmono_jax.data.samples import Samples, SampleWarning
from kmono_jax.data.warnings import warn
from kmono_jax.inference.frames import by_index, by_sample
from kmono_jax.inference.validation import MAX_TOTAL, check_counts
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.samples import AbstractSample, Clustered, Multinomial
from kmono_jax.runtime.padding import bucket, compress, order_bucket, pad_cells

Floats = NDArray[np.float64]
Check = Callable[[Any, str], Floats]


class Covariances(NamedTuple):
    """The fields of a `kernels.Clustered`, for each data set of a group."""

    matrix: Floats
    freedom: Floats
    correction: Floats


class Group(NamedTuple):
    """Data sets of one width and one kind.

    Attributes:
        places: theirs in the flattened batch.
        counts: a row for each. A sample that cannot be used is all zeros. With `covariances`, the unit is one
            effective observation.
        lumped: the first cell that is not known by itself: the lumped one, the end of truncated data, or `UNLIMITED`.
        truncated: whether nothing is known from there on.
        covariances: None for multinomial counts.
        histogram: where the bins matter, the one that the data sets come from.
    """

    places: NDArray[np.intp]
    counts: Floats
    lumped: NDArray[np.int32]
    truncated: bool = False
    covariances: Covariances | None = None
    histogram: Histogram | None = None

    @property
    def supports(self) -> NDArray[np.intp]:
        """Each data set's tau + 1; for truncated data, its cells, since an empty one at the end is real."""
        if self.truncated:
            return np.minimum(self.lumped, self.counts.shape[1]).astype(np.intp)
        filled = self.counts[:, ::-1] > 0
        return np.where(filled.any(axis=1), self.counts.shape[1] - np.argmax(filled, axis=1), 1)

    def some(self, rows: Any) -> "Group":
        """The data sets that an index or a mask picks."""
        covariances = self.covariances and Covariances._make(values[rows] for values in self.covariances)
        return self._replace(
            places=self.places[rows], counts=self.counts[rows], lumped=self.lumped[rows], covariances=covariances
        )

    def with_cells(self, change: Callable[[Floats], Floats]) -> "Group":
        """The group after a linear change of the cells, which `change` makes on the last axis."""
        covariances = self.covariances
        if covariances is not None:
            covariances = covariances._replace(matrix=change(change(covariances.matrix).mT))
        return self._replace(counts=change(self.counts), covariances=covariances)

    def samples(self) -> AbstractSample:
        """The data sets as a stack of the kernels' samples."""
        shared: list[Any] = [self.counts, self.lumped, np.full(len(self.counts), self.truncated)]
        if self.covariances is None:
            return Multinomial(*shared)
        fields: list[Any] = [*shared, *self.covariances, np.ones(len(self.counts))]  # the unit is already 1
        return Clustered(*fields)


@dataclass(frozen=True)
class Datasets:
    """Each group is padded to the bucket of its own supports.

    Attributes:
        shape: that of the batch.
        groups: the data sets.
        names: those of the samples, if they came with any.
        cells: the cells that each data set was given with, in the flattened batch.
        histograms: the histograms among the data, by the place of the first of their data sets.
    """

    shape: tuple[int, ...]
    groups: tuple[Group, ...]
    names: tuple[Hashable, ...] | None = None
    cells: NDArray[np.intp] | None = None
    histograms: Mapping[int, Histogram] = field(default_factory=dict)

    def gather(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        """One array for each group, back in the batch's order and shape."""
        return np.concatenate(parts)[self._order].reshape(self.shape + parts[0].shape[1:])

    @cached_property
    def _order(self) -> NDArray[np.intp]:
        return np.argsort(np.concatenate([group.places for group in self.groups]))

    @cached_property
    def totals(self) -> NDArray[np.int64]:
        """The number of observations, or of effective ones. It is 0 for a sample that cannot be used."""
        return self.gather([np.rint(group.counts.sum(axis=1)).astype(np.int64) for group in self.groups])

    @property
    def longest(self) -> int:
        return max(int(group.supports.max()) for group in self.groups)

    @property
    def independent(self) -> bool:
        return all(group.covariances is None for group in self.groups)

    def of_histograms(self, attribute: str, otherwise: Any) -> Floats:
        """Each data set's value of an attribute of `Histogram`, or `otherwise` for plain counts."""
        values = np.array(np.broadcast_to(otherwise, self.shape), np.float64).ravel()
        for first, histogram in self.histograms.items():
            found = np.ravel(getattr(histogram, attribute))
            values[first : first + len(found)] = found
        return values.reshape(self.shape)


def as_datasets(
    counts: Any,
    *,
    lumped: bool = False,
    truncated: bool = False,
    window: int | None = None,
    k_max: int = 6,
    check: Check = check_counts,
    tolerant: bool = False,
    by_bins: bool = False,
) -> Datasets:
    """Validate and group.

    Args:
        counts: the user's data. `Abundances` have their singletons in cell 0, and know their own lumped tail.
        lumped: the last cell means "this value or more".
        truncated: nothing is known past the last cell. A `Histogram` may know this itself.
        window, k_max: the cells that no test in this window and up to this order reads are summed into one.
        check: turns plain counts into an array, or refuses them.
        tolerant: where some samples of several are bad, warn and make them zeros, which a kernel reports as invalid.
        by_bins: keep apart data sets that have other numbers of cells, or come from other histograms.
    """
    reader = _Reader(flag(lumped, "lumped"), flag(truncated, "truncated"), window, k_max, check, tolerant)
    if reader.lumped and reader.truncated:
        raise ValueError("lumped says that the last cell holds all the rest, and truncated that the rest is unseen.")
    names, items = _named(counts)
    if items is None:
        shape, parts = reader.batch(counts)
    else:
        shape, parts = (len(items),), reader.each(items, names)
    reader.report(names, int(np.prod(shape)))
    groups = tuple(_regrouped(parts, by_bins))
    return Datasets(shape, groups, names, np.concatenate(reader.cells), reader.histograms)


def _named(counts: Any) -> tuple[tuple[Hashable, ...] | None, list[Any] | None]:
    """The names of the samples, and the samples themselves if they have to be read one by one."""
    if isinstance(counts, Samples):
        return counts.names, [counts.get(name) or ValueError(counts.problems[name]) for name in counts.names]
    if isinstance(counts, Mapping):
        if not counts or any(np.isscalar(item) for item in counts.values()):
            raise ValueError(
                "counts is a mapping, whose keys could be cells or classes; pass one count for each cell, "
                "tabulate(observations), Abundances.from_frequencies(mapping), or {name: counts} for several samples."
            )
        return tuple(counts), list(counts.values())
    if hasattr(counts, "iloc") and counts.size:
        table = by_sample(counts, "counts")
        return tuple(table.index) if table.ndim == 2 else None, None
    return None, list(counts) if _is_ragged(counts) else None


def _is_ragged(counts: Any) -> bool:
    if not (isinstance(counts, list | tuple) or getattr(counts, "dtype", None) == np.dtype(object)):
        return False
    lengths = {len(item) if hasattr(item, "__len__") and getattr(item, "ndim", None) != 0 else None for item in counts}
    nested = isinstance(counts, np.ndarray) and counts.ndim == 1 and lengths != {None}
    objects = any(isinstance(item, Abundances | Histogram) or hasattr(item, "iloc") for item in counts)
    return nested or objects or len(lengths) > 1


@dataclass
class _Reader:
    """Turns data into groups, and notes what it meets on the way."""

    lumped: bool
    truncated: bool
    window: int | None
    k_max: int
    check: Check
    tolerant: bool
    cells: list[NDArray[np.intp]] = field(default_factory=list)
    histograms: dict[int, Histogram] = field(default_factory=dict)
    problems: dict[int, ValueError] = field(default_factory=dict)

    def batch(self, values: Any) -> tuple[tuple[int, ...], list[Group]]:
        shape, group = self._read(values, "counts", 0)
        return shape, [group]

    def each(self, items: list[Any], names: tuple[Hashable, ...] | None) -> list[Group]:
        groups = []
        for place, item in enumerate(items):
            try:
                if isinstance(item, ValueError):
                    raise item
                shape, group = self._read(item, f"counts[{shown(names[place]) if names else place}]", place)
            except ValueError as problem:
                self.problems[place] = problem
                shape, group = (), self._group(np.zeros((1, 1)), place, UNLIMITED, False)
            if shape:
                raise ValueError("counts lists its samples, so each of its items must be one data set, not a batch.")
            groups.append(group)
        return groups

    def report(self, names: tuple[Hashable, ...] | None, samples: int) -> None:
        if not self.problems:
            return
        place = min(self.problems)
        if not self.tolerant or len(self.problems) == samples:
            raise self.problems[place]
        which = f"Sample {shown(names[place])}" if names else "The first"
        warn(
            f"{len(self.problems):,} of {samples:,} samples cannot be used, and have the status INVALID_INPUT. "
            f"{which}: {self.problems[place]}",
            SampleWarning,
        )

    def _read(self, values: Any, name: str, first: int) -> tuple[tuple[int, ...], Group]:
        if isinstance(values, Histogram):
            return self._histogram(values, name, first)
        if isinstance(values, Abundances):
            return (), self._abundances(values, name, first)
        array = self._checked(by_index(values, name) if hasattr(values, "iloc") else values, name, first)
        return array.shape[:-1], self._group(array, first, self._end(array.shape[-1], self.truncated), self.truncated)

    def _abundances(self, values: Abundances, name: str, first: int) -> Group:
        cells = max(values.last_listed if self.truncated else values.largest, 1)
        end = values.lumped_at - 1 if values.lumped_at else self._end(cells, self.truncated)
        read = cells if self.window is None else min(cells, self.window + order_bucket(self.k_max) + 1)
        array = self.check(values.cells(read), f"the cells of {name}")
        return self._group(array, first, min(end, UNLIMITED), self.truncated and not values.lumped_at, cells)

    def _histogram(self, values: Histogram, name: str, first: int) -> tuple[tuple[int, ...], Group]:
        *shape, cells = values.counts.shape
        truncated, design = (values.truncated or self.truncated) and not self.lumped, values.design
        if design is None:
            group = self._group(self.check(values.counts, name), first, self._end(cells, truncated), truncated)
        else:
            unit = unit_of(values.counts, design.covariance).ravel()
            for place in np.flatnonzero(unit <= 0).tolist():
                self.problems[first + place] = ValueError(
                    f"The shares of the cells of {name} have no variance: it is empty, it fills one cell, or all its "
                    "clusters are alike. Check the bins and the clusters."
                )
            scale = np.divide(1, unit, out=np.zeros_like(unit), where=unit > 0)[:, None]
            matrix = design.covariance.reshape(-1, cells, cells) * scale[..., None] ** 2
            covariances = Covariances(matrix, np.ravel(design.freedom), np.ravel(design.correction))
            counts = values.counts.reshape(-1, cells) * scale
            group = self._group(counts, first, self._end(cells, truncated), truncated, covariances=covariances)
        self.histograms[first] = values
        return tuple(shape), group._replace(histogram=values)

    def _end(self, cells: int, truncated: bool) -> int:
        if truncated:
            return cells
        return cells - 1 if self.lumped else UNLIMITED

    def _group(
        self, array: Floats, first: int, end: int, truncated: bool, given: int = 0, covariances: Any = None
    ) -> Group:
        rows = array.reshape(-1, array.shape[-1])
        self.cells.append(np.full(len(rows), given or rows.shape[1]))
        group = Group(first + np.arange(len(rows)), rows, np.full(len(rows), end, np.int32), truncated, covariances)
        return group.with_cells(lambda values: compress(values, self.window, self.k_max))

    def _checked(self, values: Any, name: str, first: int) -> Floats:
        try:
            return self.check(values, name)
        except ValueError:
            array = _as_batch(values)
            if array is None or not self.tolerant:
                raise
            problems = dict(self._bad_rows(array, name))
            if not 0 < len(problems) < array[..., 0].size:
                raise
        rows, bad = array.reshape(-1, array.shape[-1]), list(problems)
        good = np.setdiff1d(np.arange(len(rows)), bad)
        rows[good], rows[bad] = self.check(rows[good], name), 0
        self.problems.update({first + place: problem for place, problem in problems.items()})
        return array

    def _bad_rows(self, array: Floats, name: str) -> Iterator[tuple[int, ValueError]]:
        totals = np.nan_to_num(array).sum(axis=-1)
        plain = np.all((array >= 0) & (array == np.round(array)), axis=-1) & (totals > 0) & (totals < MAX_TOTAL)
        for index in np.argwhere(~plain).tolist():
            try:
                self.check(array[tuple(index)], f"{name}{index}")
            except ValueError as problem:
                yield int(np.ravel_multi_index(index, plain.shape)), problem


def _as_batch(values: Any) -> Floats | None:
    """A copy as floats, if these are the numbers of several data sets."""
    try:
        array = np.array(np.ma.filled(np.ma.asarray(values, np.float64), np.nan), order="C")
    except (TypeError, ValueError, OverflowError):
        return None
    return array if array.ndim > 1 and array.size else None


def _regrouped(parts: list[Group], by_bins: bool) -> Iterator[Group]:
    """Trailing zeros do not choose the bucket, so padding changes nothing, and one long tail pads no other."""
    alike: dict[Hashable, list[Group]] = {}
    for part in parts:
        supports = part.supports
        if supports.max() > MAX_DENSE_CELLS:
            raise ValueError(
                f"counts has {supports.max():,} cells, past the limit of {MAX_DENSE_CELLS:,}; keep to the first "
                "cells with window=20 (--window 20)."
            )
        part = part if by_bins else part._replace(histogram=None)
        bins = (part.counts.shape[1], part.histogram) if by_bins else None
        widths = sorted({bucket(support) for support in set(supports.tolist())})
        for narrower, width in pairwise([0, *widths]):
            chosen = part if len(widths) == 1 else part.some((narrower < supports) & (supports <= width))
            kind = width, part.truncated, part.covariances is None, bins
            alike.setdefault(kind, []).append(_at_width(chosen, width))
    return map(_joined, alike.values())


def _at_width(group: Group, width: int) -> Group:
    if group.counts.shape[1] == width:
        return group
    return group.with_cells(lambda values: pad_cells(values[..., :width], width))


def _joined(parts: list[Group]) -> Group:
    """One group, in arrays of its own: a result may read them after the user has changed theirs."""
    places, counts, lumped = (np.concatenate([part[column] for part in parts]) for column in range(3))
    held = [part.covariances for part in parts if part.covariances is not None]
    covariances = Covariances._make(map(np.concatenate, zip(*held, strict=True))) if held else None
    return parts[0]._replace(places=places, counts=counts, lumped=lumped, covariances=covariances)
