"""The rows to leave out: those that the caller does not want, those that are no class, and totals."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import shown
from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import text_of, tidied
from kmono_jax.data.reading.options import listed
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import ask, some_of
from kmono_jax.data.reading.roles.table import Table

_COLUMNS_LOOKED_AT = 300
_LEFT_OVER = "(?i)un(assigned|mapped).+"
SPECIES_RANKS = "species|subspecies|variety|form|forma|infraspecific.*"
_RANKS = f"(?i){SPECIES_RANKS}|kingdom|phylum|(sub|super)?(class|order|family|genus)|tribe"


def chosen_rows(table: Table) -> Table:
    """The rows that `where` keeps and that record a presence, less the columns that have served their purpose."""
    reading, filtered = table.reading, table.stated("where")
    if filtered:
        table = table.rows(rows_where(table, lambda j: (table.levels(j), table.numbers(j)), len(table)))
    used = {*filtered, *table.stated("ignore"), *table.stated("by"), *table.stated("distinct")}
    if used >= set(table.columns):
        raise ValueError("has no column left to count, beside those that the options name.")
    for j in table.meaning("status"):
        if j in table.textual and j not in used:
            table = leave_out(table, table.matches(j, "(?i)absent|absence|not ?detected"), "that record an absence")
    if not (reading.form or reading.class_column):
        check_ranks(table, [j for j in table.textual if j not in used])
    if ignored := table.stated("ignore"):
        reading.left_out.append(table.listed(ignored))
    return table.without(used)


def check_ranks(table: Table, columns: list[int]) -> None:
    """Raises a question if one of these columns gives several ranks, since a genus may include its species."""
    for j in columns[:_COLUMNS_LOOKED_AT]:
        if table.distinct(j) >= 40 or table.is_unique(j):
            continue
        ranks = table.some_levels(j)
        if sum(bool(re.fullmatch(_RANKS, rank)) for rank in ranks) > 1:
            species = [rank for rank in ranks if re.fullmatch(f"(?i){SPECIES_RANKS}", rank)]
        elif not (species := _ranks_of_binomials(table, j)):
            continue
        ranks = table.levels(j)
        where = dict(table.reading.where or {})
        choices = [(f"the {' and '.join(species)} rows", species)] if len(species) > 1 and table.reading.form else []
        finest_first = species + [rank for rank in ranks[::-1] if rank and rank not in species]
        choices += [(f"the {rank} rows", [rank]) for rank in finest_first[:2]]
        choices.append(("every row, with each name as a class", ranks))
        doubt = f"mixes the ranks {some_of(finest_first)} in {table.title(j)}. Which should be counted?"
        raise ask(table, doubt, *((text, {"where": where | {table.key(j): kept}}) for text, kept in choices))


def _ranks_of_binomials(table: Table, j: int) -> list[str]:
    """In any language, a column of ranks has values for names of two words, and others for names of one."""
    if not 1 < table.distinct(j) <= 8 or table.means(j, "taxonomy", "sample") or len(table) < 8:
        return []
    for names in [i for i in table.textual[:10] if i != j and words.are_latin(table.some_levels(i))][:1]:
        kinds = table.numbers(j)
        share = np.bincount(kinds, table.matches(names, r"[A-Z][a-z]+")) / np.bincount(kinds)
        levels = table.levels(j)
        # A column of higher taxa, such as Insecta, may happen to do the same.
        if set(share) == {0, 1} and "" not in levels and not words.have_latin_endings(levels):
            return [level for level, single in zip(levels, share, strict=True) if not single]
    return []


def only_classes(table: Table, keys: list[int]) -> Table:
    """Without the rows that have no name, or one such as `unclassified`."""
    if not keys:
        return table
    summary = table.means(keys[0], "summary") or table.rows(slice(200)).matches(keys[0], _LEFT_OVER).mean() > 0.5
    if summary and not (table.reading.class_column or table.reading.layout or evidence.names_classes(table, keys[0])):
        doubt = f"looks like a program's summary, whose {table.title(keys[0])} names no classes"
        raise ask(table, doubt, "counts" if table.numeric else "labels")
    is_text = evidence.holds_words(table, keys[0])
    no_name = "" if is_text else "|NA|NA NA|N/A|n/a|NaN|#N/A"
    nameless = np.logical_and.reduce([table.matches(j, no_name) for j in keys])
    table = leave_out(table, nameless, f"whose name in {table.listed(keys)} is blank or NA")
    names = table.texts(keys[0], 200)
    if any(name.rpartition("|")[0] in names for name in names if "__" in name and "|" in name):
        raise ValueError("lists lineages beside their own parents, whose counts overlap; keep the lines of one rank.")
    if is_text:
        return table
    return leave_out(table, table.matches(keys[0], words.NO_CLASS), "that are no class", keys[0])


def leave_out(
    table: Table, rows: NDArray[np.bool_], reason: str, example: int | None = None, *, asked_for: bool = False
) -> Table:
    """`example` is a column whose text shows what was left out. What the caller `asked_for` needs no warning."""
    if not rows.any():
        return table
    if rows.all():
        raise ValueError(f"has only rows {reason}.")
    such = "" if example is None else f", such as {shown(table.text(int(rows.argmax()), example))}"
    table.reading.left_out.append(f"{rows.sum():,} row{'s' if rows.sum() > 1 else ''} {reason}{such}")
    if not asked_for:
        table.reading.warn(f"Rows {reason}{such}{',' if such else ''} were left out: {rows.sum():,}")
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
