"""Options that several commands share. None means "not given": the Python function's own default then holds."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

_T = TypeVar("_T")

METHODS = "p1, p2, p1boot, p2boot, cone, combined, cox_shi or deviance"

Method = Annotated[str | None, Option(metavar="NAME", help=f"The test: {METHODS}.")]
Alpha = Annotated[float | None, Option(metavar="LEVEL", help="The level of the tests. [default: 0.05]")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of all random draws. [default: 0]")]
KMax = Annotated[int | None, Option(metavar="K", help="The highest order tried. [default: 6]")]
Draws = Annotated[int | None, Option(metavar="N", help="Monte Carlo draws, or bootstrap resamples, for each test.")]
Window = Annotated[str | None, Option(metavar="N|all", help="Test only the first N differences.")]
Calibration = Annotated[str | None, Option(metavar="NAME", help="tuned, or plain Gaussian draws, for p1 and p2.")]

Json = Annotated[bool, Option("--json", help="Print JSON in place of the report.")]
Output = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Also write a .csv or .json file.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw a figure, as .png, .pdf or .svg.")]

Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")]
Progress = Annotated[bool | None, Option("--progress/--no-progress", help="Show a bar; by default on a terminal.")]


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value is not None}


def with_defaults(function: Callable[..., Any], options: dict[str, Any], *names: str) -> dict[str, Any]:
    """`options`, completed for `names` by the function's keyword defaults, so that a report can state them."""
    return {name: (function.__kwdefaults__ or {})[name] for name in names} | options


def window_option(text: str | None) -> dict[str, int | None]:
    """The keyword that `--window` stands for, if it was given."""
    if text is None:
        return {}
    if text.lower() in ("all", "none"):
        return {"window": None}
    if not text.isdecimal():
        raise ValueError(f"--window takes a whole number, or 'all'; got {text!r}.")
    return {"window": int(text)}


def listed(texts: list[str] | None, flag: str, convert: Callable[[str], _T]) -> list[_T] | None:
    """The items of an option that may be repeated, or hold several: `-k 1 -k 2`, `-k 1,2` or `-k 1..4`."""
    if not texts:
        return None
    items: list[_T] = []
    for text in " ".join(texts).replace(",", " ").split():
        if text.startswith("00"):
            raise ValueError(f"{flag} takes commas between its values, so write 1,000 as 1000.")
        first, dots, last = text.partition("..")
        try:
            span = range(int(first), int(last) + 1) if dots else None
            if span is not None and not 0 < len(span) <= 10_000:
                raise ValueError
            items += map(convert, [text] if span is None else map(str, span))
        except (ValueError, OverflowError):
            raise ValueError(f"{flag} cannot take {text!r}; give whole numbers, as in 1,2,3 or 1..3.") from None
    return items


def whole(text: str) -> int:
    """A whole number, also when written as 1e6 or 1_000_000."""
    if not float(text).is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(text) if text.isdecimal() else int(float(text))
