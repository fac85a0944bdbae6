"""Tables of classes by samples, either way round, and the evidence that a table is one."""

import re

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import ABSENT
from kmono_jax.data.reading.options import SIDES
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import ask, without
from kmono_jax.data.reading.roles.rows import only_classes
from kmono_jax.data.reading.roles.table import ALL, Table
from kmono_jax.data.reading.samples.arrays import describe
from kmono_jax.data.reading.samples.collecting import ClassCounts, count_samples
from kmono_jax.data.reading.samples.records import note_blanks, note_repeats, note_unused
from kmono_jax.data.samples import Samples

_LOPSIDED = 5


def read_class_table(table: Table, counts: list[int], names: list[int]) -> Samples:
    reading = table.reading
    if not counts:
        raise ValueError("has no column of counts, which a table of classes by samples needs.")
    running = len(counts) > 2 and len(table) > 4 and (np.diff(table.values(counts[0])) == 1).all()
    if running and not (names or reading.count_column or words.are_samples([table.name(counts[0])])):
        reading.warn(f"The running numbers in {table.title(counts[0])} were taken for names of rows")
        counts, names = counts[1:], counts[:1]
    stated = "columns" if table.stated("class_column") else "rows" if table.stated("by") else None
    samples_in = reading.samples_in or stated or _orientation(table, counts, names)
    if samples_in == "rows" and not reading.count_column:
        counts = [j for j in counts if not (table.means(j, "design") or re.fullmatch(words.NO_CLASS, table.name(j)))]
    if not (reading.layout or reading.samples_in or reading.count_column):
        _check(table, counts, names, samples_in)
    elif samples_in == "rows" and table.header and (odd := evidence.unlike_counts(table, counts[:100])):
        reading.warn(f"The numbers in {table.listed(odd)} were counted; if they are no class", ignore=table.key(odd[0]))
    note_blanks(table, counts)
    return (_samples_in_rows if samples_in == "rows" else _samples_in_columns)(table, counts, names)


def leaning(table: Table, counts: list[int], names: list[int]) -> int:
    """Positive if the names along each side and in the corner put the samples in columns, negative if in rows."""
    label = _label_column(table, names)
    down = [] if label is None else table.texts(label, 200)
    across = [table.name(j) for j in counts[:200]]
    taxonomy = any(table.means(j, "taxonomy") for j in table.textual)
    lean = 2 * (words.are_classes(down) - words.are_classes(across) + taxonomy)
    # Weaker signs: S1 may be a species, and a corner may head the top row and not the first column.
    lean += words.are_samples(across) - words.are_samples(down)
    return lean if label is None else lean + table.means(label, "class") - table.means(label, "sample")


def _samples_in_rows(table: Table, counts: list[int], names: list[int]) -> Samples:
    columns, label, by = np.array(counts, int), _label_column(table, names), table.stated("by")
    note_unused(table, counts if label is None else [*counts, label], counts)
    if by:
        labels, groups = table.groups(by)
        table.reading.details.append(f"rows added up by {table.listed(by)}")
    else:
        labels, groups = [""] * len(table) if label is None else table.texts(label), list(np.c_[: len(table)])

    def counts_of(i: int) -> ClassCounts:
        return ALL, np.sum([table.counts(row, columns) for row in groups[i]], axis=0)

    return count_samples(labels, len(columns), counts_of, describe(len(labels), len(columns), "rows"), table.reading)


def _samples_in_columns(table: Table, counts: list[int], names: list[int]) -> Samples:
    if table.stated("by") or table.stated("distinct"):
        raise ValueError("has its samples in columns, so by and distinct do not apply; name one column of counts.")
    # A short line does not say which of its samples is the missing one.
    if (short := np.flatnonzero(table.codes(counts[-1]) == ABSENT)).size:
        table.counts(short, counts[-1])
    keys = table.stated("class_column") or evidence.class_columns(table, names, counts * 2, [])
    if keys is None:
        choices = [(f"classes in {table.title(j)}", {"layout": "table", "class_column": table.key(j)}) for j in names]
        raise ask(table, "has several columns that could name the classes", *choices[:4], records=True)
    table = only_classes(table, keys)
    note_unused(table, counts + keys, counts)
    classes = table.numbers(*keys) if keys else np.arange(len(table))
    where = classes if note_repeats(table, keys, classes) else ALL
    labels, layout = list(map(table.name, counts)), describe(len(counts), int(classes.max()) + 1, "columns")
    return count_samples(labels, len(table), lambda i: (where, table.counts(ALL, counts[i])), layout, table.reading)


def _label_column(table: Table, names: list[int]) -> int | None:
    """The column that best names the rows."""

    def rank(j: int) -> tuple[bool, ...]:
        telling = table.means(j, "sample", "class") or evidence.names_classes(table, j)
        return not telling, not table.is_unique(j), table.means(j, "key"), j == table.row_names and j in table.numeric

    return min(names, key=rank, default=None)


def _orientation(table: Table, counts: list[int], names: list[int]) -> str:
    """By names; failing those, with a warning, by a lopsided shape whose columns have no words for names."""
    if lean := leaning(table, counts, names):
        return "columns" if lean > 0 else "rows"
    rows, columns = len(table), len(counts)
    if min(rows, columns) == 1:
        return "rows" if rows == 1 else "columns"
    coded = not table.header or table.reading.layout or words.are_family([table.name(j) for j in counts], True)
    if names == [table.row_names] and table.row_names in table.textual:  # a matrix, as R and pandas write one
        plain = not (table.meaning("metadata") or evidence.unlike_counts(table, counts))
        sparse = plain and all({0, 1} < set(table.values(j)[:1000]) for j in counts[:200])
        coded = coded or sparse or words.are_family(table.texts(names[0], 200), True)
    if len(names) == 1 and all(words.CONDITIONS.fullmatch(table.name(j)) for j in counts):
        coded = coded or all((table.values(j) == 1).any() for j in counts)
    if max(rows, columns) < max(_LOPSIDED * min(rows, columns), 20) or (rows > columns and not coded):
        doubt = f"has {rows:,} rows and {columns:,} columns of numbers, whose names do not say what they are"
        measured = len(names) > 2 or table.meaning("metadata") or evidence.unlike_counts(table, counts)
        if measured and not (coded or table.reading.layout or columns > 20):
            raise ask(table, "looks like a table of records, and does not show what is counted", records=True)
        raise ask(table, doubt, *SIDES, records=columns < 10 and not table.reading.layout)
    chosen, other = ("columns", "rows") if rows > columns else ("rows", "columns")
    guess = f"The {chosen} were taken for samples only because there are far fewer of them"
    table.reading.warn(f"{guess}; if the {other} are the samples", samples_in=other)
    return chosen


def _check(table: Table, counts: list[int], names: list[int], samples_in: str) -> None:
    """Asks unless every column of numbers is plausibly one more sample or class, and the rows are no records."""
    header, label = [table.name(j) for j in counts[:200]], _label_column(table, names)
    in_rows, family = samples_in == "rows", words.are_family(header, True)
    named = words.are_classes(header) if in_rows else words.are_samples(header)
    if not named:
        recurs = label is not None and table.mostly_repeats(label)
        others = [j for j in table.meaning("metadata") if j in table.numeric and not table.means(j, "aside")]
        if in_rows:
            sparse = len(counts) > 5 and np.mean(table.grid.values[table.grid.codes[:200, counts[:200]]] == 0) > 0.3
            recurs = (recurs and not sparse) or any(evidence.names_classes(table, j) for j in names if not sparse)
        if recurs or (not family and ((others and not in_rows) or evidence.tallies(table, counts))):
            doubt = "looks like a table of records, and does not show what is counted"
            whole = without(table, unlike, "table") if (unlike := evidence.unlike_counts(table, counts)) else "table"
            raise ask(table, doubt, *[whole] * (not recurs or len(counts) > 5), records=True)
    known = words.is_class_like if in_rows else lambda name: words.are_samples([name])
    strangers = [j for j in counts if not known(table.name(j))]
    odd = set(evidence.unlike_counts(table, counts)) & set(strangers) if strangers else set()
    if named:
        # Among names of one kind, a word is a class or a sample only if its numbers include small ones.
        odd |= {j for j in strangers[:200] if np.nanmin(table.values(j), initial=9) > 1 - in_rows and len(table) > 2}
        odd |= {j for j in strangers if in_rows and table.name(j).islower()}
    # Where all are fractions, the error about relative abundances says more.
    fractions = np.mean([np.nansum(table.values(j) % 1) > 0 for j in counts[:200]]) if odd else 0
    if odd and fractions <= (0.5 if in_rows else 0.99):
        doubt = f"has numbers that do not look like counts in {table.listed(sorted(odd))}"
        plausible = bool(table.header) or len(names) < 2
        raise ask(table, doubt, *(without(table, sorted(odd), "table"), "table") * plausible, records=len(counts) < 10)
