"""The options of a reading, the record that it keeps for the report, and the questions that it may ask."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from kmono_jax.data.checks import flag, shown
from kmono_jax.data.shell import quoted

Layout = Literal[
    "frequencies", "counts", "labels", "table", "long", "biom", "shared", "sabund", "rabund",
    "observations", "histories", "incidence",
]  # fmt: skip
Orientation = Literal["rows", "columns"]
ThousandsMark = Literal[",", "."]
Column = str | int
OneOrMoreColumns = Column | Sequence[Column]
# What a reading would mean, and the options that ask for it.
Choice = tuple[str, dict[str, Any]]

LAYOUTS: tuple[Layout, ...] = get_args(Layout)
LAYOUTS_OF_ONE_SAMPLE = ("counts", "labels", "frequencies", "observations", "incidence")
ORIENTATIONS: tuple[Orientation, ...] = get_args(Orientation)
THOUSANDS_MARKS: tuple[ThousandsMark, ...] = get_args(ThousandsMark)
MEANINGS = {
    "frequencies": "abundances and their numbers of classes",
    "counts": "one count for each class",
    "observations": "one observation in each row",
    "labels": "one label for each individual",
    "long": "rows of sample, class and count",
    "table": "a table of classes by samples",
    "histories": "one capture history in each row",
    "incidence": "presences in sampling units",
    "rabund": "one count for each OTU",
    "sabund": "the numbers of OTUs seen once, twice, and so on",
}
SIDES: list[Choice] = [(f"a table with its samples in {side}", {"samples_in": side}) for side in ("columns", "rows")]
_JSON = json.JSONEncoder(ensure_ascii=False).encode
ROLE_OPTIONS = ("class_column", "count_column", "by", "distinct", "where", "ignore", "drop")


@dataclass
class Reading:
    """The caller's options, with what has been noticed so far: `details` describe, `warnings` need care.

    `left_out` names the columns and rows that were not counted. `rewritten` says that the table is our own making,
    so that its separator and its header are no news.
    `tail_settled` is set by readers of frequency tables, which apply `lumped` to their own last row.
    `form` is the named format that gave the roles, and `name`, `suffix` and `separator` are the file's.
    """

    layout: Layout | None = None
    samples_in: Orientation | None = None
    pool: bool = False
    lumped: bool = False
    header: bool | None = None
    column: Column | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    thousands: ThousandsMark | None = None
    class_column: OneOrMoreColumns | None = None
    count_column: OneOrMoreColumns | None = None
    by: OneOrMoreColumns | None = None
    distinct: Column | None = None
    where: Mapping[Any, Any] | None = None
    ignore: OneOrMoreColumns | None = None
    drop: str | Sequence[str] | None = None
    form: str = ""
    name: str = ""
    suffix: str = ""
    separator: str | None = None
    from_file: bool = True
    tail_settled: bool = False
    rewritten: bool = False
    left_out: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, choices in {"layout": LAYOUTS, "samples_in": ORIENTATIONS, "thousands": THOUSANDS_MARKS}.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
        for name in ("pool", "lumped", "header"):
            flag(getattr(self, name), name)
        if not isinstance(self.where, Mapping | None):
            raise ValueError(f'where must map columns to values, as in {{"rank": "S"}}; got {shown(self.where)}.')
        if self.count_column is not None and (self.distinct is not None or self.column is not None):
            raise ValueError("Only one of count_column, column and distinct can say what is counted.")

    def option(self, **options: Any) -> str:
        """Options as a Python user and a user of the command would each write them."""
        keywords = {name: f"{name}={x if isinstance(x, bool) else _JSON(x)}" for name, x in options.items()}
        if not self.from_file:
            return f"as_samples(data, {', '.join(keywords.values())})"
        return ", ".join(f"{keywords[name]} ({quoted(flags(name, value))})" for name, value in options.items())

    def with_options(self, options: Mapping[str, Any]) -> "Reading":
        """A reading to try, which has noticed nothing yet."""
        return replace(self, details=[], warnings=[], left_out=[], **options)

    def warn(self, warning: str, **cure: Any) -> None:
        self.warnings.append(f"{warning}, pass {self.option(**cure)}." if cure else f"{warning}.")

    def refuse_roles(self, kind: str, subject: str = "") -> None:
        for name in ROLE_OPTIONS:
            if listed(getattr(self, name)):
                raise ValueError(f"{subject}is {kind}, so it has no columns for {name} to name; leave that option out.")

    def ask(self, doubt: str, *offered: str | Choice, columns: Sequence[str] = ()) -> "AmbiguousDataError":
        """A choice may be given as a layout's name."""
        choices = [(MEANINGS[one], {"layout": one}) if isinstance(one, str) else one for one in offered]
        lines = [sentence(doubt), *(f"  {column}" for column in columns)]
        lines += [f"For {meaning}, pass {self.option(**options)}." for meaning, options in choices]
        error = AmbiguousDataError("\n".join(lines))
        error.doubt, error.choices, error.columns = doubt, choices, columns
        return error


class AmbiguousDataError(ValueError):
    """The data could be read in several ways, or do not show the role of their columns.

    Attributes:
        doubt: what is unclear.
        columns: a line for each column, with its first values.
        choices: for each plausible reading, its meaning and the options to add.
    """

    doubt: str
    columns: Sequence[str]
    choices: Sequence[Choice]


def sentence(text: str) -> str:
    return text if text.endswith("?") else f"{text}."


def listed(value: Any) -> list[Any]:
    """An option that takes one item or several."""
    return [] if value is None else list(value) if isinstance(value, list | tuple | set | Mapping) else [value]


def flags(name: str, value: Any) -> list[str]:
    """The words of a command that stand for a keyword."""
    word = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{word}" if value else f"--no-{word}"]
    if isinstance(value, Mapping):
        value = [f"{column}={one}" for column in value for one in listed(value[column])]
    return [part for one in listed(value) for part in (f"--{word}", str(one))]
