"""Cover, biomass and other amounts. They say that a class was present, but not how many individuals were seen."""

import numpy as np

from kmono_jax.data.reading.options import Choice
from kmono_jax.data.reading.roles.marks import COVER_MARKS
from kmono_jax.data.reading.roles.questions import ask
from kmono_jax.data.reading.roles.table import Table

PRESENCES: Choice = ("presences, with each plot or site as one sampling unit", {"layout": "incidence"})
_CELLS_LOOKED_AT = 2**18


def check_not_amounts(table: Table, counts: list[int], as_counts: Choice) -> None:
    """Raises a question, which offers presences, if these columns seem to hold amounts."""
    if seen := sign_of_amounts(table, counts):
        if len(table.columns) <= 2:
            raise ask(table, f"has {seen}. Cover is not a count of individuals. Are these counts after all?", as_counts)
        doubt = f"has {seen}. Cover is not a count of individuals. Should presences be used?"
        raise ask(table, doubt, PRESENCES, as_counts)


def sign_of_amounts(table: Table, counts: list[int]) -> str:
    """What shows that these columns hold amounts, or "" if nothing does."""
    if not counts:
        return ""
    some = table.rows(slice(max(_CELLS_LOOKED_AT // len(counts), 1)))
    signs = (sign(some, counts) for sign in (_called_cover, _on_a_cover_scale, _in_steps_of_five, _fractions))
    return next(filter(None, signs), "")


def _called_cover(table: Table, counts: list[int]) -> str:
    return f"its numbers in {table.listed(counts)}" if all(table.means(j, "amount") for j in counts) else ""


def _on_a_cover_scale(table: Table, counts: list[int]) -> str:
    """Braun-Blanquet's: r, +, and 1 to 5."""
    texts = set(table.grid.text(np.unique(table.grid.codes[:, counts])))
    on_scale = texts & COVER_MARKS and 1 < table.block(counts).max() <= 5
    return "the marks of a cover scale, such as + and r, among its numbers" if on_scale else ""


def _in_steps_of_five(table: Table, counts: list[int]) -> str:
    """Estimates of percentages by eye. One count in five is a multiple of 5."""
    values = table.block(counts)
    large = values[values > 5]
    by_eye = len(large) >= 8 and large.max() <= 100 and np.mean(large % 5 == 0) > 0.75 and len(np.unique(large)) > 2
    return "numbers up to 100 that are mostly multiples of 5" if by_eye else ""


def _fractions(table: Table, counts: list[int]) -> str:
    """In a table with many zeros, as one of species has, or in the column of abundances of a long table."""
    values = table.block(counts)
    broken = values % 1 > 0
    zeros = np.mean(table.grid.values[table.grid.codes[:, counts]] == 0)
    if len(counts) == 1:
        is_typical = len(table.columns) > 2 and table.means(counts[0], "count", "counted") and broken.mean() > 0.1
    else:
        is_typical = len(counts) > 2 and zeros >= 0.2 and broken.any(axis=0).mean() >= 0.3
    if not is_typical or values.size < 20 or values.min() < 0:
        return ""
    return f"fractions, such as {values[broken][0]:g}, as relative abundances do"
