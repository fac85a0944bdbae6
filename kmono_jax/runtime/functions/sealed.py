"""Functions so plain that they must trace as they did before. Tracing takes longer than a small program runs."""

import builtins
import dis
import math
from collections.abc import Hashable
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

import jax.numpy as jnp

_SCALARS = (type(None), bool, int, float, str)
_BUILTINS = (abs, enumerate, float, int, len, max, min, range, sum, zip)


class _Open(Exception):
    """The function reads something that could change unseen."""


def seal_of(function: Any) -> Hashable | None:
    """The function's code and all that it reads, or None if it reads more than scalars, `jax.numpy` and `math`."""
    try:
        return _value(function) if _is_numpys(function) else _function(function)
    except (_Open, ValueError):  # the latter from a variable that has no value yet
        return None


def _function(function: Any) -> Hashable:
    if type(function) is not FunctionType or (names := _globals_read(function.__code__)) is None:
        raise _Open
    space, keywords = function.__globals__, tuple((function.__kwdefaults__ or {}).items())
    read = tuple(space[name] if name in space else getattr(builtins, name, _Open) for name in names)
    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    return function.__code__, _value((read, closure, function.__defaults__, keywords))


def _value(value: Any) -> Hashable:
    if type(value) is tuple:
        return tuple(map(_value, value))
    if type(value) in _SCALARS:
        return repr(value)  # tells 1 from 1.0 and from True, and 0.0 from -0.0
    if any(value is known for known in (jnp, math, *_BUILTINS)) or _is_numpys(value):
        return value
    raise _Open


def _is_numpys(value: Any) -> bool:
    name = getattr(value, "__name__", None)
    return isinstance(name, str) and name != "load" and callable(value) and vars(jnp).get(name) is value


@lru_cache(maxsize=256)
def _globals_read(code: CodeType) -> tuple[str, ...] | None:
    """With those of its inner functions. None if it imports a module or loads a file."""
    steps = list(dis.get_instructions(code))
    inner = [_globals_read(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    if None in inner or "load" in code.co_names or any(step.opname == "IMPORT_NAME" for step in steps):
        return None
    own = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return tuple(dict.fromkeys([*own, *(name for names in inner for name in names or ())]))
