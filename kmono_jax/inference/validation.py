"""Checks on what callers pass, with errors that name the value and the cure."""

import difflib
import numbers
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kmono_jax.data.warnings import KMonoWarning as KMonoWarning  # its place in release 5a95f2a
from kmono_jax.data.warnings import warn
from kmono_jax.inference.frames import IF_RAW, looks_raw
from kmono_jax.inference.frames import by_index as by_index

MAX_ORDER = 30
MAX_TOTAL = 2**53
_NOT_WHOLE = (
    "counts must be whole numbers. Sums of weights are not counts, and rounding them would give false rejections; "
    "pass histogram(values, weights=...), Histogram.from_clusters or Histogram.from_covariance (--weights)"
)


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
    if name == "counts" and not hasattr(values, "iloc") and looks_raw(array):
        warn(f"counts has many small numbers and no trend. {IF_RAW}")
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
    if (fractional := array != np.rint(array)).any():
        scaled = np.isclose(totals, 1, atol=0.01) | np.isclose(totals, 100, atol=0.5)
        _refuse(
            fractional & scaled[..., None],
            array,
            name,
            "these look like frequencies or percentages, which have lost the sample size, so pass the counts, or "
            "Histogram.from_covariance(shares, covariance)",
        )
        _refuse(fractional, array, name, _NOT_WHOLE)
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
    if bad.any():
        index = np.unravel_index(np.argmax(bad), np.shape(bad))
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise ValueError(f"{name}{place} is {values[index]:.15g}: {reason}.")


def _shown(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)
