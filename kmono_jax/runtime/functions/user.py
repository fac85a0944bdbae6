"""Checking a user's function before any work, with errors that say what was expected, and what a study keeps of it."""

import traceback
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.runtime.devices import current
from kmono_jax.runtime.functions.fingerprints import Source, array_part, digest, package_digest
from kmono_jax.runtime.functions.jaxprs import calls_python, cost_of, program_parts
from kmono_jax.runtime.functions.sealed import seal_of
from kmono_jax.runtime.functions.traced import Traced, jaxpr_of, trace
from kmono_jax.runtime.precision import DType

GENERATOR = "threefry2x32"  # of the keys that users' functions get: `jax.random.poisson` takes no other
KEY = jax.ShapeDtypeStruct((), jax.random.key_dtype(GENERATOR))

# One way in which a study calls a function: `call(function, key, data)`, and an example of one data set. The example
# is a number of cells, or a pytree of `jax.ShapeDtypeStruct`.
Trial = tuple[Callable[[Any, Array, Any], Any], Any]

_RECORDED = ("function", "program", "source", "traced_by", "cells")
_repeatable: deque[str] = deque(maxlen=256)  # digests of statistics that traced twice to the same program


@jax.tree_util.register_static
@dataclass(eq=False)
class UserFunction:
    """A function, or a method object, with its fingerprints. Two that compute the same are equal.

    Files and pickles hold all of it but the `code`.

    Attributes:
        function: its name in Python, for people.
        program, source: the digests of its traced program and of its source.
        traced_by: the software on which `program` depends.
        cells: the length of the last axis of its result. It matters for a model.
        largest, held, work: its `Cost` for one data set.
        shape: the shape of its result. A file does not hold it.
    """

    function: str
    program: str
    source: str
    traced_by: str
    cells: int = 0
    largest: int = field(default=1, repr=False)
    held: int = field(default=1, repr=False)
    work: int = field(default=1, repr=False)
    code: Any = field(default=None, repr=False, compare=False)
    shape: tuple[int, ...] | None = field(default=None, repr=False)
    _traces: dict[Hashable, Traced] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.program == other.program

    def __hash__(self) -> int:
        return hash(self.program)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"code": None, "_traces": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_traces": {}} | state)

    def computes_as(self, other: "UserFunction") -> bool:
        """Other software may trace one function to another program, and then the source has to tell."""
        return self == other or (self.traced_by != other.traced_by and self.source == other.source)

    def record(self) -> dict[str, Any]:
        """What a saved study holds."""
        return {name: getattr(self, name) for name in _RECORDED}

    def chunk(self, dtype: DType) -> int:
        """The data sets to which this process's device applies it at once, in half of its budget."""
        return current().batch(2 * self.held, streamed=self.largest, itemsize=np.dtype(dtype).itemsize)

    def traced(self, call: Callable[..., Any], *examples: Any, dtype: DType, **static: Hashable) -> Traced:
        """`call(code, *arguments, **static)`, as an argument for a compiled program. It is traced once.

        Args:
            call: a function from the top of a module, since the trace is looked up by it.
            examples: the arguments, as pytrees of `jax.ShapeDtypeStruct`.
            dtype: the precision in which it will run.
            static: further arguments of `call`, which stay Python values.
        """
        leaves, structure = jax.tree.flatten(examples)
        key = call, structure, tuple(leaves), dtype, tuple(static.items())
        if key not in self._traces:
            self._traces[key] = trace(self.code, partial(call, **static), examples, dtype)
        return self._traces[key]


def is_function(value: Any) -> bool:
    """Whether this is a function, or what a study keeps of one."""
    return callable(value) or isinstance(value, UserFunction) or _is_record(value)


def name_of(function: Any) -> str:
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


def checked(value: Any, role: str, expected: str, dtype: DType, trials: Iterable[Trial]) -> UserFunction:
    """Trace a function at every shape that a study will give it, or refuse it.

    Args:
        value: the function. A saved record of one is taken as it is, and no code runs.
        role: what messages call it, such as "method 'mine'".
        expected: the signature that they show.
        dtype: the study's precision.
        trials: the ways in which it is called. Each checks the result with `returned`.
    """
    if _is_record(value):
        return UserFunction(**value)
    if isinstance(value, UserFunction) and value.code is None:
        return value
    code = value.code if isinstance(value, UserFunction) else value
    trials = list(trials)
    with _explained(role, expected):
        programs = [_trial_program(code, trial, dtype) for trial in trials]
        again = _trial_program(code, trials[0], dtype)
    if digest(program_parts(again)) != digest(program_parts(programs[0])):
        raise _unrepeatable(role, "draw random numbers with jax.random from its key, and keep no state")
    shapes = {program.out_avals[0].shape[1:] for program in programs}
    if len(shapes) > 1:
        raise ValueError(f"The {role} returns the shapes {sorted(shapes)}. Expected: {expected}.")
    return _fingerprinted(code, programs, shapes.pop())


def traced_statistic(statistic: Any, counts: jax.ShapeDtypeStruct, dtype: DType) -> Traced:
    """A function of one data set's counts that returns any pytree of arrays, traced as it is now, or refused."""
    if not callable(statistic):
        raise ValueError(f"statistic must be a function of one data set's counts; got {statistic!r}.")
    if (seal := seal_of(statistic)) is None:
        return _traced_afresh(statistic, counts, dtype)
    kept = _kept_for(seal, counts.shape, counts.dtype, dtype)
    if not kept:
        kept.append(_traced_afresh(statistic, counts, dtype))
    return kept[0]


@lru_cache(maxsize=64)
def _kept_for(*_: Hashable) -> list[Traced]:
    """The place for one trace."""
    return []


def _traced_afresh(statistic: Any, counts: jax.ShapeDtypeStruct, dtype: DType) -> Traced:
    def once() -> tuple[Traced, str]:
        with _explained("statistic", "def my_statistic(counts), in JAX, which returns an array or a pytree of arrays"):
            traced = trace(statistic, _apply_statistic, (counts,), dtype)
        return traced, digest([traced.steps.digest, *map(array_part, traced.numbers)])

    traced, fingerprint = once()
    if fingerprint not in _repeatable:
        if once()[1] != fingerprint:
            raise _unrepeatable("statistic", "draw no random numbers with NumPy, and keep no state")
        _repeatable.append(fingerprint)
    return traced


def returned(value: Any, ndim: int, kinds: str = "fiu") -> Array:
    """A function's result, if it is one array with `ndim` axes, of one of NumPy's `kinds`."""
    if not isinstance(value, jax.Array | np.ndarray | np.generic | int | float):
        raise WrongResult("nothing" if value is None else f"a {type(value).__name__}")
    array = jnp.asarray(value)
    if array.ndim != ndim or array.size == 0 or getattr(array.dtype, "kind", "?") not in kinds:
        raise WrongResult(f"{array.dtype} of shape {array.shape}")
    return array


class WrongResult(Exception):
    """Raised by a trial, with the words that follow "The method returns"."""


def _apply_statistic(statistic: Callable[[Array], Any], counts: Array) -> Any:
    result = statistic(counts)
    if not jax.tree.leaves(result):
        raise WrongResult("nothing")
    return result


def _trial_program(code: Any, trial: Trial, dtype: DType) -> Any:
    """The trial on a batch of one, which shows that the function can go under `vmap`."""
    call, example = trial
    if isinstance(example, int | np.integer):
        example = jax.ShapeDtypeStruct((example,), dtype)

    def on_batch(code: Any, words: Array, data: Any) -> Any:
        def one(words: Array, data: Any) -> Any:
            return call(code, jax.random.wrap_key_data(words, impl=GENERATOR), data)

        return jax.vmap(one)(words, data)

    batch = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((1, *leaf.shape), leaf.dtype), example)
    program, _ = jaxpr_of(code, on_batch, (np.zeros((1, 2), np.uint32), batch), dtype)
    return program


def _fingerprinted(code: Any, programs: list[Any], shape: tuple[int, ...]) -> UserFunction:
    source = Source(code).digest
    # Of what happens behind a callback, only the source is known.
    unseen = source if any(map(calls_python, programs)) else ""
    costs = [cost_of(program) for program in programs]
    return UserFunction(
        name_of(code),
        program=digest([*program_parts(programs), unseen]),
        source=source,
        traced_by=f"jax {jax.__version__}, kmono_jax {package_digest()}",
        cells=shape[-1] if shape else 1,
        largest=max(cost.largest for cost in costs),
        held=max(cost.held for cost in costs),
        work=max(cost.work for cost in costs),
        code=code,
        shape=shape,
    )


@contextmanager
def _explained(role: str, expected: str) -> Iterator[None]:
    """Turns any fault in tracing a user's function into one message."""
    try:
        yield
    except WrongResult as fault:
        raise ValueError(f"The {role} returns {fault}. Expected: {expected}.") from None
    except Exception as error:
        raise ValueError(f"The {role} cannot be traced: {_described(error)}. Expected: {expected}.") from error


def _described(error: Exception) -> str:
    """The error's first line, the place in the user's own code, and the cure if NumPy is the cause."""
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    text = f"{type(error).__name__}: {first_line}"
    installed = {"site-packages", "dist-packages", "kmono_jax"}
    frames = traceback.extract_tb(error.__traceback__)
    if own := [frame for frame in frames if not installed & set(Path(frame.filename).parts)]:
        text += f" ({Path(own[-1].filename).name}, line {own[-1].lineno})"
    if isinstance(error, jax.errors.TracerArrayConversionError):
        text += ". NumPy and SciPy cannot work on traced values; use jax.numpy and jax.scipy in their place"
    return text


def _unrepeatable(role: str, cure: str) -> ValueError:
    return ValueError(
        f"The {role} computes something else each time that it is traced, and JAX would repeat the first for "
        f"every data set; {cure}."
    )


def _is_record(value: Any) -> bool:
    return isinstance(value, Mapping) and set(value) == set(_RECORDED)
