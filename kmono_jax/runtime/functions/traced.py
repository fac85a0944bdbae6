"""A function as a value: its steps, which decide what is compiled, and its numbers, which are passed as arguments.

`jax.jit` knows a function by its identity. So it keeps running the old program after a global has changed, and it
compiles each fresh lambda anew. We trace the function at every call instead, and look up what it traced to.
Only a statistic that `sealed` shows to be unchanged is spared that.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from kmono_jax.runtime.functions.fingerprints import Source, digest, is_key
from kmono_jax.runtime.functions.jaxprs import Cost, calls_python, cost_of, is_literal, program_parts
from kmono_jax.runtime.functions.stale_arrays import with_fresh_arrays
from kmono_jax.runtime.precision import DType, computing_in

_CHEAP_EXPONENTS = (-1, 0.5, 2, 3)  # XLA turns these powers into far cheaper operations, if it can see them


@dataclass(frozen=True)
class Steps:
    """A traced function without its numbers. Two that are equal share compiled programs.

    Attributes:
        digest: of the steps, and of the shapes that they take and give.
        structure: that of the result, as a pytree.
        places: for each of the jaxpr's constants, which array of `Traced.numbers` holds it, and where; None for all
            of that array.
        callbacks: what stands for any Python code that the steps call as they run; None if there is none.
    """

    digest: str
    structure: Any
    places: tuple[tuple[int, int | None], ...] = field(repr=False)
    callbacks: Hashable
    jaxpr: Any = field(compare=False, repr=False)


@partial(jax.tree_util.register_dataclass, data_fields=["numbers"], meta_fields=["steps"])
@dataclass(frozen=True)
class Traced:
    """A pytree to pass to a compiled program, and to call there with arguments like those that it was traced on."""

    steps: Steps
    numbers: list[Any]

    def __call__(self, *arguments: Any) -> Any:
        constants = [
            self.numbers[array] if place is None else self.numbers[array][place] for array, place in self.steps.places
        ]
        results = jax.core.eval_jaxpr(self.steps.jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.steps.structure, results)

    @property
    def shapes(self) -> Any:
        """The result, with a `jax.ShapeDtypeStruct` for each array."""
        leaves = [jax.ShapeDtypeStruct(result.aval.shape, result.aval.dtype) for result in self.steps.jaxpr.outvars]
        return jax.tree.unflatten(self.steps.structure, leaves)

    @cached_property
    def cost(self) -> Cost:
        return cost_of(self.steps.jaxpr)


def trace(code: Any, call: Callable[..., Any], examples: tuple[Any, ...], dtype: DType) -> Traced:
    """Trace `call(code, *arguments)` afresh.

    Args:
        code: the user's function or object.
        call: applies it.
        examples: the arguments, as pytrees of arrays or of `jax.ShapeDtypeStruct`.
        dtype: the precision in which the result will run.
    """
    # A GPU would otherwise round the factors of a float32 product to 11 bits, and so every count above 2,048.
    with jax.default_matmul_precision("highest"):
        program, shapes = jaxpr_of(code, call, examples, dtype)
    jaxpr, constants = _without_numbers(program)
    numbers, places = _packed(constants)
    # A compiled program keeps the callbacks of the trace that built it, so it serves that function alone.
    callbacks = (_Identity(code), Source(code).digest) if calls_python(program) else None
    return Traced(Steps(digest(program_parts(jaxpr)), jax.tree.structure(shapes), places, callbacks, jaxpr), numbers)


def jaxpr_of(code: Any, call: Callable[..., Any], examples: tuple[Any, ...], dtype: DType) -> tuple[Any, Any]:
    """The jaxpr of `call(code, *examples)`, with its constants, and the shapes of its result."""

    def once(code: Any) -> tuple[Any, Any]:
        # JAX remembers traces by the function, so only a new one sees a changed global.
        return jax.make_jaxpr(lambda *arguments: call(code, *arguments), return_shape=True)(*examples)

    with computing_in(dtype):
        return with_fresh_arrays(once, code)


def _without_numbers(program: Any) -> tuple[Any, list[Any]]:
    """A jaxpr in which each number of the outermost steps is one more constant, and the values of all its constants.

    A Python number inside a loop, a branch or an inner `jax.jit` stays where it is, and so counts among the steps.
    """
    from jax.extend.core import Jaxpr, Var  # slow to import

    jaxpr = program.jaxpr
    variables, values, steps = list(jaxpr.constvars), list(program.consts), []
    for step in jaxpr.eqns:
        operands = list(step.invars)
        for place, operand in enumerate(operands):
            if is_literal(operand) and not _should_stay(step, place):
                operands[place] = Var(operand.aval)
                variables.append(operands[place])
                values.append(np.asarray(operand.val, operand.aval.dtype))
        steps.append(step.replace(invars=operands))
    return Jaxpr(variables, jaxpr.invars, jaxpr.outvars, steps, jaxpr.effects, jaxpr.debug_info), values


def _should_stay(step: Any, place: int) -> bool:
    """Whether XLA makes much better code when it sees this literal."""
    value, dtype = step.invars[place].val, step.invars[place].aval.dtype
    if getattr(dtype, "kind", "") not in ("f", "i"):  # flags, and the words of a hash
        return True
    if step.primitive.name == "pow":
        return place == 1 and np.ndim(value) == 0 and value in _CHEAP_EXPONENTS
    return step.primitive.name == "while" and dtype.kind == "i"  # the counter, which tells it the loop's length


def _packed(constants: list[Any]) -> tuple[list[Any], tuple[tuple[int, int | None], ...]]:
    """`Traced.numbers` and `Steps.places`. Scalars share one array for each dtype, as every argument costs time."""
    numbers: list[Any] = []
    places: list[tuple[int, int | None]] = []
    scalars: dict[np.dtype[Any], int] = {}  # which of `numbers` lists those of each dtype
    for value in constants:
        if is_key(value) or np.ndim(value):
            places.append((len(numbers), None))
            numbers.append(value if is_key(value) else np.array(value))  # a copy, since the user may change theirs
            continue
        value = np.asarray(value)
        if value.dtype not in scalars:
            scalars[value.dtype] = len(numbers)
            numbers.append([])
        places.append((scalars[value.dtype], len(numbers[scalars[value.dtype]])))
        numbers[scalars[value.dtype]].append(value)
    return [np.array(item) if isinstance(item, list) else item for item in numbers], tuple(places)


class _Identity:
    """Equal only to one that holds the very same object, which need not be hashable."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)
