"""Whether a table has its samples in rows or in columns."""

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.options import Choice
from kmono_jax.data.reading.roles import evidence
from kmono_jax.data.reading.roles.questions import ask, some_of
from kmono_jax.data.reading.roles.table import Table
from kmono_jax.data.reading.screening import amounts, strangers

_LOPSIDED = 5
_MORE_THAN_ANY_SURVEY = 2000


def label_column(table: Table, names: list[int]) -> int | None:
    """The column that best names the rows."""

    def rank(j: int) -> tuple[bool, ...]:
        telling = table.means(j, "sample", "class") or evidence.names_classes(table, j)
        return not telling, not table.is_unique(j), table.means(j, "key"), j == table.row_names and j in table.numeric

    return min(names, key=rank, default=None)


def naming_columns(table: Table, names: list[int]) -> list[int]:
    """The label column; with a second one if only both tell the rows apart, as a forest and a plot do."""
    if (label := label_column(table, names)) is None:
        return []
    if not table.is_unique(label):
        for j in names[:10]:
            if not table.is_unique(j) and table.is_unique(j, label):
                return sorted([j, label])
    return [label]


def leaning(table: Table, counts: list[int], names: list[int]) -> int:
    """Positive if the names along each side and in the corner put the samples in columns, negative if in rows."""
    label = label_column(table, names)
    down = [] if label is None else table.texts(label, 200)
    across = table.names(counts)
    taxonomy = any(table.means(j, "taxonomy") for j in table.textual)
    lean = 2 * (words.are_classes(down) - words.are_classes(across) + taxonomy)
    # Weaker signs: S1 may be a species, and a corner may head the top row and not the first column.
    lean += words.are_samples(across) - words.are_samples(down)
    return lean if label is None else lean + table.means(label, "class", "kind") - table.means(label, "sample", "place")


def side_of_samples(table: Table, counts: list[int], names: list[int]) -> str:
    """By names; failing those, with a warning, by a lopsided shape whose columns have no words for names."""
    if lean := leaning(table, counts, names):
        return "columns" if lean > 0 else "rows"
    rows, columns = len(table), len(counts)
    if min(rows, columns) == 1:
        return "rows" if rows == 1 else "columns"
    is_matrix = _is_plainly_a_matrix(table, counts, names)
    chosen, other = ("columns", "rows") if rows > columns else ("rows", "columns")
    if (is_matrix or rows < columns) and _shape_decides(table, counts, names, chosen):
        guess = f"The {chosen} were taken for samples only because there are far fewer of them"
        table.reading.warn(f"{guess}; if the {other} are the samples", samples_in=other)
        return chosen
    choices = _choices(table, counts, names)
    if not (is_matrix and table.header) and not table.reading.layout and _may_be_records(table, counts, names):
        doubt = "looks like a table of records. What should be counted?"
        raise ask(table, doubt, *choices if columns > 2 else (), records=True, records_first=True)
    if not table.header:
        raise ask(table, "has no names for its columns. Is each column a species, or a site?", *choices)
    doubt = f"does not say what its columns are. Are {some_of(table.names(_species(table, counts)))} species or sites?"
    raise ask(table, doubt, *choices, records=columns < 10 and not table.reading.layout)


def _shape_decides(table: Table, counts: list[int], names: list[int], shorter: str) -> bool:
    """Whether the table is so lopsided that its shorter side must be the samples, and nothing speaks against it."""
    few, many = sorted((len(table), len(counts)))
    if many < max(_LOPSIDED * few, 20):
        return False
    if many >= _MORE_THAN_ANY_SURVEY and few < _MORE_THAN_ANY_SURVEY / 10:
        return True
    # R heads the columns of a bare matrix V1, V2, ..., which says nothing of what they are.
    is_bare = bool(table.header) and all(name == f"V{n}" for n, name in enumerate(table.names(counts), start=1))
    if few <= 5 and is_bare:
        return True
    if _numbered_side(table, counts, label_column(table, names)) not in ("", shorter):
        return False
    return few <= 5 or _likelier(table, counts) == shorter


def _may_be_records(table: Table, counts: list[int], names: list[int]) -> bool:
    if any(evidence.numbers_individuals(table, j) for j in table.numeric[:4]):
        return len(counts) < 10
    if len(counts) > 20 or evidence.is_sparse(table, counts):
        return False
    if len(counts) >= 8 and len(names) <= 1 and not (table.block(counts) % 1).any():
        return False
    return bool(table.header) and bool(
        len(names) > 2 or table.meaning("metadata") or evidence.unlike_counts(table, counts)
    )


def _is_plainly_a_matrix(table: Table, counts: list[int], names: list[int]) -> bool:
    """Whether the columns cannot be the variables of records."""
    if not table.header or table.reading.layout or words.are_family(table.names(counts), or_samples=True):
        return True
    if len(names) == 1 and all(words.CONDITIONS.fullmatch(table.name(j)) for j in counts):
        return all((table.values(j) == 1).any() for j in counts)
    if len(names) != 1 or not table.is_text_index(names[0]):
        return False
    if words.are_family(table.texts(names[0], 200), or_samples=True):
        return True
    is_plain = not (table.meaning("metadata") or evidence.unlike_counts(table, counts))
    return is_plain and all({0, 1} < set(table.values(j)[:1000]) for j in counts[:200])


def _species(table: Table, counts: list[int]) -> list[int]:
    variables = set(strangers.site_variables(table, counts))
    return [j for j in counts if j not in variables]


def _likelier(table: Table, counts: list[int]) -> str:
    """The side of the samples by the numbers: species differ far more in how often they occur than samples do."""
    if len(counts) <= 4 and len(table) > 2 * len(counts):
        return "columns"
    if len(table) <= 4 and len(counts) > 2 * len(table):
        return "rows"
    values = np.log1p(np.abs(table.rows(slice(max(2**22 // len(counts), 2))).block(counts)))
    by_row, by_column = (np.std(means[means > 0]) if means.any() else 0 for means in map(values.mean, (1, 0)))
    return "rows" if by_column > by_row else "columns"


def _numbered_side(table: Table, counts: list[int], label: int | None) -> str:
    """Sites are numbered or dated far more often than species are. "" if both sides are, or neither."""
    if not table.header or len(counts) <= 4:
        return ""
    down = label is None or words.are_numbered(table.texts(label, 200))
    across = words.are_numbered(table.names(counts))
    return "" if down == across else "rows" if down else "columns"


def _choices(table: Table, counts: list[int], names: list[int]) -> list[Choice]:
    species = _species(table, counts)
    across = some_of(table.names(species)) if table.header else "the columns"
    label = label_column(table, names)
    down = "the rows" if label is None else some_of(table.texts(label, 4))
    in_rows: list[Choice] = [(f"{across} as species, and {down} as sites", {"samples_in": "rows"})]
    if variables := [j for j in counts if j not in species]:
        ignore = table.keys(table.stated("ignore") + variables)
        meaning = f"{in_rows[0][0]}, without {some_of(table.names(variables))}"
        in_rows.insert(0, (meaning, {"samples_in": "rows", "ignore": ignore}))
    in_columns: list[Choice] = [(f"{across} as sites, and {down} as species", {"samples_in": "columns"})]
    rows_first = (_numbered_side(table, species, label) or _likelier(table, species)) == "rows"
    choices = in_rows + in_columns if rows_first else in_columns + in_rows
    if not table.reading.layout and amounts.sign_of_amounts(table, species):
        return [(f"presences, with {text}", options | {"layout": "incidence"}) for text, options in choices] + choices
    return choices
