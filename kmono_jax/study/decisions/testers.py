"""The two kinds of method, as a study runs them: an object that decides in stages, and a function of the counts."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.inference.testing import check_task
from kmono_jax.kernels.methods import as_method
from kmono_jax.kernels.methods.base import ShapeMethod, Task
from kmono_jax.kernels.methods.decisions import decide
from kmono_jax.kernels.methods.hypothesis import ShapeHypothesis
from kmono_jax.kernels.methods.stages import Verdict, verdict
from kmono_jax.kernels.status import usable
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.functions.user import KEY, UserFunction, checked, returned
from kmono_jax.runtime.precision import DType, redone_in_float64
from kmono_jax.study.decisions.data import Samples, TileData, sample_of
from kmono_jax.study.decisions.hypotheses import Hypotheses
from kmono_jax.study.engine.functions import over_replicates, users_keys
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.models.kinds import Model

TEST_STREAM = 1
ROUNDING = 1 + 2**-21  # 50 / 1000 must count as at most 0.05, however it was computed

TEST_FUNCTION = "def my_test(key, counts, k), in JAX, which returns one p-value as a float; k is a Python int"
_TEST_OBJECT = "an object that follows `kernels.ShapeMethod` or `kernels.Method`"
_PVALUE_COST = 64  # of a whole p-value, in decisions


class Tester(ABC):
    """One method of a study. Its results are indexed [replicate, hypothesis].

    Attributes:
        reads_every_cell: whether the cells past a window must be drawn one by one.
    """

    reads_every_cell: bool

    @abstractmethod
    def run(
        self, data: TileData, alphas: Sequence[float], pvalues_at: tuple[int, ...], *, sequential: bool = False
    ) -> tuple[list[Array], Array | None]:
        """The `Verdict`s at each level, and the p-values, which are NaN where the test failed.

        Args:
            data: a tile's data sets.
            alphas: the levels.
            pvalues_at: the places of the hypotheses whose p-values are wanted; there may be none.
            sequential: the hypotheses after a data set's first rejection may be left undecided.
        """

    @abstractmethod
    def cost(self, levels: int, pvalues: bool) -> tuple[int, int]:
        """The `work` and the `operations` of one replicate, as `block_size_for` takes them."""

    def advise(self, hypotheses: Hypotheses, sizes: Sequence[int], alpha: float, dtype: DType) -> None:  # noqa: B027
        """Refuse what the method cannot test, and warn of what needs care."""


class ObjectTester(Tester):
    """A `ShapeMethod`. A user's own goes to the programs as its `UserFunction`, which compares by what it computes."""

    reads_every_cell = False

    def __init__(self, method: ShapeMethod, function: UserFunction | None = None) -> None:
        self.method, self._function = method, function

    @staticmethod
    def checked(
        method: Any, label: str, hypotheses: Hypotheses, sizes: Iterable[int], alpha: float, dtype: DType
    ) -> UserFunction:
        """Trace a user's object on every kind of data that it will get."""

        def call(stack: ShapeHypothesis, method: Any, key: Array, data: Array) -> tuple[Array, Array]:
            sample, stack = sample_of(data, data.shape[-1], hypotheses.truncated), jax.tree.map(jnp.asarray, stack)
            verdicts = decide(key[None], jax.tree.map(lambda leaf: leaf[None], sample), stack, method)
            return verdicts, _object_pvalues(as_method(method), stack, key, sample)

        if refusal := as_method(method).refusal(hypotheses.hardest, _task(hypotheses, sizes, alpha).independent):
            raise ValueError(refusal)
        trials = [
            (partial(call, hypotheses.stacked(model, alpha, dtype)), jax.ShapeDtypeStruct(shape, dtype))
            for shape, model in _data_shapes(hypotheses.models, sizes, hypotheses.width).items()
        ]
        return checked(method, f"method {label!r}", _TEST_OBJECT, dtype, trials)

    def run(
        self, data: TileData, alphas: Sequence[float], pvalues_at: tuple[int, ...], *, sequential: bool = False
    ) -> tuple[list[Array], Array | None]:
        stack_at = partial(data.hypotheses.stacked, data.model)
        largest = data.model.largest_total(data.size)
        verdicts = [
            self.verdicts(data.tile, data.samples, partial(stack_at, alpha), largest, sequential=sequential)
            for alpha in alphas
        ]
        if not pvalues_at:
            return verdicts, None
        cells, k_max = data.hypotheses.width(data.model), data.hypotheses.k_max
        held = self.method.numbers_held(cells, k_max)
        streamed = cells * max(stage.work for stage in self.method.contrast_stages)

        def pvalues(samples: Samples, dtype: DType) -> Array:
            stack = jax.tree.map(lambda leaf: leaf[list(pvalues_at)], stack_at(alphas[0], dtype))
            chunk = current().batch(4 * held, streamed=streamed, itemsize=np.dtype(dtype).itemsize)
            return _test(data.tile, samples, self._argument(largest), stack, chunk=chunk)

        return verdicts, self._mended(pvalues, data.samples, np.isnan)

    def verdicts(
        self,
        tile: Tile,
        samples: Samples,
        stack_in: Callable[[DType], ShapeHypothesis],
        largest_total: float,
        *,
        sequential: bool,
    ) -> Array:
        """The verdicts on the hypotheses that `stack_in(dtype)` gives."""

        def verdicts(samples: Samples, dtype: DType) -> Array:
            plan = current().stage_sizes(np.dtype(dtype).itemsize)
            return _decide(tile, samples, self._argument(largest_total), stack_in(dtype), sequential=sequential, **plan)

        return self._mended(verdicts, samples, lambda found: found == Verdict.FAILED)

    def cost(self, levels: int, pvalues: bool) -> tuple[int, int]:
        work = max(stage.work for stage in self.method.contrast_stages[:2])  # later stages are rarely reached
        return work * levels * (_PVALUE_COST if pvalues else 1), 0

    def advise(self, hypotheses: Hypotheses, sizes: Sequence[int], alpha: float, dtype: DType) -> None:
        check_task(self.method, _task(hypotheses, sizes, alpha), dtype)

    def _argument(self, largest_total: float) -> Any:
        return self._function or self.method.for_totals(largest_total)

    def _mended(self, run: Callable[[Any, DType], Array], samples: Any, failed: Callable[[Any], Any]) -> Any:
        """`run(samples, dtype)`. Each data set on which float32 failed the method is redone in float64."""
        dtype = jax.tree.leaves(samples)[0].dtype.name
        results = run(samples, dtype)
        # Reading the results makes the device wait, so it is done only for a method that float32 can fail.
        if dtype != "float32" or not self.method.may_stall:
            return results
        stalled = failed(np.asarray(results)).any(axis=1)

        def widened(leaf: Array) -> Any:
            """The other data sets are made invalid, and so cost next to nothing."""
            if leaf.dtype != np.float32:
                return leaf
            return np.where(np.expand_dims(stalled, tuple(range(1, leaf.ndim))), np.asarray(leaf, float), np.nan)

        def redo(rows: Any) -> Any:
            return np.asarray(run(jax.tree.map(widened, samples), "float64"))[rows]

        return redone_in_float64(results, stalled, redo)


class FunctionTester(Tester):
    """A user's `my_test(key, counts, k)`. It runs once, however many levels read its p-values."""

    reads_every_cell = True

    def __init__(self, function: UserFunction) -> None:
        self._function = function
        self._asks_for = _asked_for(function.code)

    @staticmethod
    def checked(test: Any, label: str, hypotheses: Hypotheses, sizes: Iterable[int], dtype: DType) -> UserFunction:
        """Trace a user's function on every kind of data that it will get."""
        asks_for = _asked_for(test.code if isinstance(test, UserFunction) else test)
        shapes = _data_shapes(hypotheses.models, sizes, lambda model: model.cells, "clusters" in asks_for)
        call = partial(_function_pvalues, hypotheses=hypotheses, asks_for=asks_for)
        trials = [(call, jax.ShapeDtypeStruct(shape, dtype)) for shape in shapes]
        return checked(test, f"method {label!r}", TEST_FUNCTION, dtype, trials)

    def run(
        self, data: TileData, alphas: Sequence[float], pvalues_at: tuple[int, ...], *, sequential: bool = False
    ) -> tuple[list[Array], Array | None]:
        rows, cells = data.drawn if "clusters" in self._asks_for else data.counts, data.model.cells
        example = jax.ShapeDtypeStruct((*rows.shape[1:-1], cells), rows.dtype)
        options = {"dtype": data.dtype, "hypotheses": data.hypotheses, "asks_for": self._asks_for}
        test = self._function.traced(_function_pvalues, KEY, example, **options)
        pvalues = _apply(data.tile, rows, test, cells=cells, chunk=self._function.chunk(data.dtype))
        verdicts = [_verdicts_at(data.tile, pvalues, np.array(alpha, data.dtype)) for alpha in alphas]
        if not pvalues_at or pvalues_at == tuple(range(pvalues.shape[1])):
            return verdicts, pvalues if pvalues_at else None
        return verdicts, _columns(data.tile, pvalues, places=pvalues_at)

    def cost(self, levels: int, pvalues: bool) -> tuple[int, int]:
        return 0, self._function.work


def _task(hypotheses: Hypotheses, sizes: Iterable[int], alpha: float) -> Task:
    """The hardest that the study asks of a method."""
    clusters = [count for model in hypotheses.models for size in sizes if (count := model.clusters(size))]
    cells = max(map(hypotheses.cells, hypotheses.models))
    return Task(hypotheses.hardest, cells, alpha, not clusters, float(min(clusters, default=np.inf)))


def _data_shapes(
    models: Iterable[Model], sizes: Iterable[int], cells_of: Callable[[Model], int], with_clusters: bool = True
) -> dict[tuple[int, ...], Model]:
    """Each shape that one data set has in the study, in order, with a model that gives it."""
    shapes: dict[tuple[int, ...], Model] = {}
    for model in models:
        for size in sizes:
            clusters = model.clusters(size) if with_clusters else 0
            shapes[(clusters, cells_of(model)) if clusters else (cells_of(model),)] = model
    return {shape: shapes[shape] for shape in sorted(shapes)}


def _asked_for(test: Any) -> frozenset[str]:
    """Those of the optional arguments for which the function has a parameter."""
    parameters = inspect.signature(test).parameters if callable(test) else ()
    return frozenset(name for name in ("window", "truncated", "clusters") if name in parameters)


def _function_pvalues(test: Any, key: Array, data: Array, *, hypotheses: Hypotheses, asks_for: frozenset[str]) -> Array:
    counts = data.sum(axis=0) if data.ndim == 2 else data
    offered: dict[str, Any] = {"truncated": hypotheses.truncated, "clusters": data if data.ndim == 2 else None}
    if hypotheses.window is not None:
        offered["window"] = hypotheses.window
    told = {name: value for name, value in offered.items() if name in asks_for}
    pvalues = [returned(test(key, counts, one, **told), 0, "f") for one in hypotheses.each]
    return jnp.stack([pvalue.astype(counts.dtype) for pvalue in pvalues])


def _object_pvalues(method: ShapeMethod, stack: ShapeHypothesis, key: Array, sample: Samples) -> Array:
    return jax.lax.map(lambda hypothesis: method.test(key, sample, hypothesis, critical=False).pvalue, stack)


def _method_in(argument: Any) -> ShapeMethod:
    return as_method(argument.code if isinstance(argument, UserFunction) else argument)


@on_devices
def _decide(replicates: Replicates, samples: Samples, method: Any, stack: ShapeHypothesis, **plan: Any) -> Array:
    keys = replicates.keys(TEST_STREAM)
    return decide(keys, samples, stack, _method_in(method), active=replicates.active, **plan)


@on_devices
def _test(replicates: Replicates, samples: Samples, method: Any, stack: ShapeHypothesis, *, chunk: int) -> Array:
    one = partial(_object_pvalues, _method_in(method), stack)
    return over_replicates(replicates, one, replicates.keys(TEST_STREAM), samples, chunk=chunk)


@on_devices
def _apply(replicates: Replicates, rows: Array, test: Any, *, cells: int, chunk: int) -> Array:
    def one(key: Array, data: Array) -> Array:
        valid = usable(data.ravel())
        pvalues = test(key, jnp.where(valid, data, 1))  # a loop in the user's function might never end on NaN
        return jnp.where(valid & (pvalues >= 0) & (pvalues <= ROUNDING), pvalues, jnp.nan)

    return over_replicates(replicates, one, users_keys(replicates, TEST_STREAM), rows[..., :cells], chunk=chunk)


@on_devices
def _verdicts_at(_: Replicates, pvalues: Array, alpha: Array) -> Array:
    reject = pvalues <= alpha * ROUNDING
    return verdict(reject, ~reject, ~jnp.isnan(pvalues))


@on_devices
def _columns(_: Replicates, values: Array, *, places: tuple[int, ...]) -> Array:
    return values[:, np.array(places)]
