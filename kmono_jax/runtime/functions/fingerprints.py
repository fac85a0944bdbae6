"""Digests of values, of this package, and of a function's source.

Checkpoints store these digests. A change in what is fed to one stops every stored checkpoint from resuming.
"""

import hashlib
import inspect
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from enum import Enum
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

PLAIN = (type(None), bool, int, float, complex, str, bytes, np.dtype, Enum)  # their `repr` says all about them
_SETTINGS = (*PLAIN, tuple, dict, np.ndarray, jax.Array)  # what is read of a library's object
_LIBRARIES = {"kmono_jax", "jax", "jaxlib", "numpy", "scipy", "optax", *sys.stdlib_module_names} - {"__main__"}


def digest(parts: Iterable[object]) -> str:
    """The SHA-256 of the parts, as `repr` writes them."""
    total = hashlib.sha256()
    for part in parts:
        total.update(repr(part).encode() + b"\0")
    return total.hexdigest()


def array_part(value: Any) -> tuple[str, tuple[int, ...], str]:
    """What stands for an array in a digest, since its `repr` leaves most of it out."""
    if is_key(value):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    content = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
    return array.dtype.name, array.shape, hashlib.sha256(content).hexdigest()


def is_key(value: Any) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


@cache
def package_digest() -> str:
    """Tells apart two copies of this package that share a version number."""
    total = hashlib.sha256()
    for file in source_files():
        with open(file, "rb") as source:
            total.update(source.read().replace(b"\r\n", b"\n") + b"\0")  # a clone on Windows may have either ending
    return total.hexdigest()[:12]


@cache
def source_files() -> list[str]:
    """All of this package's Python files. Every short run lists them, and `Path.rglob` takes several times as long."""
    folders = os.walk(Path(__file__).parents[2])
    files = (os.path.join(folder, name) for folder, _, names in folders for name in names if name.endswith(".py"))
    return sorted(files, key=lambda file: file.replace(os.sep, "/"))


def is_users_module(name: str | None) -> bool:
    """Whether the module of this name is a user's own, and not an installed one."""
    if _is_library(name):
        return False
    file = getattr(sys.modules.get(name or ""), "__file__", None) or ""
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)


def names_read(code: CodeType) -> list[str]:
    """The globals and attributes that this code names, with those of the functions inside it."""
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in names_read(constant)]
    return sorted({*code.co_names, *inner})


class _Opened(NamedTuple):
    label: object  # describes the value itself
    contents: list[Any]  # the values inside it


class Source:
    """A function's text, and that of the user's own functions and the values that it refers to.

    Attributes:
        digest: unlike that of a traced program, it outlasts an upgrade of JAX or of this package.
        modules: the user's own modules among them, which another machine may lack.
    """

    def __init__(self, function: Any) -> None:
        self.modules: set[ModuleType] = set()
        self._seen: dict[int, Any] = {}  # holds each value too, so that its id is not given to another
        self.digest = digest(self._parts(function))

    def _parts(self, value: Any) -> Iterator[object]:
        """The value, and depth first all that it refers to. Anything that comes round again is passed over."""
        if isinstance(value, PLAIN):
            yield value
        elif hasattr(value, "__array__") and not isinstance(value, type):
            yield array_part(value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            label, contents = _open_container(value) or self._open(value)
            yield label, len(contents)
            for item in contents:
                yield from self._parts(item)

    def _open(self, value: Any) -> _Opened:
        """A user's functions, classes and objects are read in full. A library's are known by name and settings."""
        if isinstance(value, ModuleType):
            return _Opened(value.__name__, [])
        if isinstance(value, FunctionType) and not _is_library(value.__globals__.get("__name__")):
            return _Opened(_text(value), self._values_read_by(value))
        if isinstance(value, type):
            return _Opened(value.__qualname__, self._members_of(value))
        if hasattr(value, "__wrapped__"):  # by `jax.jit`, say
            return _Opened("wrapper", [value.__wrapped__])
        if is_dataclass(value) or self._note_if_users(type(value).__module__):
            slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
            return _Opened("object", [type(value), getattr(value, "__dict__", {}), slots])
        return _open_from_library(value)

    def _values_read_by(self, function: FunctionType) -> list[Any]:
        """Its defaults, its closure, its globals, and the attributes that it may read of the user's modules."""
        names = names_read(function.__code__)
        values = [function.__defaults__, function.__kwdefaults__, *_closure(function)]
        if self._note_if_users(function.__globals__.get("__name__")):
            values += [function.__globals__[name] for name in names if name in function.__globals__]
        modules = [value for value in values if isinstance(value, ModuleType) and self._note_if_users(value.__name__)]
        return values + [vars(module)[name] for module in modules for name in names if name in vars(module)]

    def _members_of(self, kind: type) -> list[Any]:
        """What the user wrote in this class and its bases."""
        members = []
        for base in kind.__mro__:
            if self._note_if_users(base.__module__):
                members += [member for name, member in vars(base).items() if not _is_bookkeeping(name)]
        return members

    def _note_if_users(self, module_name: str | None) -> bool:
        """`is_users_module`, which also adds to `modules`."""
        if not is_users_module(module_name):
            return False
        if module := sys.modules.get(module_name or ""):
            self.modules.add(module)
        return True


def _open_container(value: Any) -> _Opened | None:
    if isinstance(value, tuple | list):
        return _Opened("sequence", list(value))
    if isinstance(value, set | frozenset):
        return _Opened("set", sorted(value, key=repr))
    if isinstance(value, Mapping):
        return _Opened("mapping", list(value.items()))
    if isinstance(value, partial):
        return _Opened("partial", [value.func, value.args, value.keywords])
    if isinstance(value, MethodType):
        return _Opened("method", [value.__func__, value.__self__])
    if isinstance(value, property):
        return _Opened("property", [value.fget])
    return None


def _open_from_library(value: Any) -> _Opened:
    if isinstance(value, FunctionType):  # such as one of our samplers, whose numbers are in its closure
        return _Opened(value.__qualname__, _closure(value))
    if hasattr(value, "__name__"):
        return _Opened(value.__name__, [])
    settings = [item for item in getattr(value, "__dict__", {}).items() if isinstance(item[1], _SETTINGS)]
    without_address = re.sub(r" at 0x\w+", "", repr(value))
    return _Opened(without_address, settings)


def _closure(function: FunctionType) -> list[Any]:
    return list(inspect.getclosurevars(function).nonlocals.values())


def _text(function: FunctionType) -> object:
    try:
        return inspect.getsource(function.__code__)
    except (OSError, SyntaxError):  # typed at a prompt
        return _bytecode(function.__code__)


def _bytecode(code: CodeType) -> object:
    constants = [_bytecode(value) if isinstance(value, CodeType) else value for value in code.co_consts]
    return code.co_code, code.co_names, constants


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES


def _is_bookkeeping(name: str) -> bool:
    """Whether Python itself is likely to have put this name in a class."""
    return name != "__call__" and name.startswith(("__", "_abc_"))
