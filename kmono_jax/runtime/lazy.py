"""Fields of a result that are costly, and so are computed only when they are first read."""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

_PENDING = object()


class Deferred:
    """The value of `compute(*arguments)`, computed when it is first read. Pickling or copying gives the value."""

    __slots__ = ("_arguments", "_compute", "_value")

    def __init__(self, compute: Callable[..., Any], *arguments: Any) -> None:
        self._compute, self._arguments, self._value = compute, arguments, _PENDING

    def get(self) -> Any:
        if self._value is _PENDING:
            self._value = self._compute(*self._arguments)
        return self._value

    def __getitem__(self, index: Any) -> Any:
        return self.get()[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.get(), dtype, copy=copy)

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Stored results hold numbers, and so never depend on how a later release would compute them.
        return operator.getitem, ((self.get(),), 0)


class LazyFields:
    """A base for results. A field may be given as a `Deferred`, or as a named tuple that holds some.

    Whoever reads the field, or `vars(result)`, gets the value.
    """

    if not TYPE_CHECKING:  # a checker would take any attribute for granted

        def __getattribute__(self, name):
            value = object.__getattribute__(self, name)
            if name == "__dict__":
                value.update({field: _resolved(item) for field, item in value.items()})
            return _resolved(value)

    def _so_far(self, name: str) -> Any:
        """The field, with nothing computed."""
        return object.__getattribute__(self, name)


def _resolved(value: Any) -> Any:
    if isinstance(value, tuple) and any(isinstance(item, Deferred) for item in value):
        return type(value)(*map(_resolved, value))
    return value.get() if isinstance(value, Deferred) else value
