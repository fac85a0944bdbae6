"""Truncated, clustered and weighted samples, bounded shapes and p-curves. test_conformance.py checks their formulas."""

import warnings

import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from benchmarks.designs.samples import Design
from kmono_jax import shapes
from kmono_jax.reference import cone, designs
from kmono_jax.shapes import Linear

CUT = [500, 400, 320, 260, 220, 200]
TOTALS = Design("households", 200, 4, 0.7, 0.5).draw(np.random.default_rng(0), np.full(8, 1 / 8), 1000)


def near(rate, runs):
    return 3.5 * np.sqrt(rate * (1 - rate) / runs)


def honest_pvalues(rng, papers, each):
    effects = np.repeat(rng.exponential(1.5, papers), each)
    return 2 * stats.norm.sf(abs(effects + rng.normal(size=len(effects))))


def test_a_cut_histogram_is_convex_once_it_is_declared():
    with pytest.warns(km.KMonoWarning, match=r"last cell, which holds 200.*truncated=True"):
        assert km.monotonicity_test(CUT, 2).reject
    with pytest.warns(km.KMonoWarning, match="truncated=True"):
        assert km.estimate_degree(CUT, method="p1").degree == 1
    with pytest.warns(km.KMonoWarning, match="truncated=True"):
        assert km.shape_test([[90, 30, 10, 3, 1], CUT], 3).reject.tolist() == [False, True]
    with warnings.catch_warnings(action="error"):
        assert not km.monotonicity_test(CUT, 2, truncated=True).reject
        assert km.estimate_degree(CUT, method="p1", truncated=True).at_limit
        # These rejections rest on cells that were given, so there is nothing to warn of.
        assert km.monotonicity_test([*CUT, 0], 2).reject
        assert km.monotonicity_test([500, 480, 200, 190, 100], 2).reject


@pytest.mark.parametrize("method", ["p1", "cone"])
def test_a_trailing_zero_of_truncated_data_is_a_real_cell(method):
    ragged = [CUT, [*CUT, 0]]
    assert km.shape_test(ragged, 2, method=method, truncated=True).reject.tolist() == [False, True]
    listed = [km.Abundances.from_frequencies(dict(enumerate(counts, 1))) for counts in ragged]
    assert km.shape_test(listed, 2, method=method, truncated=True).reject.tolist() == [False, True]


def test_a_trailing_zero_is_evidence_against_increasing():
    result = km.shape_test([[20, 50, 90], [20, 50, 90, 0], [0, 0, 20, 50]], shapes.Increasing())
    assert result.reject.tolist() == [False, True, False]
    assert not km.shape_test([20, 50, 90, 3], shapes.Increasing(), lumped=True).reject


def test_the_matrix_of_k_monotonicity_gives_its_cone_test():
    counts = np.random.default_rng(0).multinomial(150, km.spline(2, 8)[:7] / km.spline(2, 8)[:7].sum(), 200)
    rows = np.array(shapes.KMonotone(2).inequalities(7).matrix)
    expected = km.shape_test(counts, 2, truncated=True).pvalue
    redundant = np.vstack([rows, 0.1 * rows[::-1], rows[0] + rows[3]])
    np.testing.assert_allclose(km.shape_test(counts, shapes.Linear(rows)).pvalue, expected, rtol=1e-7)
    found = km.shape_test(counts, shapes.Linear(redundant))
    np.testing.assert_allclose(found.statistic, km.shape_test(counts, 2, truncated=True).statistic, atol=1e-9)


def test_an_offset_gives_the_binomial_test():
    result = km.shape_test([2400, 7600], Linear([1, 0], 0.25))
    assert result.pvalue == pytest.approx(stats.norm.cdf(-100 / np.sqrt(10_000 * 0.25 * 0.75)), rel=2e-3)


@pytest.mark.parametrize(
    "method", ["cone", pytest.param("p2", marks=pytest.mark.slow), pytest.param("p1boot", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("expected", [0.5, 3, 8])
def test_a_least_share_in_a_rare_cell_keeps_its_exact_level(method, expected):
    seen = np.arange(40)
    result = km.shape_test(np.stack([seen, 1000 - seen], axis=1), Linear([1, 0], expected / 1000), method=method)
    assert stats.binom.pmf(seen, 1000, expected / 1000) @ result.reject < 0.06
    assert km.shape_test([0, 1000], Linear([1, 0], 0.02), method=method).reject


def test_households_keep_the_level_that_they_break_when_ignored():
    histograms = km.Histogram.from_clusters(TOTALS)
    assert km.shape_test(histograms, 1).reject.mean() < 0.05 + near(0.05, 1000)
    assert km.shape_test(np.rint(histograms.counts), 1).reject.mean() > 0.4


def test_the_unit_of_the_weights_changes_nothing():
    small, large = (km.shape_test(km.Histogram.from_clusters(TOTALS[:20] * unit), 1) for unit in (1e-6, 1e9))
    np.testing.assert_allclose(small.pvalue, large.pvalue, rtol=1e-8)


def test_a_given_multinomial_covariance_gives_the_multinomial_test():
    counts = np.array([9000, 9300, 7000, 6000, 6100, 6250, 3000])
    shares = km.Histogram.from_covariance(counts / counts.sum(), np.diag(counts) / counts.sum() ** 2)
    assert shares.effective_size == pytest.approx(counts.sum())
    assert km.shape_test(shares, 1).pvalue == pytest.approx(km.shape_test(counts, 1).pvalue, rel=0.01)


@pytest.mark.parametrize(("freedom", "clusters"), [(1, 10), (1, 100), (4, 8), (25, 15)])
def test_the_logarithm_gives_the_tail_of_the_f_law(freedom, clusters):
    squares = freedom * stats.f.isf([0.1, 0.05, 0.01], freedom, freedom * clusters)
    found = stats.chi2.sf(designs.Design(None, None, clusters).studentized(squares, freedom), freedom)
    np.testing.assert_allclose(found, [0.1, 0.05, 0.01], rtol=0.05)


def test_a_window_on_clusters_gives_the_references_test():
    totals = np.random.default_rng(1).poisson(np.r_[9, 9.8, 7, 7, np.full(36, 2)], (3, 50, 40))
    expected = [cone.cone_test(designs.clustered(one), 1, window=3).pvalue for one in totals]
    np.testing.assert_allclose(km.shape_test(km.Histogram.from_clusters(totals), 1, window=3).pvalue, expected)


def test_the_result_reports_the_design():
    histogram = km.Histogram.from_clusters(np.ceil(TOTALS[0]))
    result = km.shape_test(histogram, 1)
    assert result.size == histogram.counts.sum()
    row = result.to_frame().iloc[0]
    assert (row["clusters"], row["effective_size"]) == (200, histogram.effective_size)
    assert f"design effect {histogram.design_effect:.2f}" in repr(result)


def test_few_clusters_are_warned_of():
    equal = np.random.default_rng(0).multinomial(20, np.full(8, 1 / 8), 30)
    with warnings.catch_warnings(action="error"):
        km.shape_test(km.Histogram.from_clusters(equal), 1)
    with pytest.warns(km.KMonoWarning, match=r"only 16\.\d effective clusters"):
        km.shape_test(km.Histogram.from_clusters(equal * np.r_[7, np.ones(29)][:, None]), 1)


@pytest.mark.slow
def test_cox_shi_warns_unless_clusters_far_outnumber_cells():
    equal = np.random.default_rng(0).multinomial(20, np.full(8, 1 / 8), 200)
    with warnings.catch_warnings(action="error"):
        km.shape_test(km.Histogram.from_clusters(equal), 1, method="cox_shi")
    with pytest.warns(km.KMonoWarning, match="8 cells from 100 effective clusters.*use method 'cone'"):
        km.shape_test(km.Histogram.from_clusters(equal[:100]), 1, method="cox_shi")


@pytest.mark.slow
def test_honest_p_curves_pass_and_a_bump_does_not():
    rng, papers = np.random.default_rng(0), np.repeat(np.arange(150), 30)
    curves = [honest_pvalues(rng, 150, 30) for _ in range(60)]
    hacked = np.where((curves[0] > 0.05) & (curves[0] < 0.075), 0.025 + curves[0] / 3, curves[0])
    histograms = [km.histogram(one, 15, (0, 0.15), clusters=papers, closed="right") for one in [hacked, *curves]]
    reject = km.shape_test(histograms, shapes.PCurve()).reject
    assert reject[0]
    assert reject[1:].mean() < 0.05 + near(0.05, 60)


@pytest.mark.slow
def test_cs1_and_cs2b_give_the_values_of_phack():
    # Brodeur, Lé, Sangnier and Zylberberg's (2016) derounded p-values in 15 bins.
    # The values are those of phack 0.1.0's matrices, solved by quadprog.
    counts = np.array([20610, 2295, 1579, 1281, 1040, 878, 740, 682, 622, 522, 457, 442, 406, 404, 355], float)
    curve = km.Histogram(counts, True, np.linspace(0, 0.15, 16), "right", 32_313, 32_313 / 49_838)
    assert km.shape_test(curve, shapes.PCurve(1, ceilings=False), method="cox_shi").pvalue == 1
    result = km.shape_test(curve, shapes.PCurve(), method="cox_shi")
    assert (result.statistic, result.pvalue) == pytest.approx((2.71191250565, 0.844038228014))


def test_ceilings_without_the_large_p_values_are_warned_of():
    values = np.random.default_rng(0).uniform(0, 0.15, 200)
    with pytest.warns(km.KMonoWarning, match="No p-value is above 0.15"):
        km.shape_test(km.histogram(values, 3, (0, 0.15)), shapes.PCurve(1))


def test_a_p_value_on_an_edge_asks_for_bins_closed_on_the_right():
    values = np.append(np.random.default_rng(0).uniform(0, 0.15, 200), 0.05)
    with pytest.warns(km.KMonoWarning, match="closed='right'"):
        km.shape_test(km.histogram(values, 3, (0, 0.15)), shapes.PCurve(1, ceilings=False))


@pytest.mark.parametrize(
    ("counts", "shape", "options", "message"),
    [
        ([5, 3, 1], shapes.Linear([[1, -1]]), {}, "A has 2 columns, and there are 3 cells"),
        ([5, 3], shapes.Linear([[1, -1]], [0, 0]), {}, "b must be one number, or one for each of A's 1 rows"),
        ([5, 3], shapes.Linear([[1, np.nan]]), {}, "NaN"),
        ([50, 30], shapes.Linear([[1, 0]], 40), {}, "No pmf meets row 0.*shares"),
        ([5, 3], shapes.Concave, {}, r"call it, as in shapes.Concave\(\)"),
        ([5, 3], "convex", {}, "one of kmono_jax.shapes"),
        ([5, 3], shapes.Concave(), {"window": 3}, "Only a k-monotone shape has a window"),
        ([5, 3], shapes.PCurve(), {}, "depend on its bins"),
        ([5, 3], 1, {"lumped": True, "truncated": True}, "lumped says"),
        ([5, 3], 1, {"method": lambda key, counts, k: 0.5}, "or an object"),
        ([5.5, 3], 1, {}, r"whole numbers.*histogram\(values, weights"),
        (km.histogram([0.5, 1.5, 4], [0, 1, 5]), 1, {}, "must have one width"),
        (km.histogram([0.5, 1.5, 4], 3), shapes.PCurve(), {}, "P-values lie from 0 to 1"),
        (km.Histogram.from_clusters([[2, 4], [1, 2]]), 1, {}, "no variance"),
    ],
)
@pytest.mark.filterwarnings("ignore:A sample has only")
def test_what_cannot_work_is_refused_by_name(counts, shape, options, message):
    with pytest.raises(ValueError, match=message):
        km.shape_test(counts, shape, **options)
