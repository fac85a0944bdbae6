"""One row for each class, individual or observation, in one sample or in several that a column names."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import shown
from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import ABSENT, BLANK, Kind
from kmono_jax.data.reading.options import MEANINGS
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.rows import leave_out, only_classes
from kmono_jax.data.reading.roles.table import ALL, Roles, Table
from kmono_jax.data.reading.samples.arrays import read_vector
from kmono_jax.data.reading.samples.collecting import (
    ClassCounts,
    ClassNames,
    count_samples,
    each_sample,
    one_sample,
    tally,
)
from kmono_jax.data.reading.samples.frequency_tables import marks_lumped_tail
from kmono_jax.data.reading.screening.merging import check_merging
from kmono_jax.data.reading.screening.names import warn_of_unidentified
from kmono_jax.data.reading.screening.strangers import without_stranger_rows
from kmono_jax.data.samples import Samples


def read_records(table: Table, roles: Roles, *, detected: bool = False) -> Samples:
    """Roles that were `detected` are checked, and come with warnings about the columns that got none."""
    reading, keys = table.reading, roles.classes
    unasked = detected and reading.column is None
    note_unused(table, keys + roles.counts + roles.by, roles.counts, quietly=not unasked)
    if not keys or (detected and roles.counts and _names_units(table, roles)):
        return _read_observations(only_classes(table, keys), roles)
    if detected and roles.counts:
        table = without_stranger_rows(table, roles)
    table = only_classes(table, keys)
    if detected:
        check_merging(table, roles)
    if roles.counts:
        layout = f"{MEANINGS['counts']}, in {table.listed(roles.counts)}, with names in {table.listed(keys)}"
        _note_counts(table, roles, detected)
    elif roles.distinct:
        layout = f"the distinct values of {table.listed(roles.distinct)} for each class in {table.listed(keys)}"
        table = leave_out(table, table.matches(roles.distinct[0], "|NA"), f"without {table.listed(roles.distinct)}")
        table = table.rows(np.sort(np.unique(table.numbers(*roles.by, *keys, *roles.distinct), return_index=True)[1]))
    else:
        layout = f"{MEANINGS['labels']}, in {table.listed(keys)}"
        table.note_near_twins(keys[0])
        if table.is_unique(*keys):
            reading.warn("No label occurs twice; check that this is not a list of names without counts")
    if not evidence.holds_words(table, keys[0]):
        warn_of_unidentified(table, table.levels(keys[0]))
    classes, name_of = table.numbers(*keys), class_names(table, keys)
    marked = bool(roles.counts and not roles.by and marks_lumped_tail(table, *roles.counts))
    reading.lumped = reading.lumped or marked

    def counts_of(rows: Any) -> ClassCounts:
        if roles.counts:
            return classes[rows], table.counts(rows, roles.counts[0], or_more=marked)
        return (classes[rows], np.ones(len(rows), np.int64)) if roles.by else (ALL, np.bincount(classes))

    if roles.by and reading.pool:
        names, groups = table.groups(roles.by)
        layout = _for_samples(layout, table, roles.by, len(names))
        return count_samples(names, classes.max() + 1, lambda i: counts_of(groups[i]), layout, reading, name_of)
    return by_group(table, roles.by, lambda rows: tally(*counts_of(rows), name_of), layout)


def _note_counts(table: Table, roles: Roles, detected: bool) -> None:
    note_blanks(table, roles.counts)
    if not table.reading.form:
        note_repeats(table, roles.classes, table.numbers(*roles.by, *roles.classes))
    unsure = detected and table.header and not any(evidence.names_classes(table, j) for j in roles.classes)
    if unsure and (zeros := np.count_nonzero(table.values(roles.counts[0]) == 0)):
        table.reading.warn(f"{zeros:,} zeros were read as classes not seen; to keep them", layout="observations")


def class_names(table: Table, keys: list[int], classes: NDArray[np.intp] | None = None) -> ClassNames | None:
    """Names for the numbers that `classes` gives the rows. A class with a number for its key shows its name."""
    if not keys:
        return None
    if classes is None and len(keys) == 1 and keys[0] in table.textual:
        codes = table.present(keys[0])
        return lambda number: table.grid.texts[codes[number]]
    classes = table.numbers(*keys) if classes is None else classes
    row_of = np.empty(classes.max() + 1, np.intp)
    row_of[classes] = np.arange(len(table))
    columns = [j for j in keys if j == keys[0] or not table.means(j, "taxonomy")]
    if keys[0] in table.numeric:
        columns = [j for j in table.textual[:10] if table.split_alike([keys[0], j])][:1] or columns
    return lambda number: " ".join(table.text(row_of[number], j) for j in columns)


def by_group(table: Table, by: list[int], build: Callable[[Any], Abundances], layout: str) -> Samples:
    """One sample from all rows, or one from the rows of each group."""
    if not by:
        return one_sample(build(ALL), layout, table.reading)
    names, groups = table.groups(by)
    return each_sample(names, lambda i: build(groups[i]), _for_samples(layout, table, by, len(names)), table.reading)


def _for_samples(layout: str, table: Table, by: list[int], samples: int) -> str:
    return f"{layout}, for {samples:,} sample{'s' if samples > 1 else ''} named in {table.listed(by)}"


def read_row(table: Table, columns: list[int]) -> Samples:
    note_unused(table, columns, columns)
    counts = table.counts(0, np.array(columns))
    sample = Abundances.from_counts(counts) if table.header else read_vector(counts, table.reading)
    return one_sample(sample, f"{MEANINGS['counts']}, along one row", table.reading)


def read_lists(table: Table) -> Samples:
    """One column of labels for each sample, of which the shorter ones end in blanks or NA."""
    columns = [j for j in table.columns if j != table.row_names]

    def counts_of(i: int) -> ClassCounts:
        codes = table.codes(columns[i])[~table.matches(columns[i], "|NA")]
        return codes, np.ones(len(codes), np.int64)

    layout, texts = f"{MEANINGS['labels']}, with one column for each sample", table.grid.texts
    return count_samples(
        list(map(table.name, columns)), len(texts), counts_of, layout, table.reading, texts.__getitem__
    )


def note_repeats(table: Table, keys: list[int], classes: NDArray[np.intp]) -> bool:
    if repeats := bool(classes.max() + 1 < len(table)):
        name = shown(" ".join(table.grid.text(table.grid.codes[np.argmax(np.bincount(classes)[classes] > 1), keys])))
        table.reading.warn(f"Some classes, such as {name}, have several rows; their counts were added")
    return repeats


def note_unused(table: Table, used: list[int], counts: list[int], *, quietly: bool = False) -> None:
    """Leaving out a column of text is a detail; one of numbers might have been a sample or a class."""
    known, warn = {*used, table.row_names, table.genus}, table.reading.warn
    if unused := [j for j in table.columns if j not in known]:
        table.reading.left_out.append(table.listed(unused, 8))
    if quietly or table.reading.form:
        return
    text = [j for j in table.textual if j not in known]
    if spoilt := [j for j in text if len(counts) > 1 and j > counts[0] and not words.roles(table.name(j))]:
        warn(f"Left out for holding text and not counts: {table.listed(spoilt)}")
    if numbers := [j for j in table.numeric if j not in known]:
        warn(f"Not taken for counts, and left out: {table.listed(numbers)}")
    if empty := [j for j in np.flatnonzero(table.grid.codes.max(axis=0) <= ABSENT).tolist() if table.name(j)]:
        warn(f"Left out for having no values: {table.listed(empty)}")


def note_blanks(table: Table, columns: list[int]) -> None:
    if blanks := int((table.grid.codes == BLANK).sum(axis=0)[columns].sum()):
        table.reading.warn(f"Empty cells were read as classes not seen: {blanks:,}")


def _names_units(table: Table, roles: Roles) -> bool:
    """Whether the rows are people, policies or plots, each named once, so that a 0 is an observation."""
    key, column = roles.classes[0], roles.counts[0]
    if roles.by or not table.header or not table.is_unique(key) or evidence.names_classes(table, key):
        return False
    serial = all(re.fullmatch(r"[^\W\d]*[-_ ]?\d+", text) for text in table.texts(key, 50))
    abundance = table.means(column, "count", "counted") and not table.means(column, "events")
    return serial or table.means(key, "key", "sample", "member") or not (abundance or key == table.row_names)


def _read_observations(table: Table, roles: Roles) -> Samples:
    reading, (column,) = table.reading, roles.counts
    asked = reading.layout == "observations" or reading.column is not None
    missing = table.matches(column, "(?i)|n/?a|nan|null|none|[.?]") if asked else table.kinds(column) == Kind.BLANK
    table = leave_out(table, missing, f"with no value in {table.title(column)}")
    keep_zeros = (reading.from_file or asked) and not reading.form and bool((table.values(column) == 0).any())
    cap = table.values(column).max() if marks_lumped_tail(table, column) else None
    bare = set(table.columns) <= {column, table.row_names} and not (asked or roles.by or reading.count_column)

    def build(rows: Any) -> Abundances:
        counts = table.counts(rows, column, or_more=True)
        sample = read_vector(counts, reading) if bare else Abundances.from_counts(counts, keep_zeros=keep_zeros)
        zeros = (sample.zeros or 0) if keep_zeros else None
        return replace(sample, zeros=zeros, lumped_at=sample.largest if sample.largest == cap else None)

    meaning = MEANINGS["observations" if keep_zeros or reading.layout == "observations" else "counts"]
    return by_group(table, roles.by, build, f"{meaning}, in {table.title(column)}")
