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
from kmono_jax.data.reading.options import Choice, listed
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import as_it_stands, ask, without
from kmono_jax.data.reading.roles.table import ALL, Roles, Table
from kmono_jax.data.reading.samples import presences
from kmono_jax.data.reading.samples.arrays import UNITS_FIRST, read_vector
from kmono_jax.data.reading.samples.collecting import each_sample, one_sample
from kmono_jax.data.reading.samples.records import by_group, note_blanks, note_unused
from kmono_jax.data.reading.screening.sides import label_column, leaning
from kmono_jax.data.reading.screening.strangers import bounds_the_rest, numbering_columns, site_variables
from kmono_jax.data.reading.screening.totals import summing_column
from kmono_jax.data.samples import Samples

_FEWEST_CELLS = 20
_MOST_LISTS = 12


def read(table: Table, stated: Roles, numbers: list[int], names: list[int]) -> Samples | None:
    """The table's samples, or None if it is of another kind."""
    layout, chosen = table.reading.layout, table.stated("column")
    may_be_records = layout == "incidence" or (layout and (stated.distinct or not numbers))
    if may_be_records and not _history_column(table):
        samples = presences.from_records(table, stated, numbers, names)
        if samples:
            return samples
    if samples := _read_incidences(table, stated.counts or chosen or numbers, names):
        return samples
    if not layout and (stated.classes or stated.distinct or chosen):
        return None
    if text := _history_column(table):
        return _read_texts(table, text[0], stated.counts, [j for j in numbers if j not in text])
    if layout == "incidence":
        return presences.from_table(table, stated.counts or numbers, names)
    if not layout and stated.counts:
        return None
    return _read_marks(table, stated.counts or evidence.tallies(table, numbers), numbers, names)


def _read_marks(table: Table, counts: list[int], numbers: list[int], names: list[int]) -> Samples | None:
    """Columns of 0 and 1, as capture histories or as presences. `counts` are the frequencies of histories."""
    layout = table.reading.layout
    marks = [j for j in numbers if j not in counts and not table.means(j, "design")]
    ones = evidence.binary(table, marks) if layout or len(table) * len(marks) >= _FEWEST_CELLS or counts else []
    rest = sorted(set(marks) - set(ones))
    if not layout and _are_presences(table, ones, rest + counts, names):
        guess = "Every count is 0 or 1, so the table was read as presences in sampling units"
        table.reading.warn(f"{guess}; to keep its samples apart", layout="table")
        return presences.from_table(table, sorted(ones + rest + counts), names)
    if not layout and not _are_histories(table, ones, rest, counts, names):
        return None
    if len(ones) < 2:
        raise ValueError("has neither histories such as 01010 nor columns of 0 and 1, one for each occasion.")
    if rest and not counts:
        doubt = f"has more than 0 and 1 in {table.listed(rest)}"
        raise ask(table, doubt, *_weights(table, rest), without(table, rest, "histories"))
    note_unused(table, ones + counts, counts)
    note_blanks(table, ones)
    captures = sum(table.counts(ALL, j) for j in ones)
    return _read_histories(table, np.asarray(captures), len(ones), counts, table.listed(ones))


def _are_presences(table: Table, ones: list[int], others: list[int], names: list[int]) -> bool:
    """Whether the names show classes along one side of the 0s and 1s. `others` are the other columns of numbers."""
    if len(ones) < 2 or len(table) < 2:
        return False
    lean = leaning(table, ones, names)
    if others:
        numbers = sorted(ones + others)
        beside = {*numbering_columns(table, numbers), *site_variables(table, numbers), summing_column(table, numbers)}
        if not set(others) <= beside:
            return False
    return lean > 0 or (lean < 0 and len(_coded(table, ones)) < len(table))


def _coded(table: Table, columns: list[int]) -> list[int]:
    return [j for j in columns if not table.header or words.is_code(table.name(j))]


def _are_histories(table: Table, ones: list[int], rest: list[int], counts: list[int], names: list[int]) -> bool:
    """Whether columns of 0 and 1 are occasions. Raises a question if they could as well be yes-or-no answers."""
    if len(ones) < 2 or len(table) < 2 or len(counts) > 1:
        return False
    coded, lean = _coded(table, ones), leaning(table, ones, names)
    if counts and (lean > 0 or any(evidence.names_classes(table, j) for j in names)):
        return False
    if rest and (len(rest) > 2 or len(table) < 10 or any(words.is_code(table.name(j)) for j in rest)):
        return False
    marks = (table.block(ones) != 0).sum(axis=1)
    # Some animals are caught only once or twice, whereas every row of answers or pixels has many marks.
    rare = counts or len(table) < 10 or np.isin(marks, (1, 2)).any()
    alike = (coded == ones and rare) or (counts and marks.all() and table.is_unique(*ones))
    if alike and not rest and (counts or (lean == 0 and len(table) >= len(ones))):
        return True
    is_wide = len(ones) > _MOST_LISTS
    if lean < 0:
        odd = sorted({*rest, *site_variables(table, ones)})
    else:
        odd = rest + ([j for j in ones if j not in coded] if 2 * len(coded) > len(ones) else _never_alone(table, ones))
    layouts = ["incidence", "histories"] if lean or is_wide else ["histories", "incidence"]
    choices: list[str | Choice] = [without(table, odd, layouts[0])] if odd else []
    choices += ["histories"] if rest or counts else layouts
    if lean:
        choices.append("table")
    doubt = f"has only 0 and 1 in {table.listed(ones)}, which may or may not be occasions"
    raise ask(table, doubt, *choices, records=bool(counts))


def _never_alone(table: Table, ones: list[int]) -> list[int]:
    """Each of a few lists has someone who is on no other. A column that has none, such as `male`, is no list."""
    if len(ones) > _MOST_LISTS:
        return []
    marked = table.block(ones) != 0
    alone = marked[marked.sum(axis=1) == 1].any(axis=0)
    lists_hold_all = marked[:, alone].any(axis=1).all()
    return [j for j, is_list in zip(ones, alone, strict=True) if not is_list] if lists_hold_all else []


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
    if not columns or reading.layout in ("histories", "table") or table.stated("by"):
        return None
    units = _units_row(table, columns, names)
    across = [j for j in columns if table.means(j, "units") and len(table.name(j)) > 1 < len(columns)][:1]
    if units is None and not across and not (reading.layout and _start_with_units(table, columns, names)):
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


def _start_with_units(table: Table, columns: list[int], names: list[int]) -> bool:
    """Whether numbers that are said to be incidences are vectors as iNEXT takes them, and no table of counts."""
    if evidence.binary(table, columns[:2]) == columns[:2]:
        return False
    values, label, reading = table.block(columns), label_column(table, names), table.reading
    if len(table) == 1 or (len(columns) == 1 and label is None):
        return True
    if reading.samples_in == "rows":
        values, labels = values.T, [] if reading.count_column else table.names(columns)
    elif reading.class_column or leaning(table, columns, names) < 0:
        return False
    else:
        labels = [""] if label is None else table.texts(label, 200)
    if not labels or (values > values[0]).any() or words.are_classes(labels[:1]):
        return False
    if re.fullmatch(r"[VX]?\d*", labels[0]) or words.are_classes(labels[1:]):
        return True
    # A name like any other may be that of the commonest species, in a table that is sorted by abundance.
    if not bounds_the_rest(values):
        return False
    as_species = (
        {"count_column": table.keys(columns)}
        if reading.samples_in == "rows"
        else {"class_column": table.key(label or 0)}
    )
    reading.warn(f"{shown(labels[0])} was taken for the number of sampling units; if it is a species", **as_species)
    return True


def _units_row(table: Table, columns: list[int], names: list[int]) -> int | None:
    """A first or last row that no class exceeds, and whose name says that it counts units."""
    for label, row in product([j for j in names if j in table.textual][:3], (0, len(table) - 1)):
        name, others = table.grid.texts[table.codes(label)[row]], table.grid.text(table.codes(label)[1:200])
        if words.means(name, "units") and re.match("nT|.*[Ss]ampling", name):
            return row
        called = words.means(name, "units", "sample", "counted") and not table.means(label, "sample")
        stranger = row == 0 and not words.is_class_like(name) and words.are_classes(others) and table.reading.layout
        if not (called or stranger) or words.are_samples(others) or not table.is_unique(label):
            continue
        if not any((table.values(j) > table.values(j)[row]).any() for j in columns) and len(table) > 2:
            if words.means(name, "units") or table.reading.layout:
                return row
            if not table.reading.class_column and (len(columns) > 1 or "the" not in others):
                doubt = f"has its largest numbers on the row {shown(name)}. Is that the number of sampling units?"
                dropped = (f"the other rows as counts, without {name}", {"drop": [*listed(table.reading.drop), name]})
                whole = ("every row as a species", as_it_stands(table, Roles([label], columns)))
                raise ask(table, doubt, UNITS_FIRST, dropped, whole)
    return None
