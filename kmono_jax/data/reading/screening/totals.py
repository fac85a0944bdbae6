"""Rows and columns that only add up others. A name such as `Total` tells, and so do the sums, in any language."""

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import Kind
from kmono_jax.data.reading.roles.table import Table

_COLUMNS_LOOKED_AT = 50
_MOST_ROWS_WITH_SUBTOTALS = 20_000
_MOST_BLOCKS = 1000


def without_totals(table: Table) -> Table:
    """A first or last row is a total if its name and its numbers say so: `total` is also a word in texts."""
    if not table.numeric:
        return table
    table = _up_to_its_total(table)
    for row in (len(table) - 1, 0):
        if len(table) > 1 and _is_total(table, row):
            table.reading.warn(f"The row of totals (line {table.grid.lines[row]}) was left out")
            table.reading.left_out.append("the row of totals")
            rest = table.rows(slice(1, None) if row == 0 else slice(row))
            return rest.with_kinds_anew() if table.textual else rest
    return table


def _up_to_its_total(table: Table) -> Table:
    """A few rows, such as a mean, may follow a true total."""
    for end in range(max(len(table) - 4, 3), len(table)):
        if words.means(table.text(end - 1, table.columns[0]), "total"):
            counts = table.values(table.numeric[-1])[:end]
            if counts[-1] == counts[:-1].sum():
                table.reading.warn(f"The rows from line {table.grid.lines[end]} on follow a total and were left out")
                return table.rows(slice(end))
    return table


def _is_total(table: Table, row: int) -> bool:
    grid, first = table.grid, table.columns[0]
    kinds = grid.kinds[grid.codes[row]]
    named = any(words.means(name, "total") for name in grid.text(grid.codes[row][kinds == Kind.TEXT]))
    columns = [j for j in table.numeric[:_COLUMNS_LOOKED_AT] if kinds[j] == Kind.NUMBER]
    if not columns or (row == 0 and not named):
        return False
    values = table.block(columns)
    own, others = values[row], np.delete(values, row, axis=0)
    matches = (own == others.sum(axis=0)) & own.any() & (len(others) > 1)
    if not named:
        return bool(matches.all() and kinds[first] == Kind.BLANK)
    if matches.mean() > 0.5 or (first in table.numeric and kinds[first] == Kind.TEXT):
        return True
    if row == 0 or row in summing_rows(table, columns, spare=3):
        return False
    stale = bool((own >= others.max(axis=0)).all())
    ending = "; check for missing lines" if stale else ", so it was counted like the others"
    table.reading.warn(f"Line {grid.lines[row]} is called a total but is not the sum of the lines above{ending}")
    return stale


def summing_rows(table: Table, counts: list[int], spare: int = 0) -> list[int]:
    """The rows that are the sums of the others, if those fall into blocks that each end, or each start, with one.

    Up to `spare` rows at the top and at the bottom may belong to no block.
    """
    if not 3 <= len(table) <= _MOST_ROWS_WITH_SUBTOTALS:
        return []
    values = table.block(counts[:_COLUMNS_LOOKED_AT])
    last = len(table) - 1
    return _closing_sums(values, spare) or sorted(last - row for row in _closing_sums(values[::-1], spare))


def _closing_sums(values: NDArray[np.float64], spare: int) -> list[int]:
    """Subtotals below their blocks, and perhaps a grand total below them all."""
    ends = _block_ends(values, spare + 1, spare)
    if not ends or ends[-1] == len(values) - 1:
        return ends
    following = ends[-1] + 1
    if (values[following] == values[ends].sum(axis=0)).all():
        return [*ends, following]
    return ends if following + spare >= len(values) else []


def _block_ends(values: NDArray[np.float64], spare_below: int, spare_above: int) -> list[int]:
    """The longest way to cut the rows into blocks whose last row is the sum of the rest."""
    above = np.cumsum(values, axis=0) - values
    # For each row at which a block could start, by the sum of all above it: that row, and the ends so far.
    starts: dict[bytes, tuple[int, tuple[int, ...]]] = {}
    for row in range(min(spare_above + 1, len(values))):
        starts.setdefault(above[row].tobytes(), (row, ()))
    best: tuple[int, ...] = ()
    for row in np.flatnonzero(values.any(axis=1)).tolist():
        start, ends = starts.get((above[row] - values[row]).tobytes(), (row, ()))
        if start >= row or len(ends) > _MOST_BLOCKS:
            continue
        ends = (*ends, row)
        starts.setdefault((above[row] + values[row]).tobytes(), (row + 1, ends))
        # Blocks of one or two rows are too easily found by chance.
        if row + 1 + spare_below >= len(values) and row + 1 >= 3.5 * len(ends):
            best = ends
    return list(best)


def summing_column(table: Table, counts: list[int]) -> int | None:
    """A first or last column that is the sum of the others in every row."""
    if len(counts) < 3:
        return None
    values = table.rows(slice(max(2**18 // len(counts), 5))).block(counts)
    for place in (-1, 0):
        is_sum = (2 * values[:, place] == values.sum(axis=1)).all()
        if is_sum and np.count_nonzero(np.count_nonzero(values, axis=1) > 2) >= 4:
            return counts[place]
    return None
