"""Critical values on demand, float32, and the accelerator's plan."""

import copy
import dataclasses
import pickle

import jax
import numpy as np
import pytest

import kmono_jax as km
from kmono_jax.kernels.support.device import Device
from kmono_jax.reference import monotonicity as reference
from kmono_jax.runtime.devices import using
from kmono_jax.runtime.padding import compress

BATCH = np.random.default_rng(0).multinomial(5000, km.model("spline2:h=4"), 70)


def test_a_test_and_a_degree_give_one_critical_value():
    test, degree = km.monotonicity_test(BATCH, 5), km.estimate_degree(BATCH[:3], method="p1")
    assert test.critical_value is test.critical_value
    np.testing.assert_array_equal(degree.tests.critical_value[:, 4], test.critical_value[:3])


@pytest.mark.parametrize(
    "read",
    [
        lambda result: pickle.loads(pickle.dumps(result)).__dict__["critical_value"],
        lambda result: copy.deepcopy(result).critical_value,
        lambda result: dataclasses.asdict(result)["critical_value"],
        lambda result: dataclasses.replace(result, k=1).critical_value,
        lambda result: vars(result)["critical_value"],
        lambda result: result.to_frame()["critical_value"].to_numpy(),
    ],
)
def test_a_critical_value_is_the_same_array_however_it_is_read(read):
    counts, seed = BATCH.astype(float), np.array([0, 7], np.uint32)
    result = km.monotonicity_test(counts, 5, seed=seed)
    counts[:], seed[:] = 1, 1
    found = read(result)
    assert type(found) is np.ndarray
    np.testing.assert_array_equal(found, km.monotonicity_test(BATCH, 5, seed=7).critical_value)


def test_a_pickle_holds_plain_values():
    for result in km.monotonicity_test(BATCH[0], 5), km.estimate_degree(BATCH[0], method="p1"):
        stored = pickle.dumps(result)
        assert b"Deferred" not in stored
        assert pickle.loads(stored).to_frame().equals(result.to_frame())


def test_reported_errors_are_the_spread_of_the_pvalues():
    for row in BATCH[:6]:
        result = km.monotonicity_test([row] * 400, 5, method="p2")
        # Clipping to the bounds can only narrow the spread. The ratio's own error is about 4%.
        assert 0.6 < result.pvalue.std() / np.sqrt(np.mean(result.pvalue_error**2)) < 1.16


@pytest.mark.slow
@pytest.mark.parametrize("method", ["p2", "p1boot"])
def test_float32_agrees_with_float64(method):
    double, single = (km.estimate_degree(BATCH, method=method, dtype=name).tests for name in ("float64", "float32"))
    assert single.pvalue.dtype == single.critical_value.dtype == np.float32
    np.testing.assert_allclose(single.statistic, double.statistic, rtol=1e-5)
    assert (abs(single.pvalue - double.pvalue) <= 1e-4 * double.pvalue + 2 * double.pvalue_error).all()
    np.testing.assert_array_equal(single.reject, single.pvalue <= 0.05)


@pytest.mark.slow
def test_float32_keeps_its_promise_at_its_limits():
    pmf, k = km.spline(26, 60), 26
    counts = np.random.default_rng(0).multinomial(2**24 - 1, pmf, 20)
    found = km.monotonicity_test(counts, k, method="p2", dtype="float32", window=8)
    exact = [reference.p2(row, k, window=8, draws=20_000) for row in counts]
    np.testing.assert_allclose(found.statistic, [one.statistic for one in exact], rtol=0, atol=1 / 150)
    errors = np.hypot(found.pvalue_error, 0.5 / np.sqrt(20_000))
    assert (abs(found.pvalue - [one.pvalue for one in exact]) < 4.5 * errors).all()


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([2**23, 2**23], {}, "up to 16,777,215 observations, and there are 16,777,216; use dtype='float64'"),
        ([50, 20], {"k": 27}, "up to order 26, and the order is 27"),
        ([50, 20], {"k": 17, "method": "cone"}, "up to order 16"),
        ([50, 20], {"alpha": 1e-40}, "alpha down to 1e-30"),
        ([50, 20], {"dtype": "float16"}, "dtype.*'float32'.*got 'float16'"),
    ],
)
def test_float32_refuses_what_it_cannot_serve(counts, options, message):
    with pytest.raises(ValueError, match=message):
        km.monotonicity_test(counts, **{"k": 1, "dtype": "float32"} | options)


def test_the_bootstrap_resamples_in_float32_only_where_it_counts_exactly():
    assert [km.kernels.P1Boot().for_totals(total).single for total in (2.0**24 - 1, 2.0**24)] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["p2", "p2boot"])
def test_the_accelerators_plan_gives_the_same_results(method):
    usual = km.monotonicity_test(BATCH, 5, method=method).to_frame()
    with using(Device(True, 2**27)):
        planned = km.monotonicity_test(BATCH, 5, method=method).to_frame()
    for name in ("statistic", "critical_value", "pvalue", "pvalue_error", "reject", "worst_cell"):
        np.testing.assert_allclose(planned[name], usual[name], rtol=1e-5)


@pytest.mark.parametrize("method", ["cone", "combined"])
def test_float32_refuses_the_cone_on_a_long_support(method):
    counts = np.arange(100, 0, -1)
    with pytest.raises(ValueError, match=r"float32 serves this method up to 32 cells.*window=20.*float64"):
        km.monotonicity_test(counts, 4, method=method, dtype="float32")
    with pytest.raises(ValueError, match="up to 32 cells"):
        km.power_study({"line": counts / counts.sum()}, methods=method, dtype="float32")


@pytest.mark.slow
def test_cone_fits_that_fail_in_float32_are_redone_in_float64():
    pmf = 0.3 * 0.7 ** np.arange(60)
    counts = np.random.default_rng(0).multinomial(10**6, pmf / pmf.sum(), 100)
    kernel = jax.jit(jax.vmap(lambda row: km.kernels.Cone().test(jax.random.key(0), row, tested).status))
    tested = km.kernels.Hypothesis.of(6, 6, window=20)
    failing = np.asarray(kernel(np.float32(compress(counts, 20, 6)))) != 0
    assert failing.mean() > 0.2

    options = {"window": 20, "method": "cone"}
    single, double = (km.monotonicity_test(counts, 6, dtype=x, **options) for x in ("float32", "float64"))
    np.testing.assert_allclose(single.pvalue, double.pvalue, atol=0.02)

    options = {"window": 20, "methods": "cone", "sizes": 10**6, "ks": 6, "replicates": 300, "pvalues": True}
    single, double = (km.power_study({"steep": pmf / pmf.sum()}, dtype=x, **options) for x in ("float32", "float64"))
    assert not single.failures.any()
    assert abs(single.rejections - double.rejections).max() <= 1  # they see the same data
    assert single.tallies[0].sums["pvalues"].sum() == 300


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"method": "p2boot"}, {"method": "p1boot"}, {"calibration": "plain", "draws": 999}]
)
def test_the_error_of_counted_hits_is_their_spread(options):
    # A sparse tail, a flat pmf, a small sample, and two cells. Each data set of a batch has its own draws.
    cases = [([300, 200, 130, 60, 40, 12, 10, 3, 0, 1], 3), ([70, 62, 85, 66, 71, 90, 64, 80], 1)]
    for counts, k in *cases, ([25, 21, 6, 8, 0, 1], 2), ([100, 120], 1):
        result = km.monotonicity_test([counts] * 200, k, **options)
        # The spread's own error is 5%.
        assert 0.75 < result.pvalue.std() / np.sqrt(np.mean(result.pvalue_error**2)) < 1.25


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cone", "combined"])
def test_many_short_fits_give_the_results_of_a_few(method):
    counts = np.random.default_rng(0).multinomial(500, km.model("spline2:h=3"), 1100)
    many, few = (km.monotonicity_test(rows, 3, method=method) for rows in (counts, counts[-50:]))
    np.testing.assert_allclose(many.pvalue[-50:], few.pvalue, rtol=1e-9)
    np.testing.assert_allclose(many.critical_value[-50:], few.critical_value, rtol=1e-9)
