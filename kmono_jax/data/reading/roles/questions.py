"""What to say when the columns do not show their roles: the columns, and the readings that would work."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from kmono_jax.data.checks import shown
from kmono_jax.data.reading.options import MEANINGS, AmbiguousDataError, Choice
from kmono_jax.data.reading.roles.offers import record_choices
from kmono_jax.data.reading.roles.table import Roles, Table
from kmono_jax.data.samples import Samples

_MOST_COLUMNS = 12
_MOST_CHOICES = 8
_MOST_RECORD_CHOICES = 6
_MOST_QUESTIONS_DEEP = 3


def ask(
    table: Table, doubt: str, *choices: str | Choice, records: bool = False, records_first: bool = False
) -> AmbiguousDataError:
    """`records` adds the readings in which each row is one record, after the choices unless `records_first`."""
    more = list(record_choices(table)) if records else []
    offers = [*more[:_MOST_RECORD_CHOICES], *choices] if records_first else [*choices, *more]
    return table.reading.ask(doubt, *offers)


def some_of(names: Sequence[str]) -> str:
    """The file's own names, for a question."""
    return ", ".join(shown(name, 30)[1:-1] for name in names[:3]) + (", ..." if len(names) > 3 else "")


def as_it_stands(table: Table, roles: Roles) -> dict[str, Any]:
    """The options that state these roles, and so settle any doubt about them."""
    options: dict[str, Any] = {"class_column": table.keys(roles.classes)}
    if len(roles.counts) > 1:
        return options | {"layout": table.reading.layout or "table"}
    if roles.counts and table.reading.column is None:
        options["count_column"] = table.key(roles.counts[0])
    elif table.numeric and not roles.counts:
        options["layout"] = "labels"
    return options | ({"by": table.keys(roles.by)} if roles.by else {})


def without(table: Table, columns: list[int], layout: str) -> Choice:
    """The choice of a layout that leaves some columns out."""
    ignored = [table.key(j) for j in table.stated("ignore") + columns]
    return f"{MEANINGS[layout]}, without {table.listed(columns)}", {"layout": layout, "ignore": ignored}


def checked(table: Table, question: AmbiguousDataError, read: Callable[[Table], Samples]) -> AmbiguousDataError:
    """The question with only the choices that can be read. If there is none, a fault of the data may say more."""
    faults: list[ValueError] = []
    choices: list[Choice] = []
    for meaning, options, samples in _tried(table, question.choices, read, faults, _MOST_QUESTIONS_DEEP):
        faults.extend(map(ValueError, samples.problems.values()))
        classes = max(sample.observed for sample in samples.values())
        is_new = all(options != other for _, other in choices)
        if classes and is_new and 2 * len(samples.problems) < len(samples):
            size = f"{len(samples):,} samples of up to " if len(samples) > 1 else ""
            choices.append((f"{meaning} ({size}{classes:,} class{'es' if classes > 1 else ''})", options))
        if len(choices) == _MOST_CHOICES:
            break
    doubt = question.doubt
    if faults and not choices:
        doubt = f"{doubt} No reading works: {faults[0]}" if doubt.endswith("?") else f"{doubt}; {faults[0]}"
    return table.reading.ask(doubt.removesuffix("."), *choices, columns=_described_columns(table))


def _tried(
    table: Table, choices: Sequence[Choice], read: Callable[[Table], Samples], faults: list[ValueError], depth: int
) -> Iterator[tuple[str, dict[str, Any], Samples]]:
    """Each choice with its samples. One that leads to a further question gives way to that question's choices."""
    for meaning, options in choices[: 2 * _MOST_CHOICES]:
        try:
            samples = read(replace(table, reading=table.reading.with_options(options)))
        except AmbiguousDataError as further:
            if depth > 1 and not {"class_column", "count_column"} & set(options):
                joined = [(f"{meaning}: {text}", options | more) for text, more in further.choices[:4]]
                yield from _tried(table, joined, read, faults, depth - 1)
        except ValueError as fault:
            faults.append(fault)
        else:
            yield meaning, options, samples


def _described_columns(table: Table) -> list[str]:
    lines = [
        f"{table.title(j)}: {', '.join(shown(text, 24) for text in table.texts(j, 3))}"
        f" ({table.distinct(j):,} different in {len(table):,} rows)"
        for j in table.columns[:_MOST_COLUMNS]
    ]
    if rest := table.columns[_MOST_COLUMNS:]:
        lines.append(f"and {table.listed(rest)}")
    return lines
