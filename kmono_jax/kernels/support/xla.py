"""Workarounds that change how XLA compiles a kernel, and never what it computes.

`python -m benchmarks.workarounds` measures each against the plain code that it replaces. One that saves under 10% goes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

State = TypeVar("State")

CPU_SETTINGS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,  # XLA stops at 256 bits; the samplers gain even without AVX-512
    "xla_backend_optimization_level": 1,  # still vectorises, and compiles a third sooner
    # Our loops are too short to gain from XLA's threads; chunks and blocks share the cores instead.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # The older emitters compile in half the time, and JAX 0.11 removes them.
    **({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}),
}
# For a program that runs for milliseconds: it compiles in under half the time, and runs at half the speed.
QUICK_SETTINGS: dict[str, Any] = {"xla_backend_optimization_level": 0}
# In JAX 0.10 this pass builds an invalid kernel for a richness study in float32; `make gpu-check` fails without this.
GPU_SETTINGS: dict[str, Any] = {"xla_disable_hlo_passes": "triton-softmax-rewriter"}


@cache
def compiler_settings(quick: bool = False) -> dict[str, Any]:
    """Those of the settings that this XLA knows. It renames one now and then, and none changes a result."""

    def known(settings: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: None, compiler_options=settings).lower().compile()
        except jax.errors.JaxRuntimeError:
            return False
        return True

    on_cpu = CPU_SETTINGS | (QUICK_SETTINGS if quick else {})
    settings = {"cpu": on_cpu, "gpu": GPU_SETTINGS}.get(jax.default_backend(), {})
    return settings if known(settings) else {name: value for name, value in settings.items() if known({name: value})}


def off_power_of_two(size: int) -> int:
    """A row length near `size`. Rows a power of two apart would all fall in one set of a CPU's cache."""
    return size + 16 if size > 64 else size


def stored(values: Array) -> Array:
    """The same floats, computed once and kept in memory.

    XLA copies cheap operations into every use. Behind a stencil that means hashing each random number k + 1 times,
    and compiling the hash as often. It drops `optimization_barrier` before it fuses on a CPU, but never copies a
    division, so this divides by a 1 that it cannot see through.
    """
    return values / jnp.where(jnp.isnan(values), 2, jnp.ones_like(values))


def apart(values: Array) -> Array:
    """`stored`, in memory that none of their operands had. A CPU does not vectorise an update in place.

    XLA overwrites an operand only if each element is read for itself alone, and this also reads the first row.
    """
    return values / jnp.where(values[:1] > jnp.inf, values, 1)


@jax.custom_batching.custom_vmap
def in_any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag; under `vmap`, whether it is set anywhere in the batch.

    A branch on this stays a real branch under `vmap`, and a loop on it keeps one counter. Use it only where doing
    the work anyway changes nothing.
    """
    return flag


@in_any_lane.def_vmap
def _in_any_lane_of_batch(_: int, __: list[bool], flags: Array) -> tuple[Array, bool]:
    # Floats, because a CPU reduces them in one vectorised call and booleans in several passes.
    return in_any_lane(jnp.max(jnp.where(flags, jnp.float32(1), 0), initial=0) > 0), False


def only_if_needed(needed: Array, work: Callable[[], Array], stand_in: Array) -> Array:
    """`work()`, which a CPU skips where no lane needs it. A branch would make an accelerator wait for the host."""
    work = jax.jit(work)  # traced once for both platforms
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.cond(in_any_lane(needed), work, lambda: stand_in), default=work
    )


def repeat_while_needed(
    turns: int, step: Callable[[Array, State], State], state: State, needed: Callable[[State], Array]
) -> State:
    """`step(turn, state)`, this many times. A CPU stops as soon as no lane needs more."""
    step = jax.jit(step)  # traced once for both platforms

    def unfinished(at: tuple[Array, State]) -> Array:
        return (at[0] < turns) & in_any_lane(needed(at[1]))

    def while_needed() -> State:
        return jax.lax.while_loop(unfinished, lambda at: (at[0] + 1, step(*at)), (jnp.int32(0), state))[1]

    def every_turn() -> State:
        return jax.lax.scan(lambda state, turn: (step(turn, state), None), state, jnp.arange(turns, dtype=jnp.int32))[0]

    return jax.lax.platform_dependent(cpu=while_needed, default=every_turn)


# XLA hands sums and maxima on a CPU to a library that is slow on axes up to this long. It does not recognise
# `_plus` and `_larger`, and compiles them into the loops around them.
SHORT_AXIS = 128


def total(values: Array, axis: int = 0) -> Array:
    short = values.shape[axis] <= SHORT_AXIS
    return jax.lax.reduce(values, values.dtype.type(0), _plus if short else jax.lax.add, (axis,))


def largest(values: Array) -> Array:
    short = len(values) <= SHORT_AXIS
    return jax.lax.reduce(values, values.dtype.type(-jnp.inf), _larger if short else jax.lax.max, (0,))


def _plus(left: Array, right: Array) -> Array:
    return jax.lax.sub(left, jax.lax.neg(right))


def _larger(left: Array, right: Array) -> Array:
    return jax.lax.select(jax.lax.bitwise_or(jax.lax.gt(left, right), jax.lax.ne(left, left)), left, right)


def unfused(values: Array) -> Array:
    """The same floats, computed in a loop of their own. A CPU does not vectorise a reduction of costly terms.

    XLA never fuses a division into a loop that reads its result twice. So this divides by a 1 that XLA cannot see
    through, and adds a second read that never counts. LLVM then removes both disguises.
    """
    values = values / jnp.where(values > jnp.inf, values, 1)
    return jnp.where(values[0] > jnp.inf, values[0], values)


def sorted_floats(values: Array) -> Array:
    """`jnp.sort`, with NaN last. XLA sorts integers several times faster, so it gets integers in the same order."""
    bits = jnp.where(jnp.isnan(values), jnp.nan, values).view(f"int{8 * values.dtype.itemsize}")

    def flipped(bits: Array) -> Array:  # the bits of a negative float grow as it falls
        return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)

    return flipped(jax.lax.sort(flipped(bits), is_stable=False)).view(values.dtype)
