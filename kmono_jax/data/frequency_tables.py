"""Tables of abundance and number of classes: knowing one, and reading it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data import words
from kmono_jax.data.abundances import Abundances
from kmono_jax.data.collecting import each_sample, one_sample
from kmono_jax.data.numerals import Kind
from kmono_jax.data.samples import Samples
from kmono_jax.data.table import Table

MEANING = "abundances and their numbers of classes"
_SUFFIXES = ("hist", "histo", "spc")

# The column of abundances, and one column of numbers of classes for each sample.
FrequencyColumns = tuple[int, list[int]]


def looks_like_histogram(abundances: NDArray[np.float64], classes: NDArray[np.float64]) -> bool:
    """Whether the first are different small-to-large whole numbers, along which the second fall."""
    known = np.isfinite(abundances) & np.isfinite(classes) & (classes >= 0) & (abundances > 0)
    in_order = _is_sorted(abundances[known])
    order = np.argsort(abundances[known])
    j, n = abundances[known][order], classes[known][order]
    if len(j) < (2 if in_order else 4) or (np.diff(j) == 0).any() or (j % 1).any():
        return False
    if j[0] > 2 and not (len(j) > 4 and j[4] == j[0] + 4 and j[0] <= 20):
        return False
    # Classes numbered by rank end in a run of singletons with no gap; a real tail that thin has gaps.
    if len(j) > 6 and j[-1] - j[0] == len(j) - 1 and (n[-5:] == 1).all():
        return False
    n = n[:-1] if len(n) > 3 else n  # The last row may be a lumped tail.
    if n.min() == n.max():
        return False
    trend = np.corrcoef(np.log1p(np.arange(len(n))), np.log1p(n))[0, 1]
    return bool(trend < (-0.6 if in_order else -0.8))


def find_frequency_columns(table: Table) -> FrequencyColumns | None:
    """The columns of a frequency table, if the header or the numbers leave no real doubt that it is one."""
    columns = [j for j in table.columns if j != table.row_names]
    if named := _named_columns(table, columns):
        return named
    numeric = [j for j in table.numeric if j != table.row_names and j != _sample_column(table)]
    if len(numeric) != 2 or _has_class_names(table):
        return None
    first, second = numeric
    if table.reading.suffix in _SUFFIXES:
        return first, [second]
    if table.means(first, "class", "identifier") or words.are_samples([table.name(j) for j in numeric]):
        return None
    if table.means(second, "class", "identifier") and not table.means(first, "count"):
        return None
    if _is_histogram(table, first, second):
        return first, [second]
    counted = all(table.means(j, "count", "neutral") for j in numeric)
    return (second, [first]) if counted and _is_histogram(table, second, first) else None


def stated_frequency_columns(table: Table) -> FrequencyColumns:
    """The columns of what the caller says is a frequency table."""
    if found := find_frequency_columns(table):
        return found
    numeric = [j for j in table.numeric if j != _sample_column(table)]
    if len(numeric) > 2:
        numeric = [j for j in numeric if j != table.row_names and not table.means(j, "metadata")]
    if len(numeric) < 2:
        raise ValueError("has no two columns of numbers, which a frequency table needs: abundance, classes.")
    return numeric[0], numeric[1:]


def read_frequencies(table: Table, abundance: int, classes: list[int]) -> Samples:
    reading, sample = table.reading, _sample_column(table)
    reading.tail_settled = True
    if unused := [j for j in table.columns if j not in (abundance, sample, table.row_names, *classes)]:
        reading.details.append(f"{table.listed(unused)} not used")
    layout = f"abundances in {table.title(abundance)}, numbers of classes in {table.listed(classes)}"
    everything = slice(None)
    if len(classes) > 1:
        table.counts(everything, abundance, or_more=True, blanks=False)
        names = [table.name(j) for j in classes]
        parts: list[tuple[Any, int]] = [(everything, j) for j in classes]
    elif sample is not None:
        names, rows = table.groups(sample)
        parts = [(group, classes[0]) for group in rows]
    else:
        return one_sample(_read(table, abundance, classes[0], False), f"a frequency table: {layout}", reading)
    return each_sample(
        names,
        lambda i: _read(table.rows(parts[i][0]), abundance, parts[i][1], len(classes) > 1),
        f"{len(names):,} frequency tables: {layout}",
        reading,
    )


def marks_lumped_tail(table: Table, column: int) -> bool:
    """Whether the column's largest value is written like `25+`. No other value may be."""
    marked = table.grid.kinds[table.codes(column)] == Kind.OR_MORE
    if marked.any():
        values = table.values(column)
        misplaced = marked & (values <= values[~marked].max(initial=0)) | marked & (values < values.max())
        table.counts(np.flatnonzero(misplaced), column)
    return bool(marked.any())


def _read(table: Table, abundance: int, classes: int, blanks: bool) -> Abundances:
    abundances = table.counts(slice(None), abundance, or_more=True, blanks=False)
    numbers = table.counts(slice(None), classes, blanks=blanks)
    lumped = marks_lumped_tail(table, abundance) or table.reading.lumped
    return Abundances.from_frequencies(zip(abundances.tolist(), numbers.tolist(), strict=True), lumped=lumped)


def _is_sorted(values: NDArray[np.float64]) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def _sample_column(table: Table) -> int | None:
    return next((j for j in table.columns if table.means(j, "sample")), None)


def _has_class_names(table: Table) -> bool:
    return any(not table.means(j, "sample", "metadata") for j in table.textual)


def _is_histogram(table: Table, abundance: int, classes: int) -> bool:
    if (sample := _sample_column(table)) is not None:
        table = table.rows(table.codes(sample) == table.codes(sample)[0])
    return looks_like_histogram(table.values(abundance), table.values(classes))


def _named_columns(table: Table, columns: list[int]) -> FrequencyColumns | None:
    """Pairs such as abundance, classes or m, Vm; or `abundance` followed by one column for each sample."""
    if table.header is None:
        return None
    if len(columns) <= 8:
        for classes in (j for j in table.numeric if table.means(j, "classes")):
            others = [j for j in columns if j != classes]
            for roles in (("abundance",), ("count", "neutral")):
                if abundance := [j for j in others if table.means(j, *roles)]:
                    return abundance[0], [classes]
    if _has_class_names(table) and not (columns[0] in table.textual and table.means(columns[0], "abundance")):
        return None
    abundance = [j for j in columns[:3] if table.means(j, "abundance")]
    rest = [j for j in table.numeric if j not in (*abundance[:1], table.row_names, _sample_column(table))]
    rest = [j for j in rest if not table.means(j, "metadata")]
    if not abundance or not rest:
        return None
    if tallies := [j for j in rest if table.means(j, "count", "class", "identifier")]:
        rest = tallies[:1] if len(tallies) == 1 and not table.means(tallies[0], "total") else rest
    if table.means(rest[0], "class", "identifier"):
        # `species, abundance` with numbered species is one count for each class.
        numbered = table.distinct(rest[0]) == len(table) and not _is_histogram(table, abundance[0], rest[0])
        both_ways = (np.diff(table.values(rest[0])) == 1).all()
        return (
            None if numbered or both_ways or table.means(rest[0], "identifier") else (abundance[0], rest[:1])
        )
    if len(rest) == 1 and table.means(rest[0], "count"):
        return abundance[0], rest
    leads = abundance[0] < rest[0] and table.distinct(abundance[0]) == len(table)
    if not leads or (len(table.name(abundance[0])) == 1 and not _is_histogram(table, abundance[0], rest[0])):
        return None
    return abundance[0], [j for j in rest if not table.means(j, "total")] or rest
