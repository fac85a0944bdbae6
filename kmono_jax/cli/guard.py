"""What surrounds every command: the compilation cache, plain warnings, and exit codes in place of tracebacks."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, NoReturn

import typer

from kmono_jax.cli import terminal
from kmono_jax.cli.cache import enable_cache, forgive
from kmono_jax.cli.output import failed_writes_last

BAD_INPUT = 2
INTERRUPTED = 130
CLOSED_PIPE = 141

_NO_GLYPH = "The figure's font lacks some characters of the names; set font.family in a matplotlibrc file."


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """A command raises ValueError for bad input. Its notes on that, or on a KeyboardInterrupt, are shown."""

    @wraps(command)
    def run(**options: Any) -> None:
        terminal.escape_what_cannot_be_encoded()
        try:
            with _plain_warnings(), failed_writes_last():
                enable_cache()
                command(**options)
                sys.stdout.flush()
        except ValueError as error:
            _stop(_with_notes(f"Error: {error}", error), BAD_INPUT)
        except MemoryError:
            _stop("Error: there is not enough memory for this input; try --window, or fewer samples.", BAD_INPUT)
        except KeyboardInterrupt as interruption:
            _stop(_with_notes("Interrupted.", interruption), INTERRUPTED)
        except BrokenPipeError:
            _discard_stdout()
            raise typer.Exit(CLOSED_PIPE) from None
        except OSError as error:
            _flush_or_discard_stdout()
            _stop(f"Error: {error}.", BAD_INPUT)

    return run


def _with_notes(message: str, error: BaseException) -> str:
    return " ".join([message, *getattr(error, "__notes__", ())])


def _flush_or_discard_stdout() -> None:
    """The error may have come from another file, and then what was printed still stands."""
    try:
        sys.stdout.flush()
    except OSError:
        _discard_stdout()


def _discard_stdout() -> None:
    """Python flushes it once more as it exits, and would complain again."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _stop(message: str, code: int) -> NoReturn:
    terminal.note(message)
    raise typer.Exit(code)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Each distinct warning once, with no file name or source line."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = _NO_GLYPH if str(message).startswith("Glyph ") else str(message)
        if not forgive(text) and text not in shown:
            shown.add(text)
            terminal.warn(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
