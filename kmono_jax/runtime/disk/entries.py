"""Reading and writing compiled programs. Whatever goes wrong here costs only the time to compile again.

An entry is a checksum and then a pickle, so whoever can write one can run code as the user.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from kmono_jax.data.writing import write_atomically
from kmono_jax.runtime.cache import is_private

_CHECKSUM_BYTES = 32


class _Entry(NamedTuple):
    serialized: tuple[bytes, Any, Any]  # the executable, and the structures of its arguments and result
    device_ids: list[int]
    calls_lapack: bool


def supported() -> bool:
    """Whether this JAX still has the experimental interface that entries rest on."""
    try:
        from jax.experimental.serialize_executable import deserialize_and_load, serialize  # noqa: F401
    except ImportError:
        return False
    return True


def load(folder: Path, key: str) -> Callable[..., Any] | None:
    """The program that was saved under this key, if it is there and whole."""
    try:
        return _load(folder / key, key)
    except Exception:  # the file, or JAX's experimental interface, can fail in any way
        return None


def save(folder: Path, key: str, lowered: jax.stages.Lowered, program: jax.stages.Compiled) -> None:
    """Keep a program that this process has compiled itself. One from JAX's own cache would lose its machine code."""
    with suppress(Exception):
        from jax.experimental.serialize_executable import serialize

        executable: Any = program.runtime_executable()
        device_ids = [device.id for device in executable.local_devices()]
        content = pickle.dumps(_Entry(serialize(program), device_ids, "@lapack_" in lowered.as_text()))
        write_atomically(folder / key, _checksum(key, content) + content)
        (folder / key).chmod(0o600)


def _load(path: Path, key: str) -> Callable[..., Any] | None:
    from jax.experimental.serialize_executable import deserialize_and_load

    with open(path, "rb") as file:
        if not is_private(os.fstat(file.fileno())):
            return None
        checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    if checksum != _checksum(key, content):
        return None
    entry: _Entry = pickle.loads(content)
    if entry.calls_lapack:  # JAX binds those routines when it first lowers a call of one, and would crash without them
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
    by_id = {device.id: device for device in jax.devices()}
    devices = [by_id[number] for number in entry.device_ids]
    program = deserialize_and_load(*entry.serialized, execution_devices=devices)
    with suppress(OSError):
        path.touch()  # the entries that were used longest ago are pruned first
    return program


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
