"""Small programs with a known fault, and their cured twins: a check that misses one proves nothing."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from benchmarks.gpu.cards import SMALL
from benchmarks.gpu.programs import faults_of, programs_of
from benchmarks.gpu.waits import run_counting
from kmono_jax.runtime.precision import float64
from kmono_jax.runtime.programs import compiled


def product(counts: Array, precision: str | None = None) -> Array:
    return jnp.matmul(counts, counts, precision=precision)


def hits(counts: Array) -> Array:
    return jax.lax.fori_loop(0, 9, lambda turn, total: total + (counts[turn] > 0), jnp.ones(64, counts.dtype))


def by_the_quotient(counts: Array) -> Array:
    return jax.lax.cond(counts[0, 0] > 0, lambda: hits(counts) / 1000, lambda: counts[0] * jnp.nan) <= 0.05


def by_a_guarded_quotient(counts: Array) -> Array:
    """On a CPU, hiding the divisor from XLA makes the quotient exact. On a card it does not."""
    part = jnp.round(counts * 1000)
    return part / (jnp.full_like(part, 1000) / jnp.where(jnp.isnan(part), 2, jnp.ones_like(part))) <= counts


def by_whole_numbers(counts: Array) -> Array:
    return hits(counts) <= 50


def outer_product(counts: Array) -> Array:
    return jnp.outer(jnp.tile(counts, 16), jnp.tile(counts, 16))


# Each program, and a word of the one fault that it has.
PROGRAMS: list[tuple[Callable[[Array], Array], str | None]] = [
    (lambda counts: product(counts, "default"), "TF32"),
    (product, None),  # the runtime asks for full precision where a function does not say
    (by_the_quotient, "quotient"),
    (by_a_guarded_quotient, "quotient"),
    (by_whole_numbers, None),
    (lambda counts: counts.astype(jnp.float64), "float64"),
    (outer_product, "budget"),
]


def blind_spots() -> Iterator[str]:
    for function, word in PROGRAMS:
        with float64():
            programs = programs_of(partial(compiled(function), jnp.ones((64, 64), jnp.float32)), SMALL)
        found = faults_of(programs, SMALL, "float32")
        if [word and word in fault for fault in found] != ([True] if word else []):
            yield f"In {function.__name__} the check should find {word or 'nothing'}, and finds {found}."
    # 6 takes 8 steps to reach 1, and 16 takes 4. Each step has a conditional, and each loop one more test than steps.
    if (waits := run_counting(collatz_twice)[1]) != 2 * (8 + 4) + 2:
        yield f"The counter of waits gives {waits} for a program with 26."


def collatz_twice() -> Array:
    def step(state: Array) -> Array:
        return jax.lax.cond(state % 2 == 0, lambda: state // 2, lambda: 3 * state + 1)

    return jax.lax.map(partial(jax.lax.while_loop, lambda state: state > 1, step), jnp.array([6, 16]))
