"""Float32 arithmetic that is right on a CPU and wrong on an NVIDIA card, found in a traced program.

A card rounds the factors of a product to 11 bits (TF32) unless full precision is asked for, and its quotients are off
by up to two units in the last place. That is harmless unless the quotient can tie with what it is compared to. A
ratio of whole numbers can: 50 / 1000 may come out above 0.05. So we follow such ratios to see if a decision reads one.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core, source_info_util

# What a value may be is a set of these, and of the place of each ratio of whole numbers that it may hold.
POWER_OF_TWO, WHOLE, OTHER = "a power of two", "a whole number", "any other number"
Kinds = frozenset[str]
_WHOLE, _OTHER = frozenset({WHOLE}), frozenset({OTHER})

_ROUNDING = {"round", "floor", "ceil"}
_COMPARING = {"lt", "le", "gt", "ge", "eq", "ne"}
_KEEPING_WHOLE = {"add", "add_any", "sub", "mul", "reduce", "reduce_sum", "cumsum", "dot_general", "scatter-add"}
# Steps that only move, pick or copy numbers, with the places of the arguments that hold them.
_MOVING = {
    **dict.fromkeys(["broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "copy", "neg", "abs"], slice(1)),
    **dict.fromkeys(["slice", "dynamic_slice", "gather", "split", "unstack", "reduce_min", "reduce_max"], slice(1)),
    **dict.fromkeys(["convert_element_type", "stop_gradient", "sharding_constraint", "cummin", "cummax"], slice(1)),
    **dict.fromkeys(["concatenate", "stack", "pad", "min", "max", "clamp"], slice(None)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
    "select_n": slice(1, None),
}


def faults_in(program: core.Jaxpr) -> list[str]:
    faults = {f"a float32 product becomes TF32 at {_place(step)}" for step in _steps(program) if _is_tf32(step)}
    _follow(program, [_OTHER] * len(program.invars), faults)
    return sorted(faults)


def _steps(program: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    for step in program.eqns:
        yield step
        for inner in jax.core.jaxprs_in_params(step.params):
            yield from _steps(inner)


def _place(step: core.JaxprEqn) -> str:
    return Path(source_info_util.summarize(step.source_info)).name or "an unknown place"


def _is_tf32(step: core.JaxprEqn) -> bool:
    if step.primitive.name not in ("dot_general", "conv_general_dilated"):
        return False
    full = [(jax.lax.Precision.HIGHEST,) * 2, jax.lax.DotAlgorithmPreset.F32_F32_F32]
    return step.invars[0].aval.dtype == jnp.float32 and step.params["precision"] not in full


def _follow(program: core.Jaxpr, arguments: Sequence[Kinds], faults: set[str]) -> list[Kinds]:
    """What each result of the program may be. Each decision on a ratio is added to `faults`."""
    known = dict(zip(program.invars, arguments, strict=True))

    def kinds_of(atom: Any) -> Kinds:
        kinds = _of_constant(atom.val) if isinstance(atom, core.Literal) else known.get(atom, _OTHER)
        is_float = jnp.issubdtype(getattr(atom.aval, "dtype", int), jnp.floating)
        return kinds if is_float or _is_whole(kinds) else _WHOLE

    for step in program.eqns:
        inputs = [kinds_of(atom) for atom in step.invars]
        if _decides(step, inputs):
            for ratio in _ratios(_either(inputs)):
                faults.add(f"the decision at {_place(step)} rests on the inexact float32 quotient at {ratio}")
        known.update(zip(step.outvars, _results(step, inputs, faults), strict=True))
    return [kinds_of(atom) for atom in program.outvars]


def _of_constant(value: Any) -> Kinds:
    """NaN, infinity and 0 are of no kind: they mark what is missing, and a quotient ties with 0 exactly."""
    values = np.asarray(value, float)
    values = values[np.isfinite(values) & (values != 0)]
    if not values.size:
        return frozenset()
    if (values % 1 != 0).any():
        return _OTHER
    return frozenset({POWER_OF_TWO}) if (np.frexp(values)[0] == 0.5).all() else _WHOLE


def _either(inputs: Sequence[Kinds]) -> Kinds:
    return frozenset().union(*inputs)


def _ratios(kinds: Kinds) -> Kinds:
    return kinds - {POWER_OF_TWO, WHOLE, OTHER}


def _is_whole(kinds: Kinds) -> bool:
    return kinds <= {POWER_OF_TWO, WHOLE}


def _decides(step: core.JaxprEqn, inputs: Sequence[Kinds]) -> bool:
    if step.primitive.name in _COMPARING:
        is_nan_test = step.invars[0] is step.invars[1]
        return all(inputs) and not is_nan_test
    if step.primitive.name == "convert_element_type":
        return jnp.issubdtype(step.params["new_dtype"], jnp.integer)
    return step.primitive.name in ("floor", "ceil")


def _results(step: core.JaxprEqn, inputs: list[Kinds], faults: set[str]) -> list[Kinds]:
    name, options = step.primitive.name, step.params
    if name == "cond":
        branches = [_follow(branch.jaxpr, inputs[1:], faults) for branch in options["branches"]]
        return [_either(results) for results in zip(*branches, strict=True)]
    if name == "while":
        of_test, of_body = inputs[: options["cond_nconsts"]], inputs[options["cond_nconsts"] :]
        state = _settled(options["body_jaxpr"].jaxpr, of_body, options["body_nconsts"], len(step.outvars), faults)
        _follow(options["cond_jaxpr"].jaxpr, [*of_test, *state], faults)
        return state
    if name == "scan":
        return _settled(options["jaxpr"].jaxpr, inputs, options["num_consts"], options["num_carry"], faults)
    called = next(jax.core.jaxprs_in_params(options), None)
    if called and name not in _KEEPING_WHOLE | set(_MOVING) and len(called.invars) == len(inputs):
        return _follow(called, inputs, faults)
    if name in ("sort", "optimization_barrier"):
        return inputs
    return [_result(step, inputs)] * len(step.outvars)


def _settled(body: core.Jaxpr, inputs: list[Kinds], first: int, carried: int, faults: set[str]) -> list[Kinds]:
    """A loop's results, once a further turn adds nothing to what its state may be."""
    state = inputs[first : first + carried]
    while True:
        found: set[str] = set()
        results = _follow(body, [*inputs[:first], *state, *inputs[first + carried :]], found)
        wider = [before | after for before, after in zip(state, results, strict=False)]
        if wider == state:
            faults |= found
            return [*state, *results[carried:]]
        state = wider


def _result(step: core.JaxprEqn, inputs: list[Kinds]) -> Kinds:
    name = step.primitive.name
    if name == "div":
        if inputs[1] <= {POWER_OF_TWO}:  # exact on a card too
            return inputs[0]
        is_ratio = _is_whole(_either(inputs)) and step.outvars[0].aval.dtype == jnp.float32
        return frozenset({_place(step)}) if is_ratio else _OTHER
    if name in ("min", "max") and _OTHER in inputs:  # the cure: a ratio is held to one side of a threshold
        return _OTHER
    if name in _MOVING:
        return _either(inputs[_MOVING[name]])
    if name in _ROUNDING or name == "iota" or (name in _KEEPING_WHOLE and _is_whole(_either(inputs))):
        return _WHOLE
    return _OTHER
