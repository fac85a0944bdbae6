from functools import partial

import chex
import jax
import numpy as np
import pytest
from scipy import special, stats

from kmono_jax import kernels
from kmono_jax.kernels import P1, P2, Hypothesis, Status
from kmono_jax.kernels.methods.gaussian.union import draws_to_match, union_probability
from kmono_jax.kernels.random.normal import depth_of, normal_cdf, normal_of
from kmono_jax.reference import monotonicity as reference
from tests.kernels.methods.samples import random_counts


@jax.jit
def bounded(method, counts, ks):
    def one(counts, k):
        rows = Hypothesis.of(k, 6).contrasts(counts)
        limits = rows.limits(rows.statistic(method.standardize), method.standardize)
        screens = (
            Hypothesis.of(k, 6, dtype=dtype).contrasts(counts.astype(dtype)).quick_bounds(method.standardize)
            for dtype in ("float64", "float32")
        )
        return rows.union_bounds(limits), rows.union_bounds(limits.astype("float32")), *screens

    return jax.vmap(one)(counts, ks)


@pytest.mark.parametrize(("method", "literal"), [(P1(), reference.p1), (P2(), reference.p2)], ids=["p1", "p2"])
def test_bounds_hold_the_references_pvalue(method, literal, x64):
    rng, draws = np.random.default_rng(0), 40_000
    counts, ks = random_counts(rng, 300), rng.integers(1, 7, 300)
    (lower, upper), single, screen, single_screen = jax.device_get(bounded(method, counts, ks))
    near = np.flatnonzero((upper > 0.01) & (upper < 0.4))
    assert len(near) > 25
    for i in near:
        pvalue = literal(counts[i], ks[i], draws=draws, seed=i).pvalue
        slack = 4 * np.sqrt(pvalue / draws)
        assert lower[i] - slack < pvalue < upper[i] + slack
        assert screen.lower[i] - slack < pvalue < screen.upper[i] + slack
    assert np.median(lower[near] / upper[near]) > 0.5  # first-order bounds leave P2 a ratio of 1 / rows
    np.testing.assert_allclose(np.array(single)[:, near], [lower[near], upper[near]], rtol=1e-4)
    np.testing.assert_allclose(np.array(single_screen)[:, near], np.array(screen)[:, near], rtol=2e-3)


@pytest.mark.parametrize("method", [P1(), P2()], ids=["p1", "p2"])
def test_the_screen_never_contradicts_the_pairwise_bounds(method, x64):
    rng = np.random.default_rng(3)
    for _ in range(20):
        counts = random_counts(rng, 300)
        counts[::3, rng.integers(4)] += 10**7  # one cell with nearly all the mass, where variances cancel
        (lower, upper), _, *screens = jax.device_get(bounded(method, counts, rng.integers(1, 7, 300)))
        for screen in screens:
            assert (screen.upper >= lower * (1 - 5e-4) - 1e-30).all()
            assert ((screen.lower <= upper * (1 + 5e-4) + 1e-30) | (screen.lower == 0.5)).all()


def test_sampling_is_unbiased_and_as_accurate_as_ten_thousand_plain_draws(x64):
    # A sparse tail correlates its rows strongly, the hardest case for the sampler.
    counts, value, repeats = np.array([700, 230, 50, 9, 0, 1, 0, 0, 2, 0, 0, 1.0]), -2.45, 2000
    _, a = reference.rows_in_scope(counts, 6)
    f = counts / counts.sum()
    covariance = a @ (np.diag(f) - np.outer(f, f)) @ a.T
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    plain = np.random.default_rng(0).multivariate_normal(np.zeros(len(a)), correlation, 10**6).min(axis=1) <= value
    truth = plain.mean()

    def estimate(key):
        rows = Hypothesis.of(6, 6).contrasts(jax.numpy.asarray(counts))
        limits = rows.limits(jax.numpy.asarray(value), True)
        return union_probability(
            key, rows, limits, draws_to_match(10_000, normal_cdf(limits).sum(), jax.numpy.asarray(truth))
        )

    found = jax.jit(jax.vmap(estimate))(jax.random.split(jax.random.key(0, impl="threefry4x32"), repeats))
    spread = float(found.value.std())
    assert 0.045 < truth < 0.06
    assert spread < 0.0022
    assert abs(found.value.mean() - truth) < 4 * np.sqrt(truth / 10**6 + spread**2 / repeats)
    assert np.sqrt(np.mean(found.error**2)) == pytest.approx(spread, rel=0.1)


@pytest.mark.slow
def test_float32_agrees_with_float64_and_one_trace_serves_all_values():
    counts, found = random_counts(np.random.default_rng(2), 40), {}
    counts[0], counts[1, 0] = 0, -1
    for dtype in ("float32", "float64"):
        chex.clear_trace_counter()

        @jax.jit
        @chex.assert_max_traces(n=1)
        def tests(method, counts, alpha, window):
            test = partial(kernels.monotonicity_test, k=4, method=method, alpha=alpha, window=window)
            return jax.vmap(test)(jax.random.split(jax.random.key(0), len(counts)), counts)

        with jax.enable_x64(dtype == "float64"):
            cases = [(P1(), 0.05, 99), (P2(), 0.01, 7)]
            found[dtype] = jax.device_get([tests(method, counts.astype(dtype), *rest) for method, *rest in cases])
    for single, double in zip(found["float32"], found["float64"], strict=True):
        chex.assert_type([single.pvalue, double.pvalue], [np.float32, np.float64])
        assert single.status.tolist() == double.status.tolist() == [Status.INVALID_INPUT] * 2 + [Status.OK] * 38
        assert np.isnan(double.pvalue[:2]).all()
        assert not double.reject[:2].any()
        np.testing.assert_allclose(single.statistic, double.statistic, rtol=1e-5)
        assert (abs(single.pvalue - double.pvalue) <= 1e-5 + 5 * double.pvalue_error)[2:].all()


def test_normal_cdf_keeps_its_digits_in_the_tail(x64):
    z = np.array([-37, -10, -3, 0, 2.0])
    np.testing.assert_allclose(normal_cdf(jax.numpy.asarray(z)), stats.norm.cdf(z), rtol=1e-12)


def test_the_single_precision_polynomials_match_scipy():
    z = np.linspace(-12.5, 6, 4001, dtype=np.float32)
    np.testing.assert_allclose(jax.jit(normal_cdf)(z), stats.norm.cdf(z.astype(float)), rtol=2e-5)
    logs = -np.geomspace(np.log(2), 740, 4001).astype(np.float32)
    np.testing.assert_allclose(jax.jit(depth_of)(logs), -special.ndtri_exp(logs.astype(float)), atol=2e-5, rtol=0)
    uniform = np.linspace(2.0**-24, 1 - 2.0**-24, 4001, dtype=np.float32)
    np.testing.assert_allclose(jax.jit(normal_of)(uniform), special.ndtri(uniform.astype(float)), atol=2e-5, rtol=0)


@pytest.mark.parametrize("counts", [[700, 230, 50, 9, 0, 1], [10**15, 4, 9, 0, 2, 1], [3, 0, 10**15, 5, 2, 1]])
def test_the_root_gives_the_rows_exact_correlations(counts, x64):
    whole, a = np.array(counts, object), np.array([([0] * j + [1, -2, 1] + [0] * 6)[:6] for j in range(5)], object)
    # Python's integers are exact, where the covariance cancels to 15 digits.
    covariance = (sum(counts) * (a * whole[None]) @ a.T - np.outer(a @ whole, a @ whole)).astype(float)
    expected = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    matrix, correlations = root_of(np.array(counts, float))
    np.testing.assert_allclose(matrix @ matrix.T, expected, atol=1e-5)
    np.testing.assert_allclose(correlations, expected, atol=1e-5)


@jax.jit
def root_of(counts):
    root = Hypothesis.of(2, 2).contrasts(counts).root()
    return root.rows(jax.numpy.eye(6, dtype="float32")), root.correlations(jax.numpy.arange(5, dtype="int32"))


@pytest.mark.slow
@pytest.mark.parametrize("method", [P1(), P2(), kernels.P1Boot(99)], ids=["p1", "p2", "p1boot"])
def test_the_statistic_has_a_gradient_and_the_calibration_has_none(method, x64):
    counts = np.array([500, 320, 260, 40, 9, 0, 0, 0, 0, 2, 0, 0.0])

    def numbers(counts):
        return jax.numpy.stack(kernels.monotonicity_test(jax.random.key(0), counts, 2, method=method)[:4])

    def statistic(counts):
        rows = (reference.rows_in_scope(counts, 2)[1])[:5]
        f = counts[:10] / counts.sum()
        return np.min(np.sqrt(counts.sum()) * (rows @ f) / (np.sqrt(rows**2 @ f - (rows @ f) ** 2) if p2 else 1))

    p2, steps = getattr(method, "standardize", False), 1e-3 * np.eye(12)[:5]
    gradient = np.asarray(jax.jit(jax.jacrev(numbers))(counts))
    differences = [(statistic(counts + step) - statistic(counts - step)) / 2e-3 for step in steps]
    np.testing.assert_allclose(gradient[0, :5], differences, rtol=1e-6)
    assert np.isfinite(gradient[0]).all()
    assert not gradient[1:].any()
