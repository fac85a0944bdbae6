"""mothur's files: each row is a label (a cut-off), perhaps a group, a length, and that many numbers."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.reading.cells.grid import ABSENT, Grid, Kind
from kmono_jax.data.reading.options import Reading
from kmono_jax.data.reading.roles.table import Table
from kmono_jax.data.reading.samples.collecting import ClassCounts, each_sample, pooled
from kmono_jax.data.samples import Samples

_LAYOUTS = ("shared", "sabund", "rabund")
_CUT_OFF = re.compile(r"unique|asv|0\.\d+", re.I)


def read_mothur(grid: Grid, reading: Reading) -> Samples | None:
    """The samples of a mothur file, or None for any other."""
    header = [re.sub("^num(asvs|phylos)$", "numotus", text.lower()) for text in grid.text(grid.codes[0, :3])]
    table = Table(grid.rows(slice(header[0] == "label", None)), None, [], [], reading)
    whole = len(header) == 3 and len(table) > 0
    named = "shared" if header == ["label", "group", "numotus"] else "rabund" * (header[:2] == ["label", "numotus"])
    suffix = reading.suffix if reading.suffix in _LAYOUTS and named != "shared" else ""
    as_presences = named == "shared" and reading.layout == "incidence"
    layout = "shared" if as_presences else reading.layout or suffix or named or (whole and _layout_by_lengths(table))
    if layout not in _LAYOUTS:
        return None
    reading.refuse_roles(kind := f"a mothur .{layout} file")
    if not whole:
        raise ValueError(f"is not {kind}: no row has a label, a length and counts.")
    if layout == "shared" and (reading.pool or as_presences):
        return _pooled_by_label(table, kind, as_presences)
    grouped = layout == "shared" or (layout == "rabund" and table.kinds(1)[0] == Kind.TEXT)
    names = [":".join(grid.text(row)) for row in table.grid.codes[:, : 1 + grouped]]
    reading.tail_settled = layout == "sabund"

    def build(row: int) -> Abundances:
        numbers = _numbers(table, row, 2 + grouped)
        if layout != "sabund":
            return Abundances.from_counts(numbers)
        return Abundances.from_frequencies({j + 1: numbers[j] for j in np.flatnonzero(numbers)}, lumped=reading.lumped)

    return each_sample(names, build, kind, reading)


def _numbers(table: Table, row: int, first: int) -> NDArray[np.int64]:
    stated = table.counts(row, np.array([first - 1]), blanks=False)[0]
    if stated != (present := np.count_nonzero(table.grid.codes[row, first:] > ABSENT)):
        fault = f"announces {stated:,} numbers but has {present:,}"
        raise ValueError(f"line {table.grid.lines[row]} {fault}; the file may be cut short.")
    return table.counts(row, np.arange(first, first + stated), blanks=False)


def _pooled_by_label(table: Table, kind: str, as_presences: bool) -> Samples:
    """Each cut-off clusters the same reads anew, so groups are pooled within a label only."""
    (names, members), groups = table.groups([0]), table.texts(1)

    def counts_of(row: int) -> ClassCounts:
        counts = _numbers(table, row, 3)
        return slice(len(counts)), np.minimum(counts, 1) if as_presences else counts

    def pool(i: int) -> Abundances:
        return pooled(((row, groups[row]) for row in members[i]), table.grid.codes.shape[1], counts_of)

    table.reading.details.append("groups pooled within each label")
    names = [f"{name}:pooled" for name in names] if len(names) > 1 else ["pooled"]
    return each_sample(names, pool, kind, replace(table.reading, pool=False))


def _layout_by_lengths(table: Table) -> str | None:
    """The layout of rows that each start with a cut-off and state their own length."""
    if not all(map(_CUT_OFF.fullmatch, table.texts(0, 50))):
        return None
    lengths = (table.grid.codes > ABSENT).sum(axis=1)
    if (table.values(2) == lengths - 3).all() and (table.kinds(1) == Kind.TEXT).all():
        return "shared"
    if (table.values(1) != lengths - 2).any():
        return None
    if (table.kinds(2) == Kind.TEXT).any():
        raise ValueError("is a mothur .list file, which names sequences and holds no counts; run make.shared on it.")
    # An rabund row is sorted and has no zero; and every label of one file covers the same reads.
    numbers = [table.grid.values[row[row > ABSENT][2:]] for row in table.grid.codes]
    if any((row == 0).any() or (np.diff(row) > 0).any() for row in numbers):
        return "sabund"
    reads = {"rabund": {x.sum() for x in numbers}, "sabund": {x @ np.arange(1, len(x) + 1) for x in numbers}}
    if len(fitting := [layout for layout, totals in reads.items() if len(totals) == 1]) == 1:
        return fitting[0]
    raise table.reading.ask("is a mothur file of one of two kinds", "rabund", "sabund")
