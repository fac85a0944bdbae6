"""Tables of abundance and number of classes: knowing one, and reading it."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import Kind
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import ask, without
from kmono_jax.data.reading.roles.table import ALL, Table
from kmono_jax.data.reading.samples.arrays import are_pairs, read_vector
from kmono_jax.data.reading.samples.collecting import each_sample, one_sample
from kmono_jax.data.samples import Samples

_SUFFIXES = ("hist", "histo", "spc")

# The column of abundances, and one column of numbers of classes for each sample.
FrequencyColumns = tuple[int, list[int]]


def looks_like_histogram(abundances: NDArray[np.float64], classes: NDArray[np.float64]) -> bool:
    """Whether the first are different whole numbers from a small one up, along which the second fall or are smooth."""
    known = np.isfinite(abundances) & np.isfinite(classes) & (classes >= 0) & (abundances > 0)
    in_order = _rises(abundances[known])
    order = np.argsort(abundances[known])
    j, n = abundances[known][order], classes[known][order]
    if len(j) < 2 or not _rises(j) or (j % 1).any():
        return False
    run = 1 + int(np.argmin(np.append(np.diff(j) == 1, False)))
    # Classes numbered by rank end in singletons with no gap; a real tail that thin has gaps.
    if run == len(j) > 6 and (n[-5:] == 1).all():
        return False
    head = np.log1p(n[:-1] if len(n) > 3 else n)  # The last row may be a lumped tail.
    falls = _correlation(np.log1p(np.arange(len(head))), head) < -0.6
    if not in_order:
        return bool(j[0] == 1 and run >= 3 and n[0] > n[1] >= n[2] > 0 and falls)
    counts_up = (run >= 2 and j[0] <= 2) or (run >= 5 and j[0] <= 20)
    drops = j[0] == 1 and len(j) >= 4 and (np.diff(n[:4]) <= 0).all() and n[0] >= 2 * n[1] > 0
    # A k-mer histogram has a smooth peak at the coverage; counts of numbered classes have none.
    smooth = run >= 20 and _correlation(np.log1p(n[: run - 2]), np.log1p(n[1 : run - 1])) > 0.8
    return bool(counts_up or drops) and (falls or smooth)


def read_frequencies(table: Table) -> Samples | None:
    """The table's samples, or None if it is neither said nor seen to be a frequency table."""
    stated, numeric = table.reading.layout, _numeric(table)
    if len(table) == 1 < len(numeric) and all(table.name(j) == f"f{i}" for i, j in enumerate(numeric, 1)):
        table.reading.tail_settled = True
        rows = enumerate(table.counts(0, np.array(numeric)), 1)
        sample = Abundances.from_frequencies(rows, lumped=table.reading.lumped)
        return one_sample(sample, "a frequency table along one row", table.reading)
    alone = len(numeric) == 1 and (len(table.columns) == 1 or are_pairs(table.values(numeric[0])))
    if stated and numeric and (alone or (len(table) == 1 and not table.header)):
        values = table.counts(0, np.array(numeric)) if len(table) == 1 else table.counts(ALL, numeric[0])
        return one_sample(read_vector(values, table.reading), "a frequency table in pairs", table.reading)
    found = _stated_columns(table) if stated else _found_columns(table)
    several = found[1] if found and not stated and len(found[1]) > 1 else []
    if several and (odd := evidence.unlike_counts(table, several) or [j for j in several if table.means(j, "design")]):
        doubt = f"has numbers that do not look like numbers of classes in {table.listed(odd)}"
        raise ask(table, doubt, without(table, odd, "frequencies"), "frequencies", records=True)
    return _read_columns(table, *found) if found else None


def _numeric(table: Table) -> list[int]:
    """The columns of numbers that do not just number the rows or the samples."""
    numeric = set(table.numeric).difference([table.row_names], table.meaning("sample"))
    other = set(table.meaning("identifier", "key", "metadata")).difference(table.meaning("abundance"))
    return sorted(numeric - other if len(numeric) > 2 else numeric)


def _found_columns(table: Table) -> FrequencyColumns | None:
    """The columns of a frequency table, if the header or the numbers leave no real doubt that it is one."""
    if named := _named_columns(table):
        return named
    numeric = _numeric(table)
    if len(numeric) != 2 or _has_class_names(table):
        return None
    first, second = numeric
    if table.reading.suffix in _SUFFIXES:
        return first, [second]
    if table.means(first, "class", "identifier", "key", "row number") or table.means(second, "key", "metadata"):
        return None
    numbered = table.means(second, "class", "identifier") and not table.means(first, "count")
    if numbered or words.are_samples([table.name(j) for j in numeric]):
        return None
    if _is_histogram(table, first, second):
        if not table.sample_columns and (np.diff(table.values(first)) < 0).any():
            guess = "The rows are not in order, but were read as a frequency table"
            table.reading.warn(f"{guess}; if the columns are two samples", layout="table")
        return first, [second]
    counted = all(table.means(j, "count", "neutral") for j in numeric)
    return (second, [first]) if counted and _is_histogram(table, second, first) else None


def _stated_columns(table: Table) -> FrequencyColumns:
    """The columns of what the caller says is a frequency table; `class_column` holds its abundances."""
    abundance, classes = table.stated("class_column"), table.stated("count_column") or table.stated("column")
    found, numeric = _found_columns(table), _numeric(table)
    numeric = [found[0], *found[1]] if found else numeric if len(numeric) > 1 else table.numeric
    numeric = abundance + [j for j in numeric if j not in abundance + classes]
    if len(numeric) + len(classes) < 2 or not numeric:
        raise ValueError("has no two columns of numbers, which a frequency table needs: abundance, classes.")
    return numeric[0], classes or numeric[1:]


def _read_columns(table: Table, abundance: int, classes: list[int]) -> Samples:
    reading, by = table.reading, _by(table)
    reading.tail_settled = True
    if unused := sorted(set(table.columns).difference((abundance, table.row_names), by, classes)):
        reading.left_out.append(table.listed(unused))
    layout = f"abundances in {table.title(abundance)}, numbers of classes in {table.listed(classes)}"

    def build(part: Table, column: int) -> Abundances:
        abundances = part.counts(ALL, abundance, or_more=True, blanks=False).tolist()
        numbers = part.counts(ALL, column, blanks=len(classes) > 1 or bool(reading.form)).tolist()
        lumped = marks_lumped_tail(part, abundance) or reading.lumped
        return Abundances.from_frequencies(zip(abundances, numbers, strict=True), lumped=lumped)

    if len(classes) == 1 and not by:
        return one_sample(build(table, classes[0]), f"a frequency table: {layout}", reading)
    groups, rows = table.groups(by) if by else ([""], [np.arange(len(table))])
    titles = [table.name(j) if len(classes) > 1 or not by else "" for j in classes]
    names = [":".join(filter(None, pair)) for pair in product(groups, titles)]
    parts = list(product(map(table.rows, rows), classes))
    layout = f"{len(names):,} frequency table{'s' * (len(names) > 1)}: {layout}"
    return each_sample(names, lambda i: build(*parts[i]), layout, reading)


def marks_lumped_tail(table: Table, column: int) -> bool:
    """Whether the column's largest value is written like `25+`. No other value may be."""
    marked = table.kinds(column) == Kind.OR_MORE
    if marked.any():
        values = table.values(column)
        misplaced = marked & ((values <= values[~marked].max(initial=0)) | (values < values.max()))
        table.counts(np.flatnonzero(misplaced), column)
    return bool(marked.any())


def _rises(values: NDArray[np.float64]) -> bool:
    return bool((np.diff(values) > 0).all())


def _correlation(x: NDArray[Any], y: NDArray[Any]) -> float:
    return float(np.corrcoef(x, y)[0, 1]) if np.ptp(x) and np.ptp(y) else 0.0


def _by(table: Table) -> list[int]:
    return table.stated("by") or table.sample_columns[:1]


def _has_class_names(table: Table, abundance: int | None = None) -> bool:
    return any(j != abundance and not table.means(j, "sample", "metadata") for j in table.textual)


def _is_histogram(table: Table, abundance: int, classes: int) -> bool:
    for sample in _by(table):
        table = table.rows(table.codes(sample) == table.codes(sample)[0])
    return looks_like_histogram(table.values(abundance), table.values(classes))


def _named_columns(table: Table) -> FrequencyColumns | None:
    """Headers such as m, Vm in either order; or `abundance` beside `count`, `species` or a column for each sample."""
    for classes in table.meaning("classes") if len(table.columns) <= 12 else ():
        others = [j for j in table.meaning("abundance") + table.meaning("count", "neutral") if j != classes]
        if others and classes in table.numeric:
            return others[0], [classes]
    abundance = next(iter(table.meaning("abundance")), None)
    if abundance is None or _has_class_names(table, abundance):
        return None
    if len(table.name(abundance)) == 1 and sum(j < abundance for j in _numeric(table)) > 1:
        return None  # the J of columns that are lettered A, B, C
    rest = [j for j in _numeric(table) if j != abundance and not table.means(j, "metadata")]
    rest = [j for j in rest if not table.means(j, "total")] or rest
    if not rest or table.means(rest[0], "identifier", "key"):
        return None
    if table.means(rest[0], "class"):
        return None if _numbers_classes(table, rest[0], abundance) else (abundance, rest[:1])
    tallies = [j for j in rest if table.means(j, "count")]
    if not table.is_unique(*_by(table), abundance):
        # One row for each unit repeats its small numbers, as a frequency table does only by a slip.
        return (abundance, rest) if tallies == rest and len(rest) == 1 and not table.mostly_repeats(abundance) else None
    if len(tallies) == 1:
        return abundance, tallies
    leads = abundance < rest[0] and table.values(abundance).argmin() == 0
    # A single letter is as likely the name of a sample.
    trusted = len(table.name(abundance)) > 1 or _is_histogram(table, abundance, rest[0])
    return (abundance, rest) if leads and trusted else None


def _numbers_classes(table: Table, species: int, abundance: int) -> bool:
    """Whether a numeric column `species` says which species, and not how many."""
    if species < abundance and _rises(table.values(species)):
        return True
    if _rises(table.values(abundance)) or _is_histogram(table, abundance, species):
        return False
    return table.distinct(species) == len(table) or (bool(table.sample_columns) and species < abundance)
