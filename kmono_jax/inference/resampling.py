"""Simulated data sets, and any statistic of bootstrap resamples."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from kmono_jax.inference.testing import check_dtype
from kmono_jax.inference.validation import MAX_TOTAL, check_counts, check_integer, check_pmf
from kmono_jax.kernels.random.keys import key_of
from kmono_jax.kernels.random.sampling import multinomial
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.functions.traced import Traced
from kmono_jax.runtime.functions.user import traced_statistic
from kmono_jax.runtime.padding import bucket, pad_cells
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed, key_words
from kmono_jax.runtime.tables import HELD_A_CELL, Sampler, sampler_for

_MOST_LANES = 1024
_RUNS_A_CALL = 16  # on a CPU, where they go one after another


def sample_counts(
    pmf: ArrayLike, size: int, *, replicates: int | None = None, seed: Seed = 0, dtype: DType = "float64"
) -> NDArray[np.int64]:
    """The counts of `size` observations from `pmf`; with `replicates`, that many rows of them.

    `dtype` is the device's arithmetic; "float32" takes sizes under 2^24.

    >>> sample_counts([0.5, 0.3, 0.2], 100, replicates=2).sum(axis=1)
    array([100, 100])
    """
    pmf, size = check_pmf(pmf), check_integer(size, "size", most=MAX_TOTAL - 1)
    rows = 1 if replicates is None else check_integer(replicates, "replicates", most=2**32 - 1)
    dtype, padded = check_dtype(dtype, size, 1), pad_cells(pmf, bucket(len(pmf)))
    words, sampler = key_words(seed), sampler_for(padded, size)

    def draw(numbers: NDArray[np.uint32]) -> NDArray[np.int64]:
        return np.asarray(_sample(words, sampler, numbers))[:, : len(pmf)].astype(np.int64)

    most = current().batch(HELD_A_CELL * len(padded), streamed=len(padded) // 8, itemsize=np.dtype(dtype).itemsize)
    counts = in_chunks(draw, np.arange(rows, dtype=np.uint32), most=most, least=32, dtype=dtype)
    return counts[0] if replicates is None else counts


def resample(
    counts: ArrayLike,
    statistic: Callable[[Array], Any],
    *,
    resamples: int = 999,
    seed: Seed = 0,
    dtype: DType = "float64",
) -> Any:
    """Apply a JAX function of one data set's counts to multinomial resamples of each data set.

    `statistic` receives counts of this `dtype` and may return any pytree of arrays. Each comes back as a NumPy array
    of shape (*batch, resamples, ...). A CPU core holds about a thousand resamples at once.

    >>> resample([60, 30, 10], lambda counts: counts[0] - counts[1], resamples=500).shape
    (500,)
    """
    array, resamples = check_counts(counts), check_integer(resamples, "resamples", most=2**31)
    rows, words, device = array.reshape(-1, array.shape[-1]), key_words(seed), current()
    dtype = check_dtype(dtype, rows.sum(axis=1).max(), 1)
    traced = traced_statistic(statistic, jax.ShapeDtypeStruct(rows.shape[1:], dtype), dtype)
    at_once = device.batch(HELD_A_CELL * rows.shape[1] + traced.cost.held, itemsize=np.dtype(dtype).itemsize)
    runs = -(-resamples // min(at_once, _MOST_LANES))
    lanes = -(-resamples // runs)  # equal runs, so that the statistic compiles once
    most = at_once // bucket(lanes, 1) if device.accelerator else _RUNS_A_CALL
    kernel = partial(_resample, words, statistic=traced, lanes=lanes, together=device.accelerator)
    place, first = np.divmod(np.arange(len(rows) * runs, dtype=np.uint32), runs)
    found = in_chunks(
        lambda place, first: kernel(place, first * lanes, rows[place]),
        place,
        first,
        most=most,
        least=bucket(len(place), 1),
        dtype=dtype,
    )

    def shaped(values: NDArray[Any]) -> NDArray[Any]:
        by_row = values.reshape(len(rows), runs * lanes, *values.shape[2:])[:, :resamples]
        return by_row.reshape(*array.shape[:-1], *by_row.shape[1:])

    return jax.tree.map(shaped, found)


@compiled
def _sample(words: Array, sampler: Sampler, numbers: Array) -> Array:
    return jax.vmap(lambda number: sampler.draw(key_of(words, number)))(numbers)


@partial(compiled, static_argnames=("lanes", "together"))
def _resample(words: Array, *runs: Array, statistic: Traced, lanes: int, together: bool) -> Any:
    def run(place: Array, first: Array, counts: Array) -> Any:
        size, numbers = jnp.sum(counts), first + jnp.arange(lanes, dtype=jnp.uint32)
        return jax.vmap(lambda number: statistic(multinomial(key_of(words, place, number), size, counts).counts))(
            numbers
        )

    return jax.vmap(run)(*runs) if together else jax.lax.map(lambda one: run(*one), runs)
