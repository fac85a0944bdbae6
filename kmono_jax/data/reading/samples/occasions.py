"""Capture histories, presence tables and incidence frequencies, which all keep their number of occasions."""

import re
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import shown
from kmono_jax.data.reading import words
from kmono_jax.data.reading.options import Choice
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import ask, without
from kmono_jax.data.reading.roles.table import ALL, Roles, Table
from kmono_jax.data.reading.samples.arrays import read_vector
from kmono_jax.data.reading.samples.class_tables import leaning, read_class_table
from kmono_jax.data.reading.samples.collecting import each_sample, one_sample
from kmono_jax.data.reading.samples.records import by_group, note_blanks, note_unused, read_records
from kmono_jax.data.samples import Samples

_FEWEST_CELLS = 20


def read(table: Table, stated: Roles, numbers: list[int], names: list[int]) -> Samples | None:
    """The table's samples, or None if it is of another kind."""
    layout, chosen = table.reading.layout, table.stated("column")
    if layout and (stated.distinct or not numbers) and not _history_column(table):
        units = stated.distinct or [j for j in names if table.means(j, "sample", "design")][:1]
        if units and (keys := stated.classes or evidence.class_columns(table, names, [], units)):
            return read_records(table, Roles(keys, [], stated.by, units))
    if samples := _read_incidences(table, stated.counts or chosen or numbers, names):
        return samples
    if not layout and (stated.classes or stated.distinct or chosen):
        return None
    if text := _history_column(table):
        return _read_texts(table, text[0], stated.counts, [j for j in numbers if j not in text])
    if not layout and stated.counts:
        return None
    counts = stated.counts or evidence.tallies(table, numbers)
    marks = [j for j in numbers if j not in counts and not table.means(j, "design")]
    ones = evidence.binary(table, marks) if layout or len(table) * len(marks) >= _FEWEST_CELLS or counts else []
    rest = sorted(set(marks) - set(ones))
    if not layout and not _is_evident(table, ones, rest, counts, names):
        return None
    if len(ones) < 2:
        raise ValueError("has neither histories such as 01010 nor columns of 0 and 1, one for each occasion.")
    if rest and not counts:
        doubt = f"has more than 0 and 1 in {table.listed(rest)}"
        raise ask(table, doubt, *_weights(table, rest), without(table, rest, layout or "histories"))
    if counts or layout == "histories" or (not layout and not leaning(table, ones, names)):
        note_unused(table, ones + counts, counts)
        note_blanks(table, ones)
        captures = sum(table.counts(ALL, j) for j in ones)
        return _read_histories(table, np.asarray(captures), len(ones), counts, table.listed(ones))
    if not layout:
        guess = "Every count is 0 or 1, so the table was read as presences in sampling units"
        table.reading.warn(f"{guess}; to keep its samples apart", layout="table")
    samples = read_class_table(replace(table, reading=replace(table.reading, pool=True)), ones, names)
    name = "pooled" if table.reading.pool else "all"
    return Samples({name: samples["pooled"]}, description=samples.description, single=True)


def _is_evident(table: Table, ones: list[int], rest: list[int], counts: list[int], names: list[int]) -> bool:
    """Whether columns of 0 and 1 are occasions. They could as well be yes-or-no answers."""
    if len(ones) < 2 or len(table) < 2 or len(counts) > 1:
        return False
    coded = [j for j in ones if not table.header or words.is_code(table.name(j))]
    lean = leaning(table, ones, names)
    if counts and (lean > 0 or any(evidence.names_classes(table, j) for j in names)):
        return False
    if rest and (len(rest) > 2 or len(table) < 10 or any(words.is_code(table.name(j)) for j in rest)):
        return False
    if not rest and not counts and (lean > 0 or (lean < 0 and len(coded) < len(table))):
        return True
    marks = (table.grid.values[table.grid.codes[:, ones]] != 0).sum(axis=1)
    # Some animals are caught only once or twice, whereas every row of answers or pixels has many marks.
    rare = counts or len(table) < 10 or np.isin(marks, (1, 2)).any()
    alike = (coded == ones and rare) or (counts and marks.all() and table.is_unique(*ones))
    if alike and not rest and (counts or (lean == 0 and len(table) >= len(ones))):
        return True
    odd = rest + [j for j in ones if coded and j not in coded]
    choices = [without(table, odd, "incidence" if lean else "histories")] if odd else []
    doubt = f"has only 0 and 1 in {table.listed(ones)}, which may or may not be occasions"
    layouts = ["histories"] if rest or counts else ["incidence", "histories"]
    raise ask(table, doubt, *choices, *layouts, *["table"] * (lean != 0), records=bool(counts))


def _history_column(table: Table) -> list[int]:
    """Text such as 01010. Under a header that says so, any letter is a capture and a dot is none."""
    for j in table.stated("column") or table.columns[:20]:
        first, called = table.texts(j, 50), table.means(j, "history")
        pattern = r"[\dA-Za-z.]+" if called else "[01]+"
        if table.means(j, "class", "identifier", "key", "sample", "count") or not re.fullmatch(pattern, "".join(first)):
            continue
        texts = table.levels(j)
        longest, even, digits = max(map(len, texts)), len(set(map(len, texts))) == 1, set("".join(texts))
        if longest < 2 or "0" not in digits or not table.matches(j, pattern).all():
            continue
        plain = even and (longest > 3 or min(texts)[0] == "0") and len(texts) > 1
        if plain or table.reading.layout == "histories" or (called and (even or digits == {"0", "1"})):
            return [j]
        if longest > 2 and len(texts) > 3:
            raise ask(table, f"has only the digits 0 and 1 in {table.title(j)}", "histories", "counts")
    return []


def _weights(table: Table, columns: list[int]) -> list[Choice]:
    """The first column holds the histories' frequencies, or the first two do for two groups, and so on."""
    starts = [columns[:end] for end in range(1, min(len(columns), 4) + 1)]
    return [(f"frequencies in {table.listed(js)}", {"count_column": list(map(table.key, js))}) for js in starts]


def _read_texts(table: Table, column: int, counts: list[int], numbers: list[int]) -> Samples:
    counts = counts or evidence.tallies(table, numbers) or (numbers if len(numbers) == 1 and not table.header else [])
    if numbers and not (counts or table.reading.layout):
        doubt = "has numbers beside its capture histories, which could be frequencies or covariates"
        raise ask(table, doubt, *_weights(table, numbers), ("one animal in each row", {"layout": "histories"}))
    texts = table.levels(column)
    captures = np.array([len(text) - text.count("0") - text.count(".") for text in texts])
    return _read_histories(table, captures[table.numbers(column)], max(map(len, texts)), counts, table.title(column))


def _read_histories(table: Table, captures: NDArray[Any], occasions: int, counts: list[int], place: str) -> Samples:
    layout, reading = f"capture histories on {occasions:,} occasions, in {place}", table.reading
    if counts:
        layout += f", with frequencies in {table.listed(counts)}"
    if not captures.all():
        reading.warn(f"Histories with no capture were left out: {np.count_nonzero(captures == 0):,}")

    def build(rows: Any, columns: list[int] = counts) -> Abundances:
        seen = np.arange(len(table))[rows][captures[rows] > 0]
        weights = sum(table.counts(seen, j) for j in columns) if columns else None
        return Abundances(dict(enumerate(np.bincount(captures[seen], weights).tolist())), occasions=occasions)

    if len(counts) > 1 and not (reading.pool or table.stated("by")):
        return each_sample([table.name(j) for j in counts], lambda i: build(ALL, [counts[i]]), layout, reading)
    return by_group(table, [] if reading.pool else table.stated("by"), build, layout)


def _read_incidences(table: Table, columns: list[int], names: list[int]) -> Samples | None:
    """Counts that come with their number of sampling units: in a row or column named so, or else first."""
    reading = table.reading
    if not columns or reading.layout == "histories" or table.stated("by"):
        return None
    units = _units_row(table, columns, names)
    across = [j for j in columns if table.means(j, "units") and len(table.name(j)) > 1 < len(columns)][:1]
    if units is None and not across and (not reading.layout or evidence.binary(table, columns[:2]) == columns[:2]):
        return None
    if units is None and len(columns) > 1 and (across or len(table) == 1 or reading.samples_in == "rows"):
        order = np.array(across + [j for j in columns if j not in across])
        labels = table.texts(names[0]) if names else [""] * len(table)
        vectors = [table.counts(i, order) for i in range(len(table))]
    else:
        order = np.roll(np.arange(len(table)), -(units or 0))
        labels, vectors = [table.name(j) for j in columns], [table.counts(order, j) for j in columns]
    reading, layout = replace(reading, layout="incidence"), "incidence frequencies, after the number of sampling units"
    if len(vectors) == 1 or reading.pool:
        sample = read_vector(np.sum(vectors, axis=0), reading)
        return one_sample(sample, layout, reading, "pooled" if reading.pool else "all")
    return each_sample(labels, lambda i: read_vector(vectors[i], reading), layout, reading)


def _units_row(table: Table, columns: list[int], names: list[int]) -> int | None:
    """A first or last row that no class exceeds, and whose name says that it counts units."""
    for label, row in product([j for j in names if j in table.textual][:3], (0, len(table) - 1)):
        name, others = table.grid.texts[table.codes(label)[row]], table.grid.text(table.codes(label)[1:200])
        if words.means(name, "units") and re.match("nT|.*[Ss]ampling", name):
            return row
        called = words.means(name, "units", "sample", "counted") and not table.means(label, "sample")
        stranger = row == 0 and not words.is_class_like(name) and words.are_classes(others)
        if not (called or stranger) or words.are_samples(others) or not table.is_unique(label):
            continue
        if not any((table.values(j) > table.values(j)[row]).any() for j in columns) and len(table) > 2:
            if words.means(name, "units") or table.reading.layout:
                return row
            if len(columns) > 1 or (called and "the" not in others):
                doubt = f"has its largest numbers on the row {shown(name)}, which could count sampling units"
                raise ask(table, doubt, "incidence", "table" if len(columns) > 1 else "counts")
    return None
