"""From text to a grid of cells: separators, quotes and comment lines."""

import io
import re
from collections.abc import Iterator
from itertools import groupby, islice

import numpy as np

from kmono_jax.data.reading import words
from kmono_jax.data.reading.cells import private_csv
from kmono_jax.data.reading.cells.grid import MISSING, Coder, Grid, check_cells, encode, looks_numeric
from kmono_jax.data.reading.options import Reading

MAX_LINES = 2**26
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# A hash sign before a letter may start a header or a hashtag, so those lines are judged later.
_COMMENT = re.compile(r"#([\s#!]|$)|//\s|% +[^\d\s]|```|\"?sep=.\"?\s*$|[-=|:+ ]*[-=]{3}[-=|:+ ]*$")
_COMMENT_STARTS = frozenset('#/%`"s-=|:+')
_BROKEN_LABEL = re.compile(rb'^("[^"\r\n]+)\r?\n([^"\r\n]+")(?=\r?$)', re.M)
_QUOTED_LABEL = re.compile(rb'^"(\w[^"\r\n]*)"(?=\r?$)', re.M)
_QUOTED_FIELD = re.compile(r'(?<![^,;|\t\n ])"((?:[^"]|"")*+)"(?![^,;|\t\n ])')
_OTHER_QUOTES = re.compile(rb"(?m)^([|'])(?:(?!\1).)*\1(?:[,;\t] ?\1(?:(?!\1).)*\1)+\r?$")
_INTEGER = re.compile(r"\d+|\d{1,3}(,\d{3})+")
_SPACED_FIELD = re.compile(r'"[^"]*"(?!\S)|\S+')


def read_delimited(data: bytes, reading: Reading) -> tuple[Grid, list[str]]:
    """The cells of UTF-8 text, and the fields of the comment above them, which may be a header."""
    if (lines := max(data.count(b"\n"), data.count(b"\r"))) > MAX_LINES:
        raise ValueError(f"has {lines:,} lines, past the limit of {MAX_LINES:,}; tabulate it first.")
    if (quotes := _OTHER_QUOTES.findall(data[:4096])) and 2 * len(quotes) >= data.count(b"\n", 0, 4096):
        field = re.compile(rb"[%b](.*?)[%b](?=[,;\t\r\n]|\Z)" % (quotes[0], quotes[0]))
        data = field.sub(lambda found: b'"%b"' % found[1].replace(b'"', b'""'), data)
    probe, caption = _probe(data)
    separator = reading.separator = _separator(probe, reading)
    if separator:
        if not reading.rewritten:
            reading.details.append(f"separated by {_SEPARATORS[separator]}")
        check_cells(data.count(separator.encode()) if separator != " " else 0)
    elif reading.suffix == "csv":
        data = _BROKEN_LABEL.sub(rb"\1 \2\n", data)
        data = _QUOTED_LABEL.sub(rb"\1", data)
    rejoin = separator == " " and _has_spaced_names(probe[len(probe) // 2 :])
    for quoting in (True, False):
        coder = Coder()
        try:
            codes, numbers = encode(_rows(data, separator, quoting, rejoin), coder)
        except private_csv.Error:
            continue
        if not any("\n" in cell for cell in coder) or _is_valid_csv(data, str(separator)):
            break
    grid = Grid.from_codes(codes, numbers, coder, reading.thousands, comma=separator != ";")
    return grid, [field.strip() for field in _split(caption, separator)] if caption else []


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=None)


def _is_comment(line: str) -> bool:
    return line[0] in _COMMENT_STARTS and bool(_COMMENT.match(line))


def _probe(data: bytes) -> tuple[list[str], str]:
    """The first lines, with quoted text blanked out, and the last comment above them all."""
    lines: list[str] = []
    caption = ""
    head = "".join(line if line[0] == "#" else line[:2000].rstrip("\n") + "\n" for line in islice(_lines(data), 400))
    for line in io.StringIO(_QUOTED_FIELD.sub(lambda text: text[0] if _is_number(text[1]) else '"x"', head)):
        if _is_comment(line):
            caption = line.lstrip("# ").rstrip("\n") if line[0] == "#" and not lines else caption
        elif line.strip(" \t\n,;"):
            lines.append(line[:2000].rstrip("\n"))
    return lines[:200], caption


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [line]
    if separator == " ":
        return _SPACED_FIELD.findall(line) if '"' in line else line.split()
    return next(private_csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])


def _is_number(field: str) -> bool:
    return looks_numeric(" ".join(field.split()).strip('"'))


def _separator(lines: list[str], reading: Reading) -> str | None:
    """The first separator that sets numbers apart in most lines, or else that splits most lines alike."""
    if not lines:
        return None
    everywhere = {mark for mark in "\t;|," if len({line.count(mark) for line in lines}) == 1 and mark in lines[0]}
    probe = lines[len(lines) // 2 :]  # past any title
    order = sorted(_SEPARATORS, key=lambda mark: mark not in everywhere and mark != "\t")
    splits = {separator: [_split(line, separator) for line in probe] for separator in order}
    split = {mark: np.mean([len(row) > 1 for row in rows]) for mark, rows in splits.items()}
    even = [mark for mark in order if mark != " " and split[mark] >= 0.9]
    if not even and len(lines) > 1 and words.means(_split(lines[0], ",")[0], "class", "identifier", "sample"):
        even = [","] * ("," in lines[0])  # a header above short rows
    spaced_text = even and any(sum(map(_is_word, row[:20])) > 1 for row in splits[" "])
    if spaced_text or (reading.layout == "labels" and reading.column is None and reading.class_column is None):
        del splits[" "]
    elif all(len(row) > 1 and all(map(_INTEGER.fullmatch, row)) for row in splits[" "]):
        return "\t" if all("\t" in line for line in probe) else " "
    for separator, rows in splits.items():
        if 2 * sum(len(row) > 1 and any(map(_is_number, row)) for row in rows) >= len(rows) + (separator == " "):
            return separator
    return even[0] if even else None


def _is_word(field: str) -> bool:
    return not (_is_number(field) or MISSING.fullmatch(field) or field.startswith('"'))


def _has_spaced_names(probe: list[str]) -> bool:
    """Whether unquoted names hold spaces, as in `Acer rubrum 12`."""
    names = [[field for field in _split(line, " ") if _is_word(field)] for line in probe]
    return len({len(name) for name in names}) > 1 or words.are_latin([" ".join(name) for name in names])


def _rejoined(row: list[str]) -> list[str]:
    if not any(map(_is_number, row)):
        return row
    return [field for word, run in groupby(row, _is_word) for field in ([" ".join(run)] if word else run)]


def _rows(data: bytes, separator: str | None, quoting: bool, rejoin: bool) -> Iterator[tuple[int, list[str]]]:
    if separator not in (None, " ") and quoting and b'"' in data:
        return _records(data, str(separator), strict=False)
    # Comments turn into empty lines, which keeps the numbering.
    lines = ("\n" if line[0] in _COMMENT_STARTS and _COMMENT.match(line) else line for line in _lines(data))
    if separator == " ":
        rows = (_split(line, " ") for line in lines)
        return enumerate(map(_rejoined, rows) if rejoin else rows, 1)
    return enumerate((line.rstrip("\n").split(separator or "\n") for line in lines), 1)


def _records(data: bytes, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """The standard parser's rows. A line inside quotes is never a comment."""
    done = 0
    lines = ("\n" if _is_comment(line) and i == done else line for i, line in enumerate(_lines(data)))
    reader = private_csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    for row in reader:
        done = reader.line_num
        yield done, row


def _is_valid_csv(data: bytes, separator: str) -> bool:
    """Whether line breaks in quotes are meant. Stray marks, as in a list of words, leave every line a full row."""
    try:
        broken = [row for _, row in _records(data, separator, strict=True) if any("\n" in cell for cell in row)]
    except private_csv.Error:
        return False
    parts = [(line.split(separator), len(row)) for row in broken for line in separator.join(row).split("\n")]
    return not all(len(part) == width and (separator == "\t" or any(map(_is_number, part))) for part, width in parts)
