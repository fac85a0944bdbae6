"""The device work of power and degree studies, between the data sets and the sums."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.inference.testing import hypotheses_for
from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.methods.decisions import decide
from kmono_jax.kernels.methods.hypothesis import Hypothesis, Method, Verdict, verdict
from kmono_jax.kernels.status import usable
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import order_bucket
from kmono_jax.runtime.precision import float64
from kmono_jax.study.engine.functions import UserFunction, over_replicates, users_keys
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.testing.methods import function_pvalues, has_stages, object_pvalues

TEST_STREAM = 1

# Bin i ends at EDGES[i], and includes it: each power of ten that float32 holds, then each number of two digits.
EDGES = np.array(
    [float(f"1e{power}") for power in range(-37, -6)]
    + [float(f"{digits}e{power}") for power in range(-7, -1) for digits in range(10, 100)]
    + [1.0]
)
_ROUNDING = 1 + 2**-21  # 50 / 1000 must count as at most 0.05, however it was computed

_hypotheses = lru_cache(maxsize=64)(hypotheses_for)


def tile_verdicts(
    tile: Tile,
    counts: Array,
    method: Method | UserFunction,
    orders: Sequence[int],
    alpha: float,
    window: int | None,
    *,
    sequential: bool = False,
) -> Array:
    """The `Verdict` on each of the tile's data sets at each order. `sequential` stops at the first rejection."""

    def run(counts: Any) -> Array:
        hypotheses = _hypotheses(tuple(orders), alpha, window, dtype=counts.dtype.name)
        sizes = current().stage_sizes(counts.dtype.itemsize)
        return _decide(tile, counts, method, hypotheses, sequential=sequential, **sizes)

    return _mended(run, counts, method, lambda verdicts: verdicts == Verdict.FAILED)


def tile_pvalues(
    tile: Tile, counts: Array, method: Any, orders: tuple[int, ...], alpha: float, window: int | None, *, cells: int
) -> Array:
    """The p-value of each data set at each order; NaN where the test failed. A function sees the first `cells`."""
    if not has_stages(method):
        chunk = method.chunk(counts.dtype.name)
        return _apply(tile, counts, method, orders=orders, window=window, cells=cells, chunk=chunk)
    stages, cells = _unwrapped(method).stages, counts.shape[1]
    held = max(stage.numbers_held(cells, order_bucket(max(orders))) for stage in stages)
    streamed = cells * max(stage.work for stage in stages)

    def run(counts: Any) -> Array:
        chunk = current().batch(4 * held, streamed=streamed, itemsize=counts.dtype.itemsize)
        return _test(tile, counts, method, _hypotheses(orders, alpha, window, dtype=counts.dtype.name), chunk=chunk)

    return _mended(run, counts, method, np.isnan)


def _mended(run: Callable[[Any], Array], counts: Array, method: Any, failed: Callable[[Any], Any]) -> Any:
    """`run(counts)`. Each data set on which float32 failed the method is redone in float64."""
    results = run(counts)
    # Reading the results makes the device wait, so only methods that solve ill-conditioned problems are looked at.
    if counts.dtype != np.float32 or not hasattr(method, "max_float32_cells"):
        return results
    redo = failed(np.asarray(results)).any(axis=1, keepdims=True)
    if not redo.any():
        return results
    with float64():  # the other rows are made invalid, and so cost next to nothing
        better = np.asarray(run(np.where(redo, np.asarray(counts, np.float64), np.nan)), results.dtype)
    return np.where(redo, better, results)


@on_devices
def _decide(replicates: Replicates, counts: Array, method: Any, hypotheses: Hypothesis, **plan: Any) -> Array:
    keys = replicates.keys(TEST_STREAM)
    return decide(keys, counts, hypotheses, _unwrapped(method), active=replicates.active, **plan)


@on_devices
def _test(replicates: Replicates, counts: Array, method: Any, hypotheses: Hypothesis, *, chunk: int) -> Array:
    one = partial(object_pvalues, _unwrapped(method), hypotheses=hypotheses)
    return over_replicates(replicates, one, replicates.keys(TEST_STREAM), counts, chunk=chunk)


@on_devices
def _apply(replicates: Replicates, counts: Array, test: UserFunction, *, cells: int, chunk: int, **at: Any) -> Array:
    def one(key: Array, counts: Array) -> Array:
        # A loop in the user's function might never end on NaN.
        pvalues = function_pvalues(test.code, key, jnp.where(usable(counts), counts, 1), **at)
        return jnp.where(usable(counts) & (pvalues >= 0) & (pvalues <= _ROUNDING), pvalues, jnp.nan)

    return over_replicates(replicates, one, users_keys(replicates, TEST_STREAM), counts[:, :cells], chunk=chunk)


@on_devices
def verdicts_at(_: Replicates, pvalues: Array, alpha: Array) -> Array:
    reject = pvalues <= alpha * _ROUNDING
    return verdict(reject, ~reject, ~jnp.isnan(pvalues))


@on_devices
def folded(_: Replicates, counts: Array, *, cells: int, width: int) -> Array:
    """`compress` to `cells`, and then `pad_cells` to `width`."""
    counts = jnp.column_stack([counts[:, : cells - 1], counts[:, cells - 1 :].sum(axis=1)])
    return jnp.pad(counts, [(0, 0), (0, width - cells)])


@on_devices
def count_degrees(replicates: Replicates, by_method: list[Array]) -> dict[str, Array]:
    return {"degrees": replicates.total(_degrees(jnp.stack(by_method, axis=1)))}


@on_devices
def count_rejections(replicates: Replicates, by_method: list[Array], *, paired: bool) -> dict[str, Array]:
    verdicts = jnp.stack(by_method, axis=1)
    rejected = verdicts == Verdict.REJECT.value
    sums = {
        "rejections": rejected,
        "sequential_rejections": jax.lax.cummax(rejected.astype(jnp.int8), axis=2),
        "failures": verdicts > Verdict.REJECT.value,
        "degrees": _degrees(verdicts),
    }
    sums |= {"joint_rejections": rejected[:, :, None] & rejected[:, None]} if paired else {}
    return {name: replicates.total(values) for name, values in sums.items()}


@on_devices
def count_pvalues(replicates: Replicates, by_method: list[Array], *, columns: tuple[Any, ...]) -> Array:
    """The histogram for each method, at the orders in its `columns`. A NaN falls in no bin."""
    pvalues = jnp.stack([one[:, np.array(kept)] for one, kept in zip(by_method, columns, strict=True)], axis=1)
    wanted = jnp.arange(len(pvalues), dtype=jnp.int32) < replicates.active
    bins = jnp.searchsorted(jnp.asarray(EDGES * _ROUNDING, pvalues.dtype), pvalues, method="scan_unrolled")
    bins = jnp.where(wanted[:, None, None] & ~jnp.isnan(pvalues), bins, len(EDGES))
    _, method, order = jnp.indices(bins.shape, jnp.int32, sparse=True)
    return jnp.zeros((1, *bins.shape[1:], len(EDGES)), jnp.int32).at[0, method, order, bins].add(1, mode="drop")


def _degrees(verdicts: Array) -> Array:
    degree, stalled = degree_of(verdicts)
    return jax.nn.one_hot(jnp.where(stalled, -1, degree), verdicts.shape[2] + 1, dtype=bool)


def _unwrapped(method: Any) -> Method:
    return method.code if isinstance(method, UserFunction) else method
