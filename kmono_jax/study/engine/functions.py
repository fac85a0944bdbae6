"""Users' functions in a study: checked before the work, known by their fingerprints, and run on tiles."""

import gc
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.runtime.devices import current
from kmono_jax.runtime.precision import DType, computing_in
from kmono_jax.study.engine.fingerprints import Source, constants, digest, operations, package_digest, program_parts
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.sampling import DATA_STREAM

# `call(function, key, counts)` applies the function to one data set, which has this many cells.
Trial = tuple[Callable[[Any, Array, Array], Any], int]

_GENERATOR = "threefry2x32"  # some of `jax.random`, such as `poisson`, takes no other
_RECORDED = ("function", "program", "source", "traced_by", "cells")
_ALIVE_AT_ONCE = 16  # arrays of the largest size
_MODEL = "def my_model(key, size), in JAX, which returns one row of counts, of the same length at every size"
_sound = {""}  # digests of programs whose constants are of the other precision by their author's choice


@jax.tree_util.register_static
@dataclass(eq=False)
class UserFunction:
    """A function, or a method object, with its fingerprints. Two that compute the same share compiled programs.

    Files and pickles hold all of it but the `code`.

    Attributes:
        function: its name in Python, for people.
        program, source: the digests of its traced program and of its source.
        traced_by: the software on which `program` depends.
        cells: the length of the row that it returns, if it is a model.
        largest, held, work: for one data set, the elements of its largest array, of those alive at once, and of all.
    """

    function: str
    program: str
    source: str
    traced_by: str
    cells: int = 0
    largest: int = field(default=1, repr=False)
    held: int = field(default=1, repr=False)
    work: int = field(default=1, repr=False)
    code: Any = field(default=None, repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.program == other.program

    def __hash__(self) -> int:
        return hash(self.program)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"code": None}

    def computes_as(self, other: "UserFunction") -> bool:
        """Other software may trace one function to another program, and then the source has to tell."""
        return self == other or (self.traced_by != other.traced_by and self.source == other.source)

    def record(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _RECORDED}

    def chunk(self, dtype: DType) -> int:
        """The data sets to which this process's device applies it at once, in half of its budget."""
        return current().batch(2 * self.held, streamed=self.largest, itemsize=np.dtype(dtype).itemsize)


def is_function(value: Any) -> bool:
    """Whether this is a function, or what a study keeps of one."""
    return callable(value) or isinstance(value, UserFunction) or _is_record(value)


def name_of(function: Any) -> str:
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


def traced(value: Any, role: str, expected: str, dtype: DType, trials: Iterable[Trial]) -> UserFunction:
    """Trace a function at every shape that the study will give it, or refuse it.

    Args:
        value: the function. A saved record of one is taken as it is, and no code runs.
        role: what messages call it, such as "method 'mine'".
        expected: the signature that they show.
        trials: the ways in which it is called. Each checks the result with `returned`.
    """
    if _is_record(value):
        return UserFunction(**value)
    if isinstance(value, UserFunction) and value.code is None:
        return value
    code, trials = value.code if isinstance(value, UserFunction) else value, list(trials)
    try:
        with computing_in(dtype):
            _refresh_constants(partial(_trace, code, *trials[0], dtype), dtype)
            again, *programs = (_trace(code, call, cells, dtype) for call, cells in [trials[0], *trials])
    except _WrongResult as fault:
        raise ValueError(f"The {role} returns {fault}. Expected: {expected}.") from None
    except Exception as error:
        raise ValueError(f"The {role} cannot be traced: {_described(error)}. Expected: {expected}.") from error
    if digest(program_parts(again)) != digest(program_parts(programs[0])):
        raise ValueError(
            f"The {role} computes something else each time that it is traced, and JAX would repeat the first for "
            "every data set; draw random numbers with jax.random from its key, and keep no state."
        )
    if len(shapes := {program.out_avals[0].shape[1:] for program in programs}) > 1:
        raise ValueError(f"The {role} returns the shapes {sorted(shapes)}. Expected: {expected}.")
    steps, source = [list(operations(program)) for program in programs], Source(code).digest
    # A callback leaves the traced program for Python, of which only the source is known.
    opaque = any(name in ("pure_callback", "io_callback") for one in steps for name, _, _ in one)
    largest = max([1, *(size for one in steps for _, size, _ in one)])
    return UserFunction(
        name_of(code),
        digest([*program_parts(programs), source * opaque]),
        source,
        f"jax {jax.__version__}, kmono_jax {package_digest()}",
        cells=int(np.prod(shapes.pop())),
        largest=largest,
        held=min(max(1 + sum(size for _, size, _ in one) for one in steps), _ALIVE_AT_ONCE * largest),
        work=max(1 + sum(size * turns for _, size, turns in one) for one in steps),
        code=code,
    )


def returned(value: Any, ndim: int, kinds: str = "fiu") -> Array:
    """A function's result, if it is one array with `ndim` axes, of one of NumPy's `kinds`."""
    if not isinstance(value, jax.Array | np.ndarray | np.generic | int | float):
        raise _WrongResult("nothing" if value is None else f"a {type(value).__name__}")
    array = jnp.asarray(value)
    if array.ndim != ndim or array.size == 0 or getattr(array.dtype, "kind", "?") not in kinds:
        raise _WrongResult(f"{array.dtype} of shape {array.shape}")
    return array


def traced_model(value: Any, name: str, sizes: Iterable[int], dtype: DType) -> UserFunction:
    def call(size: int, model: Any, key: Array, _: Array) -> Array:
        return returned(model(key, size), 1)

    return traced(value, f"model {name!r}", _MODEL, dtype, [(partial(call, size), 1) for size in sizes])


def drawn(tile: Tile, model: UserFunction, size: int, dtype: DType) -> Array:
    """The model's counts for each of the tile's replicates. A row that does not hold counts becomes NaN."""
    return _draw(tile, (), model, size=size, chunk=model.chunk(dtype))


@on_devices
def _draw(replicates: Replicates, _: Any, model: UserFunction, *, size: int, chunk: int) -> Array:
    def one(key: Array) -> Array:
        counts = jnp.asarray(model.code(key, size)).astype(float)
        exact = counts.sum() < 2.0 ** (jnp.finfo(counts.dtype).nmant + 1)
        return jnp.where(exact & jnp.all((counts >= 0) & (counts == jnp.floor(counts))), counts, jnp.nan)

    return over_replicates(replicates, one, users_keys(replicates, DATA_STREAM), chunk=chunk)


def users_keys(replicates: Replicates, stream: int) -> Array:
    """`Replicates.keys`, of the kind that `jax.random.key` gives."""
    words = jax.vmap(lambda key: jax.random.bits(key, (2,), jnp.uint32))(replicates.keys(stream))
    return jax.random.wrap_key_data(words, impl=_GENERATOR)


def over_replicates(replicates: Replicates, function: Callable[..., Array], *rows: Array, chunk: int) -> Array:
    """`vmap(function)(*rows)`, `chunk` rows at a time. Chunks that only fill the tile are skipped, and give zeros."""
    lanes = len(replicates.numbers)
    if chunk >= lanes:
        return jax.vmap(function)(*rows)

    def fill(number: Array, results: Array) -> Array:
        some = [jax.lax.dynamic_slice_in_dim(row, number * chunk, chunk) for row in rows]
        return jax.lax.dynamic_update_slice_in_dim(results, jax.vmap(function)(*some), number * chunk, 0)

    empty = jnp.zeros_like(jax.eval_shape(jax.vmap(function), *rows))
    return jax.lax.fori_loop(jnp.int32(0), -(-replicates.active // chunk), fill, empty)


class _WrongResult(Exception):
    pass


def _trace(code: Any, call: Callable[..., Any], cells: int, dtype: DType) -> Any:
    # JAX remembers traces by the function, so only a new one sees a changed global.
    def one(words: Array, counts: Array) -> Any:
        return call(code, jax.random.wrap_key_data(words, impl=_GENERATOR), counts)

    return jax.make_jaxpr(jax.vmap(one))(np.zeros((1, 2), np.uint32), np.ones((1, cells), dtype))


def _refresh_constants(trace: Callable[[], Any], dtype: DType) -> None:
    """Make JAX forget a NumPy constant that it has converted to the other precision.

    It keeps the first conversion while any program holds it, and the next program then rounds it or fails.
    """

    def doubtful() -> str:
        try:
            program = trace()
        except TypeError as error:
            return str(error) * all(bits in str(error) for bits in ("32", "64"))
        other = ("float32", "int32") if dtype == "float64" else ("float64", "int64")
        return digest(program_parts(program)) * any(array.dtype.name in other for array in constants(program))

    if doubtful() not in _sound:
        jax.clear_caches()
        gc.collect()
        _sound.add(doubtful())


def _described(error: Exception) -> str:
    """The error's first line, and the place in the user's own code."""
    installed = {"site-packages", "dist-packages", "kmono_jax"}
    frames = [one for one in traceback.extract_tb(error.__traceback__) if not installed & {*Path(one.filename).parts}]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0].rstrip('.')}{place}"


def _is_record(value: Any) -> bool:
    return isinstance(value, Mapping) and set(value) == set(_RECORDED)
