"""The package's own warnings: their class, how they are issued, and how our code silences them for a while."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_silent: ContextVar[bool] = ContextVar("kmono_jax_silent", default=False)


class KMonoWarning(UserWarning):
    """A result stands, but needs care."""


def warn(message: str, category: type[KMonoWarning] = KMonoWarning) -> None:
    """Issue a warning that points at the caller's line, not at ours."""
    if _silent.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("kmono_jax."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """Make `warn` do nothing, in this thread only.

    `warnings.catch_warnings` would change the filters of the whole process, and leave them changed if two threads
    overlapped.
    """
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)
