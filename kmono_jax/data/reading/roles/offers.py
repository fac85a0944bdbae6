"""The readings to offer for a table of records, the likeliest first."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.options import Choice
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.table import Table

_COLUMNS_LOOKED_AT = 100


def record_choices(table: Table) -> Iterator[Choice]:
    """Readings in which each row is an individual, the count of a class, or an observation."""
    numbers, names = (columns[:_COLUMNS_LOOKED_AT] for columns in evidence.numbers_and_names(table))
    numbers += [j for j in table.meaning("total") if j in table.numeric and j not in numbers]
    numbers = [j for j in numbers if not _is_absurd_to_count(table, j)]
    stated = table.stated("class_column")
    evident = stated or sorted((j for j in names if evidence.names_classes(table, j)), key=lambda j: _rank(table, j))
    classes = evident or _possible_classes(table, names, numbers)
    counts = table.stated("column") or _possible_counts(table, [j for j in numbers if j not in classes[:1]])
    counts = counts or _measures_like_counts(table, classes[:1], names)
    each_row = [
        (f"{table.heading(j)} as the count of each row, with no rows added up", _counting(table, j))
        for j in counts or ([] if classes else numbers[:3])
    ]
    rows_first = not evident and not (classes and _is_likely_classes(table, classes[0], counts, names))
    if rows_first:
        yield from each_row
    for j in classes[:2]:
        yield from _with_classes(table, j, counts, names)
    if not rows_first:
        yield from each_row


def _is_likely_classes(table: Table, j: int, counts: list[int], names: list[int]) -> bool:
    if j in table.numeric:
        return evidence.numbers_individuals(table, j)
    return _has_rare_values(table, j) or (bool(counts) and _is_long_table(table, j, names))


def _counting(table: Table, j: int) -> dict[str, Any]:
    return {"count_column": table.key(j)} | ({} if table.reading.column is None else {"column": None})


def _with_classes(table: Table, j: int, counts: list[int], names: list[int]) -> Iterator[Choice]:
    ways = [(f"counted in {table.heading(c)}", _counting(table, c)) for c in counts if c != j]
    if table.reading.column is None and (table.reading.class_column or not table.is_unique(j)):
        sure = [c for c in counts if table.means(c, "count", "counted", "tally") or _counts_this_class(table, c, j)]
        sure = sure or (counts[:1] if _is_long_table(table, j, names) else [])
        ways.insert(min(len(sure), 2), ("one row for each individual", {"layout": "labels"} if table.numeric else {}))
    samples = [] if table.stated("by") else _possible_samples(table, j, names)
    for place, (way, options) in enumerate(ways):
        meaning = f"the species in {table.heading(j)} ({', '.join(table.some_levels(j)[:2])[:40]}, ...), {way}"
        options = {"class_column": table.key(j)} | options
        pooled = [(meaning, options)]
        split = [
            (f"{meaning}, for each {table.heading(g)}", options | {"by": table.key(g)})
            for g in samples[: 2 if place == 0 else 1]
        ]
        split_first = "count_column" in options and _is_long_table(table, j, names)
        yield from split[:1] + pooled + split[1:] if split_first else pooled + split


def _is_long_table(table: Table, classes: int, names: list[int]) -> bool:
    """Whether many classes each have one row in each sample, so that the rows cannot be individuals."""
    samples = table.stated("by") or _possible_samples(table, classes, names)[:1]
    return bool(samples) and 8 < table.distinct(classes) < len(table) and table.is_unique(*samples, classes)


def _is_absurd_to_count(table: Table, j: int) -> bool:
    """Times, row numbers and the numbers of plots."""
    if table.means(j, "design", "clock") or evidence.holds_times(table, j):
        return True
    values = table.values(j)
    if len(table) < 8 or table.means(j, "count"):
        return False
    numbers_rows = np.mean(np.diff(values) > 0) > 0.9 and np.median(np.diff(values)) == 1
    return bool(numbers_rows or np.nanmin(values, initial=0) < 0 or table.distinct(j) == 1)


def _rank(table: Table, j: int) -> tuple[bool | int, ...]:
    """Of several columns that name classes, the one with Latin names or the finest comes first."""
    identifies_rows = table.is_unique(j) and table.means(j, "vague", "key")
    is_latin = words.are_latin(table.some_levels(j))
    return identifies_rows, table.means(j, "vague"), not is_latin, j in table.numeric, -table.distinct(j)


def _possible_classes(table: Table, names: list[int], numbers: list[int]) -> list[int]:
    """Columns whose values recur, first those in which some are common and some rare, as species are."""
    found = [j for j in names if not (table.is_unique(j) or table.means(j, "sample", "design", "attribute"))]
    found = [j for j in found if not evidence.holds_times(table, j) and table.distinct(j) > 1]
    found += [j for j in numbers if evidence.numbers_individuals(table, j)]
    if _possible_counts(table, numbers):
        # A few levels beside a count are a covariate, and adding them up would make a few huge classes.
        found = [j for j in found if not evidence.is_covariate(table, j) or _has_rare_values(table, j)]

    def doubts(j: int) -> tuple[bool, ...]:
        is_wordy = j in table.textual and not any(map(str.isdigit, "".join(table.some_levels(j))))
        is_place = evidence.comes_in_blocks(table, j) and j in table.textual
        is_half_empty = 2 * table.count_of(j, "") > len(table)
        return is_half_empty, not _has_rare_values(table, j), is_place, not table.mostly_repeats(j), not is_wordy

    found = [j for j in found if not evidence.is_covariate(table, j) or _has_rare_values(table, j)] or found
    return sorted(found, key=lambda j: (doubts(j), -table.distinct(j)))


def _has_rare_values(table: Table, j: int) -> bool:
    """Whether the values are many, and their frequencies very uneven."""
    frequencies = np.bincount(table.numbers(j))
    return len(frequencies) > 5 and frequencies.min() <= 3 and frequencies.std() > 0.7 * frequencies.mean()


def _possible_counts(table: Table, numbers: list[int]) -> list[int]:
    """Those headed so; or else those whose numbers are whole and skewed, the most like abundances first."""
    if called := evidence.tallies(table, numbers):
        return called[:3]
    unlike = evidence.unlike_counts(table, numbers)
    likely = [j for j in numbers if j not in unlike and (len(table) < 20 or not evidence.is_balanced(table, j))]
    likely = [j for j in likely if (table.values(j) == 1).any()] or likely

    def doubts(j: int) -> tuple[bool, ...]:
        # Nearly every record has a total above 0, where a column for one sex or stage is often 0.
        has_zeros = bool(np.mean(table.values(j) == 0) > 0.02)
        return not table.means(j, "counted", "tally"), not _is_skewed(table, j), has_zeros, table.distinct(j) <= 2

    return sorted(likely, key=doubts)[:3]


def _measures_like_counts(table: Table, classes: list[int], names: list[int]) -> list[int]:
    """In a long table, a column such as `weight` may hold the counts after all."""
    if not classes or not _is_long_table(table, classes[0], names):
        return []
    measures = [j for j in table.meaning("metadata") if j in table.numeric and not (table.values(j) % 1).any()]
    return [j for j in measures if _is_skewed(table, j)][:1]


def _is_skewed(table: Table, j: int) -> bool:
    """Whether 1 is the commonest number above 0, and there are larger ones."""
    values = table.values(j)
    different, times = np.unique(values[values > 0], return_counts=True)
    return len(different) > 2 and different[times.argmax()] == 1 and not evidence.comes_in_blocks(table, j)


def _counts_this_class(table: Table, column: int, classes: int) -> bool:
    """Skewed numbers that are neither a fact about the class nor one about the place, which would repeat."""
    if evidence.numbers_individuals(table, classes):
        return False
    values = table.values(column)
    repeats = np.mean(values[1:] == values[:-1])
    by_chance = np.sum((np.bincount(table.numbers(column)) / len(table)) ** 2)
    is_trait = table.distinct(classes, column) == table.distinct(classes) < len(table)
    return _is_skewed(table, column) and not is_trait and repeats < by_chance + 0.4 * (1 - by_chance)


def _possible_samples(table: Table, classes: int, names: list[int]) -> list[int]:
    """The columns that are headed so, and then those that stand before the classes and group the rows."""
    headed = [j for j in table.sample_columns if j in names and j != classes and table.distinct(j) > 1]
    before = [j for j in table.columns if j < classes and j not in headed and not table.means(j, "metadata")]
    before = [j for j in before[:20] if 1 < table.distinct(j) <= len(table) / 3 and not evidence.holds_times(table, j)]
    # A family is a fact about the class.
    before = [j for j in before if table.distinct(classes, j) > table.distinct(classes)]
    return headed + [j for j in before if j in table.textual or evidence.comes_in_blocks(table, j)]
