"""Series and data frames as counts, where the labels say which cell and which sample each number belongs to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import MAX_DENSE_CELLS
from kmono_jax.data.warnings import warn

IF_RAW = "If it holds one observation in each place, pass tabulate(observations), which counts the 0s, 1s and so on."


def by_index(values: Any, name: str, *, first: int | None = None) -> Any:
    """A Series indexed by values, as from `value_counts`, as one cell for each value from the least, or `first`.

    The columns of a data frame, as from `crosstab`, are read likewise. Anything else is returned as it is.
    """
    if isinstance(values, list | tuple) and values and hasattr(values[0], "iloc"):
        return [by_index(one, name, first=first) for one in values]
    if not hasattr(values, "iloc") or not values.size:
        return values
    values = by_sample(values, name)
    index = values.axes[-1]
    if _is_ordered(index):
        values = values.sort_index(axis=values.ndim - 1)
    places = _as_numbers(values.axes[-1])
    if values.ndim == 2:
        _check_columns(values, name, numbered=places is not None)
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        return values  # the caller's checks name the value that is no number
    if places is None:
        if getattr(values, "name", None) == "count" and index.dtype.name not in ("interval", "category"):
            warn(f"The index of {name} holds no numbers, so its cells are taken in the order given.")
        return values
    if values.ndim == 1 and _is_bare_column(values, array):
        warn(f"{name} is a column of a table, and its rows are read as cells. {IF_RAW}")
        return values
    return _placed(array, places, values.axes[-1], name, first)


def by_sample(values: Any, name: str) -> Any:
    """A table whose cells have a plain index. Counts by group and value, from `groupby`, get a row a group."""
    if values.ndim == 2 and values.shape[1] == 1 and values.index.nlevels > 1:
        values = values.iloc[:, 0]
    index = values.axes[-1]
    if not hasattr(index, "levels"):
        return values
    if index.nlevels == 1:
        return values.set_axis(index.get_level_values(0), axis=values.ndim - 1)
    if values.ndim == 2:
        return _without_outer_columns(values, name)
    last = index.get_level_values(-1)
    if _as_numbers(last) is None and not _is_ordered(last):
        raise ValueError(
            f"The last level of {name}'s index must give the cells, and {last.name!r} holds neither numbers nor "
            "ordered categories; put the groups first, as in groupby([group, value]).size()."
        )
    if index.has_duplicates:
        raise ValueError(f"{name} has the label {index[index.duplicated()][0]} twice; add up such rows first.")
    return values.unstack(fill_value=0)


def looks_raw(array: NDArray[np.float64]) -> bool:
    """Observations are many, small and alike from first to last, where counts thin out."""
    if array.size < 20 or array.size != max(array.shape):
        return False
    head, tail = np.array_split(array.ravel(), 2)
    small = np.median(array) <= 10 and not (array % 1).any() and 1 < len(np.unique(array)) <= array.size / 2
    return bool(small and 2 * np.minimum(tail, 10).mean() > np.minimum(head, 10).mean())


def _without_outer_columns(table: Any, name: str) -> Any:
    outer = table.columns.droplevel(-1)
    if outer.nunique() > 1:
        raise ValueError(
            f"The columns of {name} have groups ({outer[0]!r} and others), whose cells would be joined into one data "
            "set; move the groups to the rows, with .stack(0)."
        )
    return table.set_axis(table.columns.get_level_values(-1), axis=1)


def _check_columns(table: Any, name: str, *, numbered: bool) -> None:
    """Each row will be a data set, which is wrong for a table that lists values."""
    if table.shape[1] == 1 < len(table):
        warn(f"{name} has one column, so each of its rows is a data set of one cell. {IF_RAW}")
    elif numbered or _is_ordered(table.columns):
        return
    elif _lists_counts(table):
        *keys, count = table.columns
        raise ValueError(
            f"{name} has one row for each {' and '.join(map(repr, keys))}, so its rows are not data sets; pass "
            f"table.set_index({keys!r})[{count!r}], with the cells' column last among the keys. If each row is "
            "a data set, pass table.to_numpy()."
        )
    elif not any(character.isdigit() for label in table.columns for character in str(label)):
        warn(
            f"Each row of {name} is read as a data set, whose cells are {', '.join(map(repr, table.columns[:4]))} and "
            "any others, in that order. For one observation a row, pass histogram(table[column])."
        )


def _lists_counts(table: Any) -> bool:
    """Whether the last column counts the values in the columns before it, as after `reset_index`."""
    if table.shape[1] < 2 or table.columns.has_duplicates:
        return False
    keys, count = table.iloc[:, :-1], table.columns[-1]
    if any(_as_numbers(column) is None for _, column in keys.items()):
        return True
    if count == 0 or _means(count, "count", "counted"):
        return True
    # Whatever the names: the rows have different keys, and some column of them counts up in ones.
    steps = np.diff(np.sort(keys.to_numpy(np.float64), axis=0), axis=0)
    in_ones = np.all((steps == 0) | (steps == 1), axis=0) | (
        np.mean(steps == 1, axis=0) >= 0.5 if len(steps) else False
    )
    return len(table) > 2 and not keys.duplicated().any() and bool(in_ones[-1]) and keys.iloc[:, -1].nunique() > 2


def _is_bare_column(series: Any, array: NDArray[np.float64]) -> bool:
    """Whether the index only numbers the rows of some table."""
    title, label = series.name, series.index.name
    if label is not None and not _means(label, "identifier", "key", "class", "sample"):
        return False
    if isinstance(title, str) and not _means(title, "count", "counted", "classes", "aside"):
        return True
    return title != "count" and looks_raw(array)


def _placed(array: NDArray[np.float64], places: NDArray[np.float64], index: Any, name: str, first: int | None) -> Any:
    bad = ~(places >= 0) | (places != np.floor(places)) | (places >= MAX_DENSE_CELLS) | index.duplicated()
    if bad.any():
        raise ValueError(
            f"{name}.index[{np.argmax(bad)}] is {places[np.argmax(bad)]:.15g}: values must be different whole numbers "
            f"from 0 to {MAX_DENSE_CELLS - 1:,}; .to_numpy() ignores the index."
        )
    first = int(places.min()) if first is None else first
    cells = np.zeros((*array.shape[:-1], int(places.max()) - first + 1))
    cells[..., places.astype(int) - first] = array
    if first or (index.names[0] is None and cells.shape != array.shape):
        warn(f"{name} is read by its index: cell 0 is the value {first}, and a value that it lacks has no observation.")
    return cells


def _as_numbers(labels: Any) -> NDArray[np.float64] | None:
    try:
        return np.asarray(labels.tolist(), np.float64).reshape(len(labels))
    except (TypeError, ValueError):
        return None


def _is_ordered(index: Any) -> bool:
    return index.dtype.name == "interval" or bool(getattr(index.dtype, "ordered", False))


def _means(label: Any, *meanings: str) -> bool:
    from kmono_jax.data.reading.words import means  # loads the readers, which an array does not need

    return bool(means(str(label), *meanings))
