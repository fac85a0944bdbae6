"""Any statistic of each resample."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from kmono_jax.inference.datasets import as_datasets
from kmono_jax.inference.resampling.running import Resampler
from kmono_jax.inference.resampling.schemes import Stack, stack_of
from kmono_jax.inference.testing import check_dtype
from kmono_jax.inference.validation import check_integer
from kmono_jax.runtime.functions.user import traced_statistic
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed, key_words


def resample(
    counts: Any,
    statistic: Callable[[Array], Any],
    *,
    resamples: int = 999,
    size: int | None = None,
    fit: Any = None,
    seed: Seed = 0,
    dtype: DType = "float64",
) -> Any:
    """Apply a JAX function of one data set's counts to resamples of each data set.

    Each array that the statistic returns comes back in NumPy, with shape (*batch, resamples, ...). For a standard
    error or an interval, `bootstrap` does the same and keeps only those.

    Args:
        counts, statistic, fit, seed, dtype: as for `bootstrap`.
        resamples: how many to draw from each data set.
        size: the observations in a resample; by default as many as in the data set.

    >>> resample([60, 30, 10], lambda counts: counts[0] - counts[1], resamples=500).shape
    (500,)
    """
    data = as_datasets(counts)
    stack = stack_of(data, size, fit)
    if not stack.usable.all():
        raise ValueError(
            f"The fit of data set {stack.usable.argmin()} failed, so it cannot be resampled; leave it out."
        )
    values = resampler_for(stack, statistic, resamples, seed, dtype).drawn(range(len(stack.usable)))
    return jax.tree.map(lambda leaf: leaf.reshape((*data.shape, *leaf.shape[1:])), values)


def resampler_for(stack: Stack, statistic: Any, resamples: Any, seed: Seed, dtype: Any) -> Resampler:
    """Check the options that `resample` and `bootstrap` share, and trace the statistic."""
    resamples, words = check_integer(resamples, "resamples", most=2**31), key_words(seed)
    dtype = check_dtype(dtype, stack.largest_total, 1)
    one_data_set = jax.ShapeDtypeStruct(stack.schemes.counts.shape[1:], dtype)
    return Resampler(stack.schemes, traced_statistic(statistic, one_data_set, dtype), resamples, words, dtype)
