"""Rows are added up when they have one class and one sample. A column without a role may tell them apart."""

from typing import Any

import numpy as np

from kmono_jax.data.checks import shown
from kmono_jax.data.reading.cells.grid import ABSENT
from kmono_jax.data.reading.options import Choice
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import as_it_stands, ask, some_of
from kmono_jax.data.reading.roles.table import Roles, Table

_COLUMNS_LOOKED_AT = 40
_FEW_KINDS = 4
_MANY_VISITS = 20


def check_merging(table: Table, roles: Roles) -> None:
    """Raises a question if a column that has no role tells apart rows that would be added up."""
    splitting = splitting_columns(table, roles)
    if not roles.counts:
        # Individuals differ in many ways, and that is no reason to keep them apart.
        splitting = [j for j in splitting if _groups_individuals(table, roles, j)]
    if splitting:
        splitting.sort(key=lambda j: (not _tells_kinds_of_record(table, j), j))
        j = splitting[0]
        row = int(_differs_within_groups(table, roles, j).argmax())
        doubt = (
            f"has several rows for {shown(table.text(row, roles.classes[0]))} that differ in {table.title(j)}. "
            f"Should {some_of(table.some_levels(j))} be kept apart, or added up?"
        )
        raise ask(table, doubt, *_choices(table, roles, splitting))


def splitting_columns(table: Table, roles: Roles) -> list[int]:
    """The unused columns that put the rows of one class and one sample into different categories."""
    if not roles.classes or table.is_unique(*roles.by, *roles.classes):
        return []
    used = {*roles.classes, *roles.counts, *roles.by, *roles.distinct, table.row_names, table.genus}
    unused = [j for j in table.columns if j not in used][:_COLUMNS_LOOKED_AT]
    candidates = [j for j in unused if _is_category(table, roles, j) or _is_part_of_name(table, roles, j)]
    return [j for j in candidates if _differs_within_groups(table, roles, j).any()]


def _differs_within_groups(table: Table, roles: Roles, j: int) -> Any:
    groups, codes = table.numbers(*roles.by, *roles.classes), np.maximum(table.codes(j), ABSENT)
    one_of_each = np.empty(groups.max() + 1, codes.dtype)
    one_of_each[groups] = codes
    return codes != one_of_each[groups]


def _is_category(table: Table, roles: Roles, j: int) -> bool:
    """Not so if the column identifies each record or visit, dates it, measures it, or describes an individual."""
    if table.means(j, "metadata", "attribute", "status") or evidence.holds_times(table, j):
        return False
    if not table.mostly_repeats(j) or len(table.some_levels(j)) < 2:
        return False
    if table.means(j, "identifier", "key") and table.distinct(j) > _MANY_VISITS:
        return False
    if j in table.textual:
        return True
    if (table.values(j) % 1 > 0).any():
        return False
    is_crossed = bool(roles.counts) and evidence.is_balanced(table, j)
    return is_crossed or evidence.comes_in_blocks(table, j, within=roles.by)


def _is_part_of_name(table: Table, roles: Roles, j: int) -> bool:
    """Single words beside a column of single words, as a genus stands beside its epithet."""
    key = roles.classes[0]
    if abs(j - key) != 1 or j not in table.textual or table.means(j, "metadata", "sample", "design", "attribute"):
        return False
    if table.distinct(j) < max(table.distinct(key) // 2, _FEW_KINDS) or evidence.holds_times(table, j):
        return False
    if table.distinct(j, key) > 2 * max(table.distinct(j), table.distinct(key)):
        return False
    return all(text.isalpha() for column in (j, key) for text in table.some_levels(column))


def _groups_individuals(table: Table, roles: Roles, j: int) -> bool:
    """Whether a column of a list of individuals is part of their name, of their place, or their kind of record."""
    if _is_part_of_name(table, roles, j) or _tells_kinds_of_record(table, j):
        return True
    # The captures of one animal are meant to be added up over places and occasions.
    if not evidence.names_classes(table, roles.classes[0]) or table.means(j, "design"):
        return False
    if evidence.comes_in_blocks(table, j):
        return 5 * table.distinct(j) <= len(table)
    return bool(roles.by) and j < roles.by[0] and evidence.is_covariate(table, j)


def _tells_kinds_of_record(table: Table, j: int) -> bool:
    """Whether a few values decide which other cells are filled, as when events and their photographs are listed."""
    if table.distinct(j) > _FEW_KINDS or len(table) < 10 or table.codes(j).min() <= ABSENT:
        return False
    kinds = table.numbers(j)
    for other in table.columns[:_COLUMNS_LOOKED_AT]:
        filled = np.bincount(kinds, table.codes(other) > ABSENT) / np.bincount(kinds)
        if set(filled) == {0, 1} and np.bincount(kinds).min() >= 3:
            return True
    return False


def _choices(table: Table, roles: Roles, splitting: list[int]) -> list[Choice]:
    j, stated = splitting[0], as_it_stands(table, roles)
    added: Choice = (f"the rows added up, whatever their {table.heading(j)}", stated)
    as_name: Choice = (
        f"{table.heading(j)} and {table.heading(roles.classes[0])} as one name",
        stated | {"class_column": table.keys([j, *roles.classes])},
    )
    apart = [_by(table, stated, sorted([*roles.by, other])) for other in splitting[:3]]
    if len(splitting) > 1:
        is_design = len(splitting) == 2 and table.is_unique(*roles.by, *roles.classes, *splitting)
        apart.insert(0 if is_design else len(apart), _by(table, stated, sorted(roles.by + splitting)))
    where = dict(table.reading.where or {})
    kinds: list[Choice] = [
        (f"only the rows of {shown(kind)}", {"where": where | {table.key(j): kind}})
        for kind in sorted(table.some_levels(j), key=lambda kind: table.count_of(j, kind))
        if table.distinct(j) <= _FEW_KINDS
    ]
    if _is_part_of_name(table, roles, j):
        return [as_name, added, *apart]
    if _tells_kinds_of_record(table, j):
        return [*kinds, *apart, added]
    describes_individuals = j > roles.classes[0] and not evidence.comes_in_blocks(table, j, within=roles.by)
    is_part_of_sample = bool(roles.by) and j > max(roles.by) and table.distinct(j) > table.distinct(*roles.by)
    if describes_individuals or is_part_of_sample:
        return [added, *apart, *kinds[:2]]
    return [*apart, added, *(kinds if j > roles.classes[0] else [])]


def _by(table: Table, stated: dict[str, Any], columns: list[int]) -> Choice:
    return f"one sample for each {' and '.join(map(table.heading, columns))}", stated | {"by": table.keys(columns)}
