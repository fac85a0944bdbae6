"""The bootstrap of any statistic of one data set."""

from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Int

from kmono_jax.kernels.operators import one_data_set
from kmono_jax.kernels.random.intervals import IntervalMethod, acceleration_of, summarise
from kmono_jax.kernels.random.resampling import resample
from kmono_jax.kernels.random.schemes import Observations
from kmono_jax.kernels.support.xla import sorted_floats

_CELLS_AT_ONCE = 256  # of the jackknife


class BootstrapInterval(NamedTuple):
    """Every field but `status` is a pytree like the statistic's result.

    Attributes:
        estimate: the statistic of the data.
        standard_error: its standard deviation over the resamples.
        lower, upper: the ends of the interval. BCa has none, and gives NaN, if all resamples lie on one side of the
            estimate.
        undefined: in how many resamples it was NaN. The other fields describe the rest.
        status: a `Status` code, 0 if the counts are valid.
    """

    estimate: Any
    standard_error: Any
    lower: Any
    upper: Any
    undefined: Any
    status: Int[Array, ""]


def bootstrap_interval(
    key: Array,
    counts: ArrayLike,
    statistic: Callable[[Array], Any],
    resamples: int = 9999,
    *,
    method: IntervalMethod = "bca",
    confidence: ArrayLike = 0.95,
) -> BootstrapInterval:
    """The estimate, standard error and interval of a statistic, from multinomial resamples of the counts.

    Args:
        key: a JAX key.
        counts: one data set.
        statistic: a function of its counts, which may return any pytree of arrays.
        resamples: how many to draw; a Python int.
        method: "bca", "percentile" or "basic".
        confidence: that of the two-sided interval.

    >>> share = jax.jit(lambda key, counts: bootstrap_interval(key, counts, lambda c: c[0] / c.sum()))
    >>> [round(float(value), 2) for value in share(jax.random.key(0), jnp.array([600, 300, 100]))[:4]]
    [0.6, 0.02, 0.57, 0.63]
    """
    if method not in get_args(IntervalMethod):
        raise ValueError(f"method must be one of {get_args(IntervalMethod)}; got {method!r}.")
    counts = one_data_set(counts)
    cells, one = jnp.arange(len(counts), dtype=jnp.int32), jnp.ones((), counts.dtype)

    def as_floats(counts: Array) -> Any:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(counts.dtype), statistic(counts))

    def without(cell: Array) -> Any:
        return as_floats(Observations(counts, counts, counts.sum(), one, -one).jackknifed(cell))

    def of_number(estimate: Array, values: Array, jackknife: Array) -> tuple[Array, ...]:
        acceleration = acceleration_of(jackknife, counts, jnp.zeros_like(cells))
        found = summarise(sorted_floats(values), estimate, estimate, acceleration, confidence, method)
        return found.standard_error, found.lower, found.upper, found.undefined

    def of_array(estimate: Array, values: Array, jackknife: Array) -> tuple[Array, ...]:
        columns = values.reshape(resamples, -1), jackknife.reshape(len(counts), -1)
        found = jax.vmap(of_number, (0, 1, 1))(estimate.ravel(), *columns)
        return tuple(field.reshape(estimate.shape) for field in found)

    estimate, drawn = as_floats(counts), resample(key, counts, as_floats, resamples)
    found = jax.tree.map(of_array, estimate, drawn.values, jax.lax.map(without, cells, batch_size=_CELLS_AT_ONCE))
    fields = jax.tree.transpose(jax.tree.structure(estimate), jax.tree.structure((0, 0, 0, 0)), found)
    return BootstrapInterval._make([estimate, *fields, drawn.status])
