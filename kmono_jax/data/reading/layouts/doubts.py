"""The reasons not to trust a reading that rests on evidence alone. Each is one function; add one for a new doubt."""

import re

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import Kind
from kmono_jax.data.reading.options import MEANINGS, AmbiguousDataError
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import as_it_stands, ask
from kmono_jax.data.reading.roles.table import ALL, Roles, Table
from kmono_jax.data.reading.samples.arrays import UNITS_FIRST, could_start_with_units
from kmono_jax.data.reading.samples.frequency_tables import looks_like_histogram
from kmono_jax.data.reading.screening.amounts import PRESENCES, check_not_amounts

_LABELS_LOOKED_AT = 200


# One row for each individual


def check_labels(table: Table, roles: Roles) -> None:
    """Raises unless the rows are plausibly individuals, each labelled with its class."""
    for j in table.columns:
        if _holds_percentages(table, j, roles):
            raise ValueError(f"has percentages in {table.title(j)}: relative abundances cannot replace raw counts.")
    if _are_lists_side_by_side(table):
        choice = ("each column as the list of one sample", {"layout": "labels", "samples_in": "columns"})
        raise ask(table, "has the same names in several columns. Is each column a sample?", choice, records=True)
    if roles.classes and _amounts(table):
        check_not_amounts(table, _amounts(table), ("one row for each individual", as_it_stands(table, roles)))
    if _lists_presences(table, roles):
        doubt = f"has each name once for each {table.heading(roles.by[0])}, and no counts. Are these presences?"
        raise ask(table, doubt, PRESENCES, ("one row for each individual", as_it_stands(table, roles)))
    if not roles.classes or _describes_each_class_once(table, roles):
        raise ask(table, "shows neither a column of counts nor one of classes that recur", records=True)
    if _samples_may_be_a_covariate(table, roles):
        raise ask(table, f"holds records that may or may not be split by {table.listed(roles.by)}", records=True)
    column = roles.classes[0]
    if len(table.columns) == 1 and table.means(column, "count", "classes"):
        table.counts(ALL, column)  # refuses the first cell that is no count
    labels = table.texts(column, _LABELS_LOOKED_AT)
    if _are_running_text(labels):
        raise ask(table, "has lines of running text; to count words, put one on each line", "labels")
    if _are_unseparated_numbers(labels):
        raise ask(table, "has lines of numbers that commas, semicolons, tabs or spaces do not separate", "labels")


def _are_lists_side_by_side(table: Table) -> bool:
    columns = [j for j in table.columns if j != table.row_names]
    if len(columns) < 2 or not set(columns) <= set(table.textual):
        return False
    first, *others = (set(table.some_levels(j)) for j in columns[:10])
    return len(first) > 3 and all(4 * len(first & other) > min(len(first), len(other)) for other in others)


def _amounts(table: Table) -> list[int]:
    """The first column that is headed as cover or biomass."""
    return [j for j in table.meaning("amount") if j in table.numeric][:1]


def _lists_presences(table: Table, roles: Roles) -> bool:
    """No class has two rows in one sample, though among individuals several would by chance."""
    if not (roles.by and roles.classes and table.is_unique(*roles.by, *roles.classes)):
        return False
    rows = np.bincount(table.numbers(*roles.classes))
    return bool((rows * (rows - 1) / 2).sum() / table.distinct(*roles.by) >= 5)


def _holds_percentages(table: Table, j: int, roles: Roles) -> bool:
    if all(re.fullmatch(r"[\d., ]+%", text) for text in table.texts(j, 20)):
        return True
    called_a_share = re.match("(?i)rel|perc|prop", table.name(j))
    return bool(called_a_share) and (not roles.classes or table.is_unique(*roles.classes))


def _describes_each_class_once(table: Table, roles: Roles) -> bool:
    """A checklist or a table of traits, in which every class would pass for a singleton."""
    columns = [j for j in table.columns if j != table.row_names]
    return len(columns) > 1 and table.is_unique(*roles.classes)


def _samples_may_be_a_covariate(table: Table, roles: Roles) -> bool:
    """A numbered `plot` among several other numbers may be just one more fact about each record."""
    guessed = roles.by and not table.stated("by")
    return bool(guessed) and roles.by[0] in table.numeric and len(table.numeric) > 2


def _are_running_text(labels: list[str]) -> bool:
    spaces = sum(text.count(" ") for text in labels)
    return spaces >= 4 * len(labels) and 2 * len(set(labels)) > len(labels)


def _are_unseparated_numbers(labels: list[str]) -> bool:
    """Rows of numbers whose separator was not understood would pass for labels that never repeat."""
    numeric = [text for text in labels if not any(map(str.isalpha, text)) and not text.isdecimal()]
    return 2 * len(numeric) > len(labels) and len(set(labels)) == len(labels)


# One column of counts


def which_column_names_classes(table: Table, column: int) -> AmbiguousDataError:
    doubt = f"does not show which column names the classes, if any does, beside {table.title(column)}"
    by_position = [] if table.header else ["long", "labels"]
    return ask(table, doubt, *by_position, records=True)


def check_counts(table: Table, roles: Roles, others: list[int], names: list[int]) -> None:
    """Raises unless the one column in `roles.counts` plausibly holds counts. `others` hold numbers too."""
    (column,) = roles.counts
    title = table.title(column)
    if roles.classes and table.reading.column is None:
        amounts = [] if _is_called_counts(table, column) else _amounts(table)
        check_not_amounts(
            table, amounts or [column], (f"{table.heading(column)} as counts", as_it_stands(table, roles))
        )
    if _is_one_species(table, roles):
        doubt = f"has one species, {table.heading(column)}. Is that all, or is the shape of its counts to be tested?"
        one_class = ("one species, with the rows as samples added up", {"samples_in": "rows", "pool": True})
        raise ask(table, doubt, one_class, "observations")
    if _may_measure_repeated_names(table, roles):
        doubt = f"repeats the names in {table.listed(roles.classes)}, so {title} may not hold counts"
        by_position = [] if table.header else ["labels", "counts"]
        raise ask(table, doubt, *by_position, records=True)
    if table.reading.column is not None:
        return
    if table.means(column, "classes") and not _has_evident_classes(table, roles):
        raise ask(table, f"has {title} but no column of abundances beside it", "frequencies", "counts")
    for j in others + names:
        if _is_beside_its_frequencies(table, column, j):
            raise _could_be_frequencies(table, column, j, len(others))
        if _is_beside_its_abundances(table, roles, j):
            raise _could_be_frequencies(table, j, column, len(others))
    for doubt_holds in (_is_one_variable_of_several, _is_a_flag, _looks_measured, _looks_cumulative):
        if doubt_holds(table, roles):
            raise ask(table, f"does not show that {title} holds counts", records=True)
    if _has_rivals(table, roles, others):
        raise ask(table, f"does not show that {title} holds counts", records=True)
    if _names_could_be_abundances(table, roles):
        guess = f"The numbers in {table.title(roles.classes[0])} were taken for names of classes"
        table.reading.warn(f"{guess}; if they are abundances", layout="frequencies")


def _has_evident_classes(table: Table, roles: Roles) -> bool:
    return any(evidence.names_classes(table, j) for j in roles.classes)


def _is_called_counts(table: Table, column: int) -> bool:
    return table.means(column, "count", "counted") and not table.means(column, "vague")


def _is_one_species(table: Table, roles: Roles) -> bool:
    """Whether the rows are quadrats, which would pass for classes, since the column has the name of a species."""
    if table.reading.column is not None or _has_evident_classes(table, roles) or len(table.columns) == 1:
        return False
    name = table.name(roles.counts[0])
    return words.is_latin(name) and not words.roles(name)


def _may_measure_repeated_names(table: Table, roles: Roles) -> bool:
    """A name that recurs beside a number with an unknown header is as likely an individual with its measurement."""
    (column,) = roles.counts
    if not roles.classes or _is_called_counts(table, column) or table.is_unique(*roles.by, *roles.classes):
        return False
    if len(table) > 3 and table.mostly_repeats(*roles.by, *roles.classes):
        return True
    if table.reading.column is not None or not table.header:
        return False
    singletons = np.count_nonzero(table.values(column) == 1)
    return bool(4 * singletons < len(table))


def _numbers_things(table: Table, j: int) -> bool:
    return table.means(j, "class", "identifier", "key", "row number", "sample")


def _is_beside_its_frequencies(table: Table, column: int, j: int) -> bool:
    """Whether the supposed counts run 1, 2, 3, as abundances would, with their numbers of classes in `j`."""
    if j not in table.numeric or table.values(column)[:3].tolist() != [1, 2, 3]:
        return False
    return j > column or not _numbers_things(table, j)


def _is_beside_its_abundances(table: Table, roles: Roles, j: int) -> bool:
    """Whether `j` could hold the abundances of a frequency table, and the supposed counts its numbers of classes."""
    abundances = table.values(j)
    if j in table.textual and abundances[:2].tolist() == [1, 2]:  # bins, such as 1, 2, 3-5, 6-10
        return True
    row_numbers_skip = j == table.row_names and not roles.classes and (np.diff(abundances) > 1).any()
    explained = _numbers_things(table, j) or _has_evident_classes(table, roles)
    if explained and not row_numbers_skip:
        return False
    return looks_like_histogram(abundances, table.values(roles.counts[0]))


def _could_be_frequencies(table: Table, abundances: int, classes: int, others: int) -> AmbiguousDataError:
    options = {"layout": "frequencies", "class_column": table.key(abundances)}
    choices = [(MEANINGS["frequencies"], options | {"count_column": table.key(classes)})]
    if others > 1:
        choices.append(("abundances beside one column for each sample", options))
    return ask(table, f"could be a frequency table in {table.listed([abundances, classes])}", *choices, "counts")


def _other_variables(table: Table, roles: Roles) -> list[int]:
    """The columns without a role that make the table look like records. Text beside named classes does not."""
    used = {*roles.counts, *roles.classes, *roles.by, table.row_names}
    unused = [j for j in table.columns if j not in used and not table.means(j, "aside", "time")]
    return [j for j in unused if j in table.numeric or not roles.classes]


def _is_one_variable_of_several(table: Table, roles: Roles) -> bool:
    if table.means(roles.counts[0], "count", "counted", "neutral"):
        return False
    return bool(_other_variables(table, roles) or (roles.by and not roles.classes))


def _is_a_flag(table: Table, roles: Roles) -> bool:
    """Mostly 0, or only 0 and 1, under an unknown header, among the many columns of records."""
    if _is_called_counts(table, roles.counts[0]) or len(table.columns) <= 4:
        return False
    mostly_zeros = np.mean(table.values(roles.counts[0]) == 0) > 0.8
    return bool(mostly_zeros) or evidence.binary(table, roles.counts) == roles.counts


def _looks_measured(table: Table, roles: Roles) -> bool:
    (column,) = roles.counts
    plainly_counts = table.means(column, "count") and not table.means(column, "vague")
    if plainly_counts or len(table.columns) == 1:
        return False
    return bool(evidence.unlike_counts(table, [column]))


def _looks_cumulative(table: Table, roles: Roles) -> bool:
    """Numbers that rise with every row, as those of an accumulation curve do."""
    if roles.classes or len(table) <= 5 or not _other_variables(table, roles):
        return False
    return bool((np.diff(table.values(roles.counts[0])) > 0).all())


def _has_rivals(table: Table, roles: Roles, others: list[int]) -> bool:
    """Whether another column looks as much like counts, with no names of classes to show what the table is."""
    if _has_evident_classes(table, roles):
        return False
    return len(evidence.unlike_counts(table, others)) < len(others)


def _names_could_be_abundances(table: Table, roles: Roles) -> bool:
    if not roles.classes or roles.by or roles.classes[0] not in table.numeric:
        return False
    return looks_like_histogram(table.values(roles.classes[0]), table.values(roles.counts[0]))


# Several columns of numbers


def check_incidence_vectors(table: Table, numbers: list[int], names: list[int]) -> None:
    """Raises if columns without names for their rows each start with what could be a number of sampling units."""
    if evidence.has_names(table, names) or len(numbers) > len(table):
        return
    vectors = [values[values > 0] for values in table.block(numbers).T]
    if could_start_with_units(vectors) and not looks_like_histogram(*map(table.values, numbers[:2])):
        doubt = "starts each column with its largest number. Is that the number of sampling units?"
        raise ask(table, doubt, UNITS_FIRST, ("one column of counts for each sample", {"samples_in": "columns"}))


def check_bare_numbers(table: Table, numbers: list[int], names: list[int]) -> None:
    """Raises if columns of numbers that nothing names could be a frequency table as well as samples."""
    header = table.names(numbers)
    if evidence.has_names(table, names) or words.are_samples(header) or words.are_classes(header):
        return
    is_pair = len(numbers) == 2 and (table.row_names is None or any(map(words.is_known, header)))
    if not (is_pair or looks_like_histogram(*map(table.values, numbers[:2]))):
        return
    for j in numbers[:2]:
        table.counts(np.flatnonzero(table.kinds(j) == Kind.DOUBTFUL), j)  # a doubt about 1.200 comes first
    layouts = ["frequencies", "table", "counts"] if is_pair else ["frequencies", "table"]
    if not table.is_unique(numbers[0]):  # abundances do not repeat in a frequency table
        layouts = ["table"]
    raise ask(table, "has columns of numbers that could be read in several ways", *layouts, records=bool(table.header))
