"""Checks on what callers pass, with errors that name the value and the cure."""

import difflib
import numbers
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kmono_jax.data.checks import MAX_DENSE_CELLS
from kmono_jax.data.warnings import KMonoWarning as KMonoWarning  # its place in release 5a95f2a
from kmono_jax.data.warnings import warn

MAX_ORDER = 30
MAX_TOTAL = 2**53
_IF_RAW = "If it holds one observation in each place, pass tabulate(observations), which counts the 0s, 1s and so on."


def check_integer(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    """`value` as an int within the bounds."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, numbers.Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {span}; got {_shown(value)}.")
    return int(value)


def check_order(k: Any, name: str = "k") -> int:
    return check_integer(k, name, most=MAX_ORDER)


def check_window(window: Any) -> int | None:
    return None if window is None else check_integer(window, "window", most=10**9)


def check_between(value: Any, name: str, low: float, high: float) -> float:
    """`value` as a float strictly between the bounds."""
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}; got {_shown(value)}.")
    return float(value)


def check_alpha(alpha: Any) -> float:
    return check_between(alpha, "alpha", 0, 0.5)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> Any:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_keywords(given: Iterable[str], known: Sequence[str], fault: str, error: type[Exception] = ValueError) -> None:
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            raise error(
                f"{fault} {key!r}; " + (f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}.")
            )


def by_index(values: Any, name: str, *, first: int | None = None) -> Any:
    """A Series indexed by values, as from `value_counts`, as one cell for each value from the least, or `first`.

    The columns of a data frame, as from `crosstab`, are read likewise. Anything else is returned as it is.
    """
    if isinstance(values, list | tuple) and values and hasattr(values[0], "iloc"):
        return [by_index(one, name, first=first) for one in values]
    if not hasattr(values, "iloc") or not values.size:
        return values
    if values.ndim == 2 and values.shape[1] == 1 < len(values):
        warn(f"{name} has one column, so each of its rows is a data set of one cell. {_IF_RAW}")
    index, array, title = values.axes[-1], check_finite(values, name), getattr(values, "name", None)
    if index.dtype.name == "interval" or getattr(index.dtype, "ordered", False):
        values = values.sort_index(axis=values.ndim - 1)
    try:
        places = np.asarray(index.tolist(), np.float64).reshape(len(index))
    except (TypeError, ValueError):
        if title == "count" and index.dtype.name not in ("interval", "category"):
            warn(f"The index of {name} holds no numbers, so its cells are taken in the order given.")
        return values
    from kmono_jax.data.reading.roles.words import means  # loads the readers, which an array does not need

    column = isinstance(title, str) and not means(title, "count", "counted", "classes", "aside")
    indexed = index.name is not None and not means(str(index.name), "identifier", "key", "class", "sample")
    if values.ndim == 1 and not indexed and (column or (title != "count" and _looks_raw(array))):
        warn(f"{name} is a column of a table, and its rows are read as cells. {_IF_RAW}")
        return values
    bad = ~(places >= 0) | (places != np.floor(places)) | (places >= MAX_DENSE_CELLS) | index.duplicated()
    cure = f"values must be different whole numbers from 0 to {MAX_DENSE_CELLS - 1:,}; .to_numpy() ignores the index"
    _refuse(bad, places, f"{name}.index", cure)
    first = int(places.min()) if first is None else first
    cells = np.zeros((*array.shape[:-1], int(places.max()) - first + 1))
    cells[..., places.astype(int) - first] = array
    if first or (index.names[0] is None and cells.shape != array.shape):
        warn(f"{name} is read by its index: cell 0 is the value {first}, and a value that it lacks has no observation.")
    return cells


def _looks_raw(array: NDArray[np.float64]) -> bool:
    """Observations are many, small and alike from first to last, where counts thin out."""
    if array.size < 20 or array.size != max(array.shape):
        return False
    head, tail = np.array_split(array.ravel(), 2)
    small = np.median(array) <= 10 and not (array % 1).any() and 1 < len(np.unique(array)) <= array.size / 2
    return bool(small and 2 * np.minimum(tail, 10).mean() > np.minimum(head, 10).mean())


def check_finite(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """A float64 array with at least one cell on its last axis, and no NaN or infinity."""
    try:
        array = np.asarray(np.ma.filled(values, np.nan) if np.ma.is_masked(values) else values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of numbers, one for each cell ({error}).") from None
    if array.ndim == 0:
        raise ValueError(f"{name} must have one value for each cell; got the single number {array:g}.")
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape}); pass at least one cell.")
    _refuse(~np.isfinite(array), array, name, "values must be finite")
    return array


def check_non_negative(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """As `check_finite`, with no negative cell and no data set that is all zero."""
    array = check_finite(by_index(values, name), name)
    _refuse(array < 0, array, name, "values cannot be negative")
    if name == "counts" and not hasattr(values, "iloc") and _looks_raw(array):
        warn(f"counts has many small numbers and no trend. {_IF_RAW}")
    totals = array.sum(axis=-1)
    _refuse(totals == 0, totals, f"the total of {name}", "an empty data set says nothing, so leave it out")
    return array


def check_whole(values: ArrayLike, name: str) -> NDArray[np.float64]:
    array = check_finite(values, name)
    _refuse((array < 0) | (array != np.round(array)), array, name, "values must be whole numbers from 0 up")
    return array


def check_counts(counts: ArrayLike, name: str = "counts") -> NDArray[np.float64]:
    """Whole, non-negative counts, as float64, which holds them exactly."""
    array = check_non_negative(counts, name)
    totals = array.sum(axis=-1)
    fractional = array != np.round(array)
    scaled = np.isclose(totals, 1, atol=0.01) | np.isclose(totals, 100, atol=0.5)
    _refuse(
        fractional & scaled[..., None],
        array,
        name,
        "these look like frequencies or percentages, which have lost the sample size, so pass the counts",
    )
    _refuse(fractional, array, name, "counts must be whole numbers")
    _refuse(totals >= MAX_TOTAL, totals, f"the total of {name}", "totals are exact only below 2^53")
    return array


def check_pmf(pmf: ArrayLike, name: str = "pmf") -> NDArray[np.float64]:
    """One pmf, rescaled to remove the rounding in its sum."""
    array = check_non_negative(pmf, name)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one row of probabilities; got shape {array.shape}.")
    total = array.sum()
    if abs(total - 1) > 1e-6:
        raise ValueError(f"{name} sums to {total:.10g}, not 1; divide it by its sum, or add its missing tail.")
    # Adding zero turns -0.0 into 0.0; a sum that is already 1 to rounding stays, so a saved pmf reloads unchanged.
    return (array if abs(total - 1) < 1e-13 else array / total) + 0.0


def _refuse(bad: NDArray[np.bool_], values: NDArray[np.float64], name: str, reason: str) -> None:
    if np.any(bad):
        index = np.unravel_index(np.argmax(bad), np.shape(bad))
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise ValueError(f"{name}{place} is {values[index]:.15g}: {reason}.")


def _shown(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)
