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

from benchmarks.gpu import arithmetic
from benchmarks.gpu.cards import Card, placement_on
from benchmarks.gpu.waits import run_counting
from kmono_jax.kernels.support import device
from kmono_jax.kernels.support.xla import GPU_SETTINGS
from kmono_jax.runtime import batches, programs
from kmono_jax.runtime.devices import using
from kmono_jax.study.engine import tiles

Handler = Callable[[programs.Signature, list[Any]], Any]

_WIDE = re.compile(r"[<x]f64>")


class Program(NamedTuple):
    name: str
    at_once: int
    fusions: int
    memory: int
    open_ended: int  # conditionals, and loops of unknown length
    has_float64: bool
    inexact: list[str]


def faults_of(found: list[Program], card: Card, dtype: str) -> list[str]:
    faults, budget = [] if found else ["no program was compiled"], card.device().budget
    for program in found:
        if program.memory > budget:
            faults.append(f"{program.name} holds {program.memory:,} bytes, of a budget of {budget:,}")
        if program.has_float64 and dtype == "float32":
            faults.append(f"{program.name} has float64")
        faults += [f"in {program.name}, {fault}" for fault in program.inexact]
    return faults


@contextmanager
def _handled_by(handler: Handler, card: Card, scale: int, full: bool = True) -> Iterator[None]:
    """With `full`, every chunk has the size that it would have in an endless batch. `scale` divides all sizes."""
    one_at_a_time = threading.Lock()

    def call(program: programs.Program[Any], *args: Any, **kwargs: Any) -> Any:
        with one_at_a_time:
            return handler(*program.signature(*args, **kwargs))

    with (
        using(card.device(scale)),
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(programs.Program, "__call__", call),
        mock.patch.object(batches, "_chunk_size", lambda count, most, least: most) if full else nullcontext(),
        mock.patch.object(tiles, "_MOST_LANES", tiles._MOST_LANES // scale),
        mock.patch.object(device, "_MOST_AT_ONCE", device._MOST_AT_ONCE // scale),
    ):
        yield


def programs_of(call: Callable[[], Any], card: Card) -> list[Program]:
    """Each distinct program, traced as the runtime traces it. Nothing runs: each returns zeros."""
    found: dict[programs.Signature, tuple[Program, Any]] = {}

    def handle(signature: programs.Signature, leaves: list[Any]) -> Any:
        if signature not in found:
            found[signature] = _examined(programs.trace(signature, [_on(card, leaf) for leaf in leaves]), card)
        return jax.tree.map(lambda out: np.broadcast_to(np.zeros((), out.dtype), out.shape), found[signature][1])

    with _handled_by(handle, card, 1):
        call()
    return [program for program, _ in found.values()]


def _on(card: Card, leaf: Any) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, sharding=placement_on(card), weak_type=kind.weak_type)


def _examined(traced: jax.stages.Traced, card: Card) -> tuple[Program, Any]:
    """With the shapes of its results."""
    lowered = traced.lower()
    text = lowered.as_text()
    if (card, text) not in _compiled:
        _compiled[card, text] = _figures(lowered)
    batch_axes = 2 if "resample" in traced.fun_name else 1
    at_once = max(math.prod(leaf.shape[:batch_axes]) for leaf in jax.tree.leaves(lowered.out_info))
    has_float64, inexact = bool(_WIDE.search(text)), arithmetic.faults_in(traced.jaxpr.jaxpr)
    return Program(traced.fun_name, at_once, *_compiled[card, text], has_float64, inexact), lowered.out_info


_compiled: dict[tuple[Card, str], tuple[int, int, int]] = {}


def _figures(lowered: jax.stages.Lowered) -> tuple[int, int, int]:
    program = lowered.compile(compiler_options=GPU_SETTINGS)
    text, memory = program.as_text(), program.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    loops = [line for line in text.splitlines() if " while(" in line and "known_trip_count" not in line]
    return text.count(" fusion("), held, len(loops) + text.count(" conditional(")


def waits_of(call: Callable[[], Any], card: Card, scale: int, full: bool) -> int:
    """The call's waits under this card's plan. Each program's end counts as one."""
    total = 0

    def handle(signature: programs.Signature, leaves: list[Any]) -> Any:
        nonlocal total
        traced = programs.trace(signature, leaves)
        results, waits = run_counting(partial(jax.core.eval_jaxpr, traced.jaxpr.jaxpr, traced.jaxpr.consts, *leaves))
        total += waits + 1
        return jax.tree.unflatten(jax.tree.structure(traced.out_info), results)

    with _handled_by(handle, card, scale, full):
        call()
    return total
