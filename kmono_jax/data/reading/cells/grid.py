"""Cells as codes into a list of distinct texts, so that each text is parsed once however often it occurs."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import filterfalse
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import MAX_COUNT

MAX_CELLS = 2**29
MAX_DISTINCT = 2**23
BLANK, ABSENT = 0, 1
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\ufeff]")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,' \u2019]*([eE][+-]?\d{1,3})?")
_OR_MORE = re.compile(r"(?:>=|=>|\u2265|(>)) ?([\d,]+)|([\d,]+) ?(?:\+|or more|and more|and over|plus)", re.I)
MISSING = re.compile(r"n/?a|nan|<na>|null|none|[+-]?inf(inity)?|[-?.\u2013\u2014]|#(n/a|[a-z/0]+[!?])", re.I)
_SPACED = re.compile(r"[1-9]\d{0,2}([ '\u2019]\d{3})+([.,]\d+)?")
_GROUPED = {
    ",": re.compile(r"[1-9]\d{0,2}(,\d\d)*(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

Codes = NDArray[np.int32]


class Kind(IntEnum):
    """The order matters: NUMBER and all after it are numeric."""

    BLANK = 0
    ABSENT = 1
    TEXT = 2
    MISSING = 3
    NUMBER = 4
    OR_MORE = 5
    DOUBTFUL = 6


class Coder(dict[Any, int]):
    """Gives each cell the code of its tidied text. Code `ABSENT` pads a row that ends early."""

    def __init__(self) -> None:
        super().__init__({"": BLANK})
        self.texts = ["", ""]

    def __missing__(self, cell: str) -> int:
        if (tidy := tidied(cell)) != cell:
            code = self[tidy]
        else:
            code = len(self.texts)
            self.texts.append(tidy)
        if len(self) > MAX_DISTINCT:
            raise ValueError(f"has more than the limit of {MAX_DISTINCT:,} different cells; tabulate it first.")
        self[cell] = code
        return code

    def unquoted(self) -> list[str]:
        """The texts without the quotes around them, but for a word such as "hive" that also occurs bare."""
        texts = self.texts.copy()
        for code in [code for code, text in enumerate(texts) if text.startswith('"')]:
            if (bare := _inside_quotes(texts[code])) is not None and bare not in self:
                texts[code] = bare
        return texts


@dataclass(frozen=True)
class Grid:
    """Rows of cells. `texts`, `kinds` and `values` are indexed by code; `lines` numbers the rows."""

    codes: Codes
    lines: NDArray[np.int64]
    texts: list[str]
    kinds: NDArray[np.uint8]
    values: NDArray[np.float64]

    @classmethod
    def from_codes(cls, codes: Codes, lines: Any, coder: Coder, thousands: str | None, comma: bool) -> "Grid":
        """`comma` says that a lone comma before three digits marks thousands unless the cells disagree."""
        texts = coder.unquoted()
        kinds, values = parse_cells(texts, thousands, comma)
        kinds[ABSENT], values[ABSENT] = Kind.ABSENT, np.nan
        return cls(codes, np.asarray(lines, np.int64), texts, kinds, values)

    def text(self, codes: Codes) -> list[str]:
        return [self.texts[code] for code in codes.tolist()]

    def rows(self, which: Any) -> "Grid":
        return replace(self, codes=self.codes[which], lines=self.lines[which])


def encode(rows: Iterable[tuple[int, Sequence[str]]], coder: Coder) -> tuple[Codes, NDArray[np.int64]]:
    """The codes of numbered rows, padded to one width, and the numbers. Blank rows are left out."""
    flat, widths, lines = array("i"), array("i"), array("q")
    code_of = coder.__getitem__
    for line, row in rows:
        codes = list(map(code_of, row))
        if any(codes):
            flat.fromlist(codes)
            widths.append(len(codes))
            lines.append(line)
    if not widths:
        raise ValueError("is empty: it has no rows of data.")
    cells, sizes = np.frombuffer(flat, np.int32), np.frombuffer(widths, np.int32)
    width = int(sizes.max())
    check_cells(len(sizes) * width)
    if sizes.min() < width:
        padded = np.full((len(sizes), width), ABSENT, np.int32)
        padded[np.arange(width) < sizes[:, None]] = cells
        cells = padded
    return cells.reshape(len(sizes), width), np.frombuffer(lines, np.int64)


def check_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"has about {cells:,} cells, past the limit of {MAX_CELLS:,}; split it by samples.")


def text_of(value: Any) -> str:
    """A spreadsheet's or a data frame's cell as a file would hold it."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e18
    return str(int(value) if whole else value)


def tidied(cell: str) -> str:
    if not (cell.isascii() and cell.isprintable()):
        cell = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
    cell = cell.strip()
    if not cell.startswith('"'):
        return cell
    # Quotes around text may be part of it, which `Coder.unquoted` decides.
    inner = _inside_quotes(cell)
    return inner if inner is not None and (not inner or looks_numeric(inner)) else cell


def _inside_quotes(text: str) -> str | None:
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else None


def looks_numeric(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text) or _OR_MORE.fullmatch(text))


def parse_cells(texts: Sequence[str], thousands: str | None, comma: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each text's kind and value: 0 for a blank, NaN for what is no number."""
    thousands = thousands or _thousands_mark(texts, comma)
    parsed = np.fromiter((_parse(text, thousands, comma) for text in texts), "u1,f8", len(texts))
    return parsed["f0"].copy(), parsed["f1"].copy()


def _thousands_mark(texts: Sequence[str], comma: bool) -> str | None:
    """What the numbers that can be read only one way say of those, like 1.234, that can be read two."""
    marked = [text for text in texts if ("." in text or "," in text) and _NUMERIC.fullmatch(text)]
    votes = set()
    for text in filterfalse(_EITHER_WAY.fullmatch, marked):
        if grouped := [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)]:
            votes.add(grouped[0])
        elif text.count(".") + text.count(",") == 1:
            votes.add("," if "." in text else ".")
    if marked and not votes and not any(map(str.isdecimal, texts)) and all(t[-4:] == ".000" for t in marked):
        return ","
    return votes.pop() if len(votes) == 1 else None


def _parse(text: str, thousands: str | None, comma: bool) -> tuple[Kind, float]:
    if not text:
        return Kind.BLANK, 0.0
    if text.isdecimal() and len(text) < 16:
        return Kind.NUMBER, float(text)
    if text[0].isalpha() and text[0] not in "nNiI":
        return Kind.TEXT, np.nan
    if tail := _OR_MORE.fullmatch(text):
        kind, value = _parse(tail[2] or tail[3], ",", comma)
        return (Kind.OR_MORE, value + bool(tail[1])) if kind == Kind.NUMBER else (Kind.TEXT, np.nan)
    if not _NUMERIC.fullmatch(text):
        return Kind.MISSING if MISSING.fullmatch(text) else Kind.TEXT, np.nan
    if not thousands and _EITHER_WAY.fullmatch(text) and not (comma and "," in text):
        return Kind.DOUBTFUL, np.nan
    plain = re.sub("[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text.replace("\u2212", "-")
    grouping = next((mark for mark in thousands or ",." if _GROUPED[mark].fullmatch(plain)), "")
    plain = plain.replace(grouping, "").replace(",", ".")
    if not _PLAIN.fullmatch(plain):
        return Kind.TEXT, np.nan
    # 2^53 + 1 would round down to a valid count.
    return Kind.NUMBER, float(plain) + 2 * (plain == str(MAX_COUNT + 1))
