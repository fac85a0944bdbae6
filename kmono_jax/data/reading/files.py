"""`read_abundances`: from a user's file to named samples."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from kmono_jax.data.reading.cells import decoding, delimited, workbooks
from kmono_jax.data.reading.cells.grid import Grid
from kmono_jax.data.reading.cells.opening import PathOrStream, load, name_of
from kmono_jax.data.reading.cells.texts import as_table
from kmono_jax.data.reading.formats.containers import read_biom_json, read_container
from kmono_jax.data.reading.formats.mothur import read_mothur
from kmono_jax.data.reading.layouts.choosing import read_grid
from kmono_jax.data.reading.options import Column, Layout, OneOrMoreColumns, Orientation, Reading, ThousandsMark
from kmono_jax.data.samples import Samples, warn_of_problems

_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{])|\s*\[[^\]]*,[^\]]*\]\s*\Z')
_PREAMBLE = re.compile(rb"(\s*(```|//|#)[^\n]*\n)*+")
_NOT_TABLES = {
    re.compile(rb"\s*<(!doctype|html|\?xml|table)", re.I): "is a web page or XML; export the table as CSV.",
    re.compile(rb"@[^\n]*\n[ACGTUN]{20}", re.I): "holds sequences, not counts; cluster or count them first.",
    re.compile(rb"version https://git-lfs"): "is a Git LFS pointer; fetch the data with git lfs pull.",
}


def read_abundances(
    path: PathOrStream,
    *,
    layout: Layout | None = None,
    samples_in: Orientation | None = None,
    pool: bool = False,
    lumped: bool = False,
    header: bool | None = None,
    column: Column | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    thousands: ThousandsMark | None = None,
    class_column: OneOrMoreColumns | None = None,
    count_column: OneOrMoreColumns | None = None,
    by: OneOrMoreColumns | None = None,
    distinct: Column | None = None,
    where: Mapping[Any, Any] | None = None,
    ignore: OneOrMoreColumns | None = None,
    drop: str | Sequence[str] | None = None,
) -> Samples:
    """Read a file of counts as {sample name: Abundances}; a lone sample is called "all".

    A column's role is stated here, given by a named format, or shown by evidence; the result's `description`
    says how the file was read. Columns go by name or by number from 1, and several go in a list.
    A faulty sample goes to the result's `problems`, with a `SampleWarning`; the others are read.

    Args:
        path: a path, "-" for standard input, or an open file; text, a workbook or a named format, perhaps compressed.
        layout: "frequencies", "counts", "labels", "table", "long", "observations", "histories", "incidence",
            "biom", "shared", "sabund" or "rabund".
        samples_in: "rows" or "columns", for a table of classes by samples.
        pool: add the samples, class by class, into one called "pooled".
        lumped: the largest abundance means "this or more".
        header: whether the first row names the columns.
        column: the one column of observations, counts or labels to read.
        sheet: a workbook's sheet, by name or by number from 1, or the name of an R object.
        encoding: the text's encoding, such as "cp1251".
        thousands: the mark between thousands, "," or ".".
        class_column: the column that names each row's class. Rows of one class are added up.
        count_column: the column of counts. Without `class_column`, each row is a class of its own.
        by: the column whose values split the rows into samples.
        distinct: count the different values of this column in each class, such as cells by their barcode.
        where: keep the rows that have these values, as in {"rank": "S"}; a list allows any of its values.
        ignore: columns to leave out.
        drop: leave out the rows, or the columns of counts, that have this name. It may be a list, and * stands for
            any text, as in "* sp.".

    Raises:
        ValueError: if nothing can be read. An `AmbiguousDataError` lists the readings that are plausible.

    >>> import io
    >>> read_abundances(io.StringIO("abundance,classes\\n1,50\\n2,20\\n3+,32"))
    {'all': Abundances(102 classes, at least 186 individuals: {1: 50, 2: 20, 3+: 32})}
    """
    roles = class_column, count_column, by, distinct, where, ignore, drop
    reading = Reading(layout, samples_in, pool, lumped, header, column, sheet, encoding, thousands, *roles)
    try:
        return warn_of_problems(_read(path, reading))
    except ValueError as error:
        error.args = (f"{name_of(path)}: {error}",)
        raise


def _read(path: PathOrStream, reading: Reading) -> Samples:
    data = load(path, reading)
    if samples := read_container(data, reading):
        return samples
    if data.startswith(workbooks.MAGIC):
        return _read_cells(workbooks.read_workbook(data, reading), [], reading)
    for pattern, reason in _NOT_TABLES.items():
        if pattern.match(data[:4096]):
            raise ValueError(reason)
    data = as_table(decoding.as_utf8(data, reading), reading)
    start = preamble.end() if (preamble := _PREAMBLE.match(data[:4096])) else 0
    if _JSON.match(data[start : start + 4096]) and reading.layout in (None, "biom"):
        return read_biom_json(data[start:], reading)
    grid, caption = delimited.read_delimited(data, reading)
    del data
    return _read_cells(grid, caption, reading)


def _read_cells(grid: Grid, caption: list[str], reading: Reading) -> Samples:
    return read_mothur(grid, reading) or read_grid(grid, caption, reading)
