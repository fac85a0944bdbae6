"""Plain text for the terminal: results to stdout, all else to stderr. No user's text is ever interpreted."""

import io
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from typing import TextIO

MISSING = "-"
_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def escape_what_cannot_be_encoded() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def say(*paragraphs: str) -> None:
    """Results, a paragraph a line; "" is an empty line."""
    for paragraph in paragraphs:
        _write(paragraph, sys.stdout)


def note(message: str) -> None:
    """Progress, or an error."""
    sys.stdout.flush()
    _write(message, sys.stderr)


def warn(message: str) -> None:
    note(f"Warning: {message}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: Collection[str] = ()) -> None:
    """Aligned columns, never cut or wrapped. Those named in `left` hold text, and the others numbers."""
    from rich.cells import cell_len

    lines = [[visible(MISSING if cell is None else str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = zip(header, line, gaps, strict=True)
        print("  ".join(cell + gap if name in left else gap + cell for name, cell, gap in cells).rstrip())


def number(value: float | None, style: str = ".0f") -> str:
    """A figure for a table, in plain digits; a dash for None or NaN."""
    return MISSING if value is None or value != value else format(value, style)


def _write(text: str, stream: TextIO) -> None:
    text = visible(text)
    if stream.isatty():
        width = min(shutil.get_terminal_size().columns, 120)
        text = textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    print(text, file=stream)


def visible(text: str) -> str:
    """Control characters as escapes, so that a name cannot move the cursor or start a line."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _REORDERING else c for c in text
    )
