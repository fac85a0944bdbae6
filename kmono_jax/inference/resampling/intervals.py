"""The bootstrap: standard errors and intervals for any statistic."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.data.warnings import warn
from kmono_jax.inference.datasets import Datasets, as_datasets
from kmono_jax.inference.resampling.result import BootstrapResult, Interval
from kmono_jax.inference.resampling.running import DATA, JACKKNIFE, POPULATION, Resampler
from kmono_jax.inference.resampling.schemes import Stack, stack_of
from kmono_jax.inference.resampling.values import resampler_for
from kmono_jax.inference.results import Floats
from kmono_jax.inference.testing.cautions import FEW_CLUSTERS
from kmono_jax.inference.validation import check_between, check_choice, check_integer
from kmono_jax.kernels.random.intervals import IntervalMethod, Summary, acceleration_of, summarise
from kmono_jax.kernels.random.schemes import Observations
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.xla import sorted_floats
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed

# The values that the host holds at once, unless one data set has more. A card needs many to be filled. On a CPU,
# malloc keeps freed arrays of this size for every thread, so larger ones let the process grow for a long while.
_VALUES_FOR_A_CPU, _VALUES_FOR_AN_ACCELERATOR = 2**19, 2**25
_HELD_A_VALUE = 8  # in summarising


def bootstrap(
    counts: Any,
    statistic: Callable[[Array], Any],
    *,
    method: IntervalMethod = "bca",
    confidence: float = 0.95,
    resamples: int = 9999,
    size: int | None = None,
    fit: Any = None,
    seed: Seed = 0,
    dtype: DType = "float64",
) -> BootstrapResult:
    """The estimate, standard error and interval of any JAX statistic, for one data set or a batch.

    Resamples are summarised as they come, so a large batch never holds them all. `resample` returns their values.

    Args:
        counts: `counts[..., j]` observations equal j. A ragged list, named samples and `Abundances` work too, and
            shorter ones are padded with zeros. A `Histogram` with clusters, strata or weights is resampled by its
            clusters, within each stratum.
        statistic: a function of one data set's counts, in `jax.numpy`. It may return any pytree of arrays.
        method: "percentile" takes quantiles of the resamples, "basic" reflects them about the estimate, and "bca"
            shifts them to allow for bias and skewness.
        confidence: that of the two-sided interval.
        resamples: how many to draw from each data set.
        size: the observations in a resample, m, where the data have n. Its counts are multiplied by n / m, and its
            errors by sqrt(m / n), so that the answer is for the data's own size.
        fit: a result of `fit_shape` or `fit_monotone`, to resample from in place of the data. The statistic then gets
            all the cells of `fit.pmf`.
        seed: an int or a JAX key. Each data set has draws of its own.
        dtype: that of the counts which the statistic gets, and of the arithmetic.

    >>> bootstrap([600, 300, 100], lambda counts: counts[0] / counts.sum())
    Bootstrap, 9,999 resamples, 95% BCa
      statistic: 0.6 (standard error 0.01...), interval 0.5... to 0.6...
    """
    method = check_choice(method, "method", get_args(IntervalMethod))
    confidence = check_between(confidence, "confidence", 0, 1)
    resamples = check_integer(resamples, "resamples", least=2, most=2**24)
    data = as_datasets(counts, tolerant=True)
    stack = stack_of(data, size, fit, rescaled=True)
    resampler = resampler_for(stack, statistic, resamples, seed, dtype)

    parts = [_summarised(resampler, stack, places, method, confidence) for places in _slabs(resampler, stack)]
    estimate, summary = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
    _warn_of_few_clusters(data, stack)
    _warn_of_doubts(Summary._make(field[stack.usable] for field in summary), resamples, method)

    def laid_out(numbers: NDArray[Any], unusable: float = np.nan) -> Any:
        return _as_pytree(np.where(stack.usable[:, None], numbers, unusable), resampler.statistic.shapes, data.shape)

    return BootstrapResult(
        estimate=laid_out(estimate),
        standard_error=laid_out(summary.standard_error),
        interval=Interval(laid_out(summary.lower), laid_out(summary.upper)),
        bias=laid_out(summary.bias),
        undefined=laid_out(summary.undefined, resamples),
        status=np.where(stack.usable, Status.OK, Status.INVALID_INPUT).reshape(data.shape)[()],
        method=method,
        confidence=confidence,
        resamples=resamples,
        names=data.names,
    )


def _slabs(resampler: Resampler, stack: Stack) -> list[range]:
    """The data sets, in ranges whose resamples the host can hold."""
    numbers = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(resampler.statistic.shapes))
    allowed = _VALUES_FOR_AN_ACCELERATOR if current().accelerator else _VALUES_FOR_A_CPU
    step = max(allowed // (max(numbers, 1) * (resampler.resamples + stack.weights.shape[1])), 1)
    count = len(stack.usable)
    return [range(start, min(start + step, count)) for start in range(0, count, step)]


def _summarised(
    resampler: Resampler, stack: Stack, places: range, method: IntervalMethod, confidence: float
) -> tuple[Floats, Any]:
    """The estimates and the `Summary`, each as [data sets, numbers]."""
    dtype, units = resampler.dtype, stack.weights.shape[1] if method == "bca" else 1
    values, undrawn = _by_number(resampler.drawn(places), dtype), _by_number(resampler.undrawn(places, units), dtype)
    estimate, truth, jackknife = undrawn[:, DATA], undrawn[:, POPULATION], undrawn[:, JACKKNIFE:]
    numbers = len(values) // len(places)
    owners = np.repeat(places, numbers)  # the data set of each row

    def call(rows: NDArray[np.intp]) -> Summary:
        own = owners[rows]
        shrink = step = np.ones(len(rows))
        if isinstance(stack.schemes, Observations):
            shrink, step = np.asarray(stack.schemes.scale)[own] ** -0.5, -np.asarray(stack.schemes.step)[own]
        units_of = jackknife[rows] * step[:, None], stack.weights[own, :units], stack.strata[own, :units]
        # NumPy sorts over ten times as fast as XLA does on a CPU. An accelerator sorts for itself.
        ordered = not current().accelerator
        columns = np.sort(values[rows]) if ordered else values[rows], estimate[rows], truth[rows], shrink, units_of
        return _summaries(confidence, *columns, method=method, ordered=ordered)

    held = resampler.resamples + units
    most = current().batch(_HELD_A_VALUE * held, streamed=max(held // 8, 1), itemsize=np.dtype(dtype).itemsize)
    summary = in_chunks(call, np.arange(len(values)), most=most, dtype=dtype)
    return jax.tree.map(lambda column: column.reshape(len(places), numbers), (estimate.copy(), summary))


@partial(compiled, static_argnames=("method", "ordered"))
def _summaries(confidence: Array, *rows: Any, method: IntervalMethod, ordered: bool) -> Summary:
    def one(values: Array, estimate: Array, truth: Array, shrink: Array, units: tuple[Array, ...]) -> Summary:
        values = values if ordered else sorted_floats(values)
        values = jnp.where(shrink == 1, values, truth + shrink * (values - truth))
        return summarise(values, estimate, truth, acceleration_of(*units), confidence, method)

    return jax.vmap(one)(*rows)


def _by_number(values: Any, dtype: DType) -> NDArray[Any]:
    """A pytree of [data sets, resamples, ...] as one row for each data set and each number of the statistic."""
    leaves = [leaf.reshape(*leaf.shape[:2], math.prod(leaf.shape[2:])).mT for leaf in jax.tree.leaves(values)]
    if any(leaf.dtype.kind == "c" for leaf in leaves):
        raise ValueError("The statistic returns complex numbers, which have no interval; return their two parts.")
    return np.concatenate(leaves, axis=1, dtype=dtype).reshape(-1, leaves[0].shape[-1])


def _as_pytree(numbers: NDArray[Any], shapes: Any, batch: tuple[int, ...]) -> Any:
    """[data sets, numbers] in the layout of the statistic's result."""
    leaves, structure = jax.tree.flatten(shapes)
    parts = np.split(numbers, np.cumsum([math.prod(leaf.shape) for leaf in leaves])[:-1], axis=1)
    shaped = [part.reshape(batch + leaf.shape)[()] for part, leaf in zip(parts, leaves, strict=True)]
    return jax.tree.unflatten(structure, shaped)


def _warn_of_few_clusters(data: Datasets, stack: Stack) -> None:
    if data.independent:
        return
    fewest = data.of_histograms("effective_clusters", np.inf).ravel()[stack.usable].min()
    if fewest < FEW_CLUSTERS:
        warn(
            f"A sample has only {fewest:.0f} effective clusters. With under {FEW_CLUSTERS}, bootstrap intervals are "
            "too short, and cover less often than they state."
        )


def _warn_of_doubts(summary: Any, resamples: int, method: IntervalMethod) -> None:
    def which(flags: NDArray[np.bool_]) -> str:
        return "the statistic" if flags.size == 1 else f"{flags.sum():,} of the {flags.size:,} estimates"

    if (undefined := summary.undefined > 0).any():
        warn(
            f"For {which(undefined)}, up to {summary.undefined.max():,} of {resamples:,} resamples gave NaN. They are "
            "counted in .undefined, and the standard error and the interval describe only the rest."
        )
    if (constant := summary.standard_error == 0).any():
        warn(
            f"For {which(constant)}, all resamples agree, so the interval has no width. That is no proof of "
            "certainty: a cell that is empty in the data is empty in every resample."
        )
    if method == "bca" and (missing := np.isnan(summary.lower) & (summary.undefined < resamples)).any():
        warn(
            f"BCa has no interval for {which(missing)}: all resamples lie on one side of the estimate, or leaving out "
            'an observation gives NaN. Look at .bias, and try method="basic".'
        )
    if (at_edge := summary.at_edge & (summary.standard_error > 0)).any():
        warn(
            f"For {which(at_edge)}, an end of the interval is the most extreme resample, and so is unreliable. Draw "
            "more resamples. If .bias is as large as the standard error, no bootstrap interval can be trusted."
        )
