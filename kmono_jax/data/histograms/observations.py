"""A histogram from one row for each observation."""

from typing import Any

import numpy as np

from kmono_jax.data.histograms.bins import bins_for, warn_of_rounding
from kmono_jax.data.histograms.design import Codes, Floats, sparse_design
from kmono_jax.data.histograms.histogram import Closed, Histogram, check_design_cells
from kmono_jax.data.warnings import warn


def histogram(
    values: Any,
    bins: Any = None,
    range: tuple[float | None, float | None] | None = None,
    *,
    weights: Any = None,
    clusters: Any = None,
    strata: Any = None,
    closed: Closed = "left",
    data: Any = None,
) -> Histogram:
    """Count raw values into cells, and keep what the tests need to know of how they were sampled.

    Args:
        values: one number for each observation.
        bins: the number of equal bins, or their edges. By default each whole number from 0 has a cell.
        range: the lowest and the highest value to count, both included; either may be None. A highest value, or edges
            in `bins`, make the histogram truncated.
        weights: each observation's sampling weight, in any unit. They are not frequencies: a row with weight 3 is
            one observation.
        clusters: each observation's cluster, such as its household, school or paper. With several stages of
            sampling, give the first. The same label in two strata means two clusters.
        strata: each observation's stratum.
        closed: the side of a bin that holds a value on its edge: "left", as in NumPy, or "right", as p-curves have it.
        data: a data frame, or the path of a table. `values`, `weights`, `clusters` and `strata` then name its columns.

    >>> histogram([0, 1, 0, 2, 0, 1]).counts
    array([3., 2., 1.])
    >>> histogram([0.01, 0.02, 0.07, 0.3], bins=2, range=(0, 0.1))
    Histogram of 2 cells from 0 to 0.1, truncated: 3 observations
    """
    given = {"values": values, "weights": weights, "clusters": clusters, "strata": strata}
    columns = {name: column for name, column in given.items() if column is not None or name == "values"}
    if data is not None:
        columns = _looked_up(columns, data)
    _check_alignment(columns)

    numbers = _numbers(columns["values"], "values")
    masses = _weights(columns["weights"]) if "weights" in columns else np.ones(len(numbers))
    binning = bins_for(numbers, bins, range, closed)
    cell, cells = binning.cells_of(numbers), len(binning.edges) - 1
    counts = np.bincount(cell + 1, masses, cells + 1)[1:].astype(np.float64)
    if not counts.any():
        raise ValueError(
            f"No observation with any weight lies from {binning.edges[0]:g} to {binning.edges[-1]:g}. The values run "
            f"from {numbers.min():g} to {numbers.max():g}; check the range."
        )
    if bins is not None:
        warn_of_rounding(numbers, cell, binning)

    design = None
    if len(columns) > 1:
        check_design_cells(cells)
        design = sparse_design(cell, cells, masses, *_units(columns, len(numbers)))
    size, share = int(np.count_nonzero((cell >= 0) & (masses > 0))), float(1 - masses[cell < 0].sum() / masses.sum())
    on_edges = 0 if bins is None else binning.count_on_edges(numbers, cell)
    return Histogram(counts, binning.truncated, binning.edges, closed, size, share, design, on_edges)


def _looked_up(names: dict[str, Any], data: Any) -> dict[str, Any]:
    """The named columns of a data frame, or of a file."""
    for role, name in names.items():
        if not isinstance(name, str | int):
            raise ValueError(f"With data, {role} must be the name of one of its columns; got a {type(name).__name__}.")
    if hasattr(data, "keys"):
        if missing := [name for name in names.values() if name not in data]:
            raise ValueError(f"data has no column {missing[0]!r}; it has {', '.join(map(repr, data))}.")
        return {role: data[name] for role, name in names.items()}
    from kmono_jax.data.reading.columns import read_columns

    as_numbers = {role: name for role, name in names.items() if role in ("values", "weights")}
    as_labels = {role: name for role, name in names.items() if role not in as_numbers}
    read = read_columns(data, list(as_numbers.values()), labels=list(as_labels.values()))
    for message in read.warnings:
        warn(message)
    found: dict[str, Any] = {role: read.numbers[name] for role, name in as_numbers.items()}
    return found | {role: read.labels[name] for role, name in as_labels.items()}


def _check_alignment(columns: dict[str, Any]) -> None:
    for name, column in columns.items():
        if isinstance(column, str):
            raise ValueError(f"{name} is the text {column!r}; to name a column, pass its table or file as data.")
        if np.ndim(column) != 1 or not len(column):
            raise ValueError(f"{name} must have one entry for each observation; got shape {np.shape(column)}.")
        if len(column) != len(columns["values"]):
            raise ValueError(f"{name} has {len(column):,} entries, and there are {len(columns['values']):,} values.")
    series = [(name, column.index) for name, column in columns.items() if hasattr(column, "iloc")]
    for name, index in series[1:]:
        if not index.equals(series[0][1]):
            raise ValueError(
                f"{name} and {series[0][0]} have different indexes, so their rows may not match; align them, or pass "
                ".to_numpy() to pair them by position."
            )


def _numbers(column: Any, name: str) -> Floats:
    try:
        if hasattr(column, "iloc"):
            column = column.to_numpy(np.float64, na_value=np.nan)
        array = np.ma.filled(np.ma.asarray(column, np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers ({error}).") from None
    _refuse(~np.isfinite(array), name, "missing or infinite", "Fill them in, or leave those observations out.")
    return array


def _weights(column: Any) -> Floats:
    weights = _numbers(column, "weights")
    _refuse(weights < 0, "weights", "negative", "If such a number is a code for 'missing', leave its observation out.")
    return weights


def _units(columns: dict[str, Any], size: int) -> tuple[Codes, Codes | None]:
    """Each observation's cluster, and each cluster's stratum. With no clusters, each observation is one."""
    cluster = _codes(columns["clusters"], "clusters")[0] if "clusters" in columns else np.arange(size)
    if "strata" not in columns:
        if not cluster.any():
            raise ValueError(
                "All observations are in one cluster, which cannot show how clusters vary; give 2 or more."
            )
        return cluster, None

    stratum, labels = _codes(columns["strata"], "strata")
    cluster, pairs = _codes(cluster * len(labels) + stratum, "clusters")
    strata = pairs % len(labels)
    if (lonely := np.flatnonzero(np.bincount(strata) == 1)).size:
        others = f", as have {len(lonely) - 1:,} more" if len(lonely) > 1 else ""
        raise ValueError(
            f"Stratum '{labels[lonely[0]]}' has only one cluster{others}, so its variance cannot be estimated. Merge "
            "it with a similar stratum, or leave strata out, which errs towards larger variances."
        )
    return cluster, strata


def _codes(column: Any, name: str) -> tuple[Codes, Any]:
    import pandas as pd

    codes, labels = pd.Series(column).factorize()
    _refuse(codes < 0, name, "missing", "Give each a label, or leave those observations out.")
    return codes.astype(np.intp), np.asarray(labels)


def _refuse(bad: Any, name: str, fault: str, cure: str) -> None:
    if count := np.count_nonzero(bad):
        verb = "is" if count == 1 else "are"
        raise ValueError(f"{count:,} of the {name} {verb} {fault}; the first is at position {np.argmax(bad):,}. {cure}")
