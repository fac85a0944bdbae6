"""Where a command's data come from: a file with its reading options, or an example."""

import difflib
import inspect
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Set
from dataclasses import asdict, dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from kmono_jax.cli import terminal
from kmono_jax.cli.guard import BAD_INPUT
from kmono_jax.cli.options import given

if TYPE_CHECKING:
    from kmono_jax.data import AmbiguousDataError, Samples

_LAYOUTS = (
    "frequencies, counts, labels, table, long, observations, histories, incidence, biom, shared, sabund or rabund"
)


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


@dataclass(frozen=True)
class Source:
    """All fields but `file` and `sample` are keywords of `read_abundances`."""

    file: Annotated[
        str | None, Argument(metavar="FILE", help="A file of counts, - for standard input, or an example's name.")
    ] = None
    sample: Annotated[list[str] | None, _text("NAME", "Keep only this sample; may be repeated.")] = None
    pool: Annotated[bool, Option("--pool", help="Add all samples together, class by class.")] = False
    lumped: Annotated[bool, Option("--lumped", help="The last row means 'this or more'.")] = False
    layout: Annotated[str | None, _text("NAME", f"If it is not detected: {_LAYOUTS}.")] = None
    samples_in: Annotated[str | None, _text("rows|columns", "Where a table has its samples.")] = None
    header: Annotated[bool | None, Option("--header/--no-header", help="Whether row 1 names the columns.")] = None
    column: Annotated[str | None, _text("NAME", "The one column of observations, counts or labels.")] = None
    sheet: Annotated[str | None, _text("NAME", "A workbook's sheet, by name or number, or an R object.")] = None
    encoding: Annotated[str | None, _text("NAME", "The text's encoding, such as cp1251.")] = None
    thousands: Annotated[str | None, _text("MARK", "The mark between thousands: a comma or a full stop.")] = None
    class_column: Annotated[list[str] | None, _text("NAME", "The column that names each row's class.")] = None
    count_column: Annotated[list[str] | None, _text("NAME", "The column of counts; repeat it for several.")] = None
    by: Annotated[list[str] | None, _text("NAME", "One sample for each value of this column.")] = None
    distinct: Annotated[str | None, _text("NAME", "Count this column's different values in each class.")] = None
    where: Annotated[list[str] | None, _text("COLUMN=VALUE", "Keep only such rows; may be repeated.")] = None
    ignore: Annotated[list[str] | None, _text("NAME", "Leave this column out; may be repeated.")] = None

    @property
    def options(self) -> dict[str, Any]:
        """Those that the user set."""
        options = {name: x for name, x in given(**asdict(self)).items() if x != []}
        return {name: x for name, x in options.items() if name != "file" and (x is not False or name == "header")}

    def read(self) -> "Samples":
        """A file comes before an example of the same name."""
        from kmono_jax.data import EXAMPLES, Samples, read_abundances
        from kmono_jax.data.warnings import silenced

        examples = ", ".join(EXAMPLES)
        if self.file is None:
            raise ValueError(f"Name a file of counts, - for standard input, or an example: {examples}.")
        if self.file in EXAMPLES and not os.path.isfile(self.file):
            self.refuse_options(f"the example {self.file}")
            sample = EXAMPLES[self.file].abundances
            return Samples({self.file: sample}, description=sample.source, single=True)
        reading = {name: value for name, value in self.options.items() if name != "sample"}
        if self.where:
            reading["where"] = _conditions(self.where)
        try:
            with silenced():  # each faulty sample gets its own row
                return self._chosen(read_abundances(self.file, **reading))
        except FileNotFoundError as error:
            could_be_example = self.file.replace("-", "_").isidentifier()
            raise ValueError(f"{error} The examples are {examples}." if could_be_example else error) from None

    def refuse_options(self, data: str, *, but: str = "") -> None:
        for name in self.options:
            if name != but:
                raise ValueError(f"--{name.replace('_', '-')} says how to read a file; leave it out for {data}.")

    def _chosen(self, samples: "Samples") -> "Samples":
        if not self.sample:
            return samples
        outcomes: dict[str, Any] = {**samples, **samples.problems}
        for name in self.sample:
            if name not in outcomes:
                near = difflib.get_close_matches(name, samples.names, 5) or samples.names[:5]
                raise ValueError(f"{self.file} has no sample {name!r}; its names include {', '.join(map(repr, near))}.")
        if all(name in samples.problems for name in self.sample):
            raise ValueError(f"{self.file}: {samples.problems[self.sample[0]]}")
        return type(samples)({name: outcomes[name] for name in self.sample}, description=samples.description)


def _conditions(texts: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"--where takes COLUMN=VALUE, as in --where rank=S; got {text!r}.")
        conditions.setdefault(column, []).append(value)
    return conditions


def with_source(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Source` in place of the command's first parameter."""
    file, *reading = inspect.signature(Source).parameters.values()
    _, *own = inspect.signature(command).parameters.values()

    @wraps(command)
    def run(context: Context, **options: Any) -> None:
        from kmono_jax.data import AmbiguousDataError

        source = Source(**{field.name: options.pop(field.name) for field in (file, *reading)})
        try:
            command(source, **options)
        except AmbiguousDataError as question:
            _put(question, context)
            raise Exit(BAD_INPUT) from None

    parameters = [inspect.Parameter("context", file.kind, annotation=Context), file, *own, *reading]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _put(question: "AmbiguousDataError", context: Context) -> None:
    """The doubt, the columns, and the user's own command completed for each reading."""
    from kmono_jax.data.display import visible
    from kmono_jax.data.reading.options import flags

    file = context.params["file"]
    terminal.note(f"Error: {file}: {question.doubt}.")
    lines = [f"  {column}" for column in question.columns]
    for meaning, options in question.choices:
        words = ["kmono", str(context.info_name), file, *_typed(context, but=options.keys())]
        words += [word for option in options.items() for word in flags(*option)]
        lines += [f"For {meaning}:", f"  {shlex.join(words)}"]
    if question.columns:
        lines.append("Any column can be given its role, with --class-column, --count-column, --by or --ignore.")
    print(*map(visible, lines), sep="\n", file=sys.stderr)  # never wrapped, so that a command can be copied


def _typed(context: Context, but: Set[str]) -> Iterator[str]:
    for parameter in context.command.params:
        value = context.params.get(str(parameter.name))
        if parameter.name in ("file", *but) or value is None or value == parameter.default:
            continue
        if isinstance(value, bool):
            yield (parameter.opts if value else parameter.secondary_opts)[0]
        else:
            for one in value if isinstance(value, list | tuple) else [value]:
                yield from (parameter.opts[0], str(one))
