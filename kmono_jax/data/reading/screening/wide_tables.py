"""The doubts about a table whose columns of numbers would all be read as samples, or all as classes."""

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.options import MEANINGS, Choice
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import ask, some_of, without
from kmono_jax.data.reading.roles.table import Table
from kmono_jax.data.reading.screening import strangers
from kmono_jax.data.reading.screening.amounts import check_not_amounts
from kmono_jax.data.reading.screening.sides import label_column


def check_wide_table(table: Table, counts: list[int], names: list[int], samples_in: str) -> None:
    """Asks unless every column of numbers is plausibly one more sample or class, and the rows are no records."""
    in_rows, header = samples_in == "rows", table.names(counts)
    named = words.are_classes(header) if in_rows else words.are_samples(header)
    if in_rows and (named or evidence.is_sparse(table, counts)):
        check_site_variables(table, counts)
    if not named:
        _check_not_records(table, counts, names, in_rows)
    check_not_amounts(table, counts, (f"{MEANINGS['table']}, with these numbers as counts", {"layout": "table"}))
    odd = _odd_columns(table, counts, in_rows, named)
    # Where all are fractions, the error about relative abundances says more.
    fractions = np.mean([np.nansum(table.values(j) % 1) > 0 for j in counts[:200]]) if odd else 0
    if odd and fractions <= (0.5 if in_rows else 0.99):
        doubt = f"has numbers that do not look like counts in {table.listed(odd)}"
        are_captures = any(evidence.numbers_individuals(table, j) for j in counts[:10])
        is_plausible = bool(table.header) or len(names) < 2
        choices: list[str | Choice] = [without(table, odd, "table"), "table"] if is_plausible else []
        if in_rows and len(counts) > 5 and _are_amid_the_species(table, counts, odd):
            choices.reverse()
        raise ask(table, doubt, *choices, records=len(counts) < 10, records_first=are_captures)


def _are_amid_the_species(table: Table, counts: list[int], odd: list[int]) -> bool:
    """Whole numbers that stand between species, and are named like them, are more likely those of a common one."""
    if counts[0] in odd or counts[-1] in odd or (table.block(odd) % 1).any():
        return False
    return all(table.name(j)[:1].isupper() == table.name(counts[0])[:1].isupper() for j in odd)


def check_site_variables(table: Table, counts: list[int]) -> None:
    """Raises a question if some columns beside the classes seem to describe the sites."""
    if variables := strangers.site_variables(table, counts):
        names = some_of(table.names(variables))
        ignore = table.keys(table.stated("ignore") + variables)
        raise ask(
            table,
            f"has columns that are unlike the rest. {strangers.species_or_facts(table.names(variables))}",
            (f"the other columns, without {names}", {"ignore": ignore}),
            (f"every column, with {names} among the species", {"samples_in": "rows"}),
        )


def _check_not_records(table: Table, counts: list[int], names: list[int], in_rows: bool) -> None:
    recurs = _rows_recur(table, counts, names, in_rows)
    if not recurs and words.are_family(table.names(counts), or_samples=True):
        return
    measured = [j for j in table.meaning("metadata") if j in table.numeric and not table.means(j, "aside")]
    if recurs or (measured and not in_rows) or evidence.tallies(table, counts):
        unlike = evidence.unlike_counts(table, counts)
        as_table = without(table, unlike, "table") if unlike else "table"
        choices = [] if recurs and len(counts) <= 5 else [as_table]
        is_table = not recurs and (len(counts) > 5 or not evidence.tallies(table, counts))
        doubt = "looks like a table of records. What should be counted?"
        raise ask(table, doubt, *choices, records=True, records_first=not is_table)


def _rows_recur(table: Table, counts: list[int], names: list[int], in_rows: bool) -> bool:
    """Whether the rows' names repeat, or name classes where they should name samples, as in records."""
    if in_rows and evidence.is_sparse(table, counts):
        return False
    if in_rows and any(evidence.names_classes(table, j) for j in names):
        return True
    label = label_column(table, names)
    return label is not None and table.mostly_repeats(label)


def _odd_columns(table: Table, counts: list[int], in_rows: bool, named: bool) -> list[int]:
    """Those whose names do not show them to be a class or a sample, and whose numbers are unlike counts."""
    if in_rows:
        unknown = [j for j in counts if not words.is_class_like(table.name(j))]
    else:
        unknown = [j for j in counts if not words.are_samples([table.name(j)])]
    if not unknown:
        return []
    odd = set(evidence.unlike_counts(table, counts)).intersection(unknown)
    if named and len(table) > 2:
        # Among names of one kind, a word is a class or a sample only if its numbers include small ones.
        small = 0 if in_rows else 1
        odd.update(j for j in unknown[:200] if np.nanmin(table.values(j), initial=9) > small)
    if named and in_rows:
        odd.update(j for j in unknown if table.name(j).islower())
    return sorted(odd)
