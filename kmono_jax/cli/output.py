"""Results for other programs: strict JSON on stdout, and the files of `--output` and `--plot`."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kmono_jax import __version__
from kmono_jax.cli import terminal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "kmono-results"
FORMAT_VERSION = 1
TABLE_SUFFIXES = (".csv", ".json")
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")

Row = Mapping[str, Any]

_failures: ContextVar[list[str] | None] = ContextVar("failed_writes", default=None)


def check_destinations(
    output: Path | None, plot: Path | None = None, *, keep: Iterable[str | Path | None] = ()
) -> None:
    """Refuse, before the work, a file that cannot be written or that is one of those to `keep`."""
    kept = [Path("/dev/stdin" if path == "-" else os.path.expanduser(path)) for path in keep if path is not None]
    for flag, path, suffixes in (("--output", output, TABLE_SUFFIXES), ("--plot", plot, FIGURE_SUFFIXES)):
        if path is not None and (fault := _fault(path, suffixes, kept)):
            raise ValueError(f"{flag} {path}: {fault}.")


def print_json(value: Any) -> None:
    print(_json(value))


def write_results(
    path: Path, command: str, options: Row, rows: Iterable[Row], *, results: Any = None, source: str | None = None
) -> None:
    """A CSV file takes the flat `rows`, and a JSON file the fuller `results` if there are any.

    Both say how they were made: `options`, which holds the seed, and the `source` of the data.
    """
    made = {"format_version": FORMAT_VERSION, "kmono_version": __version__, "command": command, "input": source}
    made |= {"seed": options.get("seed"), "options": {key: options[key] for key in options if key != "seed"}}
    if path.suffix.lower() == ".json":
        results = list(rows) if results is None else results
        content: str | bytes = _json({"format": FORMAT, **made, "results": results}) + "\n"
    else:
        made["options"] = _json(made["options"], indent=None)
        content = _csv(rows, made)
    _write(path, content)


def write_figure(path: Path, figure: "Figure") -> None:
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    _write(path, content.getvalue())


@contextmanager
def failed_writes_last() -> Iterator[None]:
    """Let the command go on past a file that cannot be written, so that its report is still printed. Then fail."""
    failures: list[str] = []
    token = _failures.set(failures)
    try:
        yield
    finally:
        _failures.reset(token)
    if failures:
        raise ValueError(" ".join(failures))


def rows_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One record a row, from one array a column."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*map(plain, columns.values()), strict=True)]


def plain(value: Any) -> Any:
    """Python's own types, with None for NaN and the infinities."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write(path: Path, content: str | bytes) -> None:
    from kmono_jax.data.writing import write_atomically

    try:
        write_atomically(path, content)
    except ValueError as error:
        if (failures := _failures.get()) is None:
            raise
        failures.append(str(error))
    else:
        terminal.note(f"Wrote {path}")


def _json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(value), indent=indent, allow_nan=False)


def _csv(rows: Iterable[Row], made: Row) -> bytes:
    """Every row repeats `made`, as no comment line suits all readers. The rows of a stream must share their keys."""
    stream = iter(rows)
    known = rows if isinstance(rows, Sequence) else list(islice(stream, 1))
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(chain(*known, made))))
    writer.writeheader()
    for row in rows if known is rows else chain(known, stream):
        writer.writerow({name: _inert(plain(cell)) for name, cell in {**made, **row}.items()})
    # Without the byte-order mark, Excel reads other alphabets in a legacy code page.
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky else cell


def _fault(path: Path, suffixes: Sequence[str], kept: Sequence[Path]) -> str:
    try:
        target = path.resolve()
        if any(
            target == other.resolve() or (target.exists() and other.exists() and target.samefile(other))
            for other in kept
        ):
            return "this command reads that file, and will not overwrite it; choose another name"
        if target.exists() and not target.is_file():
            return "that is a folder or a device; name a file"
        if not target.parent.is_dir():
            return f"there is no folder {path.parent}; create it first"
    except (OSError, RuntimeError) as error:
        return f"that name cannot be used ({getattr(error, 'strerror', error)}); choose another"
    if path.suffix.lower() not in suffixes:
        return f"the name must end in {' or '.join(suffixes)}, which sets the format"
    if not os.access(target.parent, os.W_OK | os.X_OK) or (target.exists() and not os.access(target, os.W_OK)):
        return "you may not write there; choose another place"
    return ""
