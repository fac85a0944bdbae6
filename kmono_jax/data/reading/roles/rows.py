"""The rows to leave out: those that the caller does not want, those that are no class, and totals."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import shown
from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import Kind, text_of, tidied
from kmono_jax.data.reading.options import listed
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import ask
from kmono_jax.data.reading.roles.table import Table

_LEFT_OVER = "(?i)un(assigned|mapped).+"
_RANKS = ("phylum", "class", "order", "family", "genus", "species")


def chosen_rows(table: Table) -> Table:
    """The rows that `where` keeps and that record a presence, less the columns that have served their purpose."""
    reading, where, filtered = table.reading, table.reading.where or {}, table.stated("where")
    if where:
        table = table.rows(rows_where(table, lambda j: (table.levels(j), table.numbers(j)), len(table)))
    for j in set(table.textual) - {*filtered, *table.stated("by"), *table.stated("ignore")}:
        if table.means(j, "status"):
            table = leave_out(table, table.matches(j, "(?i)absent|absence|not ?detected"), "that record an absence")
        if table.numeric and not (reading.form or table.stated("class_column")) and table.distinct(j) < 40:
            ranks = [text for text in table.levels(j) if text.lower() in _RANKS]
            if len(ranks) > 1 and not table.is_unique(j):
                choices = [(f"the {x} rows", {"where": {**where, table.key(j): x}}) for x in ranks[::-1]]
                raise ask(table, f"mixes taxonomic ranks in {table.title(j)}, whose counts may overlap", *choices[:2])
    used = {*filtered, *table.stated("ignore"), *table.stated("by"), *table.stated("distinct")}
    if used >= set(table.columns):
        raise ValueError("has no column left to count, beside those that the options name.")
    numeric, textual = ([j for j in columns if j not in used] for columns in (table.numeric, table.textual))
    return replace(table, numeric=numeric, textual=textual)


def only_classes(table: Table, keys: list[int]) -> Table:
    """Without the rows that have no name, or one such as `unclassified`."""
    if not keys:
        return table
    summary = table.means(keys[0], "summary") or table.rows(slice(200)).matches(keys[0], _LEFT_OVER).mean() > 0.5
    if summary and not (table.reading.class_column or table.reading.layout or evidence.names_classes(table, keys[0])):
        doubt = f"looks like a program's summary, whose {table.title(keys[0])} names no classes"
        raise ask(table, doubt, "counts" if table.numeric else "labels")
    nameless = np.logical_and.reduce([table.matches(j, "|NA|N/A|n/a|NaN|#N/A") for j in keys])
    table = leave_out(table, nameless, f"whose name in {table.listed(keys)} is blank or NA")
    names = table.texts(keys[0], 200)
    if any(name.rpartition("|")[0] in names for name in names if "__" in name and "|" in name):
        raise ValueError("lists lineages beside their own parents, whose counts overlap; keep the lines of one rank.")
    # In a text, `unknown` is a word like any other.
    if table.means(keys[0], "word") or "the" in table.grid.texts:
        return table
    return leave_out(table, table.matches(keys[0], words.NO_CLASS), "that are no class", keys[0])


def leave_out(table: Table, rows: NDArray[np.bool_], reason: str, example: int | None = None) -> Table:
    if not rows.any():
        return table
    if rows.all():
        raise ValueError(f"has only rows {reason}.")
    such = "" if example is None else f", such as {shown(table.grid.texts[table.codes(example)[rows.argmax()]])},"
    table.reading.warn(f"Rows {reason}{such} were left out: {rows.sum():,}")
    return table.rows(~rows)


def rows_where(table: Table, cells: Callable[[int], tuple[list[str], NDArray[Any]]], rows: int) -> NDArray[np.bool_]:
    """The rows that `where` keeps. `cells` gives a column's different texts, and each row's place among them."""
    reading, keep = table.reading, np.ones(rows, bool)
    for j, values in zip(table.stated("where"), (reading.where or {}).values(), strict=True):
        levels, places = cells(j)
        wanted = [tidied(text_of(value)) for value in listed(values)]
        holds = np.any([_equal(levels, text) for text in wanted], axis=0)[places]
        if not (holds & keep).any():
            there = [levels[i] for i in np.unique(places[keep])]
            doubt = f"has no row with {' or '.join(map(shown, wanted))} in {table.title(j)}"
            cure = reading.option(where={table.key(j): there[-1]})
            raise ValueError(f"{doubt}; it holds {', '.join(map(shown, there[:12]))}. Pass one, as in {cure}.")
        kept = f"{(holds & keep).sum():,} of {keep.sum():,} rows"
        reading.details.append(f"{kept} have {' or '.join(wanted)} in {table.title(j)}")
        keep &= holds
    return keep


def _equal(texts: list[str], wanted: str) -> list[bool]:
    """Text that is equal, or else equal but for its case or as a number."""
    if wanted in texts:
        return [text == wanted for text in texts]
    return [_plain(text) == _plain(wanted) for text in texts]


def _plain(text: str) -> str | float:
    return float(text) if re.fullmatch(r"\d+([.]\d*)?", text) else text.casefold()


def without_totals(table: Table) -> Table:
    """A first or last row is a total if its name and its numbers say so: `total` is also a word in texts."""
    if not table.numeric:
        return table
    # A few rows, such as a mean, may follow a true total.
    for end in range(max(len(table) - 4, 3), len(table)):
        if words.means(table.grid.texts[table.codes(table.columns[0])[end - 1]], "total"):
            counts = table.values(table.numeric[-1])[:end]
            if counts[-1] == counts[:-1].sum():
                table.reading.warn(f"The rows from line {table.grid.lines[end]} on follow a total and were left out")
                table = table.rows(slice(end))
                break
    for row in (len(table) - 1, 0):
        if len(table) > 1 and _is_total(table, row):
            table.reading.warn(f"The row of totals (line {table.grid.lines[row]}) was left out")
            rest = table.rows(slice(1, None) if row == 0 else slice(row))
            return Table.of(rest.grid, table.header, table.reading) if table.textual else rest
    return table


def _is_total(table: Table, row: int) -> bool:
    grid, first, line = table.grid, table.columns[0], f"Line {table.grid.lines[row]}"
    kinds = grid.kinds[grid.codes[row]]
    names = grid.text(grid.codes[row][kinds == Kind.TEXT])
    named = any(words.means(name, "total") for name in names)
    columns = [j for j in table.numeric[:50] if kinds[j] == Kind.NUMBER]
    if not columns or (row == 0 and not named):
        return False
    values = np.nan_to_num(grid.values[grid.codes[:, columns]], posinf=0, neginf=0)
    own, others = values[row], np.delete(values, row, axis=0)
    matches = (own == others.sum(axis=0)) & own.any() & (len(others) > 1)
    if named and (matches.mean() > 0.5 or (first in table.numeric and kinds[first] == Kind.TEXT)):
        return True
    if named and row:
        stale = bool((own >= others.max(axis=0)).all())
        ending = "; check for missing lines" if stale else ", so it was counted like the others"
        table.reading.warn(f"{line} is called a total but is not the sum of the lines above{ending}")
        return stale
    if matches.all() and kinds[first] != Kind.BLANK and np.count_nonzero(others) >= 5:
        line += f" ({shown(names[0])})" if names else ""
        table.reading.warn(f"{line} equals the sum of the lines above. It was counted; remove it if it is a total")
    return bool(matches.all() and kinds[first] == Kind.BLANK)
