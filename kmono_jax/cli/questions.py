"""A doubt about a file, put to the user: as a list to pick from in a terminal, and else as commands to copy."""

import sys
from collections.abc import Iterator, Mapping, Set
from typing import TYPE_CHECKING, Any

from typer import Context

from kmono_jax.cli import terminal

if TYPE_CHECKING:
    from kmono_jax.data import AmbiguousDataError

_ANY_ROLE = "Any column can be given its role, with --class-column, --count-column, --by or --ignore."


def can_pick(context: Context) -> bool:
    """Standard input can be read only once, and cannot also bring an answer."""
    return context.params["file"] != "-" and sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def print_commands(question: "AmbiguousDataError", context: Context, chosen: Mapping[str, Any]) -> None:
    """The doubt, the columns, and the user's own command completed for each reading."""
    _state(question, f"Error: {context.params['file']}")
    for meaning, options in question.choices:
        _print(f"For {meaning}:", f"  {command_line(context, {**chosen, **options})}")
    if question.columns:
        _print(_ANY_ROLE)


def pick(question: "AmbiguousDataError", context: Context) -> dict[str, Any] | None:
    """The options of the reading that the user picks, or None to stop."""
    _state(question, context.params["file"])
    _print("")
    for number, (meaning, _) in enumerate(question.choices, 1):
        terminal.note(f"{number}. {meaning[0].upper()}{meaning[1:]}")
    answers = {str(number): options for number, (_, options) in enumerate(question.choices, 1)}
    span = "1" if len(answers) == 1 else f"1 to {len(answers)}"
    while True:
        print(f"Type {span}, or q to stop: ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline()
        answer = line.strip().rstrip(".").lower()
        if answer in answers:
            return answers[answer]
        if answer == "q" or not line:
            _print("", _ANY_ROLE)
            return None


def print_repeating_command(context: Context, chosen: Mapping[str, Any]) -> None:
    _print("To repeat this choice:", f"  {command_line(context, chosen)}", "")


def command_line(context: Context, options: Mapping[str, Any]) -> str:
    """What the user typed, with these reading options added or replaced."""
    from kmono_jax.data.reading.options import flags
    from kmono_jax.data.shell import quoted

    words = ["kmono", str(context.info_name), context.params["file"], *_typed(context, but=options.keys())]
    return quoted(words + [word for option in options.items() for word in flags(*option)])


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


def _state(question: "AmbiguousDataError", subject: str) -> None:
    from kmono_jax.data.reading.options import sentence

    terminal.note(f"{subject}: {sentence(question.doubt)}")
    _print(*(f"  {column}" for column in question.columns))


def _print(*lines: str) -> None:
    """Never wrapped, so that a command can be copied."""
    from kmono_jax.data.display import visible

    for line in lines:
        print(visible(line), file=sys.stderr)
