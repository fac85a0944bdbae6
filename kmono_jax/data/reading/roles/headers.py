"""Where a table starts and ends in a grid, and what its columns are called."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import shown
from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import ABSENT, Grid, Kind
from kmono_jax.data.reading.options import ROLE_OPTIONS, Reading, listed
from kmono_jax.data.reading.roles.double_headers import find_double_header
from kmono_jax.data.reading.roles.table import Table

_MOST_TITLE_ROWS = 50
_PROSE_SPACES = 4
_NAMING_OPTIONS = ("column", *(name for name in ROLE_OPTIONS if name != "drop"))
_NAMING = ("class", "identifier", "sample")


def find_table(grid: Grid, caption: list[str], reading: Reading) -> Table:
    """The rows of data, without titles and footnotes, under their header if they have one."""
    numeric = _numeric_columns(grid)
    grid = _without_hash_comments(grid, numeric)
    top = _Top(grid, numeric)
    double = find_double_header(grid, numeric) if reading.header is not False else None
    row = double[0] if double else top.header_row(reading)
    start = top.first_data_row(row)
    header_rows = (double[0] - 1, double[0]) if double else (row,)
    if skipped := [i for i in range(start) if i not in header_rows]:
        reading.details.append(f"{len(skipped)} line{'s' * (len(skipped) > 1)} above the data skipped")
    # Titles are only mentioned; a skipped row as wide as the table might have been data.
    for i in [i for i in skipped if top.filled[i] >= top.width and not top.gap_above(i + 1)][-2:]:
        reading.warn(f"Line {grid.lines[i]} ({_quoted(grid, i)}) was taken for a heading and skipped")
    body = grid.rows(slice(start, None))
    if not len(body.codes):
        raise ValueError("has a header but no rows of data.")
    if numeric.any() and top.width > 1:
        body = _without_footnotes(body, reading)
    header = None if row is None else grid.text(grid.codes[row][grid.codes[row] != ABSENT])
    if header is None and reading.header is None and len(caption) == top.width > 1:
        header = caption if any(map(words.is_known, caption)) else None
    where = "in a comment" if row is None else f"on line {grid.lines[row]}"
    if double:
        header, where = double[1], f"on lines {grid.lines[double[0] - 1]} and {grid.lines[double[0]]}"
    if not reading.rewritten:
        reading.details.append("no header" if header is None else f"header {where}")
    return Table.of(*_aligned(body, header), reading)


def _numeric_columns(grid: Grid) -> NDArray[np.bool_]:
    some = grid.codes[: 2 * _MOST_TITLE_ROWS]
    kinds = grid.kinds[some[len(some) // 2 :]]
    numbers = (kinds >= Kind.NUMBER).sum(axis=0)
    return (numbers > 0) & (numbers >= (kinds == Kind.TEXT).sum(axis=0))


def _without_hash_comments(grid: Grid, numeric: NDArray[np.bool_]) -> Grid:
    """A line like `#note` is a comment, unless it fills a row of the table or stands among labels."""
    if not numeric.any():
        return grid
    bare, top = grid.codes[:, 1:].max(axis=1, initial=0) <= ABSENT, grid.codes[:_MOST_TITLE_ROWS]
    # Commas split a sentence into a few cells.
    uneven = (top != ABSENT).sum(axis=1) != (top[-1] != ABSENT).sum()
    prose = np.array([text.count(" ") >= _PROSE_SPACES for text in grid.text(top[:, 0])])
    bare[: len(top)] |= uneven & prose & (grid.kinds[top].max(axis=1) < Kind.NUMBER)
    texts = np.flatnonzero(bare & (grid.kinds[grid.codes[:, 0]] == Kind.TEXT))
    comments = texts[np.array([text.startswith("#") for text in grid.text(grid.codes[texts, 0])], bool)]
    return grid.rows(np.delete(np.arange(len(grid.codes)), comments)) if 0 < len(comments) < len(grid.codes) else grid


class _Top:
    """The first rows of a grid, among which the header is."""

    def __init__(self, grid: Grid, numeric: NDArray[np.bool_]) -> None:
        self.grid, self.numeric = grid, numeric
        kinds = grid.kinds[grid.codes[: 2 * _MOST_TITLE_ROWS]]
        self.kinds = kinds[:_MOST_TITLE_ROWS]
        self.filled = (self.kinds > Kind.ABSENT).sum(axis=1)
        later = kinds[len(kinds) // 2 :]
        self.used = np.flatnonzero((later > Kind.ABSENT).any(axis=0))
        self.width = len(self.used)
        fields = (later != Kind.ABSENT).sum(axis=1)
        self.fields, self.longest = int(np.median(fields)), int(fields.max())

    def header_row(self, reading: Reading) -> int | None:
        if reading.header is False:
            return None
        rows = [i for i in range(len(self.kinds)) if not self._is_title(i)]
        if not rows:
            return None
        stated = {str(name).casefold() for one in _NAMING_OPTIONS for name in listed(getattr(reading, one))}
        for i in sorted({*rows, *np.flatnonzero(self.filled > 1).tolist()}):
            if stated & {text.casefold() for text in self._texts(i) if not text.isdecimal()}:
                return i
        if not self.numeric.any():
            return rows[0] if reading.header or self._heads_labels(rows[0]) else None
        first = next((i for i in rows if self._is_data(i)), len(self.kinds))
        names = [i for i in rows if not self._is_data(i) and (i < first or self._follows_details(i))]
        if names:
            return max(names, key=lambda i: self._merit(i, i < first))
        return first if reading.header or self._is_numeric_header(first, reading) else None

    def first_data_row(self, header: int | None) -> int:
        if header is None:
            return next((i for i in range(len(self.kinds)) if not self._is_title(i)), 0)
        below = header + 1
        return below + (below < len(self.kinds) - 1 and self._is_units(below))

    def _texts(self, i: int, columns: NDArray[np.bool_] | slice = slice(None)) -> list[str]:
        return self.grid.text(self.grid.codes[i, columns][:200])

    def _known(self, i: int) -> int:
        return len({text for text in self._texts(i) if words.is_known(text)})

    def _merit(self, i: int, above_data: bool) -> tuple[int, ...]:
        """How much a row is like a header. One with `about 5` above numbers is a row of data with a slip."""
        slips = any(re.search(r" \d+$", text) for text in self._texts(i, self.numeric))
        heads_classes = any(words.means(text, "class") for text in self._texts(i))
        return heads_classes, self._known(i), above_data, self.filled[i], not slips, i

    def gap_above(self, i: int) -> bool:
        return 0 < i < len(self.grid.lines) and self.grid.lines[i] > self.grid.lines[i - 1] + 1

    def _is_title(self, i: int) -> bool:
        """One cell of text, or a few cells, above a wider table."""
        if self.width == 1 and not self.numeric.any():
            apart = self.gap_above(1) or " " in self._texts(0)[0]
            return i == 0 and len(self.kinds) > 2 and apart and self._heads_labels(1) and not self._known(0)
        if self.width == 1 or (self.kinds[i] >= Kind.NUMBER).any():
            return False
        if self.filled[i] == 1 and self.kinds[i, self.used[0]] == Kind.TEXT:
            # R leaves out the corner, so one name can head two columns.
            return not (self.width == 2 and words.means(self._texts(i)[0], "count", "neutral"))
        return bool(self.filled[i] < self.width / 2 or (self.filled[i] > self.longest and not self._known(i)))

    def _is_data(self, i: int) -> bool:
        kinds = self.kinds[i, self.numeric]
        if (kinds >= Kind.NUMBER).any():
            return bool(2 * (kinds == Kind.TEXT).sum() <= len(kinds))
        # A count with a slip in it, such as `12?`, is no header.
        if len(kinds) == 1 < self.width and re.fullmatch(r"\W*\d+\W*", self._texts(i, self.numeric)[0]):
            return True
        return bool((kinds == Kind.MISSING).any() and not (kinds == Kind.TEXT).any())

    def _follows_details(self, i: int) -> bool:
        """Whether this is a header below lines such as `Plots: 12`, which pass for data."""
        narrower = (self.filled[:i] < self.filled[i]).all()
        labelled = (self.kinds[:i, self.used[0]] == Kind.TEXT).all()
        recognised = self._known(i) + self.gap_above(i) >= 2
        return bool(i < 20 and labelled and (narrower or recognised))

    def _is_units(self, i: int) -> bool:
        texts, names = self.grid.text(self.grid.codes[i, self.numeric]), self.grid.codes[:, self.used[0]]
        if self.kinds[i, self.used[0]] == Kind.TEXT and np.count_nonzero(names == names[i]) > 1:
            return False
        if not self.numeric[self.used[0]] and self.kinds[i, self.used[0]] == Kind.BLANK:
            return not (self.kinds[i] >= Kind.NUMBER).any()
        if set(texts) <= {"", "-"} and self.numeric[self.used[0]]:
            return True
        has_digit = any(character.isdigit() for text in texts for character in text)
        return (self.kinds[i, self.numeric] == Kind.TEXT).any() and not has_digit and not self._is_data(i)

    def _heads_labels(self, i: int) -> bool:
        """By a known word, or by names that never recur in columns where little else is new."""
        known = any(words.means(text, *_NAMING, "history") or text in ("x", "V1") for text in self._texts(i))
        columns = self.grid.codes[:, self.used]
        alone = (columns == columns[i]).sum(axis=0) == 1
        if known or self.width == 1:
            return bool(known and alone[-1])
        in_both = np.intersect1d(columns[:, 0], columns[:, 1])
        if alone.all() and len(in_both) > 3 and not np.isin(columns[i], columns[i + 1 :]).any():
            return True  # lists of the same names, side by side
        rare = (int((np.unique(column, return_counts=True)[1] == 1).sum()) for column in columns.T)
        return bool(alone.all() and (self._known(i) > 1 or (len(columns) > 10 and 1 in rare)))

    def _is_numeric_header(self, i: int, reading: Reading) -> bool:
        """Whether a first row of numbers names the columns, as years or plot numbers do."""
        if self.width == 1 or len(self.grid.codes) == i + 1:
            return False
        corner, below = self.used[0], self.kinds[i + 1 :]
        name, kind = self.grid.texts[self.grid.codes[i, corner]], self.kinds[i, corner]
        row = self.grid.codes[i, self.numeric]
        values = self.grid.values[row[self.grid.kinds[row] == Kind.NUMBER]]
        years = bool(((values >= 1900) & (values <= 2100)).all())
        if (self.kinds[i] != Kind.ABSENT).sum() == self.fields - 1 and self.width > 2:
            return bool((below[:, corner] == Kind.TEXT).all())
        if kind == Kind.BLANK and (len(values) > 1 or years or not values.any()):
            return bool((below[:, corner] > Kind.ABSENT).all() and len(np.unique(row)) == len(row))
        if kind != Kind.TEXT:
            return False
        if self.numeric[corner] and words.is_known(name):
            return True
        if words.means(name, *_NAMING) and (self.width > 2 or years):
            return True
        numbered = len(values) > 3 and values[0] <= 1 and (np.diff(values) == 1).all()
        if len(below) > 1 and (numbered or (years and len(values) > 1 and (np.diff(values) > 0).all())):
            choices = [("a header", {"header": True}), ("a row of counts", {"header": False})]
            raise reading.ask(f"has numbers on line {self.grid.lines[i]} that could name its columns", *choices)
        return False


def _quoted(grid: Grid, row: int) -> str:
    return shown(", ".join(filter(None, grid.text(grid.codes[row, :20]))))


def _without_footnotes(body: Grid, reading: Reading) -> Grid:
    end = len(body.codes)
    while end > 1 and body.kinds[body.codes[end - 1, 0]] == Kind.TEXT and body.codes[end - 1, 1:].max() <= ABSENT:
        end -= 1
    # Among records, a row with nothing but its name is one more of them.
    above, below = body.codes[:end], body.codes[end:]
    if not len(below) or np.isin(below[:, 0], above[:, 0]).any() or above[:, 1:].max(axis=1).min() <= ABSENT:
        return body
    reading.warn(f"The text from line {body.lines[end]} on ({_quoted(body, end)}) has no counts and was skipped")
    return body.rows(slice(end))


def _aligned(body: Grid, header: list[str] | None) -> tuple[Grid, list[str] | None]:
    """Body and header at one width. A row with more fields than the rest would shift its counts."""
    fields = (body.codes != ABSENT).sum(axis=1)
    if header and (fields == len(header) + 1).all() and (body.codes[:, len(header)] > ABSENT).any():
        header = ["", *header]
    textual = not header and not (body.kinds[body.codes[:1000]] >= Kind.NUMBER).any()
    width = len(header) if header else int(fields.max() if textual else np.bincount(fields).argmax())
    if (extra := (body.codes[:, width:] > ABSENT).any(axis=1)).any():
        row = int(extra.argmax())
        found = f"line {body.lines[row]} ({_quoted(body, row)}) has {fields[row]} fields"
        usual = f"{'the header has' if header else 'most lines have'} {width}"
        raise ValueError(f"{found} where {usual}; put quotes around any name or number that holds the separator.")
    return replace(body, codes=body.codes[:, :width]), header and header[: body.codes.shape[1]]
