"""The cone and combined tests. One compiled program serves nearly every test here."""

from fractions import Fraction
from math import comb

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from kmono_jax.kernels.methods.cone import Cone
from kmono_jax.kernels.methods.cone.combined import Combined
from kmono_jax.kernels.methods.cone.fit import fit_cone
from kmono_jax.kernels.methods.hypothesis import UNLIMITED, Hypothesis, Verdict
from kmono_jax.kernels.status import Status
from kmono_jax.reference import cone as reference
from kmono_jax.runtime.programs import compiled

BATCH, CELLS = 50, 16
METHODS = {"cone": Cone(), "combined": Combined()}


def everything(counts, k, alpha, window, lumped):
    """For a batch: each method's outcomes one by one, and the verdicts of its stages with the batch last."""

    def hypothesis_of(k, alpha, window, lumped):
        return Hypothesis.of(k, 6, alpha=alpha, window=window, lumped=lumped, dtype=counts.dtype)

    key, hypotheses, found = jax.random.key(0), jax.vmap(hypothesis_of)(k, alpha, window, lumped), []
    for method in METHODS.values():
        with jax.numpy_rank_promotion("allow"):
            columns = counts.T, hypotheses._replace(stencil=hypotheses.stencil.T)
            first, last = (stage.decide(key, *columns) for stage in method.stages)
        found.append(jax.lax.map(lambda one, method=method: method.test(key, *one), (counts, hypotheses)))
        found.append(jnp.where(first == Verdict.UNDECIDED.value, last, first))
    return found


batched = compiled(everything)


def run(samples, k, alpha=0.05, window=None, lumped=None):
    """Outcomes by method, after checking that every view of each decision agrees."""
    counts = np.array([np.pad(np.asarray(row, float), (0, CELLS - len(row))) for row in samples])
    limits = [UNLIMITED if limit is None else limit for limit in (window, lumped)]
    options = [np.broadcast_to(option, len(counts)) for option in (k, alpha, *limits)]
    with jax.enable_x64(True):
        parts = [
            batched(*(x.take(range(start, start + BATCH), axis=0, mode="clip") for x in (counts, *options)))
            for start in range(0, len(counts), BATCH)
        ]
    results = jax.tree.map(lambda *leaves: np.concatenate(leaves)[: len(counts)], *parts)
    for method, outcome, verdicts in zip(METHODS.values(), results[::2], results[1::2], strict=True):
        side = np.less_equal if method.rejects_below else np.greater_equal
        np.testing.assert_array_equal(outcome.reject, outcome.pvalue <= options[1])
        np.testing.assert_array_equal(outcome.reject, side(outcome.statistic, outcome.critical_value))
        np.testing.assert_array_equal(verdicts, np.where(outcome.status, Verdict.FAILED, outcome.reject))
    return dict(zip(METHODS, results[::2], strict=True))


def spline(k, knot):
    return np.array([comb(k - 1 + knot - j, k - 1) if j <= knot else 0 for j in range(CELLS)]) / comb(k + knot, k)


def varied_cases(count):
    rng = np.random.default_rng(5)
    for number in range(count):
        order = rng.integers(1, 7)
        pmf = 0.8 * spline(order, rng.integers(1, 5)) + 0.2 * spline(order, rng.integers(5, CELLS))
        pmf = pmf if number % 3 else rng.dirichlet(np.full(rng.integers(2, CELLS + 1), 5.0))
        counts = rng.multinomial(int(10 ** rng.uniform(1, 5)), pmf)
        window = rng.integers(1, 12) if number % 4 == 0 else UNLIMITED
        lumped = np.flatnonzero(counts)[-1] if number % 5 == 0 else UNLIMITED
        yield counts, rng.integers(1, 7), window, lumped


def test_cone_matches_the_dual_problem_in_scipy():
    samples, ks, windows, lumps = zip(*varied_cases(200), strict=True)
    outcome = run(samples, ks, window=windows, lumped=lumps)["cone"]
    expected = [reference.cone_test(x, k, window=w, lumped=end) for x, k, w, end in varied_cases(200)]
    statistic, freedom, allowance, pvalue = np.array([one[:4] for one in expected]).T
    np.testing.assert_allclose(outcome.statistic, statistic, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(outcome.pvalue, pvalue, rtol=1e-6, atol=1e-300)
    outside = statistic > 0
    critical = stats.chi2.isf(0.05 * allowance, freedom)
    np.testing.assert_allclose(outcome.critical_value[outside], critical[outside], rtol=1e-7)
    assert np.sum(allowance > 1.1) >= 5


def test_combined_pvalue_is_where_the_reference_starts_to_reject():
    samples, ks, windows, lumps = zip(*varied_cases(200), strict=True)
    pvalues = run(samples, ks, window=windows, lumped=lumps)["combined"].pvalue
    assert np.sum((pvalues > 1e-6) & (pvalues < 0.49)) >= 30
    for (counts, k, window, lumped), pvalue in zip(varied_cases(200), pvalues, strict=True):
        options = {"window": window, "lumped": lumped}
        assert pvalue < 1e-12 or not reference.combined_rejects(counts, k, min(0.999 * pvalue, 0.49), **options)
        assert pvalue > 0.49 or reference.combined_rejects(counts, k, 1.001 * pvalue + 1e-12, **options)


@pytest.mark.parametrize("counts", [[40, 60], [300, 420, 100, 30], [10, 190]], ids=["near", "far", "past float32"])
def test_a_verdict_turns_exactly_at_the_pvalue(counts):
    pvalue = run([counts], 1)["combined"].pvalue[0]
    outcomes = run([counts] * 2, 1, alpha=pvalue * np.array([1 - 1e-9, 1 + 1e-9]))
    assert outcomes["combined"].reject.tolist() == [False, True]


def test_two_large_cells_give_the_one_sided_sign_test():
    outcome = run([[4900, 5100]], 1)["cone"]
    assert outcome.statistic[0] == pytest.approx(4, rel=1e-3)
    assert outcome.pvalue[0] == pytest.approx(stats.norm.sf(2), rel=1e-3)


def test_order_one_is_pearsons_distance_to_the_isotonic_fit():
    counts = np.array([9000, 9300, 7000, 6000, 6100, 6250, 3000])
    fit = optimize.isotonic_regression(counts, increasing=False).x
    outcome = run([counts], 1)["cone"]
    assert outcome.statistic[0] == pytest.approx(np.sum((counts - fit) ** 2 / fit), rel=1e-3)
    assert outcome.critical_value[0] == pytest.approx(stats.chi2.isf(0.05, 3))


def test_counts_inside_the_cone_have_a_pvalue_of_one():
    for outcome in run([[10, 6, 3, 1], [7], [64, 32, 16, 8, 4, 2, 1]], [3, 6, 2]).values():
        np.testing.assert_array_equal(outcome.pvalue, 1)


def test_worst_cell_points_at_the_bump():
    for outcome in run([[90000, 40000, 10000, 500, 300, 200, 400, 50]], 1).values():
        assert outcome.reject[0]
        assert outcome.worst_cell[0] == 5


def test_a_window_hides_the_rows_past_it():
    counts = [800, 400, 200, 100, 50, 25, 900, 3]
    for outcome in run([counts] * 2, 2, window=[5, 6]).values():
        assert outcome.reject.tolist() == [False, True]


def test_summing_the_cells_past_a_window_changes_nothing():
    counts = np.array([900, 640, 560, 300, 260, 140, 150, 90, 80, 20, 70, 300, 0, 5])
    for outcome in run([counts, [*counts[:9], counts[9:].sum()]], 3, window=6).values():
        assert 0 < outcome.pvalue[0] < 1
        assert outcome.pvalue[0] == pytest.approx(outcome.pvalue[1], rel=1e-9)


def test_a_lumped_cell_is_not_read():
    for outcome in run([[800, 400, 200, 100, 700]] * 2, 2, lumped=[4, UNLIMITED]).values():
        assert outcome.reject.tolist() == [False, True]


def test_bad_input_is_a_status():
    samples = [[5, -1, 3], [0], [np.nan, 2], [np.inf, 1], [1, 9], [1, 9], [1, 9]]
    for outcome in run(samples, [1, 1, 1, 1, 0, 7, 1], alpha=[0.05] * 6 + [0.6]).values():
        np.testing.assert_array_equal(outcome.status, Status.INVALID_INPUT)
        assert np.isnan(outcome.pvalue).all()


@given(st.lists(st.integers(0, 10**6) | st.integers(0, 4), min_size=1, max_size=CELLS).filter(any), st.integers(1, 6))
def test_any_counts_converge_and_alpha_does_not_move_the_pvalue(counts, k):
    found = run([counts] * 3, k, alpha=[0.01, 0.05, 0.4])
    for outcome in found.values():
        np.testing.assert_array_equal(outcome.status, Status.OK)
        assert 0 <= outcome.pvalue[0] <= 1
        np.testing.assert_array_equal(outcome.pvalue, outcome.pvalue[0])
    assert found["combined"].pvalue[0] <= 4 * found["cone"].pvalue[0] * (1 + 1e-12)


def test_the_whole_level_is_spent_where_every_row_binds():
    """On two equal cells P1 and the cone test coincide, so their plain union would spend three quarters of it."""
    first = np.arange(4800, 5200)
    chance = stats.binom.pmf(first, 10_000, 0.5)
    for outcome in run(np.stack([first, 10_000 - first], axis=1), 1).values():
        for alpha in (0.01, 0.05, 0.1):
            assert chance @ (outcome.pvalue <= alpha) == pytest.approx(alpha, abs=0.002)


def test_level_on_a_spline():
    runs = 2000
    for outcome in run(np.random.default_rng(2).multinomial(50_000, spline(2, 5), runs), 2).values():
        assert outcome.reject.mean() == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / runs))


def test_power_where_p1_is_blind():
    runs, pmf = 400, 0.9 * spline(5, 3) + 0.1 * spline(5, 15)
    found = run(np.random.default_rng(3).multinomial(30_000, pmf, runs), 6)
    assert found["cone"].reject.mean() > 0.92 - 3 * np.sqrt(0.92 * 0.08 / runs)
    assert found["combined"].reject.mean() > 0.8 - 3 * np.sqrt(0.8 * 0.2 / runs)


def test_a_stalled_fit_is_never_an_acceptance(monkeypatch):
    def stalled(counts, cone, **options):
        fit = fit_cone(counts, cone, **options)
        return fit._replace(converged=jnp.zeros_like(fit.converged))

    monkeypatch.setattr("kmono_jax.kernels.methods.cone.distance.fit_cone", stalled)
    counts = np.array([[50, 52], [10, 90]], np.float32)
    alone, verdicts, both, both_verdicts = compiled(
        lambda x: everything(x, jnp.ones(2, jnp.int32), jnp.full(2, 0.05), None, None)
    )(counts)
    assert alone.status.tolist() == [Status.NOT_CONVERGED] * 2
    assert verdicts.tolist() == [Verdict.FAILED] * 2
    # P1's share rejects the second without the fit.
    assert both.status.tolist() == [Status.NOT_CONVERGED, Status.OK]
    assert both_verdicts.tolist() == [Verdict.FAILED, Verdict.REJECT]


def test_float32_with_other_padding_and_a_limit_on_the_cone():
    counts = np.array([5000, 2600, 1500, 500, 230, 90, 40, 12, 9, 30, 2, 1] + [0] * 28, np.float32)
    test = compiled(lambda x: Combined(cone_cells=8).test(jax.random.key(0), x, Hypothesis.of(3, 3)))
    pvalue = test(counts).pvalue
    assert pvalue.dtype == np.float32
    # The rows from cell 5 on add nothing to P1's part.
    assert float(pvalue) == pytest.approx(run([counts[:12]], 3, lumped=8)["combined"].pvalue[0], rel=1e-3)


def test_a_long_windowed_fit_is_optimal_in_exact_arithmetic(x64):
    k, window = 10, 70
    cells = window + k
    counts = np.random.default_rng(4).poisson(1e6 / np.arange(3, cells + 3) ** 1.3).astype(float)

    def fit(counts):
        return fit_cone(counts, Hypothesis.of(k, k, window=window).contrasts(counts).cone(cells))

    found = jax.device_get(compiled(fit)(counts))
    assert found.converged
    # Project exactly on the splines of the rows that are not active; no other spline may then improve the fit.
    weights = np.array([Fraction(round(2**60 / variance)) for variance in found.variances])
    degrees = [min(k - 1, cells - 1 - knot) for knot in range(cells)]
    splines = np.array(
        [[comb(j - i + m, m) if i <= j else 0 for i in range(cells)] for j, m in enumerate(degrees)], object
    )
    face, whole = splines[~found.active], counts.astype(int).astype(object)
    system = np.column_stack([(face * weights) @ face.T, (face * weights) @ whole])
    for i in range(len(face)):
        system[i] /= system[i, i]
        others = np.arange(len(face)) != i
        system[others] -= np.outer(system[others, i], system[i])
    residual = whole - system[:, -1] @ face
    assert all(system[np.flatnonzero(~found.active) < window, -1] > 0)
    assert all(splines @ (weights * residual) <= 0)
    assert found.distance == pytest.approx(float(weights @ residual**2 / 2**60), rel=1e-8)


@pytest.mark.parametrize("options", [{"share": 0.0}, {"share": 1.0}, {"cone_cells": 1}])
def test_combined_refuses_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Combined(**options)
