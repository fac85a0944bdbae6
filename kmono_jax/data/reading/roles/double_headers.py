"""A header of two rows, such as `Forest, Forest, Meadow, Meadow` above `1, 2, 1, 2`."""

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import ABSENT, Grid, Kind

_ROWS_LOOKED_AT = 6
_COLUMNS_LOOKED_AT = 500


def find_double_header(grid: Grid, numeric: NDArray[np.bool_]) -> tuple[int, list[str]] | None:
    """The lower of the two rows, and the names of the columns, such as `Forest:1`."""
    columns = np.flatnonzero(numeric)
    if not 2 <= len(columns) < len(numeric):
        return None
    # The names of the classes stand just before the numbers, or else after them.
    label = int(columns[0] - 1 if columns[0] else numeric.argmin())
    for row in range(min(_ROWS_LOOKED_AT, len(grid.codes) - 2)):
        if _is_double_header(grid, row, columns[:_COLUMNS_LOOKED_AT], label):
            upper, lower = grid.text(grid.codes[row]), grid.text(grid.codes[row + 1])
            header = [below or above for above, below in zip(upper, lower, strict=True)]
            for j, group in zip(columns, _spread([upper[j] for j in columns]), strict=True):
                header[j] = f"{group}:{lower[j]}" if lower[j] and not words.means(lower[j], "total") else header[j]
            return row + 1, header[: np.count_nonzero(grid.codes[row + 1] != ABSENT)]
        if (grid.kinds[grid.codes[row, columns]] >= Kind.NUMBER).all():
            break
    return None


def _spread(texts: list[str]) -> list[str]:
    """A merged cell is saved as its text and then blanks."""
    spread: list[str] = []
    for text in texts:
        spread.append(text or (spread[-1] if spread else ""))
    return spread


def _is_double_header(grid: Grid, row: int, columns: NDArray[np.intp], label: int) -> bool:
    upper, lower = _spread(grid.text(grid.codes[row, columns])), grid.text(grid.codes[row + 1, columns])
    if not upper[0] or len(set(upper)) < 2 or len(set(zip(upper, lower, strict=True))) < len(columns):
        return False
    upper_kinds, lower_kinds = grid.kinds[grid.codes[row : row + 2, columns]]
    if np.count_nonzero(lower_kinds <= Kind.ABSENT) > 1:
        return False
    in_groups = len(set(upper)) < len(upper)
    if not (lower_kinds >= Kind.MISSING).any():
        return in_groups and len(set(lower)) < len(lower)
    if (upper_kinds >= Kind.NUMBER).any() and not in_groups:
        return False
    above, beside = grid.text(grid.codes[row : row + 2, label])
    if (not above or words.means(above, "sample", "design")) and _heads_numbers(beside, in_groups):
        return True
    return in_groups and len(columns) >= 4 and _numbers_each_group(upper, grid.values[grid.codes[row + 1, columns]])


def _heads_numbers(corner: str, in_groups: bool) -> bool:
    """Whether the first cell of a row of numbers says that they are names. Below single names it must be plain."""
    if words.means(corner, "units"):
        return False
    return words.means(corner, "class", "sample", "design", "time") if in_groups else words.means(corner, "class")


def _numbers_each_group(groups: list[str], values: NDArray[np.float64]) -> bool:
    same_group = np.array(groups[1:]) == np.array(groups[:-1])
    return bool(same_group.sum() >= 2 and values.min() >= 1 and (np.diff(values)[same_group] == 1).all())
