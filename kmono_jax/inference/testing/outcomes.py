"""Whole outcomes, with their p-values, for each data set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.data.warnings import warn
from kmono_jax.inference.datasets import Datasets, Group
from kmono_jax.inference.testing.checks import check_dtype, check_task
from kmono_jax.inference.testing.shapes import shape_for
from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.methods import as_method
from kmono_jax.kernels.methods.adapted import is_built_in
from kmono_jax.kernels.methods.base import ShapeMethod, Task
from kmono_jax.kernels.methods.hypothesis import Method, Outcome, ShapeHypothesis
from kmono_jax.kernels.methods.stages import Verdict
from kmono_jax.kernels.random.keys import GENERATOR, key_of
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.linear import Linear
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.indexing import leaves_at
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.functions.traced import trace
from kmono_jax.runtime.lazy import Deferred
from kmono_jax.runtime.padding import order_bucket
from kmono_jax.runtime.precision import DType, redone_in_float64
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed, key_words

_TESTS_A_CALL = 64  # on a CPU: enough to hide a call's cost, and few enough to share among the cores
_WORK_A_CALL = 2**26
_MANY_FITS, _SHORT_FIT = 1024, 16  # tests, and cells
_DENSE_COPIES = 12  # of a cells-by-rows matrix that one test keeps alive


@dataclass(frozen=True)
class TestPlan:
    """The tests to make of each data set.

    Attributes:
        shape: what is tested.
        orders: for a k-monotone shape, the orders that stand in for its own.
        method, alpha, dtype: as for `monotonicity_test`.
        words: the seed's.
        lumped: for a bounded shape, whether the last cell is lumped.
        for_table: for an estimate of richness, which reads no critical value, and in which each data set has the
            draws that it would have alone.
    """

    __test__ = False  # pytest would collect it by its name

    shape: Shape
    orders: tuple[int, ...]
    method: ShapeMethod
    alpha: float
    words: NDArray[np.uint32]
    dtype: DType = "float64"
    lumped: bool = False
    for_table: bool = False

    @classmethod
    def of(
        cls, data: Datasets, shape: Shape, method: Method, alpha: float, seed: Seed, dtype: Any, **options: Any
    ) -> "TestPlan":
        """The tests, unless the method refuses these data. `options` are further fields."""
        orders = options.pop("orders", (shape.k,) if isinstance(shape, KMonotone) else ())
        largest = data.totals.max()
        dtype = check_dtype(dtype, largest, max(orders, default=1), [method])
        check_task(method, Task(shape, data.longest, alpha, data.independent, fewest_clusters(data)), dtype)
        suited = as_method(method).for_totals(float(largest))
        return cls(shape, tuple(orders), suited, alpha, key_words(seed).copy(), dtype, **options)

    def run(self, data: Datasets) -> Outcome:
        """NumPy arrays of shape (*batch, orders), with a `Deferred` critical value where that is costly."""
        outcome: Any = self._gathered(data, critical=False)
        status = outcome.status[data.totals > 0]
        if failed := np.count_nonzero(status):
            warn(f"{failed:,} of {status.size:,} tests failed, and have NaN p-values. {Status(status.max()).advice}")
        if self.method.defers_critical_value and not self.for_table:
            return outcome._replace(critical_value=Deferred(lambda: self._gathered(data, critical=True).critical_value))
        return outcome

    def _of_group(self, group: Group, critical: bool) -> Outcome:
        """Arrays of shape (data sets, orders). Each data set has its own random draws."""
        run = partial(
            self._numbered, group, shape_for(group, self.shape, self.lumped), None if self.for_table else critical
        )
        outcome = run(np.arange(len(group.places) * self._each), self.dtype)
        if self.dtype == "float32" and self.method.may_stall:
            stalled = np.asarray(outcome.status == Status.NOT_CONVERGED)
            outcome = redone_in_float64(outcome, stalled, lambda tests: run(tests, "float64"))
        return Outcome._make(values.reshape(-1, self._each) for values in outcome)

    @property
    def _each(self) -> int:
        return max(len(self.orders), 1)

    def _gathered(self, data: Datasets, critical: bool) -> Outcome:
        by_group = [self._of_group(group, critical) for group in data.groups]
        return Outcome._make(data.gather(list(parts)) for parts in zip(*by_group, strict=True))

    def _numbered(self, group: Group, shape: Shape, critical: bool | None, tests: Any, dtype: DType) -> Outcome:
        """The outcomes of some tests, which are numbered order by order within each data set."""
        device, orders = current(), np.array(self.orders or [0], np.int32)
        hypothesis = ShapeHypothesis(shape, np.array(self.alpha, dtype))
        test, cells = _as_argument(self.method, group, hypothesis, critical, dtype), group.counts.shape[1]
        in_turn = not (device.accelerator or self._side_by_side(len(tests), cells))

        def call(places: Any) -> Outcome:
            row, order = np.divmod(tests[places], self._each)
            count, numbers = np.int32(places[-1] - places[0] + 1), group.places[row] * (not self.for_table)
            rows = numbers, group.some(row).samples(), orders[order]
            return _test_rows(test, self.words, hypothesis, critical, count, rows, in_turn=in_turn)

        if device.accelerator:
            most, least = device.batch(self._numbers_held(group, shape), itemsize=np.dtype(dtype).itemsize), 8
        else:
            # A call cannot be interrupted, so a dear method gets few tests in each.
            work = max(self._numbers_held(group, shape), 16 * self.method.options.get("draws", 1))
            most = least = min(device.batch(cells, streamed=cells), _TESTS_A_CALL, max(_WORK_A_CALL // work, 1))
        return in_chunks(call, np.arange(len(tests)), most=most, least=least, dtype=dtype)

    def _side_by_side(self, tests: int, cells: int) -> bool:
        """Short fits fill a CPU's vectors only side by side, and many are worth a program of their own."""
        fits = is_built_in(self.method) and self.method.may_stall
        return fits and tests >= _MANY_FITS and cells <= _SHORT_FIT and not self.for_table

    def _numbers_held(self, group: Group, shape: Shape) -> int:
        cells, k_max = group.counts.shape[1], order_bucket(max(self.orders, default=1))
        rows = max(len(shape.A), cells) if isinstance(shape, Linear) else cells
        dense = isinstance(shape, Linear) or group.covariances is not None
        return self.method.numbers_held(rows, k_max) + (_DENSE_COPIES * rows * cells if dense else 0)


def run_tests(
    data: Datasets, ks: Sequence[int], method: Method, alpha: float, window: int | None, seed: Seed, **options: Any
) -> Outcome:
    """The outcomes of k-monotonicity at these orders. `options` are `dtype` and further fields of `TestPlan`."""
    dtype = options.pop("dtype", "float64")
    return TestPlan.of(data, KMonotone(max(ks), window), method, alpha, seed, dtype, orders=ks, **options).run(data)


def degrees_from(tests: Outcome) -> tuple[Any, Any]:
    """`degree_of` for the outcomes at orders 1..k_max."""
    return degree_of(np.select([tests.status != 0, tests.reject], [Verdict.FAILED, Verdict.REJECT], Verdict.ACCEPT))


def fewest_clusters(data: Datasets) -> float:
    """The least effective number of clusters, among the usable samples whose covariance is estimated from them."""
    if data.independent:
        return np.inf
    estimated = data.gather([np.full(len(group.places), group.covariances is not None) for group in data.groups])
    clusters = data.of_histograms("effective_clusters", np.inf)
    return float(np.min(clusters, where=estimated & (data.totals > 0), initial=np.inf))


def _outcome_of(method: ShapeMethod, key: Array, sample: AbstractSample, hypothesis: Any, critical: Any) -> Outcome:
    return method.test(key, sample, hypothesis, False if critical is None else critical)


def _as_argument(method: ShapeMethod, group: Group, hypothesis: ShapeHypothesis, critical: Any, dtype: DType) -> Any:
    """`_outcome_of` as a pytree. A user's method is traced now, since what it reads may have changed."""
    if is_built_in(method):
        return jax.tree_util.Partial(_outcome_of, method)
    key = jax.ShapeDtypeStruct((), jax.random.key_dtype(GENERATOR))
    sample = leaves_at(group.some([0]).samples(), 0)
    return trace(method, _outcome_of, (key, sample, hypothesis, critical), dtype)


@partial(compiled, static_argnames="in_turn")
def _test_rows(
    test: Any, words: Array, hypothesis: ShapeHypothesis, critical: Array | None, count: Array, rows: Any, in_turn: bool
) -> Outcome:
    """The tests of the first `count` rows; the rest fill the shape. With `critical` None its code is left out."""

    @jax.jit  # traced once, for its shapes and for the loop
    def one(number: Array, sample: AbstractSample, k: Array) -> Outcome:
        shape = replace(hypothesis.shape, k=k) if isinstance(hypothesis.shape, KMonotone) else hypothesis.shape
        return test(key_of(words, number), sample, hypothesis._replace(shape=shape), critical)

    if not in_turn:
        return jax.vmap(one)(*rows)

    def row(place: Any) -> Any:
        return leaves_at(rows, place)

    # One test fills a CPU's vectors. A loop spares it its neighbours' draws, and serves any count with one program.
    def record(place: Array, outcomes: Outcome) -> Outcome:
        return jax.tree.map(lambda column, value: column.at[place].set(value), outcomes, one(*row(place)))

    blank = jax.tree.map(lambda value: jnp.zeros(len(rows[0]), value.dtype), jax.eval_shape(one, *row(0)))
    return jax.lax.fori_loop(0, count, record, blank)
