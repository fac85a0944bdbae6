"""The names of classes: those split over two columns, those that `drop` leaves out, and those that name no species."""

import re
from dataclasses import replace

import numpy as np

from kmono_jax.data.checks import shown
from kmono_jax.data.reading import words
from kmono_jax.data.reading.options import listed
from kmono_jax.data.reading.roles.rows import leave_out
from kmono_jax.data.reading.roles.table import Table

_FEWEST_GENERA = 4
_MOST_NAMES_SHOWN = 8
_MOST_NAMES_SEARCHED = 100_000


def with_whole_names(table: Table) -> Table:
    """A column of epithets gets the genus from the column beside it, since `alba` alone names many species."""
    for epithet in table.textual[:30]:
        for genus in (epithet - 1, epithet + 1):
            if genus in table.textual and _are_genus_and_epithet(table, genus, epithet):
                table.reading.details.append(f"names joined from {table.listed([genus, epithet])}")
                return replace(table.joined(genus, epithet), genus=genus)
    return table


def _are_genus_and_epithet(table: Table, genus: int, epithet: int) -> bool:
    genera, epithets = (table.some_levels(j) for j in (genus, epithet))
    if not (words.are_epithets(epithets) and words.are_genera(genera)) or table.means(genus, "sample", "design"):
        return False
    if table.means(genus, "genus"):
        return True
    if any(map(words.is_higher_taxon, genera)):
        return False
    # Sites beside the epithets of one genus make most of the possible pairs. Genera and epithets make few.
    pairs, most = table.distinct(genus, epithet), max(table.distinct(genus), table.distinct(epithet))
    return len(genera) >= _FEWEST_GENERA and pairs <= 2 * most and words.have_latin_endings(genera)


def without_dropped(table: Table) -> Table:
    """Without the rows, and the columns of numbers, that have a name which `drop` gives."""
    wanted = [str(name) for name in listed(table.reading.drop)]
    if not wanted:
        return table
    labels = [j for j in {table.columns[0], *table.textual} if not table.means(j, "aside")]
    labels = [j for j in labels if j in table.textual or j == table.row_names] + table.stated("class_column")
    rows, columns = np.zeros(len(table), bool), []
    for name in wanted:
        pattern = "(?is)" + ".*".join(map(re.escape, name.split("*")))
        own_rows = np.any([table.matches(j, pattern) for j in labels], axis=0)
        own_columns = [j for j in table.numeric if re.fullmatch(pattern, table.name(j))]
        if not (own_rows.any() or own_columns):
            table.reading.warn(f"No row or column is called {shown(name)}, so none was dropped for it")
        rows |= own_rows
        columns += own_columns
    if columns:
        table.reading.left_out.append(table.listed(columns))
        table = table.without(columns)
        if not table.numeric:
            raise ValueError("has no column of numbers left, beside those that were to be dropped.")
    return leave_out(table, rows, f"called {' or '.join(map(shown, wanted))}", asked_for=True)


def warn_of_unidentified(table: Table, names: list[str]) -> None:
    """`Carex sp.` may be a species that is already on the list, or several that are not."""
    names = names[:_MOST_NAMES_SEARCHED]
    found = [name for name in names if not name[-1:].isdigit() and words.is_unidentified(name)]
    if words.are_latin(names):
        genera = {name.partition(" ")[0] for name in names if " " in name}
        found += [name for name in names if name in genera or words.is_higher_taxon(name)]
    found = list(dict.fromkeys(found))
    if not found or len(found) == len(names):
        return
    some = ", ".join(map(shown, found[:_MOST_NAMES_SHOWN]))
    more = f" and {len(found) - _MOST_NAMES_SHOWN:,} more" if len(found) > _MOST_NAMES_SHOWN else ""
    cure = found if not more else list(dict.fromkeys(map(_as_pattern, found)))[: 3 * _MOST_NAMES_SHOWN]
    table.reading.warn(
        f"Names that are not identified to species were each counted as a class: {some}{more}. To leave them out",
        drop=listed(table.reading.drop) + cure,
    )


def _as_pattern(name: str) -> str:
    if ending := re.search(r"[ ._](spp?|indet)\.?$", name):
        return f"*{ending[0]}"
    if start := re.match(r"(?i)(unidentified|unknown|indet\.?)[ ._]", name):
        return f"{start[0]}*"
    return name
