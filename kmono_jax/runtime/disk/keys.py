"""The name under which a program is kept on disk. It covers everything that the program's machine code depends on."""

import os
import platform
import sys
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.util import find_spec
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np

from kmono_jax._aliases import IMPORTED_AT
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.functions.fingerprints import PLAIN, digest, package_digest, source_files

# These settings only say where things are kept, or what is logged.
_HARMLESS = ("jax_compilation_cache_", "jax_persistent_cache_", "jax_log", "jax_traceback_", "jax_explain_")
_PROCESSOR_FIELDS = ("vendor_id", "model name", "flags", "CPU implementer", "CPU part", "Features")
# What holds the function of a `Partial` in a pytree's structure. Its class has no public name.
_PARTIAL: Any = jax.tree.structure(jax.tree_util.Partial(abs))
_PARTIALS_FUNCTION = type(_PARTIAL.node_data()[1])
_CONTAINERS = (
    tuple,
    list,
    dict,
    type(None),
    partial,
    jax.tree_util.Partial,
    _PARTIALS_FUNCTION,
    jax.tree_util.PyTreeDef,
)


class _Indescribable(Exception):
    """Another process could not tell whether it has the same value."""


def key_of(signature: Any) -> str | None:
    """The digest of a program's `Signature` and of its surroundings, or None if it must not be shared."""
    if _source_has_changed():
        return None
    settings = sorted(item for item in jax.config.values.items() if not item[0].startswith(_HARMLESS))
    try:
        return digest([*_parts(signature), settings, current(), *_installation()])
    except (_Indescribable, RecursionError):  # the latter from a function that holds itself
        return None


def _source_has_changed() -> bool:
    """Whether the package was edited or upgraded under this process, whose code may then match no digest."""
    try:
        return any(os.stat(file).st_mtime > IMPORTED_AT for file in source_files())
    except OSError:
        return True


@cache
def _installation() -> list[object]:
    devices = jax.devices()
    return [
        package_digest(),
        (jax.__version__, jaxlib.__version__, np.__version__, platform.python_version(), _stamp_of("optax")),
        devices[0].client.platform_version,
        [(device.id, device.platform, device.device_kind) for device in devices],
        _processor(),
        os.environ.get("XLA_FLAGS"),
    ]


def _stamp_of(package: str) -> object:
    """What changes when a package is installed again. Reading its version would cost a tenth of a short run."""
    spec = find_spec(package)
    return os.stat(spec.origin).st_mtime_ns if spec and spec.origin else None


def _processor() -> object:
    """Its model and features. Where the system does not list them, a program serves the machine that built it."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            first = list(iter(lambda: file.readline().strip(), ""))
    except OSError:
        first = []
    described = [line for line in first if line.startswith(_PROCESSOR_FIELDS)]
    return described or (platform.node(), platform.machine(), platform.release())


def _parts(value: Any) -> Iterator[object]:
    """All that a value holds. Code is named only if it is ours, since the package's digest then covers it.

    A user's function arrives as the digest of its traced program.
    """
    if isinstance(value, PLAIN):
        yield type(value).__name__, value
    elif isinstance(value, np.generic):
        yield value.dtype, value.tobytes()
    elif isinstance(value, jax.core.ShapedArray):
        yield value.shape, str(value.dtype), value.weak_type, repr(value.sharding)
    elif isinstance(value, jax.sharding.Sharding | jax.Device):
        yield repr(value)
    elif isinstance(value, type) or _is_ours_by_name(value):
        yield _name_of(value)
    elif isinstance(value, FunctionType):
        yield from _function_parts(value)
    else:
        contents = _contents(value)
        yield _name_of(type(value)), len(contents)
        for item in contents:
            yield from _parts(item)


def _function_parts(function: FunctionType) -> Iterator[object]:
    """A lambda, an inner function, or one whose name went to its `Program`: its place, and the values that it holds."""
    module, code = function.__globals__.get("__name__", ""), function.__code__
    if not module.startswith("kmono_jax."):
        raise _Indescribable
    yield module, code.co_qualname, list(code.co_positions())
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _parts([closure, function.__defaults__, list((function.__kwdefaults__ or {}).items())])


def _contents(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return [value.node_data(), *value.children()]
    if isinstance(value, partial):
        return [value.func, value.args, list(value.keywords.items())]
    if type(value) is _PARTIALS_FUNCTION:
        return [getattr(value, "fun", object())]
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value) if field.compare]
    raise _Indescribable


def _name_of(code: Any) -> object:
    """The name of a class or a function, if that says all about it."""
    if code not in _CONTAINERS and not _is_ours_by_name(code):
        raise _Indescribable
    return code.__module__, code.__qualname__


def _is_ours_by_name(code: Any) -> bool:
    if not isinstance(code, type | FunctionType) or not (code.__module__ or "").startswith("kmono_jax."):
        return False
    return getattr(sys.modules.get(code.__module__), code.__qualname__, None) is code
