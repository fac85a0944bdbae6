"""Running one test method on data sets at several orders."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.data.warnings import warn
from kmono_jax.inference.datasets import Datasets, Group
from kmono_jax.inference.validation import check_choice, check_integer
from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.methods import CALIBRATIONS, METHODS, method_named
from kmono_jax.kernels.methods.bootstrap import P1Boot, P2Boot
from kmono_jax.kernels.methods.decisions import decide
from kmono_jax.kernels.methods.hypothesis import UNLIMITED, Hypothesis, Method, Outcome, Verdict
from kmono_jax.kernels.operators import pascal_rows
from kmono_jax.kernels.random.keys import key_of
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.lazy import Deferred
from kmono_jax.runtime.padding import order_bucket
from kmono_jax.runtime.precision import DType, redone_in_float64
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed, key_words

SMALL_SAMPLE = 50
FLOAT32_TOTAL = 2**24 - 1  # every count and every sum of counts is exact
FLOAT32_ORDER = 26  # every coefficient C(k, h) is exact
FLOAT32_ALPHA = 1e-30  # smaller probabilities underflow

_USE_FLOAT64 = "use dtype='float64' (--dtype float64)."
_TESTS_A_CALL = 64  # on a CPU: enough to hide a call's cost, and few enough to share among the cores


def check_method(name: Any, draws: Any, calibration: Any, alpha: float) -> Method:
    """The method that the options name."""
    method: Any = method_named(
        check_choice(name, "method", METHODS),
        draws=None if draws is None else check_integer(draws, "draws", least=19, most=10**7),
        calibration=check_choice(calibration, "calibration", CALIBRATIONS),
    )
    counts_hits = name.endswith("boot") or (calibration == "plain" and name in ("p1", "p2"))
    if counts_hits and alpha * (method.draws + 1) < 1:
        raise ValueError(
            f"With {method.draws:,} draws no p-value can reach alpha = {alpha:g}; "
            f"set draws to {int(10 / alpha):,} or more."
        )
    return method


def check_support(method: Method, cells: int, alpha: float, dtype: DType = "float64") -> None:
    """Refuse a support that is too long for the method, and warn of one that leaves it no power."""
    if cells > (limit := getattr(method, "max_cells", cells)):
        raise ValueError(
            f"This method takes at most {limit:,} cells, and there are {cells:,}; test the first ones with "
            "window=20 (--window 20), or use method 'p1' or 'p2'."
        )
    if dtype == "float32" and cells > (limit := getattr(method, "max_float32_cells", cells)):
        raise ValueError(
            f"float32 serves this method up to {limit} cells, and there are {cells:,}; test the first ones with "
            f"window=20 (--window 20), or {_USE_FLOAT64}"
        )
    if isinstance(method, P2Boot) and cells > alpha * (method.draws + 1):
        warn(
            f"p2boot shares alpha among up to {cells:,} rows, and {method.draws:,} resamples are too few to "
            f"resolve such small shares, so it may never reject; set draws to {int(4 * cells / alpha):,} or more."
        )


def check_dtype(dtype: Any, largest_total: float, k_max: int, methods: Iterable[Method] = ()) -> DType:
    """The dtype, unless float32 cannot serve these sizes and orders. A method may set a lower `max_float32_order`.

    Within the limits only the k-th differences are rounded, by at most (k + 1) 2^-24 sum_h C(k, h) counts[j + h].
    By Cauchy and Schwarz that is (k + 1) 2^-24 sqrt(total) standard errors, or under 1/150 of one.

    >>> check_dtype("float32", 30_000, 6)
    'float32'
    """
    if dtype in (np.float32, np.float64, jnp.float32, jnp.float64):
        dtype = np.dtype(dtype).name
    if check_choice(dtype, "dtype", get_args(DType)) == "float64":
        return "float64"
    if largest_total > FLOAT32_TOTAL:
        raise ValueError(
            f"float32 counts exactly up to {FLOAT32_TOTAL:,} observations, "
            f"and there are {int(largest_total):,}; {_USE_FLOAT64}"
        )
    limit = min([FLOAT32_ORDER, *(getattr(method, "max_float32_order", FLOAT32_ORDER) for method in methods)])
    if k_max > limit:
        raise ValueError(f"float32 serves this method up to order {limit}, and the order is {k_max}; {_USE_FLOAT64}")
    return "float32"


def suited_to(method: Method, largest_total: float) -> Method:
    """The method at its quickest for these totals: the bootstrap resamples in float32 where that counts exactly."""
    if isinstance(method, P1Boot | P2Boot):
        return replace(method, single=bool(largest_total <= FLOAT32_TOTAL))
    return method


def warn_if_small(smallest: int) -> None:
    if smallest < SMALL_SAMPLE:
        observations = "observation" if smallest == 1 else "observations"
        warn(f"A sample has only {smallest} {observations}; the tests are asymptotic, so its p-values are rough.")


def run_tests(
    data: Datasets,
    ks: Sequence[int],
    method: Method,
    alpha: float,
    window: int | None,
    seed: Seed,
    *,
    dtype: DType = "float64",
    for_table: bool = False,
) -> Outcome:
    """Outcomes as NumPy arrays of shape (*batch, len(ks)). Each data set has its own random draws.

    A costly critical value is `Deferred`. `for_table` serves an estimate of richness, which reads no critical value,
    and in which each data set has the draws that it would have alone.
    """
    dtype = check_dtype(dtype, data.totals.max(), max(ks), [method])
    check_support(method, data.longest, alpha, dtype)
    if dtype == "float32" and alpha < FLOAT32_ALPHA:
        raise ValueError(f"float32 serves alpha down to {FLOAT32_ALPHA:g}, and alpha is {alpha:g}; {_USE_FLOAT64}")
    options = key_words(seed).copy(), alpha, np.int32(window or UNLIMITED)
    run = partial(_outcomes, data, ks, suited_to(method, data.totals.max()), options, for_table, dtype)
    outcome: Any = run(critical=False)
    if failed := np.count_nonzero(status := outcome.status):
        warn(f"{failed:,} of {status.size:,} tests failed, and have NaN p-values. {Status(status.max()).advice}")
    if can_defer(method) and not for_table:
        return outcome._replace(critical_value=Deferred(lambda: run(critical=True).critical_value))
    return outcome


def run_decisions(
    counts: NDArray[np.float64],
    numbers: NDArray[np.intp],
    method: Method,
    seed: Seed,
    tests: Hypothesis,
    stream: int = 0,
    *,
    sequential: bool = False,
) -> Any:
    """The `Verdict` on each padded row at each order. A row's draws follow from the seed, its number and the stream."""
    device, cells, words = current(), counts.shape[1], key_words(seed)
    method = suited_to(method, counts.sum(axis=1).max())

    def kernel(numbers: Any, counts: Any) -> Array:
        plan = current().stage_sizes(counts.itemsize)
        return _decide_rows(method, words, stream, tests, numbers, counts, sequential=sequential, **plan)

    most = device.batch(8 * (cells + len(tests.k)), streamed=2 * cells)
    return in_chunks(kernel, numbers, counts, most=most, least=512)


@partial(compiled, static_argnames=("sequential", "chunk_elements", "most_held"))
def _decide_rows(
    method: Method, words: Array, stream: Array, tests: Hypothesis, numbers: Array, counts: Array, **plan: Any
) -> Array:
    return decide(jax.vmap(lambda number: key_of(words, number, stream))(numbers), counts, tests, method, **plan)


def hypotheses_for(
    ks: Sequence[int], alpha: float, window: int | None, lumped: int = UNLIMITED, dtype: DType = "float64"
) -> Hypothesis:
    """`Hypothesis.stack` in NumPy, to pass to a compiled `decide`. It compiles nothing."""
    options = np.array(alpha, dtype), np.int32(UNLIMITED if window is None else window), np.int32(lumped)
    stencils = np.array(pascal_rows(order_bucket(max(ks))), dtype)[list(ks)]
    return Hypothesis._make([np.array(ks, np.int32), stencils, *(np.full(len(ks), option) for option in options)])


def degrees_from(tests: Outcome) -> tuple[Any, Any]:
    """`degree_of` for the outcomes at orders 1..k_max."""
    return degree_of(np.select([tests.status != 0, tests.reject], [Verdict.FAILED, Verdict.REJECT], Verdict.ACCEPT))


def can_defer(method: Method) -> bool:
    """Whether the method's `test` can leave out the critical value."""
    return "critical" in signature(method.test).parameters


def _outcomes(
    data: Datasets, ks: Sequence[int], method: Method, options: Any, for_table: bool, dtype: DType, critical: bool
) -> Outcome:
    device, k_max, orders = current(), order_bucket(max(ks)), np.array(ks, np.int32)
    wanted = None if for_table else critical
    kernel = partial(_test_rows, method, *options, wanted, k_max=k_max, in_turn=not device.accelerator)

    def run_some(group: Group, tests: NDArray[np.intp], dtype: DType) -> Any:
        def call(places: Any) -> Outcome:
            row, order = np.divmod(tests[places], len(ks))
            rows = group.places[row] * (not for_table), group.counts[row], group.lumped[row], orders[order]
            return kernel(np.int32(places[-1] - places[0] + 1), *rows)

        cells = group.counts.shape[1]
        if device.accelerator:
            needs = [stage.numbers_held for stage in method.stages] + [getattr(method, "held", lambda *_: 1)]
            most, least = device.batch(max(need(cells, k_max) for need in needs), itemsize=np.dtype(dtype).itemsize), 8
        else:
            most = least = min(device.batch(cells, streamed=cells), _TESTS_A_CALL)
        return in_chunks(call, np.arange(len(tests)), most=most, least=least, dtype=dtype)

    def run(group: Group) -> Outcome:
        outcome = run_some(group, np.arange(len(group.places) * len(ks)), dtype)
        if dtype == "float32":
            failed = outcome.status == Status.NOT_CONVERGED
            outcome = redone_in_float64(outcome, failed, lambda tests: run_some(group, tests, "float64"))
        return Outcome._make(field.reshape(-1, len(ks)) for field in outcome)

    return Outcome._make(data.gather(list(parts)) for parts in zip(*map(run, data.groups), strict=True))


@partial(compiled, static_argnames=("k_max", "in_turn"))
def _test_rows(
    method: Any,
    words: Array,
    alpha: Array,
    window: Array,
    critical: Array | None,
    count: Array,
    *rows: Array,
    k_max: int,
    in_turn: bool,
) -> Outcome:
    """The tests of the first `count` rows; the rest fill the shape. With `critical` None its code is left out."""

    @jax.jit  # traced once, for its shapes and for the loop
    def test(place: Array, counts: Array, lumped: Array, k: Array) -> Outcome:
        hypothesis = Hypothesis.of(k, k_max, alpha=alpha, window=window, lumped=lumped)
        wanted = [False if critical is None else critical] if can_defer(method) else []
        return method.test(key_of(words, place), counts, hypothesis, *wanted)

    if not in_turn:
        return jax.vmap(test)(*rows)

    # One test fills a CPU's vectors. A loop spares it its neighbours' draws, and serves any count with one program.
    def record(number: Array, outcomes: Outcome) -> Outcome:
        found = test(*(row[number] for row in rows))
        return jax.tree.map(lambda column, value: column.at[number].set(value), outcomes, found)

    shapes = jax.eval_shape(test, *(row[0] for row in rows))
    return jax.lax.fori_loop(0, count, record, jax.tree.map(lambda one: jnp.zeros(len(rows[0]), one.dtype), shapes))
