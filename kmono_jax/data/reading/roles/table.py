"""Rows of data under an optional header."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import first_fault, shown
from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells.grid import ABSENT, BLANK, Codes, Grid, Kind, parse_cells, tidied
from kmono_jax.data.reading.options import Column, Reading, listed

ALL = slice(None)


@dataclass(frozen=True)
class Roles:
    """Columns by role. Without `classes` each row is a class, and without `counts` each row counts once."""

    classes: list[int]
    counts: list[int]
    by: list[int] = field(default_factory=list)
    distinct: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Table:
    """`numeric` and `textual` list the columns in use, by what most of their cells hold.

    `genus` is a column whose text has been joined to the names in the next one.
    """

    grid: Grid
    header: list[str] | None
    numeric: list[int]
    textual: list[int]
    reading: Reading
    genus: int | None = None

    @classmethod
    def of(cls, grid: Grid, header: list[str] | None, reading: Reading) -> "Table":
        kinds = grid.kinds[grid.codes]
        numbers, texts = (kinds >= Kind.NUMBER.value).sum(axis=0), (kinds == Kind.TEXT.value).sum(axis=0)
        used = kinds.max(axis=0) > Kind.ABSENT.value
        numeric, textual = np.flatnonzero(used & (numbers >= texts)), np.flatnonzero(numbers < texts)
        return cls(grid, header, numeric.tolist(), textual.tolist(), reading)

    def with_kinds_anew(self) -> "Table":
        """After a row of text is gone, a column may turn out to hold numbers."""
        anew = Table.of(self.grid, self.header, self.reading)
        return replace(anew.without([j for j in anew.columns if j not in self.columns]), genus=self.genus)

    def without(self, columns: Collection[int]) -> "Table":
        if not (gone := set(columns)):
            return self
        numeric, textual = ([j for j in kept if j not in gone] for kept in (self.numeric, self.textual))
        return replace(self, numeric=numeric, textual=textual)

    def __len__(self) -> int:
        return len(self.grid.codes)

    @cached_property
    def columns(self) -> list[int]:
        return sorted(self.numeric + self.textual)

    @cached_property
    def row_names(self) -> int | None:
        """A first column whose header is blank, as R and pandas write it, or a word like `rank`."""
        first = self.columns[0]
        return first if len(self.columns) > 1 and self.means(first, "row number") else None

    @cached_property
    def sample_columns(self) -> list[int]:
        """Those whose header says so, and whose values recur."""
        return [j for j in self.meaning("sample") if not self.is_unique(j)]

    @cached_property
    def _header_roles(self) -> dict[int, frozenset[str]]:
        return {j: roles for j, roles in enumerate(map(words.roles, self.header or ())) if roles}

    @cached_property
    def plain_header(self) -> dict[str, int]:
        """The first columns by their names in lower case, without punctuation."""
        return {re.sub(r"[\W_]+", "", self.name(j)).lower(): j for j in reversed(self.columns[:400])}

    def name(self, j: int) -> str:
        return self.header[j] if self.header else ""

    def names(self, columns: list[int]) -> list[str]:
        """The headers of the first of these columns, enough to judge them by."""
        return [self.name(j) for j in columns[:200]]

    def is_text_index(self, j: int) -> bool:
        """Whether this is the column of row names, and they are more than numbers."""
        return j == self.row_names and j in self.textual

    def means(self, j: int, *roles: str) -> bool:
        return j in self._header_roles and not self._header_roles[j].isdisjoint(roles)

    def meaning(self, *roles: str) -> list[int]:
        return sorted({j for j in self._header_roles if self.means(j, *roles)}.intersection(self.columns))

    def stated(self, option: str) -> list[int]:
        """The columns that an option names."""
        return [self.find(column) for column in listed(getattr(self.reading, option))]

    def key(self, j: int) -> Column:
        """How an option would name a column."""
        return self.name(j) if self.header and self.name(j) and self.header.count(self.name(j)) == 1 else j + 1

    def keys(self, columns: list[int]) -> Column | list[Column]:
        return self.key(columns[0]) if len(columns) == 1 else list(map(self.key, columns))

    def find(self, column: Column) -> int:
        wanted, everything = tidied(str(column)), range(self.grid.codes.shape[1])
        for spelled in (self.name, lambda j: self.name(j).casefold(), lambda j: str(j + 1)):
            if found := [j for j in everything if spelled(j) in (wanted, wanted.casefold())]:
                return min(found, key=lambda j: self.name(j) != wanted)
        raise ValueError(f"has no column {shown(column)}; it has {self.listed(self.columns, 30)}.")

    def title(self, j: int) -> str:
        return f"column {shown(self.name(j)) if self.name(j) else j + 1}"

    def heading(self, j: int) -> str:
        return shown(self.name(j)) if self.name(j) else f"column {j + 1}"

    def listed(self, columns: list[int], most: int = 4) -> str:
        more = f" and {len(columns) - most:,} more" if len(columns) > most else ""
        return ", ".join(map(self.title, columns[:most])) + more

    def codes(self, j: int) -> Codes:
        return self.grid.codes[:, j]

    def values(self, j: int) -> NDArray[np.float64]:
        return self.grid.values[self.codes(j)]

    def kinds(self, j: int) -> NDArray[np.uint8]:
        return self.grid.kinds[self.codes(j)]

    def texts(self, j: int, most: int | None = None) -> list[str]:
        return self.grid.text(self.codes(j)[:most])

    def text(self, i: int, j: int) -> str:
        return self.grid.texts[int(self.grid.codes[i, j])]

    def block(self, columns: list[int]) -> NDArray[np.float64]:
        """The numbers in these columns, with 0 for any other cell."""
        return np.nan_to_num(self.grid.values[self.grid.codes[:, columns]], posinf=0, neginf=0)

    def some_levels(self, j: int) -> list[str]:
        """Up to 200 different texts that are not blank, from rows all along the column."""
        codes = self.codes(j)[:: max(len(self) // 2000, 1)]
        return [text for text in dict.fromkeys(self.grid.text(codes)) if text not in ("", "NA")][:200]

    def count_of(self, j: int, text: str) -> int:
        return int(np.count_nonzero(self.matches(j, re.escape(text))))

    def present(self, j: int) -> Codes:
        """The different codes of a column."""
        seen = np.zeros(len(self.grid.texts), bool)
        seen[self.codes(j)] = True
        return np.flatnonzero(seen).astype(np.int32)

    def levels(self, j: int) -> list[str]:
        return self.grid.text(self.present(j))

    def numbers(self, *columns: int) -> NDArray[np.intp]:
        """0, 1, ... for the rows, alike where they agree in these columns."""
        place, codes = np.zeros(len(self.grid.texts), np.intp), self.present(columns[0])
        place[codes] = np.arange(len(codes))
        numbers = place[self.codes(columns[0])]
        for j in columns[1:]:
            numbers = np.unique(numbers * len(place) + np.maximum(self.codes(j), ABSENT), return_inverse=True)[1]
        return numbers

    def distinct(self, *columns: int) -> int:
        return len(self.present(*columns)) if len(columns) == 1 else int(self.numbers(*columns).max()) + 1

    def is_unique(self, *columns: int) -> bool:
        return self.distinct(*columns) == len(self)

    def split_alike(self, columns: list[int]) -> bool:
        """Whether each of these columns makes the same groups of rows, as a name and its code do."""
        return all(self.distinct(j) == self.distinct(*columns) for j in columns)

    def mostly_repeats(self, *columns: int) -> bool:
        return 3 * self.distinct(*columns) <= 2 * len(self)

    def matches(self, j: int, pattern: str) -> NDArray[np.bool_]:
        codes, found = self.present(j), np.zeros(len(self.grid.texts), bool)
        found[codes] = list(map(bool, map(re.compile(pattern).fullmatch, self.grid.text(codes))))
        return found[self.codes(j)]

    def rewritten(self, j: int, change: Callable[[str], str]) -> "Table":
        return self.with_column(j, list(map(change, self.levels(j))), self.numbers(j))

    def joined(self, first: int, j: int, join: Callable[[str, str], str] = "{} {}".format) -> "Table":
        """The table with the texts of two columns made one, in the second."""
        _, rows, places = np.unique(self.numbers(first, j), return_index=True, return_inverse=True)
        return self.with_column(j, [join(self.text(i, first), self.text(i, j)).strip() for i in rows], places)

    def with_column(self, j: int, texts: list[str], places: NDArray[np.intp]) -> "Table":
        """Column j replaced by these texts, which may repeat. `places` has each row's place among them."""
        grid = self.grid
        code_of = {"": BLANK} | {text: len(grid.texts) + i for i, text in enumerate(dict.fromkeys(filter(None, texts)))}
        new = list(code_of)[1:]
        kinds, values = parse_cells(new, self.reading.thousands, True)
        codes = grid.codes.copy()
        codes[:, j] = np.array([code_of[text] for text in texts])[places]
        cells = grid.texts + new, np.append(grid.kinds, kinds), np.append(grid.values, values)
        return replace(self, grid=Grid(codes, grid.lines, *cells))

    def rows(self, which: Any) -> "Table":
        return replace(self, grid=self.grid.rows(which))

    def groups(self, by: list[int]) -> tuple[list[str], list[NDArray[np.intp]]]:
        """The different texts of some columns in order of appearance, and the rows of each."""
        for j in by:
            if self.codes(j).min() <= ABSENT and not self.reading.by:
                place = self.place(int(self.codes(j).argmin()), j)
                raise ValueError(f"{place} is empty: each row needs its sample's name.")
            self.note_near_twins(j)
        numbers = self.numbers(*by)
        order = np.argsort(numbers, kind="stable")
        groups = sorted(np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1), key=lambda rows: rows[0])
        return [":".join(self.grid.text(self.grid.codes[rows[0], by])) or "(blank)" for rows in groups], groups

    def note_near_twins(self, j: int) -> None:
        """`Oak` and `oak.` may be one name mistyped, or two words; only the caller knows."""
        seen: dict[str, str] = {}
        for text in self.grid.text(self.present(j)[:100_000]):
            twin = seen.setdefault(unicodedata.normalize("NFKC", text).casefold().rstrip(".,;: ").strip('"'), text)
            if twin != text:
                twins = f"{shown(twin)} and {shown(text)}"
                self.reading.warn(f"Names that differ only in case or punctuation, such as {twins}, were kept apart")
                return

    def place(self, i: int, j: int) -> str:
        return f"{'line' if self.reading.from_file else 'row'} {self.grid.lines[i]}, {self.title(j)}"

    def counts(self, rows: Any, columns: Any, *, or_more: bool = False, blanks: bool = True) -> NDArray[np.int64]:
        """The counts in part of one row or one column; a cell that is no count is refused by its place."""
        codes = self.grid.codes[rows, columns]
        kinds, values = self.grid.kinds[codes], self.grid.values[codes]
        good = kinds == Kind.NUMBER.value
        if or_more:
            good |= kinds == Kind.OR_MORE.value
        if blanks:
            good |= kinds == Kind.BLANK.value
        if fault := first_fault(values) if good.all() else (int(good.argmin()), ""):
            i, j = np.broadcast_arrays(np.arange(len(self))[rows], columns)
            self._refuse(int(i[fault[0]]), int(j[fault[0]]), fault[1])
        return values.astype(np.int64)

    def _refuse(self, i: int, j: int, reason: str) -> NoReturn:
        code = self.grid.codes[i, j]
        if code == ABSENT:
            raise ValueError(f"{self.place(i, j)} is missing: the line has fewer fields than the others.")
        marks = " or ".join(self.reading.option(thousands=mark) for mark in ".,")
        reasons = {
            Kind.BLANK: "a number is needed here",
            Kind.TEXT: "that is not a number; correct it, or remove the line",
            Kind.MISSING: "a count cannot be missing or infinite; write 0 for a class that was not seen",
            Kind.OR_MORE: "only the largest abundance of a sample can mean 'or more'",
            Kind.DOUBTFUL: f"counts are whole numbers, so name the mark that separates thousands, {marks}",
        }
        text = shown(self.grid.texts[code]) if code else "empty"
        raise ValueError(f"{self.place(i, j)} is {text}: {reason or reasons[self.grid.kinds[code]]}.")
