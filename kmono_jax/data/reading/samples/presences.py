"""Presences in sampling units, from a table of classes by units or from records. Any amount above 0 is a presence."""

from dataclasses import replace
from typing import Any

import numpy as np

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.reading.options import Choice
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.marks import as_presences
from kmono_jax.data.reading.roles.questions import ask, some_of
from kmono_jax.data.reading.roles.rows import leave_out, only_classes
from kmono_jax.data.reading.roles.table import ALL, Roles, Table
from kmono_jax.data.reading.samples import class_tables
from kmono_jax.data.reading.samples.collecting import ClassNames, one_sample, tally
from kmono_jax.data.reading.samples.records import by_group, class_names, note_unused
from kmono_jax.data.reading.screening import merging
from kmono_jax.data.reading.screening.names import warn_of_unidentified
from kmono_jax.data.reading.screening.sides import label_column
from kmono_jax.data.samples import Samples


def from_table(table: Table, counts: list[int], names: list[int]) -> Samples:
    """Each row or each column is a sampling unit. With `by`, each group of rows is a sample of its own."""
    table, counts, names, samples_in = class_tables.screened(table, counts, names)
    if samples_in == "columns":
        return _units_in_columns(table, counts, names)
    by = [] if table.reading.pool else table.stated("by")
    if not (table.reading.layout or table.reading.pool or by):
        _check_groups_of_units(table, names)
    label = label_column(table, [j for j in names if j not in by])
    note_unused(table, counts if label is None else [*counts, label], counts, quietly=True)
    header, present, columns = list(map(table.name, counts)), as_presences(table), np.array(counts)
    warn_of_unidentified(table, header)
    distinct = table.stated("distinct")
    units = table.numbers(*distinct) if distinct else np.arange(len(table))

    def build(rows: Any) -> Abundances:
        found: dict[int, Any] = {}
        for row in np.arange(len(table))[rows].tolist():
            found[units[row]] = found.get(units[row], False) | (present.counts(row, columns) > 0)
        return _sample(sum(found.values()), len(found), header.__getitem__ if table.header else None)

    layout = f"presences of {len(counts):,} classes in {units.max() + 1:,} sampling units, with units in rows"
    return _named(table, by, build, layout)


def _units_in_columns(table: Table, counts: list[int], names: list[int]) -> Samples:
    if len(counts) == 1:
        raise ValueError(
            "has one column of counts, so it shows no sampling units. Give one column for each unit, "
            "or put the number of units in a first row called nT."
        )
    table, keys = class_tables.rows_of_classes(table, counts, names)
    classes = table.numbers(*keys) if keys else np.arange(len(table))
    present = as_presences(table)
    incidences = sum(np.bincount(classes, present.counts(ALL, j)) > 0 for j in counts)
    sample = _sample(incidences, len(counts), class_names(table, keys))
    layout = f"presences of {classes.max() + 1:,} classes in {len(counts):,} sampling units, with units in columns"
    return _named(table, [], lambda _: sample, layout)


def _check_groups_of_units(table: Table, names: list[int]) -> None:
    """Raises a question if a column puts the units into groups, such as the rivers that the points are on."""
    groups = [j for j in names[:20] if 1 < table.distinct(j) <= len(table) / 3 and not evidence.holds_times(table, j)]
    if groups := [j for j in groups if evidence.comes_in_blocks(table, j)]:
        first = groups[0]
        doubt = f"groups its rows by {table.title(first)}. Are {some_of(table.some_levels(first))} separate samples?"
        apart = [
            (f"one sample for each {table.heading(j)}", {"layout": "incidence", "by": table.key(j)}) for j in groups
        ]
        raise ask(table, doubt, *apart[:3], ("all rows as the units of one sample", {"layout": "incidence"}))


def from_records(table: Table, stated: Roles, numbers: list[int], names: list[int]) -> Samples | None:
    """Rows of unit, class and perhaps an amount. None if the table is of another kind."""
    amounts = stated.counts or table.stated("column") or evidence.tallies(table, numbers)
    amounts = amounts or [j for j in table.meaning("amount") if j in table.numeric] or numbers
    units = stated.distinct or [j for j in names if table.means(j, "sample", "design")]
    others = [j for j in names if j not in units]
    keys = stated.classes or evidence.class_columns(table, others, [], units)
    if not keys or (numbers and not stated.distinct and not table.mostly_repeats(*keys) and not units):
        return None
    if len(amounts) > 1:
        if not (stated.distinct or (evidence.names_classes(table, keys[0]) and len(amounts) < 5)):
            return None
        if not stated.distinct and not table.mostly_repeats(*keys):
            return None
        amounts = []
    roles = Roles(keys, amounts, [] if table.reading.pool else stated.by)
    units = stated.distinct or _unit_columns(table, replace(roles, by=stated.by), units)
    if not units:
        return None
    # Plot 1 of two forests is two units, also when the forests are pooled.
    units = [*stated.by, *units] if table.reading.pool else units
    return _read_records(table, replace(roles, distinct=units))


def _unit_columns(table: Table, roles: Roles, headed: list[int]) -> list[int]:
    """The column that names the sampling units. Raises a question if there are several that could."""
    splitting = merging.splitting_columns(table, replace(roles, by=roles.by + headed))
    found = sorted({*headed, *(j for j in splitting if not headed or j < roles.classes[0])})
    if table.split_alike(found):
        return found[:1]
    choices: list[Choice] = [
        (f"each {' and '.join(map(table.heading, found))} as a unit", {"distinct": table.keys(found)})
    ]
    if not roles.by:
        meaning = f"one sample for each {table.heading(found[0])}, with the units within it"
        choices.append((meaning, {"by": table.key(found[0]), "distinct": table.keys(found[1:])}))
    choices += [(f"each {table.heading(j)} as a unit", {"distinct": table.key(j)}) for j in found]
    raise ask(table, f"could have its sampling units in {table.listed(found)}. Which is one unit?", *choices)


def _read_records(table: Table, roles: Roles) -> Samples:
    table = leave_out(table, table.matches(roles.distinct[-1], "|NA"), f"without {table.title(roles.distinct[-1])}")
    note_unused(table, roles.classes + roles.counts + roles.by + roles.distinct, [], quietly=True)
    # A row without a class still shows that its unit was sampled.
    is_class = np.isin(table.grid.lines, only_classes(table, roles.classes).grid.lines)
    classes, units, present = table.numbers(*roles.classes), table.numbers(*roles.distinct), as_presences(table)
    names = class_names(table, roles.classes)
    warn_of_unidentified(table, table.levels(roles.classes[0]))

    def build(rows: Any) -> Abundances:
        rows = np.arange(len(table))[rows]
        found = rows[is_class[rows]]
        if roles.counts:
            found = found[present.counts(found, roles.counts[0]) > 0]
        pairs = np.unique(np.column_stack([classes[found], units[found]]), axis=0)
        return _sample(np.bincount(pairs[:, 0]), len(np.unique(units[rows])), names)

    layout = f"presences of the classes in {table.listed(roles.classes)}, with units in {table.listed(roles.distinct)}"
    return _named(table, roles.by, build, layout)


def _sample(incidences: Any, units: int, names: ClassNames | None) -> Abundances:
    return replace(tally(ALL, np.asarray(incidences, np.int64), names), occasions=units)


def _named(table: Table, by: list[int], build: Any, layout: str) -> Samples:
    if table.reading.pool:
        return one_sample(build(ALL), layout, table.reading, "pooled")
    return by_group(table, by, build, layout)
