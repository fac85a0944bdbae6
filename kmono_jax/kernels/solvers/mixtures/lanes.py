"""An iterative solver over a batch, in which no problem waits for another.

Under `vmap`, a loop runs until its slowest problem ends. Here a fixed number of lanes each work on one
problem, and a lane that has finished takes the next problem from the batch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.kernels.solvers.mixtures.arrays import blank, choose, count
from kmono_jax.kernels.support.device import Device
from kmono_jax.kernels.support.indexing import Ranks, indices
from kmono_jax.kernels.support.sharding import varying

# A CPU's lanes fill whole vectors. Under half of one, a single lane is faster: its products are library calls.
VECTOR = 8

State = TypeVar("State")
Result = TypeVar("Result")


class _Pool(NamedTuple):
    states: Any
    rows: Array
    free: Array
    taken: Array
    results: Any


def device_lanes(device: Device, held: int, streamed: int, itemsize: int) -> int:
    """As many lanes as a CPU core's cache holds, or an accelerator's memory. The sizes are those of `Device.batch`."""
    lanes = device.batch(held, streamed=streamed, itemsize=itemsize)
    if device.accelerator:
        return lanes
    return 1 if lanes < VECTOR // 2 else -(-lanes // VECTOR) * VECTOR


def in_lanes(
    begin: Callable[[Any], State],
    advance: Callable[[State], tuple[State, Result, Array]],
    problems: Any,
    wanted: Array,
    lanes: int,
) -> Result:
    """For each wanted problem, `begin`, then `advance` until it says that its result is final.

    Problems, states and results have the batch or the lanes on their last axis. `advance` returns the next state,
    a result and that flag, and must keep a final result. Problems that are not wanted get any result.
    """
    batch = len(wanted)
    # Under jit each is traced once, for its shapes and for the loop.
    advance = jax.jit(advance)
    if batch <= lanes:
        states = begin(problems)
        start = varying((states, blank(advance.eval_shape(states)[1]), ~wanted), wanted)
        return jax.lax.while_loop(lambda turn: jnp.any(wanted & ~turn[2]), lambda turn: advance(turn[0]), start)[1]

    ranks, numbers = Ranks.of(wanted), indices(batch + 1)
    queue, total = jnp.where(numbers < ranks.total, ranks.places(numbers), batch), ranks.total
    load = jax.jit(lambda rows: begin(jax.tree.map(lambda x: jnp.take(x.T, rows, 0, mode="clip").T, problems)))

    def turn(pool: _Pool) -> _Pool:
        tickets = jnp.minimum(pool.taken + jnp.cumsum(pool.free, dtype=jnp.int32) - 1, batch)
        rows = jnp.where(pool.free, queue[tickets], pool.rows)
        states, results, done = advance(choose(pool.free, load(rows), pool.states))
        finished = jnp.where(done, rows, batch)
        results = jax.tree.map(lambda all_, new: all_.at[finished].set(new.T, mode="drop"), pool.results, results)
        taken = jnp.minimum(pool.taken + count(pool.free), total)
        return _Pool(states, rows, done | (rows == batch), taken, results)

    rows = varying(jnp.zeros(lanes, jnp.int32), wanted)
    states = varying(blank(load.eval_shape(rows)), wanted)
    results = jax.tree.map(
        lambda leaf: jnp.zeros((batch, *leaf.shape[-2::-1]), leaf.dtype), advance.eval_shape(states)[1]
    )
    pool = varying(_Pool(states, rows, rows == 0, jnp.int32(0), results), wanted)
    pool = jax.lax.while_loop(lambda pool: (pool.taken < total) | ~jnp.all(pool.free), turn, pool)
    return jax.tree.map(jnp.transpose, pool.results)
