"""The one way to compile an outermost call, and the bounded store of what has been compiled.

`jax.jit` keeps every program for as long as its function lives. Each holds some megabytes and over a hundred memory
maps, and a process dies when it runs out of maps. So we compile ahead of time, and keep the programs ourselves.
"""

import os
import secrets
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache, lru_cache, update_wrapper
from itertools import count
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from kmono_jax.kernels.support.xla import compiler_settings
from kmono_jax.runtime.cache import programs_folder, prune
from kmono_jax.runtime.disk import entries
from kmono_jax.runtime.disk.keys import key_of

Result = TypeVar("Result")

MOST_PROGRAMS = 128
_PATIENCE = 0.3  # seconds; a program comes from the cache on disk in less
_NOTICE = "Compiling for this machine, which takes a few seconds the first time."
_notice_given = threading.Event()


def compiled(
    function: Callable[..., Result],
    *,
    quick: bool = False,
    static_argnums: int | tuple[int, ...] = (),
    static_argnames: str | tuple[str, ...] = (),
) -> "Program[Result]":
    """`jax.jit` for an outermost call, with the compiler settings that suit these kernels.

    Args:
        function: a pure function. Define it at the top of a module, and pass it whatever varies.
        quick: trade running time for compiling time.
        static_argnums: the places of the static arguments that are given by position.
        static_argnames: the names of those that are given by keyword.
    """
    numbers = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
    names = (static_argnames,) if isinstance(static_argnames, str) else static_argnames
    return Program(function, quick, numbers, names)


def drop_programs() -> None:
    """Free every compiled program of ours. JAX's own caches, and so a user's programs, are left alone."""
    _store.clear()


class Signature(NamedTuple):
    """All that a compiled program depends on."""

    function: Callable[..., Any]
    quick: bool
    static: tuple[tuple[int | str, Hashable], ...]  # each static argument's place or name, and its value
    structure: Any  # of the other arguments
    types: tuple[Hashable, ...]  # of their leaves
    settings: tuple[Hashable, ...]


class Program(Generic[Result]):
    """A function that is compiled when it is first called with arguments of a new shape."""

    def __init__(
        self,
        function: Callable[..., Result],
        quick: bool,
        static_argnums: tuple[int, ...],
        static_argnames: tuple[str, ...],
    ) -> None:
        update_wrapper(self, function, updated=())
        self.function, self.quick = function, quick
        self.static_argnums, self.static_argnames = static_argnums, static_argnames

    def __call__(self, *args: Any, **kwargs: Any) -> Result:
        _refuse_a_fork()
        signature, leaves = self.signature(*args, **kwargs)
        with _allowing_nans():
            return _store.get(signature, lambda: _build(signature, leaves))(*leaves)

    def signature(self, *args: Any, **kwargs: Any) -> tuple[Signature, list[Any]]:
        """Which program serves these arguments, and the arrays that it takes."""
        static: dict[int | str, Hashable] = {place: args[place] for place in self.static_argnums}
        static |= {name: kwargs[name] for name in self.static_argnames if name in kwargs}
        traced_args = [None if place in static else value for place, value in enumerate(args)]
        traced_kwargs = {name: value for name, value in kwargs.items() if name not in static}
        leaves, structure = jax.tree.flatten((traced_args, traced_kwargs))
        types = tuple(map(_type_of, leaves))
        return Signature(self.function, self.quick, tuple(static.items()), structure, types, _settings()), leaves


@cache
def _first_process() -> int:
    return os.getpid()


def _refuse_a_fork() -> None:
    """A fork has none of the threads that JAX started in its parent, and would wait for them for ever."""
    if os.getpid() != _first_process():
        raise RuntimeError(
            "This process was forked from one that had already computed, and JAX would hang in it; "
            'start workers with multiprocessing.get_context("spawn").'
        )


def _allowing_nans() -> AbstractContextManager[Any]:
    """Kernels mark what is undefined or unused with NaN and infinity, and report real failures by a status."""
    return _without_checks() if jax.debug_nans.value or jax.debug_infs.value else nullcontext()


@contextmanager
def _without_checks() -> Iterator[None]:
    with jax.debug_nans(False), jax.debug_infs(False):
        yield


def _type_of(leaf: Any) -> Hashable:
    if isinstance(leaf, np.ndarray | np.generic):
        return _numpy_type(leaf.shape, leaf.dtype, jax.config.jax_enable_x64), None  # type: ignore[attr-defined]
    placement = leaf.sharding if isinstance(leaf, jax.Array) and leaf.committed else None
    return jax.typeof(leaf), placement


@lru_cache(maxsize=1024)
def _numpy_type(shape: tuple[int, ...], dtype: np.dtype[Any], x64: bool) -> Hashable:
    """JAX takes longer to work this out than a small program takes to run. It depends on the setting `x64`."""
    return jax.typeof(np.broadcast_to(np.zeros((), dtype), shape))


def _settings() -> tuple[Hashable, ...]:
    """Those of JAX's settings that change what a program computes, or where."""
    config: Any = jax.config
    return config.jax_enable_x64, config.jax_threefry_partitionable, config.jax_default_device


def _build(signature: Signature, leaves: list[Any]) -> Callable[..., Any]:
    """The program from disk if it is there, and otherwise compiled, and saved if it can be."""
    if (folder := programs_folder()) is None:
        return _compile(trace(signature, leaves).lower(), signature.quick)
    key = key_of(signature) if entries.supported() else None
    if key and (stored := entries.load(folder, key)):
        return stored
    if key:
        program = _compile_and_save(signature, leaves, folder, key)
    else:  # JAX's own cache still spares the compiling
        program = _compile(trace(signature, leaves).lower(), signature.quick)
    prune(folder)
    return program


def _compile_and_save(signature: Signature, leaves: list[Any], folder: Path, key: str) -> jax.stages.Compiled:
    # A program that comes out of JAX's own cache cannot be saved again. Under a new name it is never found there.
    suffix = f"_{secrets.token_hex(8)}"
    lowered = trace(signature, leaves, suffix).lower()
    program = _compile(lowered, signature.quick)
    entries.save(folder, key, lowered, program)
    for needless_copy in folder.parent.glob(f"jit_*{suffix}-*"):
        with suppress(OSError):
            needless_copy.unlink()
    return program


def _compile(lowered: jax.stages.Lowered, quick: bool) -> jax.stages.Compiled:
    with _notice_if_slow():
        return lowered.compile(compiler_settings(quick))


def trace(signature: Signature, leaves: list[Any], suffix: str = "") -> jax.stages.Traced:
    """The first step of compiling, which the GPU check shares. The suffix is added to the program's name."""

    # JAX remembers its work for as long as this inner function lives, and no longer.
    def of_leaves(*leaves: Any) -> Any:
        args, kwargs = jax.tree.unflatten(signature.structure, leaves)
        for where, value in signature.static:
            (args if isinstance(where, int) else kwargs)[where] = value
        return signature.function(*args, **kwargs)

    of_leaves.__name__ = getattr(signature.function, "__name__", "program") + suffix
    # A GPU would otherwise round the factors of a float32 product, a user's among them, to 11 bits.
    with jax.default_matmul_precision("highest"), jax.disable_jit(False):
        return jax.jit(of_leaves).trace(*leaves)


@contextmanager
def _notice_if_slow() -> Iterator[None]:
    """One line on a terminal, the first time that compiling keeps the caller waiting."""
    if _notice_given.is_set() or not os.isatty(2):
        yield
        return
    timer = threading.Timer(_PATIENCE, _give_notice)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _give_notice() -> None:
    if not _notice_given.is_set():
        _notice_given.set()
        print(_NOTICE, file=sys.stderr)


class _Entry:
    def __init__(self) -> None:
        self.building = threading.Lock()  # threads that want the same program wait for the first to build it
        self.executable: Callable[..., Any] | None = None
        self.last_used = 0


class _Store:
    """The `MOST_PROGRAMS` programs that were used last."""

    def __init__(self) -> None:
        self._entries: dict[Signature, _Entry] = {}
        self._clock = count()
        self._lock = threading.Lock()

    def get(self, signature: Signature, build: Callable[[], Callable[..., Any]]) -> Callable[..., Any]:
        with self._lock:
            # One look-up, since hashing a signature is a good part of a small call.
            entry = self._entries.get(signature) or self._entries.setdefault(signature, _Entry())
            entry.last_used = next(self._clock)
            while len(self._entries) > MOST_PROGRAMS:
                del self._entries[min(self._entries.items(), key=lambda item: item[1].last_used)[0]]
        with entry.building:
            if entry.executable is None:
                entry.executable = build()
            return entry.executable

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()


_store = _Store()
