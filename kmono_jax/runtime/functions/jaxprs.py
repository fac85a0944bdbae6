"""Reading a jaxpr, the list of steps that JAX makes of a function when it traces it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from kmono_jax.runtime.functions.fingerprints import PLAIN, array_part

_GUESSED_TURNS = 8  # of a loop of unknown length
_ALIVE_AT_ONCE = 16  # arrays of the largest size


class Cost(NamedTuple):
    """Rough numbers of array elements, from which batch sizes follow."""

    largest: int  # in the largest array
    held: int  # alive at once
    work: int  # computed in all


def cost_of(program: Any) -> Cost:
    largest = total = work = 1
    for step, turns in steps_of(program):
        size = sum(math.prod(getattr(result.aval, "shape", ())) for result in step.outvars)
        largest, total, work = max(largest, size), total + size, work + size * turns
    return Cost(largest, min(total, _ALIVE_AT_ONCE * largest), work)


def steps_of(program: Any, turns: int = 1) -> Iterator[tuple[Any, int]]:
    """Every step, with those inside loops, branches and calls, and about how often each runs."""
    for step in program.eqns:
        yield step, turns
        repeats = {"scan": step.params.get("length", 1), "while": _GUESSED_TURNS}.get(step.primitive.name, 1)
        for inner in _inner_programs(step):
            yield from steps_of(inner, turns * repeats)


def calls_python(program: Any) -> bool:
    """Whether it calls back into Python as it runs. Its steps then do not say all that it does."""
    names = {step.primitive.name for step, _ in steps_of(program)}
    return bool(names & {"pure_callback", "io_callback", "debug_callback"})


def numpy_constants(program: Any) -> Iterator[np.ndarray]:
    """The NumPy arrays that it holds, scalars aside."""
    values = list(getattr(program, "consts", ()))
    for step, _ in steps_of(program):
        values += [operand.val for operand in step.invars if is_literal(operand)]
        values += [value for inner in _inner_programs(step) for value in getattr(inner, "consts", ())]
    return (value for value in values if isinstance(value, np.ndarray) and value.ndim)


def program_parts(value: Any) -> Iterator[object]:
    """For a digest: every step and constant of a jaxpr, and none of its names. Its printed form lacks the constants."""
    if hasattr(value, "eqns"):
        yield from _jaxpr_parts(value)
    elif isinstance(value, tuple | list):
        yield len(value)
        for item in value:
            yield from program_parts(item)
    elif isinstance(value, np.ndarray | np.generic | jax.Array):
        yield array_part(value)
    elif isinstance(value, PLAIN):
        yield value
    else:
        yield type(value).__name__


def is_literal(operand: Any) -> bool:
    """Whether a step's operand is a number written into the program, and not a variable."""
    return hasattr(operand, "val")


def _jaxpr_parts(program: Any) -> Iterator[object]:
    numbers: dict[Any, int] = {}  # variables are numbered in the order in which they appear

    def described(operand: Any) -> object:
        if is_literal(operand):
            return array_part(operand.val)
        return numbers.setdefault(operand, len(numbers)), str(operand.aval)

    jaxpr = getattr(program, "jaxpr", program)
    yield from map(array_part, getattr(program, "consts", ()))
    yield list(map(described, [*jaxpr.constvars, *jaxpr.invars]))
    for step in jaxpr.eqns:
        yield step.primitive.name, list(map(described, step.invars)), list(map(described, step.outvars))
        yield from program_parts([item for item in sorted(step.params.items()) if item[0] != "name"])
    yield list(map(described, jaxpr.outvars))


def _inner_programs(step: Any) -> list[Any]:
    branches = step.params.get("branches", ())
    if step.params.get("branches_platforms"):  # each does the same work, and only one is compiled
        branches = branches[:1]
    return [inner for inner in (*step.params.values(), *branches) if hasattr(inner, "eqns")]
