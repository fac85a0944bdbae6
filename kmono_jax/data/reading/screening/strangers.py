"""Rows and columns among the classes that are no class: totals, effort, and the variables of sites.

No list of words covers every language. So a stranger is known by standing at an edge of the table, with a name
that is unlike the other names and numbers that are unlike the other numbers.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import shown
from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import ABSENT, Kind
from kmono_jax.data.reading.options import Choice, listed
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import as_it_stands, ask, some_of
from kmono_jax.data.reading.roles.rows import leave_out
from kmono_jax.data.reading.roles.table import Roles, Table
from kmono_jax.data.reading.screening import totals

_EDGE = 8
_FEWEST_CLASSES = 5
_UNIT = re.compile(r".*(%|[(\[][^A-Z()]{1,8}[)\]]|°.*)")


def without_stranger_rows(table: Table, roles: Roles) -> Table:
    """The table less its subtotals. Raises a question if other rows may be no class."""
    table = without_subtotals(table, roles.counts, roles.classes[0], roles)
    if evidence.holds_words(table, roles.classes[0]):
        return table
    own = table.rows(table.numbers(*roles.by) == table.numbers(*roles.by)[0]) if roles.by else table
    own = own.rows(own.codes(roles.classes[0]) > ABSENT)
    if rows := _stranger_rows(own, roles):
        names = [own.text(row, roles.classes[0]) for row in rows]
        choices: list[Choice] = [
            (f"the other rows, without {some_of(names)}", {"drop": listed(table.reading.drop) + names})
        ]
        choices.append((f"every row, with {some_of(names)} among the species", as_it_stands(table, roles)))
        if rows == [0] and not roles.by:
            units: Choice = (f"{some_of(names)} as the number of sampling units", {"layout": "incidence"})
            choices.insert(0 if bounds_the_rest(own.block(roles.counts)) else len(choices), units)
        raise ask(table, f"has rows that are unlike the rest. {species_or_facts(names)}", *choices)
    return table


def bounds_the_rest(values: NDArray[np.float64]) -> bool:
    """Whether the first row could count sampling units: the commonest species is found in most of them."""
    shares = values[1:].max(axis=0) / np.maximum(values[0], 1)
    return bool(shares.max() <= 1 and np.median(shares) >= 0.5)


def species_or_facts(names: list[str]) -> str:
    if len(names) == 1:
        return f"Is {some_of(names)} a species, or a fact about the samples?"
    return f"Are {some_of(names)} species, or facts about the samples?"


def without_subtotals(table: Table, counts: list[int], label: int, roles: Roles | None = None) -> Table:
    """Sums that could be chance raise a question, if `roles` say how the table would else be read."""
    rows = totals.summing_rows(table, counts, spare=_EDGE // 2)
    names, sums = [table.text(row, label) for row in rows], table.rows(rows).block(counts)
    is_named = all(map(words.has_total, names)) and sums.sum() > 3
    if rows and (is_named or np.count_nonzero(sums >= 10) >= 4):
        return leave_out(table, np.isin(np.arange(len(table)), rows), "that are sums of other rows", label)
    if len(counts) == 1 and not words.are_classes(table.texts(label, 200)):
        # In a single column, with no names to go by, only sums that account for every row are a sign.
        rows = totals.summing_rows(table, counts)
    if rows and roles and _may_be_totals(table, label, rows, counts):
        names = list(dict.fromkeys(table.text(row, label) for row in rows))
        doubt = f"has rows that equal the sum of others. Is {shown(names[0])} a total, or a species?"
        without = (f"the other rows, without {some_of(names)}", {"drop": listed(table.reading.drop) + names})
        raise ask(table, doubt, without, ("every row as a species", as_it_stands(table, roles)))
    return table


def _may_be_totals(table: Table, label: int, rows: list[int], counts: list[int]) -> bool:
    """In one short column, a dominant class equals the sum of the rest by chance now and then."""
    names, sums = [table.text(row, label) for row in rows], table.rows(rows).block(counts)
    if words.are_classes(names) or np.count_nonzero(table.block(counts[:50])) - sums.size < 5 or sums.max() < 6:
        return False
    if words.are_classes(table.texts(label, 200)):
        return not all(map(words.could_be_binomial, names))
    return bool(rows[-1] == len(table) - 1 or sums.size > 1 or sums.max() >= 200)


def _stranger_rows(table: Table, roles: Roles) -> list[int]:
    label, size = roles.classes[0], len(table)
    if size <= _FEWEST_CLASSES or label not in table.textual:
        return []
    edge = min(_EDGE, size // 3)
    middle = table.rows(slice(edge, size - edge)).texts(label, 200)
    name_is_unlike = _unlike_names(middle)
    among_taxa = words.are_classes(middle)
    counts = roles.counts[:200]
    values = table.rows(np.r_[: min(size, 2000) - edge, size - edge : size]).block(counts)

    def is_stranger(row: int) -> bool:
        name, own = table.text(row, label), table.rows([row]).block(counts)[0]
        if len(counts) > 1 and (table.grid.kinds[table.grid.codes[row, counts]] == Kind.TEXT).all():
            return True
        if words.is_unidentified(name) or not own.any():
            return False
        if row == 0 and (
            _completes_the_header(table, counts, own) or (among_taxa and words.means(name, "class", "kind"))
        ):
            return True
        if _names_a_variable(name) and (among_taxa or own.all() or (own % 1).any()):
            return True
        if len(own) > 1 and own.min() >= _FEWEST_CLASSES and (own == np.count_nonzero(values, axis=0) - 1).all():
            return True  # the number of species
        odd_numbers = _are_unlike_counts(own, values[edge:-edge])
        if name_is_unlike(name):
            # Effort is much the same everywhere. Below such a row, any numbers without a zero will do.
            is_steady = len(own) > 1 and own.all() and (row > 0 or own.max() <= 3 * own.min())
            return odd_numbers or (among_taxa and row < edge and bool(is_steady))
        # A name like the others is doubted only if it outnumbers the far edge too.
        if not _are_unlike_counts(own, values[edge:] if row < edge else values[:-edge]):
            return False
        is_coded = any(map(str.isdigit, name)) and among_taxa
        return _stands_apart(table, label, row, edge) or (not is_coded and _towers_unsorted(own, values[edge:-edge]))

    found = _leading(range(edge), is_stranger) + _leading(range(size - 1, size - 1 - edge, -1), is_stranger)
    return sorted({*found, *np.flatnonzero(table.matches(label, r"(?i)(sub-? ?)?total\b.*|.* total")).tolist()})


def _completes_the_header(table: Table, counts: list[int], own: NDArray[np.float64]) -> bool:
    """Whether the names of the samples repeat, and these numbers count up under each of them."""
    header = np.array(table.names(counts))
    repeats = header[1:] == header[:-1]
    return bool(table.header and repeats.sum() >= 2 and (np.diff(own)[repeats] == 1).all())


def _leading(places: Sequence[int], holds: Callable[[int], bool]) -> list[int]:
    """The first places, up to one for which the test fails."""
    end = next((i for i, place in enumerate(places) if not holds(place)), len(places))
    return list(places[:end])


def _names_a_variable(name: str) -> bool:
    if words.means(name, "effort", "total", "units", "classes") or _UNIT.fullmatch(name):
        return len(name) > 2
    return words.means(name, "metadata", "sample", "design", "place") and not words.is_latin(name)


def _unlike_names(names: list[str]) -> Callable[[str], bool]:
    """A test of whether a name is of another make than nearly all of these."""
    if words.are_latin(names):
        return lambda name: not words.could_be_taxon(name)
    if words.are_classes(names):
        return lambda name: not words.are_classes([name]) and not any(map(str.isdigit, name))
    ((usual, times),) = Counter(map(_make, names)).most_common(1)
    if usual and len(names) >= _FEWEST_CLASSES and times >= 0.85 * len(names):
        return lambda name: _make(name) != usual
    return lambda name: False


def _make(name: str) -> str:
    """The pattern of a code such as TRU, Re_hi or Acerrubr. Plain words of any length have none."""
    if name.isupper() and name.isalnum():
        return "capitals"
    return re.sub(r"\d+", "0", re.sub("[a-z]", "a", re.sub("[A-Z]", "A", name)))


def _are_unlike_counts(own: NDArray[np.float64], others: NDArray[np.float64]) -> bool:
    """Fractions, a constant, running numbers, or numbers above those of the classes in every sample."""
    if (own % 1).any() or (own < 0).any():
        return not (others % 1).any()
    steps = np.diff(own)
    if len(own) >= 4 and ((steps == 1).all() or ((steps == 0).all() and own[0] > 2)):
        return True
    return bool((own > others.max(axis=0)).all())


def _towers_unsorted(own: NDArray[np.float64], others: NDArray[np.float64]) -> bool:
    """Far above all others in each of several samples, at the edge of a table that is not sorted by abundance."""
    sums = others.sum(axis=1)
    is_sorted = sums[0] > sums[-1] and (np.diff(sums) <= 0).all()
    return len(own) > 1 and bool((own > 4 * others.max(axis=0)).all()) and own.max() < 3 * own.min() and not is_sorted


def _stands_apart(table: Table, label: int, row: int, edge: int) -> bool:
    """Whether the row breaks an order that all the others keep: that of the alphabet, or falling counts."""
    size = len(table)
    if size < 12 or size > 5000:
        return False
    names = [name.casefold() for name in table.texts(label)]
    middle = names[edge : size - edge]
    if len(middle) >= 8 and middle == sorted(middle):
        return names[row] > middle[0] if row < edge else names[row] < middle[-1]
    counts = table.values(table.numeric[0])[edge : size - edge]
    return row > edge and counts[0] > counts[-1] and bool((np.diff(counts) <= 0).all())


def site_variables(table: Table, counts: list[int]) -> list[int]:
    """The columns of a table with samples in rows that describe the site, and count no class."""
    if not table.header or len(counts) < _FEWEST_CLASSES:
        return []
    if len(counts) > 400:  # Only the edges are judged, against some of the middle.
        counts = counts[:200] + counts[-200:]
    values = table.rows(slice(2000)).block(counts)
    edge = min(3 * _EDGE, len(counts) // 2)
    middle = table.names(counts[len(counts) // 3 : len(counts) - len(counts) // 6])
    name_is_unlike, among_taxa = _unlike_names(middle), words.are_classes(middle)
    is_sparse = np.mean(values == 0) > 0.3
    measured = set(evidence.unlike_counts(table, counts[:edge] + counts[-edge:]))
    if np.mean((values % 1).any(axis=0)) > 0.5:  # a table of cover or biomass
        measured = set()

    def is_variable(place: int) -> bool:
        j, name = counts[place], table.name(counts[place])
        if words.is_unidentified(name) or words.is_latin(name) or words.are_classes([name]):
            return False
        never_absent = is_sparse and len(values) >= 5 and bool(values[:, place].all())
        if _names_a_variable(name) or table.means(j, "events"):
            return True
        if among_taxa and words.could_be_binomial(name):
            return False
        if j in measured and (never_absent or among_taxa):
            return True
        if np.mean(values[:, place] == 0) > 0.6:  # as rare as a species
            return False
        if name_is_unlike(name):
            return among_taxa or never_absent or j in measured
        is_one_word_among_binomials = among_taxa and name.isalpha() and not words.is_higher_taxon(name)
        return is_one_word_among_binomials and (never_absent or is_coded(place) or is_out_of_order(place))

    def is_coded(place: int) -> bool:
        """A few values that are about equally frequent, in a table that holds larger counts."""
        j = counts[place]
        return 1 < table.distinct(j) <= 5 < values.max() and evidence.is_balanced(table, j)

    def is_out_of_order(place: int) -> bool:
        return place < edge and middle == sorted(middle) and table.name(counts[place]) > middle[0]

    first = _after_the_descriptions(table, counts)
    places = [*range(first), *_leading(range(first, edge), is_variable)]
    if places:  # What follows a variable needs fewer signs.
        places += _leading(range(len(places), edge), lambda place: is_variable(place) or is_coded(place))
    places += _leading(range(len(counts) - 1, len(counts) - 1 - edge, -1), is_variable)
    return [counts[place] for place in sorted(set(places))]


def _after_the_descriptions(table: Table, counts: list[int]) -> int:
    """The place in `counts` past the text and the measurements, which are written before the classes."""
    described = set(table.textual + table.meaning("metadata")) - set(counts)
    last = max((j for j in described if j < counts[len(counts) // 3]), default=-1)
    before = [j for j in counts if j < last]
    return (
        0 if any(words.is_class_like(table.name(j)) and words.is_latin(table.name(j)) for j in before) else len(before)
    )


def numbering_columns(table: Table, counts: list[int]) -> list[int]:
    """The first columns if they only number the rows: 1, 2, 3, perhaps starting again for each site."""

    def numbers_rows(j: int) -> bool:
        values, name = table.values(j), table.name(j)
        counts_up = (np.diff(values) == 1) | (values[1:] == values[0])
        if words.are_samples([name]) or words.is_latin(name):
            return False
        return bool(counts_up.all() and values[0] <= values.min() and values.max() >= values[0] + 3)

    return _leading(counts[:2], numbers_rows) if len(counts) > 2 and len(table) > 4 else []
