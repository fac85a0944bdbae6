"""`read_columns`: named columns of any table, as numbers or as labels, with no roles to find."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import shown
from kmono_jax.data.reading.cells import decoding, delimited, workbooks
from kmono_jax.data.reading.cells.grid import Kind, parse_cells, text_of, tidied
from kmono_jax.data.reading.cells.opening import PathOrStream, load, name_of
from kmono_jax.data.reading.formats import containers, r_data
from kmono_jax.data.reading.options import Column, Reading, ThousandsMark
from kmono_jax.data.reading.roles.frames import frame_table
from kmono_jax.data.reading.roles.headers import find_table
from kmono_jax.data.reading.roles.rows import rows_where
from kmono_jax.data.reading.roles.table import Table

if TYPE_CHECKING:
    import pandas as pd

# Of a longer text, only so much goes through our own parser, to find the separator and the header.
HEAD_BYTES = 2**18
_NO_LABEL = ("", "NA", "N/A", "n/a", "NaN", "#N/A")
_NO_NUMBER = re.compile(r"(?i)|n/?a|nan|<na>|null|none|[-?.\u2013\u2014]")


@dataclass(frozen=True)
class ColumnValues:
    """Columns of equal length, under the names by which they were asked for.

    Attributes:
        numbers: finite float64 values.
        labels: a `pandas.Categorical` of text; its `codes` number the labels from 0.
        lines: each row's line in the file, for messages.
        description: how the file was read, in a sentence.
        warnings: what needs care, such as rows left out for a missing value.
    """

    numbers: dict[Column | None, NDArray[np.float64]]
    labels: dict[Column, "pd.Categorical"]
    lines: NDArray[np.int64]
    description: str
    warnings: tuple[str, ...]


def read_columns(
    source: PathOrStream,
    names: Sequence[Column | None] = (),
    *,
    labels: Sequence[Column] = (),
    where: Mapping[Any, Any] | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    thousands: ThousandsMark | None = None,
) -> ColumnValues:
    """Read some columns of a table. A row with a blank or NA in any of them is left out, with a warning.

    Args:
        source: a path, "-" or an open file: text, a workbook, Parquet or R's data, perhaps compressed.
        names: the columns to read as numbers, by name or by number from 1. None stands for the only column of
            numbers that is not asked for otherwise.
        labels: the columns to read as labels.
        where: keep the rows that have these values, as in {"wave": 2}.
        header: whether the first row names the columns.
        sheet: a workbook's sheet, by name or by number from 1, or the name of an R object.
        encoding: the text's encoding, such as "cp1251".
        thousands: the mark between thousands. Unless it or other cells say otherwise, 1.200 is a fraction.

    Raises:
        ValueError: for a column that is not there, or a cell that is no number, by its line.

    >>> found = read_columns(io.StringIO("age;town\\n31,5;Ulm\\n40;Kiel"), ["age"], labels=["town"])
    >>> found.numbers["age"].tolist(), list(found.labels["town"])
    ([31.5, 40.0], ['Ulm', 'Kiel'])
    """
    named = [name for name in (*names, *labels) if name is not None]
    # Naming the columns in an option helps to find the header.
    reading = Reading(header=header, sheet=sheet, encoding=encoding, thousands=thousands, where=where, by=named)
    try:
        return _read(source, names, labels, reading)
    except ValueError as error:
        error.args = (f"{name_of(source)}: {error}",)
        raise


def _read(
    source: PathOrStream, names: Sequence[Column | None], labels: Sequence[Column], reading: Reading
) -> ColumnValues:
    table, whole = _opened(load(source, reading), reading)
    number_places = [_only_numbers(table) if name is None else table.find(name) for name in names]
    label_places = [table.find(name) for name in labels]
    text_places = label_places + table.stated("where")
    cells, lines = _cells(table, whole, number_places, text_places)
    wanted = rows_where(table, lambda j: (list(cells[j].categories), cells[j].codes), len(lines))
    lines = lines[wanted]

    numbers = [_as_numbers(cells[j][wanted], table, j, lines) for j in number_places]
    texts = [_as_labels(cells[j][wanted]) for j in label_places]
    missing = [np.isnan(values) for values in numbers] + [values.isna() for values in texts]
    keep = _complete_rows(table, dict(zip(number_places + label_places, missing, strict=True)), lines)
    details = f" ({'; '.join(reading.details)})" if reading.details else ""
    return ColumnValues(
        {name: values[keep] for name, values in zip(names, numbers, strict=True)},
        {name: _without_unused(values[keep]) for name, values in zip(labels, texts, strict=True)},
        lines[keep],
        f"Read {keep.sum():,} rows of {table.listed(number_places + label_places)}{details}.",
        tuple(reading.warnings),
    )


def _opened(data: bytes, reading: Reading) -> tuple[Table, Any]:
    """The table and None; or its first rows, and the text or the data frame that holds them all."""
    if data.startswith(workbooks.MAGIC):
        return find_table(workbooks.read_workbook(data, reading), [], reading), None
    if re.match(containers.PARQUET_MAGIC, data):
        frame = containers.parquet_frame(data, reading)
    elif r_data.MAGIC.match(data):
        frame = r_data.as_frame(r_data.chosen_object(data, reading))
    else:
        data = decoding.as_utf8(data, reading)
        is_long = len(data) > HEAD_BYTES
        head = data[: max(data.rfind(end, 0, HEAD_BYTES) for end in (b"\n", b"\r"))] if is_long else data
        return find_table(*delimited.read_delimited(head, reading), reading), data.rstrip() if is_long else None
    return frame_table(frame.head(1000), reading), frame


def _cells(table: Table, whole: Any, numbers: list[int], texts: list[int]) -> tuple[dict[int, Any], NDArray[np.int64]]:
    """Each column as an array of numbers if all its cells plainly are, or else as a Categorical; and the lines."""
    if whole is None:
        return {j: _categorical(table.levels(j), table.numbers(j)) for j in numbers + texts}, table.grid.lines
    if isinstance(whole, bytes):
        columns = _parsed_by_pandas(whole, table, numbers, texts)
    else:
        # A frame's table starts with the levels of its index.
        levels = whole.index.nlevels
        columns = {
            j: whole.iloc[:, j - levels] if j >= levels else whole.index.get_level_values(j) for j in numbers + texts
        }
    cells = {j: _plain_or_coded(column, may_be_plain=j not in texts) for j, column in columns.items()}
    return cells, table.grid.lines[0] + np.arange(len(next(iter(cells.values()))))


def _plain_or_coded(column: Any, may_be_plain: bool) -> Any:
    import pandas as pd

    if may_be_plain and column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)
        if not np.isinf(values).any():
            return values
    codes, found = pd.factorize(column)
    # A missing value has code -1, which picks the last text.
    return _categorical([*(tidied(text_of(value)) for value in found.tolist()), ""], codes)


def _parsed_by_pandas(data: bytes, head: Table, numbers: list[int], texts: list[int]) -> dict[int, Any]:
    """Columns of a long text, since coding each different number would be slow."""
    import pandas as pd

    separator = head.reading.separator
    plain = [] if head.reading.thousands else [j for j in numbers if j not in texts]
    decimal_comma = any(re.fullmatch(r"-?\d+,(\d\d?|\d{4,})", text) for j in plain for text in head.texts(j, 1000))

    def parsed(as_numbers: list[int]) -> dict[int, Any]:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep={" ": r"\s+", None: "\x1f"}.get(separator, separator),
            decimal="," if decimal_comma else ".",
            header=None,
            names=range(head.grid.codes.shape[1]),
            index_col=False,
            skiprows=int(head.grid.lines[0]) - 1,
            usecols=numbers + texts,
            dtype=dict.fromkeys(numbers + texts, object) | dict.fromkeys(as_numbers, float),
            keep_default_na=False,
            na_values={j: ["", "NA", "NaN", "nan"] for j in as_numbers},
            skip_blank_lines=False,
            skipinitialspace=True,
        )
        return dict(frame.items())

    try:
        return parsed(plain)
    except ValueError:  # Some cell is no plain number, and our own rules will read it or name it.
        return parsed([])


def _only_numbers(table: Table) -> int:
    taken = {table.row_names, *table.stated("by"), *table.stated("where")}
    found = [j for j in table.numeric if j not in taken]
    if len(found) != 1:
        cure = table.reading.option(column=table.key((found or table.columns)[0]))
        raise ValueError(f"has {table.listed(table.columns, 30)}; name the one to read, as in {cure}.")
    return found[0]


def _categorical(texts: list[str], codes: NDArray[np.intp]) -> "pd.Categorical":
    """`texts` may repeat."""
    import pandas as pd

    places, different = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(places[codes], pd.Index(different, dtype=object))


def _as_numbers(cells: Any, table: Table, j: int, lines: NDArray[np.int64]) -> NDArray[np.float64]:
    """NaN stands for a missing value."""
    if isinstance(cells, np.ndarray):
        return cells
    texts = list(cells.categories)
    kinds, values = parse_cells(texts, table.reading.thousands, table.reading.separator != ";")
    for i in np.flatnonzero(kinds == Kind.DOUBTFUL):
        kinds[i], values[i] = Kind.NUMBER, float(texts[i].replace(",", "."))
    is_number = (kinds == Kind.NUMBER) & np.isfinite(values)
    is_faulty = np.zeros(len(texts), bool)
    is_faulty[~is_number] = [not _NO_NUMBER.fullmatch(texts[i]) for i in np.flatnonzero(~is_number)]
    if (faulty := is_faulty[cells.codes]).any():
        row = int(faulty.argmax())
        place = f"line {lines[row]}, {table.title(j)}"
        raise ValueError(f"{place} is {shown(cells[row])}: that is not a finite number; correct it, or leave it empty.")
    return np.where(is_number, values, np.nan)[cells.codes]


def _as_labels(cells: "pd.Categorical") -> "pd.Categorical":
    return cells.remove_categories([text for text in _NO_LABEL if text in cells.categories])


def _without_unused(cells: "pd.Categorical") -> "pd.Categorical":
    used = np.bincount(cells.codes, minlength=len(cells.categories)) > 0
    return cells if used.all() else cells.remove_unused_categories()


def _complete_rows(table: Table, missing: dict[int, NDArray[np.bool_]], lines: NDArray[np.int64]) -> NDArray[np.bool_]:
    keep = np.ones(len(lines), bool)
    for j, rows in missing.items():
        if rows.any():
            first = f"the first on line {lines[rows.argmax()]}"
            table.reading.warn(f"Rows with no value in {table.title(j)} were left out: {rows.sum():,}, {first}")
            keep &= ~rows
    if not keep.any():
        raise ValueError(f"has no row with a value in each of {table.listed(list(missing))}.")
    return keep
