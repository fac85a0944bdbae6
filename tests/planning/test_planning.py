import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import kmono_jax as km
from kmono_jax.kernels import P2, Hypothesis, Status
from kmono_jax.kernels.planning import limiting_power
from kmono_jax.planning.sample_size import Trial, search
from kmono_jax.reference.shapes import difference_matrix
from tests.study.own import sign_test

BUMP = np.array([0.36, 0.28, 0.26, 0.1])  # decreasing, and not convex at row 1


def moments(pmf, k):
    a = difference_matrix(k, len(pmf) - 1, len(pmf))
    return a @ pmf, a @ (np.diag(pmf) - np.outer(pmf, pmf)) @ a.T


@pytest.mark.slow
@pytest.mark.parametrize("method", ["p1", "p2"])
def test_asymptotic_power_matches_dense_gaussian_draws(method):
    mean, covariance = moments(BUMP, 2)
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 400_000)
    unit = np.sqrt(np.diag(covariance)) if method == "p2" else 1
    critical = np.quantile((noise / unit).min(axis=1), 0.05)
    expected = [np.mean(((math.sqrt(d) * mean + noise) / unit).min(axis=1) <= critical) for d in (100, 300, 900)]
    found = km.asymptotic_power(BUMP, 2, [100, 300, 900], method=method)
    np.testing.assert_allclose(found, expected, atol=0.006)
    assert km.asymptotic_power(BUMP, 2, 300, method=f"{method}boot") == found[1]


def test_asymptotic_power_on_the_boundary_is_alpha():
    assert km.asymptotic_power("uniform:5", 1, 10_000, alpha=0.1) == pytest.approx(0.1, abs=0.004)


def test_null_sets_the_critical_value():
    own, other = (km.asymptotic_power([0.2, 0.8], 1, 10, null=null) for null in (None, [0.5, 0.5]))
    z = stats.norm.ppf(0.05)
    np.testing.assert_allclose([own, other], stats.norm.cdf((z * np.array([0.8, 1]) + 0.6 * 10**0.5) / 0.8), atol=1e-4)


def test_kernel_in_float32_under_vmap_reports_bad_input():
    def power(pmf):
        return limiting_power(jax.random.key(0), pmf, 100, Hypothesis.of(1, 1), -1.645, P2(draws=64))

    batched, pmfs = jax.jit(jax.vmap(power)), jnp.array([[0.4, 0.6], [0.0, 1.0], [-1.0, 2.0]])
    found = batched(pmfs)
    assert found.value.dtype == jnp.float32
    np.testing.assert_allclose(found.value, [stats.norm.cdf(2 / 0.96**0.5 - 1.645), 1, np.nan], atol=1e-5)
    assert found.status.tolist() == [Status.OK, Status.OK, Status.INVALID_INPUT]
    program = jax.export.export(batched, platforms=["cuda"])(pmfs).mlir_module()
    assert "callback" not in program
    assert "xf64>" not in program


@pytest.mark.slow
def test_a_fresh_simulation_confirms_the_planned_size():
    plan = km.required_sample_size("spline2:h=2", 3, power=0.9)
    fresh = km.power_study("spline2:h=2", sizes=int(plan), ks=3, sequential=False, replicates=50_000, seed=1)
    assert 0.9 <= plan.power <= 0.9 + 2.1 * plan.standard_error
    assert fresh.rejection_rate.item() == pytest.approx(plan.power, abs=4 * plan.standard_error)
    assert plan.asymptotic_size == pytest.approx(plan.size, rel=0.05)
    assert plan == km.required_sample_size("spline2:h=2", 3, power=0.9)
    assert f"{plan.size:,} observations" in repr(plan)


def test_asymptotic_size_of_one_row_is_the_textbook_formula():
    plan = km.required_sample_size([0.45, 0.55], 1, power=0.9, simulate=False)
    assert plan.size == math.ceil(0.99 * (stats.norm.ppf(0.95) + stats.norm.ppf(0.9)) ** 2 / 0.01)
    assert plan.replicates == 0


def curve(scale, ceiling=1.0):
    return lambda size: ceiling * stats.norm.cdf(math.sqrt(size / scale) - 1.645)


def simulator(power):
    return lambda size, count: Trial(size, np.random.default_rng([size, count]).binomial(count, power(size)), count)


@given(st.floats(2, 9), st.floats(0, 12), st.floats(0.2, 0.99))
def test_search_finds_the_crossing_from_any_start(scale, start, target):
    power = curve(10**scale)
    trial = search(simulator(power), int(10**start), target, 5000)
    assert trial.replicates == 5000
    assert trial.power >= target
    assert power(trial.size) == pytest.approx(target, abs=5 * math.sqrt(target * (1 - target) / 5000) + 0.002)


def test_search_ends_on_steps_and_ceilings():
    assert search(simulator(lambda size: float(size >= 37)), 1000, 0.8, 1000).size == 37
    assert search(simulator(lambda size: 1.0), 1000, 0.8, 1000).size == 1
    assert search(simulator(curve(100, ceiling=0.5)), 1000, 0.8, 1000) is None


@pytest.mark.parametrize(
    ("pmf", "k", "options", "message"),
    [
        ("poisson:h=3", 3, {}, "is 3-monotone.*no sample size"),
        ("geometric:0.1", 4, {}, "is 4-monotone"),
        ([1.0], 1, {}, "is 1-monotone"),
        (BUMP, 2, {"window": 1}, "first 1 rows.*wider window"),
        (BUMP, 2, {"power": 0.03}, "power must lie.*0.03"),
        (BUMP, 2, {"power": 0.999, "replicates": 500}, "from 20000"),
        (BUMP, 2, {"method": "cone", "simulate": False}, "No asymptotic power"),
        (BUMP, 2, {"method": "p3"}, "'p3'"),
        ([0.5, 0.6], 1, {}, "sums to 1.1"),
        (BUMP, 0, {}, "k must"),
    ],
)
def test_impossible_plans_say_why(pmf, k, options, message):
    with pytest.raises(ValueError, match=message):
        km.required_sample_size(pmf, k, **options)


def test_poisson_test_against_scipy():
    counts, rate = np.array([[60, 28, 9, 3], [40, 35, 18, 7], [100, 0, 0, 0]]), 2 - math.sqrt(2)
    totals = np.array([55, 92, 0])
    normal, exact = (km.poisson_test(counts, 2, exact=exact) for exact in (False, True))
    np.testing.assert_allclose(normal.pvalue, stats.norm.sf(totals, 100 * rate, math.sqrt(100 * rate)))
    np.testing.assert_allclose(exact.pvalue, stats.poisson.sf(totals - 1, 100 * rate))
    assert normal.reject.tolist() == [False, True, False]


@pytest.mark.parametrize("k", [2, 7])
def test_poisson_sample_size_is_the_least_and_has_its_power(k):
    size = km.poisson_sample_size(k, power=0.95)
    true, null = km.poisson_threshold(k - 1), km.poisson_threshold(k)
    assert size == math.ceil((stats.norm.ppf(0.95) / (true**0.5 - null**0.5)) ** 2)
    assert km.poisson_power(k, size - 1) < 0.95 <= km.poisson_power(k, size)
    critical = size * null + stats.norm.ppf(0.95) * math.sqrt(size * null)
    assert stats.poisson.sf(critical, size * true) == pytest.approx(0.95, abs=0.01)
    with pytest.raises(ValueError, match="no sample size"):
        km.poisson_sample_size(k, rate=null)


def test_spline_bound_from_the_spline_itself():
    *_, before, last = km.spline(3, 15)
    assert km.spline_size_bound(3) == math.ceil(stats.norm.ppf(0.05) ** 2 * (before + 16 * last) / last**2)


@pytest.mark.parametrize("method", ["p1", "p2"])
def test_sufficient_sizes_are_the_roots_of_the_conditions(method):
    pmf = km.spline_mixture([0.1, 0.5, 0.05, 0.35], 2)  # strictly convex, and not 3-monotone

    def level(k, d, beta):
        mean, covariance = moments(pmf, k)
        return mean.min() - math.sqrt(2 / d * np.diag(covariance).max() * math.log(3 / beta))

    def power(d, beta):
        mean, covariance = moments(pmf, 3)
        zeta = np.sqrt(np.diag(covariance))
        spread = (zeta if method == "p2" else zeta.max()) * math.sqrt(2 * math.log(3 / 0.05))
        return np.min(mean + (spread + zeta * math.sqrt(-2 * math.log(beta))) / math.sqrt(d))

    def root(condition):
        return math.ceil(optimize.brentq(condition, 20, 1e9))

    at_2, at_3 = (km.sufficient_sizes(pmf, k, method=method, beta=0.1) for k in (2, 3))
    assert (at_2.power, at_3.level, at_2.degree) == (None, None, 2)
    assert at_2.level == root(lambda d: level(2, d, 0.1))
    assert at_3.power == root(lambda d: power(d, 0.1))
    assert at_2.not_under == root(lambda d: level(1, d, d**-0.5))
    assert at_2.not_over == root(lambda d: power(d, 4 * d**-0.5))
    assert km.asymptotic_power(pmf, 3, at_3.power, method=method) > 0.9
    assert km.asymptotic_power(pmf, 2, at_2.level, method=method) < 0.1


def test_the_poisson_test_reads_a_series_by_its_index():
    with pytest.warns(km.KMonoWarning, match="read by its index"):
        assert km.poisson_test(pd.Series([4, 1, 1, 2]).value_counts(), 1).rate == 2


def test_planning_in_several_threads_leaves_warnings_on():
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda seed: km.required_sample_size("poisson:h=2", 3, replicates=400, seed=seed), range(8)))
    assert warnings.filters == before


def test_a_methods_object_serves_as_its_name_does():
    options = {"pmf": "poisson:h=2", "k": 3}
    for name, method in ("p1", km.kernels.P1()), ("p2", km.kernels.P2Boot(199)):
        assert km.asymptotic_power(**options, size=900, method=method) == km.asymptotic_power(
            **options, size=900, method=name
        )
        assert km.sufficient_sizes(**options, method=method) == km.sufficient_sizes(**options, method=name)
    by_object = km.required_sample_size(**options, method=km.kernels.P1(), replicates=400)
    assert by_object == km.required_sample_size(**options, replicates=400)
    assert by_object.asymptotic_size


@pytest.mark.slow
def test_a_users_test_can_be_planned_for():
    plan = km.required_sample_size([0.45, 0.55], 1, method=sign_test, replicates=4000)
    second = stats.binom.isf(0.05, plan.size, 0.5)
    assert stats.binom.sf(second, plan.size, 0.55) == pytest.approx(plan.power, abs=4 * plan.standard_error)
    assert (plan.method, plan.asymptotic_size) == ("sign_test", None)
