"""Catching the programs that a public call would run on a card, to compile them for it or to count their waits."""

import math
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

from benchmarks.gpu.cards import Card, placement_on
from benchmarks.gpu.waits import run_counting
from kmono_jax.kernels import device
from kmono_jax.kernels.xla import GPU_SETTINGS
from kmono_jax.runtime import batches, programs
from kmono_jax.runtime.devices import using
from kmono_jax.study.engine import tiles

Handler = Callable[[Callable[..., Any], dict[str, Any], tuple[Any, ...], dict[str, Any]], Any]

_WIDE = re.compile(r"[<x]f64>")
_handlers: list[Handler] = []
_one_at_a_time = threading.Lock()


class Program(NamedTuple):
    name: str
    at_once: int
    fusions: int
    memory: int
    open_ended: int  # conditionals, and loops of unknown length
    has_float64: bool


def intercept() -> None:
    """Call this before any program is built."""

    def call(program: programs.Program[Any], *args: Any, **kwargs: Any) -> Any:
        options = {"static_argnums": program.static_argnums, "static_argnames": program.static_argnames}
        with jax.default_matmul_precision("highest"):  # as `Program` traces
            if not _handlers:
                return jax.jit(program.function, **options)(*args, **kwargs)
            with _one_at_a_time:
                return _handlers[-1](program.function, options, args, kwargs)

    programs.Program.__call__ = call


@contextmanager
def _handled_by(handler: Handler, card: Card, scale: int, full: bool = True) -> Iterator[None]:
    """With `full`, every chunk has the size that it would have in an endless batch. `scale` divides all sizes."""
    _handlers.append(handler)
    try:
        with (
            using(card.device(scale)),
            warnings.catch_warnings(action="ignore"),
            mock.patch.object(batches, "_chunk_size", lambda count, most, least: most) if full else nullcontext(),
            mock.patch.object(tiles, "_MOST_LANES", tiles._MOST_LANES // scale),
            mock.patch.object(device, "_MOST_AT_ONCE", device._MOST_AT_ONCE // scale),
        ):
            yield
    finally:
        _handlers.pop()


def programs_of(call: Callable[[], Any], card: Card) -> list[Program]:
    """Each distinct program. Nothing runs: each returns zeros."""
    found: dict[str, Program] = {}

    def handle(function: Callable[..., Any], options: dict[str, Any], args: Any, kwargs: Any) -> Any:
        traced = jax.jit(function, out_shardings=placement_on(card), **options).trace(*args, **kwargs)
        text = (lowered := traced.lower()).as_text()
        if text not in found:
            shapes = [leaf.shape for leaf in jax.tree.leaves(lowered.out_info)]
            at_once = max(math.prod(shape[: 2 if function.__name__ == "_resample" else 1]) for shape in shapes)
            found[text] = Program(
                function.__name__,
                at_once,
                *_figures(lowered, (card, text)),
                bool(_WIDE.search(text)),
            )
        return jax.tree.map(lambda out: np.broadcast_to(np.zeros((), out.dtype), out.shape), lowered.out_info)

    with _handled_by(handle, card, 1):
        call()
    return list(found.values())


_compiled: dict[tuple[Card, str], tuple[int, int, int]] = {}


def _figures(lowered: jax.stages.Lowered, source: tuple[Card, str]) -> tuple[int, int, int]:
    if source not in _compiled:
        program = lowered.compile(compiler_options=GPU_SETTINGS)
        text, memory = program.as_text(), program.memory_analysis()
        held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
        loops = [line for line in text.splitlines() if " while(" in line and "known_trip_count" not in line]
        _compiled[source] = text.count(" fusion("), held, len(loops) + text.count(" conditional(")
    return _compiled[source]


def waits_of(call: Callable[[], Any], card: Card, scale: int, full: bool) -> int:
    """The call's waits under this card's plan. Each program's end counts as one."""
    total = 0

    def handle(function: Callable[..., Any], options: dict[str, Any], args: Any, kwargs: Any) -> Any:
        nonlocal total
        result, waits = run_counting(partial(jax.jit(function, **options), *args, **kwargs))
        total += waits + 1
        return result

    with _handled_by(handle, card, scale, full):
        call()
    return total
