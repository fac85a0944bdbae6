"""What the names and the values of columns show about their roles."""

from collections.abc import Sequence

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import Kind
from kmono_jax.data.reading.roles.table import Table

_MOST_LEVELS = 8
_CELLS_LOOKED_AT = 2**19


def numbers_and_names(table: Table) -> tuple[list[int], list[int]]:
    """The columns that might hold counts, and those that might name something. Measurements are neither."""
    alone = len(table.columns) - (table.row_names is not None) == 1
    kept = set(table.columns).difference([] if alone else table.meaning("metadata"))
    # Beside a list of classes, and with no column called `count`, numbers under `plot` are a sample.
    wide = not table.meaning("count") and any(table.is_unique(j) for j in table.textual if table.means(j, "class"))
    naming = ("class", "identifier", "key", *(() if wide else ("sample",)))
    names = kept & {*table.textual, table.row_names, *{*table.meaning(*naming)} - {*table.meaning("classes")}}
    return sorted(kept.difference(names, table.meaning("total")) or kept - names), sorted(names)


def has_names(table: Table, names: list[int]) -> bool:
    """Whether anything but their numbers names the rows."""
    return any(j != table.row_names or j in table.textual for j in names)


def tallies(table: Table, numbers: list[int]) -> list[int]:
    """The columns whose header calls them counts. But `n` beside `s` is a compass point."""
    found = sorted(set(table.meaning("count")).intersection(numbers))
    return [j for j in found if len(table.name(j)) > 1 or sum(len(table.name(i)) == 1 for i in numbers) == 1]


def unlike_counts(table: Table, columns: list[int]) -> list[int]:
    """Those that hold fractions, or whole numbers around a middle value. Abundances are skewed, or small."""
    codes = table.grid.codes[:: max(len(table) * len(columns) // _CELLS_LOOKED_AT, 1), columns]
    kinds, values = table.grid.kinds[codes], np.ma.masked_invalid(table.grid.values[codes])
    values[kinds == Kind.BLANK] = np.ma.masked
    rows, middle, least = values.count(axis=0), np.ma.median(values, axis=0), values.min(axis=0)
    broken = ((values % 1 != 0) | (values < 0)).filled(False).sum(axis=0) + (kinds == Kind.DOUBTFUL).sum(axis=0)
    mean = values.mean(axis=0)
    # Numbers spread evenly from 0 have a standard deviation of 0.58 times their mean.
    even = (mean <= 1.25 * middle) & ((least > 1) | (values.std(axis=0) <= 0.7 * mean))
    long = (rows >= 10) & (middle >= 4) & (7 * (values <= 1).sum(axis=0) < rows)
    apart = (least >= 10) & bool((least <= 2).any())
    odd = ((broken > 1) & (5 * broken > rows)) | ((even & (long | apart)) | (apart & (least >= 100))).filled(False)
    return [j for j, is_odd in zip(columns, odd.tolist(), strict=True) if is_odd]


def binary(table: Table, columns: list[int]) -> list[int]:
    """Those whose only numbers are 0 and 1."""
    allowed = np.isin(table.grid.values, (0, 1)) | np.isin(table.grid.kinds, (Kind.MISSING, Kind.TEXT))
    found = np.array(columns, int)
    for rows in (slice(64), slice(None)):
        found = found[allowed[table.grid.codes[rows, found]].all(axis=0)]
    return list(found.tolist())


def names_classes(table: Table, j: int) -> bool:
    """By the header, or by names such as `OTU7` and `Acer rubrum`. A `type` with a few levels is a covariate."""
    if table.means(j, "class"):
        return not (table.means(j, "vague") and len(table.columns) > 1 and is_covariate(table, j))
    return _has_class_names(table, j)


def _has_class_names(table: Table, j: int) -> bool:
    names = list(dict.fromkeys(table.texts(j, 1000)))
    return not table.means(j, "taxonomy", "sample") and len(names) >= min(3, len(table)) and words.are_classes(names)


def class_columns(table: Table, names: list[int], counts: list[int], by: list[int]) -> list[int] | None:
    """The columns that tell one class from another: none if each row is a class, and None in case of doubt."""
    names = [j for j in names if j not in (*by, table.genus) and not (j == table.row_names and j in table.numeric)]
    taxonomy, wide = [j for j in names if table.means(j, "taxonomy")], len(counts) > 1
    has_taxonomy = bool(taxonomy) or table.genus is not None
    evident = [j for j in names if names_classes(table, j)]
    headed = [j for j in evident if table.means(j, "class")]
    named = [j for j in headed if not table.means(j, "vague")] or headed or evident
    unique = sorted((j for j in names if table.is_unique(*by, j)), key=table.distinct) if counts else []
    # A row that is one variant stays so, whatever species its taxonomy shares with others.
    own = [j for j in unique if j in named or (wide and (has_taxonomy or j in evident)) or _has_class_names(table, j)]
    if own and not (taxonomy and by):
        return own[:1]
    if named:
        finer = (has_taxonomy or wide) and set(unique) - {*named, *taxonomy}
        return named[:1] + taxonomy if table.split_alike(named) and not finer else None
    rest = [j for j in names if j not in taxonomy and not table.means(j, "design")]
    if not counts:
        return _label_column(table, rest, by) if rest else taxonomy or None
    if wide:
        return unique[:1] or (rest if len(rest) == 1 else [])
    if not rest:
        return taxonomy if not taxonomy or by or table.is_unique(*taxonomy) else None
    covariates = all(j in unique or is_covariate(table, j) for j in rest)
    if covariates and (unique or (table.means(counts[0], "events") and len(table.columns) > 2)):
        return unique[:1]
    trusted = by or table.means(rest[0], "identifier") or not (table.header or table.mostly_repeats(*rest))
    return rest if len(rest) == 1 and trusted and not (by and table.mostly_repeats(*by, *rest)) else None


def _label_column(table: Table, names: list[int], by: list[int]) -> list[int] | None:
    """The only column, or else an identifier that recurs and is finer than all else that does."""
    if len(table.columns) - len(set(by) & set(table.columns)) - (table.row_names in table.numeric) == 1:
        return names
    recurring = sorted((j for j in names if not table.is_unique(j)), key=table.distinct)
    if len(names) == 1 and not table.numeric and recurring and not is_covariate(table, names[0]):
        return names
    identifiers = [j for j in recurring if table.means(j, "identifier", "key")]
    return identifiers if identifiers == recurring[-1:] != [] and table.means(identifiers[0], "identifier") else None


def is_covariate(table: Table, j: int) -> bool:
    return table.distinct(j) <= _MOST_LEVELS and table.mostly_repeats(j)


def is_sparse(table: Table, columns: list[int]) -> bool:
    """Whether these are many columns with many zeros, as a table of species has and records do not."""
    return len(columns) > 5 and bool(np.mean(table.rows(slice(200)).block(columns[:200]) == 0) > 0.3)


def is_balanced(table: Table, j: int) -> bool:
    """Whether each value is about as frequent as any other, as with the plots or the treatments of a design."""
    frequencies = np.bincount(table.numbers(j))
    return bool(frequencies.min() > 1 and frequencies.std() < 0.35 * frequencies.mean())


def comes_in_blocks(table: Table, j: int, within: Sequence[int] = ()) -> bool:
    """Whether the rows of each value stand together, in the whole table or within the groups of other columns."""
    changes = int(np.count_nonzero(np.diff(table.codes(j))))
    return 1 < table.distinct(j) <= len(table) / 2 and changes < table.distinct(j, *within) <= len(table) / 2


def holds_times(table: Table, j: int) -> bool:
    """Dates, years or times of day, under any header."""
    levels = table.some_levels(j)
    return 5 * sum(bool(words.DATE_OR_TIME.fullmatch(text)) for text in levels) > 4 * len(levels)


def holds_words(table: Table, j: int) -> bool:
    """Whether the classes are the words of a text, in which `NA`, `total` and `unknown` are words like any other."""
    if table.means(j, "word"):
        return True
    if table.means(j, "class") and not table.means(j, "vague"):
        return False
    levels = table.some_levels(j)
    little = [text for text in levels if len(text) <= 2 and text.isalpha() and text == text.lower()]
    return "the" in levels or (len(little) >= 2 and any(len(text) > 3 for text in levels))


def numbers_individuals(table: Table, j: int) -> bool:
    """Whether whole numbers are the marks of captured animals: many, each a few times, and listed in their turn."""
    values = np.nan_to_num(table.values(j))
    if (values % 1).any() or not 10 <= table.distinct(j) < len(table) or is_balanced(table, j):
        return False
    first_appear_in_turn = np.isin(np.diff(np.maximum.accumulate(values)), (0, 1)).all() and values[0] <= 1
    # Counts in rising order are mostly singletons, which come first.
    is_sorted = (np.diff(values) >= 0).all() and 10 * np.count_nonzero(values == values[0]) < len(values)
    return bool(first_appear_in_turn or (is_sorted and 5 * table.distinct(j) > len(table)))
