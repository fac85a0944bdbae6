"""Which layout a table has: the caller says so, a named format does, or the columns show it. Otherwise we ask.

Throughout, `numbers` are the columns that might hold counts, and `names` those that might name something.
"""

from dataclasses import replace

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import Grid, Kind
from kmono_jax.data.reading.layouts import doubts
from kmono_jax.data.reading.layouts.named import with_named_roles
from kmono_jax.data.reading.options import AmbiguousDataError, Reading
from kmono_jax.data.reading.roles import evidence, marks, rows
from kmono_jax.data.reading.roles.headers import find_table
from kmono_jax.data.reading.roles.questions import ask, checked
from kmono_jax.data.reading.roles.table import Roles, Table
from kmono_jax.data.reading.samples import occasions, records
from kmono_jax.data.reading.samples.class_tables import read_class_table
from kmono_jax.data.reading.samples.frequency_tables import looks_like_histogram, read_frequencies
from kmono_jax.data.reading.screening.names import with_whole_names, without_dropped
from kmono_jax.data.reading.screening.totals import without_totals
from kmono_jax.data.samples import Samples


def read_grid(grid: Grid, caption: list[str], reading: Reading) -> Samples:
    """`caption` holds the fields of a comment above the cells, which may be their header."""
    if _is_sideways_frequency_table(grid, reading):
        reading.details.append("written across the page")
        grid = replace(grid, codes=grid.codes.T, lines=np.arange(grid.codes.shape[1]) + 1)
    return read_table(find_table(marks.with_marks_as_numbers(grid), caption, reading))


def read_table(table: Table) -> Samples:
    """The table's samples, or a question whose offers have all been tried."""
    if not table.columns:
        raise ValueError("is empty: it has no values.")
    try:
        return _read(table)
    except AmbiguousDataError as question:
        raise checked(table, question, _read) from None


def _read(table: Table) -> Samples:
    table = rows.chosen_rows(with_named_roles(table))
    table = marks.without_padding(table)
    table = without_dropped(with_whole_names(table))
    reading = table.reading
    if reading.layout == "biom":
        reading.layout, reading.samples_in = "table", reading.samples_in or "columns"
    layout = reading.layout or ("table" if reading.samples_in else None)
    if layout not in ("labels", "observations") and not reading.form:
        table = without_totals(table)

    stated = Roles(*map(table.stated, ("class_column", "count_column", "by", "distinct")))
    column = table.stated("column")
    has_roles = bool(stated.classes or stated.counts or stated.distinct)
    may_be_frequencies = layout == "frequencies" or not (layout or has_roles or column)
    if may_be_frequencies and (samples := read_frequencies(table)):
        return samples

    numbers, names = evidence.numbers_and_names(table)
    may_have_occasions = layout in (None, "histories", "incidence") and not reading.form
    if may_have_occasions and (samples := occasions.read(table, stated, numbers, names)):
        return samples
    if layout == "labels" and reading.samples_in == "columns":
        return records.read_lists(table)
    if layout == "table" or len(stated.counts) > 1:
        return read_class_table(table, stated.counts or column or numbers, names)
    if has_roles:
        return _read_stated_roles(table, stated, [j for j in numbers if j not in stated.classes])
    if column:
        return _read_one_column(table, column[0], names)
    return _read_by_evidence(table, numbers, names)


def _read_stated_roles(table: Table, roles: Roles, numbers: list[int]) -> Samples:
    """No column gets a role that was not stated, but for a count that would otherwise be lost."""
    if roles.distinct and not roles.classes:
        raise ValueError(f"needs a column of classes for distinct: {table.reading.option(class_column='NAME')}.")
    counts = roles.counts or table.stated("column")
    if not (counts or roles.distinct or table.reading.layout == "labels"):
        counts = _unstated_counts(table, roles, numbers)
    return records.read_records(table, replace(roles, counts=counts))


def _unstated_counts(table: Table, roles: Roles, numbers: list[int]) -> list[int]:
    """The column that is headed as counts, or none if the rows themselves are to be counted."""
    counts = evidence.tallies(table, numbers)
    if table.mostly_repeats(*roles.by, *roles.classes):
        # Among records, a `size` is more likely a measurement.
        counts = [j for j in counts if not table.means(j, "vague")]
    lists_each_class_once = not counts and numbers and table.is_unique(*roles.classes)
    if len(counts) > 1 or lists_each_class_once:
        raise ask(table, "does not show which column holds the counts", "table", records=True)
    return counts


def _read_one_column(table: Table, column: int, names: list[int]) -> Samples:
    """Text is labels. Numbers are observations, unless another column plainly names their classes."""
    layout = table.reading.layout
    names = [j for j in names if j != column]
    if layout == "labels" or column in table.textual:
        return records.read_records(table, Roles([column], [], _sample_columns(table, names, column)))
    has_classes = any(evidence.names_classes(table, j) or table.is_text_index(j) for j in names)
    if has_classes and layout != "observations" and not table.means(column, "metadata"):
        return _read_counts(table, column, [column], names)
    return records.read_records(table, Roles([], [column], table.stated("by")))


def _read_by_evidence(table: Table, numbers: list[int], names: list[int]) -> Samples:
    """No column has a stated role. The caller may have stated the layout."""
    layout = table.reading.layout
    shows_long_roles = table.sample_columns and len(numbers) <= 1
    if layout == "long" and not shows_long_roles:
        return _read_long_by_position(table)
    if layout == "labels" or (not numbers and layout in (None, "long")):
        return _read_labels(table, numbers, names)
    if _is_one_row_of_counts(table, numbers, names):
        return records.read_row(table, numbers)

    if layout and not numbers:
        numbers, names = table.columns[-1:], table.columns[:-1]
    if layout == "counts" and len(numbers) == 2 and not names:
        numbers, names = numbers[1:], numbers[:1]
    counts = numbers if len(numbers) == 1 else evidence.tallies(table, numbers)
    if len(counts) == 1 and not _are_one_family(table, numbers, names):
        return _read_counts(table, counts[0], numbers, names)
    if layout:
        raise ask(table, f"has numbers in {table.listed(numbers)}", "table", records=True)

    doubts.check_incidence_vectors(table, numbers, names)
    doubts.check_bare_numbers(table, numbers, names)
    if len(counts) == 1:  # a column such as `n`, beside the samples or the classes
        numbers = [j for j in numbers if j not in counts]
    return read_class_table(table, numbers, names)


def _read_long_by_position(table: Table) -> Samples:
    """Sample, class and perhaps count, in that order."""
    columns = [*table.stated("by"), *(j for j in table.columns if j != table.row_names)]
    if len(columns) not in (2, 3):
        raise ask(table, f"has {len(columns)} columns, and not just sample, class and count", records=True)
    return records.read_records(table, Roles(classes=columns[1:2], counts=columns[2:], by=columns[:1]))


def _read_labels(table: Table, numbers: list[int], names: list[int]) -> Samples:
    """One row for each individual."""
    by = _sample_columns(table, names)
    classes = evidence.class_columns(table, names, [], by) or []
    if table.reading.layout:
        texts = [j for j in names if j not in (*by, table.row_names)]
        return records.read_records(table, Roles(classes or texts or numbers or table.columns, [], by))
    roles = Roles(classes, [], by)
    doubts.check_labels(table, roles)
    return records.read_records(table, roles, detected=True)


def _read_counts(table: Table, column: int, numbers: list[int], names: list[int]) -> Samples:
    """One column of counts, with or without names for its classes."""
    if table.reading.layout == "observations":
        return records.read_records(table, Roles([], [column], table.stated("by")), detected=True)
    by = _sample_columns(table, names, column)
    classes = evidence.class_columns(table, names, [column], by)
    roles = Roles(classes or [], [column], by)
    if table.reading.layout is None:
        if classes is None:
            raise doubts.which_column_names_classes(table, column)
        doubts.check_counts(table, roles, [j for j in numbers if j != column], names)
    return records.read_records(table, roles, detected=True)


def _sample_columns(table: Table, names: list[int], *used: int) -> list[int]:
    """The column that splits the rows into samples: the stated one, or else the one that is headed so."""
    if table.stated("by") or len({*names, *used}) < 2:
        return table.stated("by")
    found = [j for j in table.sample_columns if j in names]
    found = [j for j in found if table.name(j).lower().startswith("sample")] or found
    if not table.split_alike(found):
        raise ask(table, f"could be split into samples by {table.listed(found)}", records=True)
    return found[:1]


def _are_one_family(table: Table, numbers: list[int], names: list[int]) -> bool:
    """Whether these columns are the classes or the samples of a table, by their names or by their many zeros."""
    if len(numbers) > 2 and words.are_family(table.names(numbers), or_samples=len(numbers) > 5):
        return True
    has_classes = any(evidence.names_classes(table, j) and not table.means(j, "vague") for j in names)
    return len(numbers) > 15 and not has_classes and evidence.is_sparse(table, numbers)


def _is_one_row_of_counts(table: Table, numbers: list[int], names: list[int]) -> bool:
    """Two bare numbers could be one row of a frequency table, so they need a stated layout."""
    fewest = 2 if table.reading.layout else 3
    if len(table) != 1 or len(numbers) < fewest:
        return False
    return not (evidence.has_names(table, names) or words.are_samples(table.names(numbers)))


def _is_sideways_frequency_table(grid: Grid, reading: Reading) -> bool:
    """Two rows, abundances above numbers of classes, as R prints a table and as papers do."""
    height, width = grid.codes.shape
    if height != 2 or width < 3 or (grid.kinds[grid.codes[:, 1:]] < Kind.NUMBER).any():
        return False
    if reading.layout not in (None, "frequencies") or reading.samples_in or reading.header is not None:
        return False
    corner = grid.codes[0, 0]
    if reading.layout or words.means(grid.texts[corner], "abundance"):
        return True
    return grid.kinds[corner] == Kind.NUMBER and looks_like_histogram(*grid.values[grid.codes])
