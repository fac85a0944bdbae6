"""Simulated data sets."""

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from kmono_jax.inference.testing import check_dtype
from kmono_jax.inference.validation import MAX_TOTAL, check_integer, check_pmf
from kmono_jax.kernels.random.keys import key_of
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket, pad_cells
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed, key_words
from kmono_jax.runtime.tables import HELD_A_CELL, PreparedPmf, sampler_for


def sample_counts(
    pmf: ArrayLike, size: int, *, replicates: int | None = None, seed: Seed = 0, dtype: DType = "float64"
) -> NDArray[np.int64]:
    """The counts of `size` observations from `pmf`; with `replicates`, that many rows of them.

    Args:
        pmf: the probability of each cell.
        size: the observations in a data set.
        replicates: how many data sets to draw. By default the result is a single one, with no batch axis.
        seed: an int or a JAX key.
        dtype: the device's arithmetic; "float32" takes sizes under 2^24.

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


@compiled
def _sample(words: Array, sampler: PreparedPmf, numbers: Array) -> Array:
    return jax.vmap(lambda number: sampler.draw(key_of(words, number)))(numbers)
