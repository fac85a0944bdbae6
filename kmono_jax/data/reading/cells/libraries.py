"""The libraries of the extra `formats`, whose absence and whose errors become messages for the user."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from kmono_jax.data.checks import shown
from kmono_jax.data.reading.options import Reading


@contextmanager
def library(module: str, kind: str, reading: Reading) -> Iterator[Any]:
    """The module that reads files of this `kind`."""
    try:
        imported = import_module(module)
    except ImportError:
        raise ValueError(f"is {kind}, which needs the extra formats: pip install 'kmono-jax[formats]'.") from None
    try:
        yield imported
    except Exception as error:  # Each library has errors of its own, of many types, for a damaged file.
        raise ValueError(f"cannot be read as {kind} ({shown(str(error), 120)}); export the table as CSV.") from None
    reading.details.append(kind)
