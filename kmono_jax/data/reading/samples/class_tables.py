"""Tables of classes by samples, either way round."""

import re

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import ABSENT
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.marks import with_gaps_as_zeros
from kmono_jax.data.reading.roles.questions import ask
from kmono_jax.data.reading.roles.rows import only_classes
from kmono_jax.data.reading.roles.table import ALL, Roles, Table
from kmono_jax.data.reading.samples.arrays import describe
from kmono_jax.data.reading.samples.collecting import ClassCounts, count_samples
from kmono_jax.data.reading.samples.records import class_names, note_blanks, note_repeats, note_unused
from kmono_jax.data.reading.screening import sides, strangers, totals
from kmono_jax.data.reading.screening.merging import check_merging
from kmono_jax.data.reading.screening.names import warn_of_unidentified
from kmono_jax.data.reading.screening.sides import label_column
from kmono_jax.data.reading.screening.wide_tables import check_site_variables, check_wide_table
from kmono_jax.data.samples import Samples


def read_class_table(table: Table, counts: list[int], names: list[int]) -> Samples:
    table, counts, names, samples_in = screened(table, counts, names)
    note_blanks(table, counts)
    return (_samples_in_rows if samples_in == "rows" else _samples_in_columns)(table, counts, names)


def screened(table: Table, counts: list[int], names: list[int]) -> tuple[Table, list[int], list[int], str]:
    """The table, its columns of counts and of names, and where its samples are. Raises a question if in doubt."""
    reading = table.reading
    if not counts:
        raise ValueError("has no column of counts, which a table of classes by samples needs.")
    table = with_gaps_as_zeros(table, counts)
    if not reading.count_column:
        counts, names = _without_numbering_and_total(table, counts, names)
    stated = "columns" if table.stated("class_column") else "rows" if table.stated("by") else None
    samples_in = reading.samples_in or stated or sides.side_of_samples(table, counts, names)
    if samples_in == "rows" and not reading.count_column:
        counts = [j for j in counts if not (table.means(j, "design") or re.fullmatch(words.NO_CLASS, table.name(j)))]
        if (label := label_column(table, names)) is not None:
            table = strangers.without_subtotals(table, counts, label)
    if not (reading.layout or reading.samples_in or reading.count_column):
        check_wide_table(table, counts, names, samples_in)
    elif samples_in == "rows" and reading.layout == "incidence" and not (reading.samples_in or reading.count_column):
        check_site_variables(table, counts)
    elif samples_in == "rows" and table.header and (odd := strangers.site_variables(table, counts)):
        reading.warn(f"The numbers in {table.listed(odd)} were counted; if they are no class", ignore=table.keys(odd))
    return table, counts, names, samples_in


def _without_numbering_and_total(table: Table, counts: list[int], names: list[int]) -> tuple[list[int], list[int]]:
    if numbering := strangers.numbering_columns(table, counts):
        table.reading.warn(f"The running numbers in {table.listed(numbering)} were taken for names of rows")
        counts, names = counts[len(numbering) :], sorted(names + numbering)
    if (total := totals.summing_column(table, counts)) is not None:
        table.reading.details.append(f"{table.title(total)} is the sum of the others")
        counts = [j for j in counts if j != total]
    return counts, names


def _samples_in_rows(table: Table, counts: list[int], names: list[int]) -> Samples:
    columns, by = np.array(counts, int), table.stated("by")
    naming = sides.naming_columns(table, names)
    note_unused(table, counts + naming, counts)
    if by:
        labels, groups = table.groups(by)
        table.reading.details.append(f"rows added up by {table.listed(by)}")
    else:
        labels = [":".join(table.grid.text(row)) for row in table.grid.codes[:, naming]]
        groups = list(np.arange(len(table))[:, None])

    def counts_of(i: int) -> ClassCounts:
        return ALL, np.sum([table.counts(row, columns) for row in groups[i]], axis=0)

    header, layout = list(map(table.name, counts)), describe(len(labels), len(columns), "rows")
    warn_of_unidentified(table, header)
    name_of = header.__getitem__ if table.header else None
    return count_samples(labels, len(columns), counts_of, layout, table.reading, name_of)


def _samples_in_columns(table: Table, counts: list[int], names: list[int]) -> Samples:
    table, keys = rows_of_classes(table, counts, names)
    classes = table.numbers(*keys) if keys else np.arange(len(table))
    merged = note_repeats(table, keys, classes)
    labels, layout = list(map(table.name, counts)), describe(len(counts), int(classes.max()) + 1, "columns")
    name_of = class_names(table, keys, None if merged else np.arange(len(table)))

    def counts_of(i: int) -> ClassCounts:
        return classes if merged else ALL, table.counts(ALL, counts[i])

    return count_samples(labels, len(table), counts_of, layout, table.reading, name_of)


def rows_of_classes(table: Table, counts: list[int], names: list[int]) -> tuple[Table, list[int]]:
    """The rows that are classes, in a table with its samples in columns, and the columns that name them."""
    if table.stated("by") or table.stated("distinct"):
        raise ValueError("has its samples in columns, so by and distinct do not apply; name one column of counts.")
    # A short line does not say which of its samples is the missing one.
    if (short := np.flatnonzero(table.codes(counts[-1]) == ABSENT)).size:
        table.counts(short, counts[-1])
    stated = table.stated("class_column")
    keys = stated or evidence.class_columns(table, names, counts * 2, [])
    if keys is None:
        layout = table.reading.layout or "table"
        choices = [
            (f"the species in {table.heading(j)}", {"layout": layout, "class_column": table.key(j)}) for j in names
        ]
        finest_first = [choices[i] for i in np.argsort([-table.distinct(j) for j in names], kind="stable")]
        raise ask(table, "has several columns of names. Which one names the species?", *finest_first[:4], records=True)
    if keys and not stated:
        table = strangers.without_stranger_rows(table, Roles(keys, counts))
    table = only_classes(table, keys)
    if keys and not stated:
        check_merging(table, Roles(keys, counts))
    note_unused(table, counts + keys, counts)
    if keys:
        warn_of_unidentified(table, table.levels(keys[0]))
    return table, keys
