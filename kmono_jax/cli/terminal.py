"""Plain text for the terminal: results to stdout, all else to stderr. No user's text is ever interpreted."""

import io
import re
import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TextIO

MISSING = "-"
_MOST_WARNINGS = 12

# The library names an option for both kinds of user, as in `lumped=True (--lumped)`.
_KEYWORD = r"""\b\w+=(?:"[^"]*"|\[[^\]]*\]|\{[^}]*\}|\w+)"""
_FLAGS = r"""--(?:'[^']*'|"[^"]*"|[^()'"])+"""
_BOTH_SPELLINGS = re.compile(rf"{_KEYWORD} \(({_FLAGS})\)")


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
    _write(_BOTH_SPELLINGS.sub(r"\1", message), sys.stderr)


def warn(message: str) -> None:
    note(f"Warning: {message}")


@contextmanager
def working(task: str) -> Iterator[None]:
    """A spinner, where stderr is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(task):
        yield


def warn_of_samples(warnings: Mapping[str, Sequence[str]]) -> None:
    """Each warning once, with the samples that it concerns. Put the gravest samples first: a long list is cut."""
    samples: dict[str, list[str]] = {}
    for name, messages in warnings.items():
        for message in messages:
            samples.setdefault(message, []).append(name)
    for message, names in list(samples.items())[:_MOST_WARNINGS]:
        who = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
        note(f"Warning ({who}): {message}" if len(warnings) > 1 else f"Warning: {message}")
    if len(samples) > _MOST_WARNINGS:
        note(f"There are {len(samples) - _MOST_WARNINGS:,} more warnings; --json and --output list them all.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: Collection[str] = ()) -> None:
    """Aligned columns, never cut or wrapped. Those named in `left` hold text, and the others numbers."""
    from rich.cells import cell_len

    from kmono_jax.data.display import visible

    lines = [[visible(MISSING if cell is None else str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = zip(header, line, gaps, strict=True)
        print("  ".join(cell + gap if name in left else gap + cell for name, cell, gap in cells).rstrip())


def number(value: float | None, style: str = ".0f", *, missing: str = MISSING) -> str:
    """A figure for a table, in plain digits; a dash for None or NaN."""
    return missing if value is None or value != value else format(value, style)


def method_name(method: str) -> str:
    return method.upper() if method in ("p1", "p2") else method


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _write(text: str, stream: TextIO) -> None:
    from kmono_jax.data.display import visible

    text = visible(text)
    if stream.isatty():
        width = min(shutil.get_terminal_size().columns, 120)
        text = textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    print(text, file=stream)
