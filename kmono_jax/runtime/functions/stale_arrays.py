"""Keeping a function's NumPy arrays in the precision that we trace it in.

JAX converts a NumPy array once, and reuses that conversion for as long as any program holds it, whatever the precision
is by then. So after a user has tried `jax.jit(model)` in float32, a trace in float64 gets the model's arrays rounded,
or fails. JAX knows an array by its identity, so the cure is to trace a copy of the function that reads views of them.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any

import jax
import numpy as np

from kmono_jax.runtime.functions.fingerprints import is_users_module, names_read
from kmono_jax.runtime.functions.jaxprs import numpy_constants

_JITTED = type(jax.jit(abs))


def with_fresh_arrays(trace: Callable[[Any], tuple[Any, Any]], code: Any) -> tuple[Any, Any]:
    """`trace(code)`, which gives a jaxpr and its results' shapes. It is done again if it may have met a stale array."""
    try:
        first = trace(code)
    except TypeError as error:
        mixes_precisions = "32" in str(error) and "64" in str(error)
        if not mixes_precisions:
            raise
        return trace(_Copier().copy(code))
    if _has_other_precision(first[0]) and (fresh := _Copier().copy(code)) is not code:
        with suppress(Exception):  # the copy of a jitted function lacks its static arguments
            return trace(fresh)
    return first


def _has_other_precision(program: Any) -> bool:
    config: Any = jax.config
    other = ("float32", "int32") if config.jax_enable_x64 else ("float64", "int64")
    return any(array.dtype.name in other for array in numpy_constants(program))


class _Copier:
    """Copies whatever leads from a function to a 64-bit NumPy array, and shares all else with the original."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}  # holds each original too, so that its id stays its own

    def copy(self, value: Any) -> Any:
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # ends the walk if the value refers to itself
            self._copies[id(value)] = value, self._new(value)
        return self._copies[id(value)][1]

    def _new(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.view() if value.dtype.name in ("float64", "int64") else value
        if type(value) is dict:
            return value | changed if (changed := self._changed(value)) else value
        if type(value) in (list, tuple):
            changed = self._changed(dict(enumerate(value)))
            return type(value)(map(self.copy, value)) if changed else value
        if isinstance(value, tuple) and hasattr(value, "_asdict"):
            return value._replace(**changed) if (changed := self._changed(value._asdict())) else value  # type: ignore[attr-defined]
        if isinstance(value, partial):
            if self._changed(dict(enumerate([value.func, value.args, value.keywords]))):
                return partial(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
        elif isinstance(value, MethodType):
            if self._changed(dict(enumerate([value.__func__, value.__self__]))):
                return MethodType(self.copy(value.__func__), self.copy(value.__self__))
        elif isinstance(value, FunctionType):
            return self._new_function(value)
        elif type(value) is _JITTED:
            if (inner := self.copy(value.__wrapped__)) is not value.__wrapped__:  # type: ignore[attr-defined]
                return jax.jit(inner)
        elif is_users_module(type(value).__module__) and (changed := self._changed(getattr(value, "__dict__", {}))):
            value = copy.copy(value)
            vars(value).update(changed)
        return value

    def _new_function(self, function: FunctionType) -> FunctionType:
        cells, space = function.__closure__ or (), function.__globals__
        names = names_read(function.__code__) if is_users_module(space.get("__name__")) else []
        new_globals = self._changed({name: space[name] for name in names if name in space})
        new_cells = self._changed({place: _contents(cell) for place, cell in enumerate(cells)})
        new_defaults = self._changed(dict(enumerate([function.__defaults__, function.__kwdefaults__])))
        if not (new_globals or new_cells or new_defaults):
            return function
        closure = tuple(CellType(new_cells[place]) if place in new_cells else cell for place, cell in enumerate(cells))
        defaults = self.copy(function.__defaults__)
        fresh = FunctionType(function.__code__, space | new_globals, function.__name__, defaults, closure)
        fresh.__kwdefaults__ = self.copy(function.__kwdefaults__)
        return fresh

    def _changed(self, values: dict[Any, Any]) -> dict[Any, Any]:
        """The copies of those values that need one."""
        return {name: self.copy(value) for name, value in values.items() if self.copy(value) is not value}


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has no value yet
        return None
