"""Where a command's data come from: a file with its reading options, or an example."""

import difflib
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from kmono_jax.cli import questions
from kmono_jax.cli.guard import BAD_INPUT
from kmono_jax.cli.options import given

if TYPE_CHECKING:
    from kmono_jax.data import AmbiguousDataError, Samples
    from kmono_jax.data.reading.columns import ColumnValues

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
    distinct: Annotated[list[str] | None, _text("NAME", "Count this column's different values in each class.")] = None
    where: Annotated[list[str] | None, _text("COLUMN=VALUE", "Keep only such rows; may be repeated.")] = None
    ignore: Annotated[list[str] | None, _text("NAME", "Leave this column out; may be repeated.")] = None
    drop: Annotated[list[str] | None, _text("NAME", "Leave out the rows of this name; * is any text.")] = None

    @property
    def options(self) -> dict[str, Any]:
        """Those that the user set."""
        options = {name: x for name, x in given(**asdict(self)).items() if x != []}
        if self.distinct and len(self.distinct) == 1:
            options["distinct"] = self.distinct[0]  # as `--output` records a single column
        return {name: x for name, x in options.items() if name != "file" and (x is not False or name == "header")}

    def with_options(self, options: Mapping[str, Any]) -> "Source":
        """As if these keywords of `read_abundances` had been typed as flags."""
        if not options:
            return self
        from kmono_jax.data.reading.options import ROLE_OPTIONS, flags

        typed: dict[str, Any] = {
            name: flags(name, x)[1::2] if name in ROLE_OPTIONS else x for name, x in options.items()
        }
        return replace(self, **typed)

    def read_columns(self, names: Sequence[str | None], labels: Sequence[str] = ()) -> "ColumnValues":
        """Columns of numbers and of labels. The caller deals with `--column`, `--by` and `--sample`."""
        from kmono_jax.data.reading.columns import read_columns

        if self.file is None:
            raise ValueError("Name a file, or - for standard input.")
        reading = {name: value for name, value in self.options.items() if name not in ("column", "by", "sample")}
        for name in reading.keys() - {"where", "header", "sheet", "encoding", "thousands"}:
            raise ValueError(
                f"--{name.replace('_', '-')} is for counts of classes; leave it out for a column of values."
            )
        reading["where"] = _conditions(self.where or [])
        return read_columns(self.file, names, labels=labels, **reading)

    def read(self) -> "Samples":
        """A file comes before an example of the same name."""
        from kmono_jax.data import EXAMPLES, Samples
        from kmono_jax.data.warnings import silenced

        examples = ", ".join(EXAMPLES)
        if self.file is None:
            raise ValueError(f"Name a file of counts, - for standard input, or an example: {examples}.")
        if self.file in EXAMPLES and not os.path.isfile(self.file):
            self.refuse_options(f"the example {self.file}")
            sample = EXAMPLES[self.file].abundances
            return Samples({self.file: sample}, description=sample.source, single=True)
        from kmono_jax.data import read_abundances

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
        kept = {name: outcomes[name] for name in self.sample}
        return type(samples)(kept, description=samples.description, left_out=samples.left_out)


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
        chosen: dict[str, Any] = {}
        while True:
            try:
                return command(source.with_options(chosen), **options)
            except AmbiguousDataError as question:
                chosen |= _answer(question, context, chosen)
            questions.print_repeating_command(context, chosen)

    parameters = [inspect.Parameter("context", file.kind, annotation=Context), file, *own, *reading]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _answer(question: "AmbiguousDataError", context: Context, chosen: dict[str, Any]) -> dict[str, Any]:
    """The options that the user picks. Where nobody can be asked, the command ends with its offers."""
    if not (question.choices and questions.can_pick(context)):
        questions.print_commands(question, context, chosen)
    elif (options := questions.pick(question, context)) is not None:
        return options
    raise Exit(BAD_INPUT) from None
