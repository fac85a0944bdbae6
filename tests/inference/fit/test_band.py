from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import kmono_jax as km
from kmono_jax import shapes
from kmono_jax.inference.band.runs import runs_over


def clopper_pearson(hits, size, alpha):
    lower = np.nan_to_num(stats.beta.ppf(alpha / 2, hits, size - hits + 1))
    return lower, np.nan_to_num(stats.beta.isf(alpha / 2, hits + 1, size - hits), nan=1)


@pytest.mark.parametrize("support", [None, 1, 2, 3, 8, 13, 100])
def test_the_runs_share_no_more_than_alpha_whatever_the_data(support):
    many = runs_over(support or 2000, support)
    assert 0.95 < many.share.sum() <= 1 + 1e-12
    assert set(zip(*runs_over(min(support or 7, 7), support), strict=True)) <= set(zip(*many, strict=True))


@pytest.mark.parametrize("shape", [shapes.KMonotone(1), shapes.KMonotone(3), shapes.Concave()])
def test_the_limits_are_the_extremes_that_scipy_finds_on_the_rows(shape):
    counts = np.array([60, 55, 41, 45, 30, 22, 25, 12, 9])
    runs = runs_over(9, 9)
    members = runs.members(9)
    lower, upper = clopper_pearson(members @ counts, counts.sum(), 0.1 * runs.share)
    matrix = np.asarray(shape.inequalities(9).matrix)
    limits = {"A_ub": np.vstack([members, -members, -matrix]), "b_ub": np.r_[upper, -lower, np.zeros(len(matrix))]}
    expected = [
        [s * linprog(s * cost, **limits, A_eq=np.ones((1, 9)), b_eq=[1]).fun for cost in np.eye(9)] for s in (1, -1)
    ]
    band = km.confidence_band(counts, shape, confidence=0.9, truncated=True)
    np.testing.assert_allclose([band.lower, band.upper], expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The shape is rejected")
@pytest.mark.parametrize("ends", [{}, {"lumped": True}, {"truncated": True}])
def test_the_coverage_over_every_sample_of_twelve_is_at_least_the_confidence(ends):
    samples = np.array([(a, b, 12 - a - b) for a, b in product(range(13), repeat=2) if a + b <= 12])
    band = km.confidence_band(samples, 1, confidence=0.6, **ends)
    assert band.rejected.any()
    for pmf in ([1 / 3] * 3, [0.5, 0.5, 0], [0.5, 0.25, 0.25], [0.8, 0.15, 0.05]):
        covered = np.all((band.lower <= pmf) & (pmf <= band.upper), axis=1)
        assert 0.6 <= stats.multinomial.pmf(samples, 12, pmf) @ covered < 1


@pytest.mark.parametrize(
    ("pmf", "size", "most"),
    [(0.85 ** np.arange(40), 200, 0.5), (np.arange(30, 0, -1), 5000, 0.45), (0.5 ** np.arange(10), 5000, 1.1)],
)
def test_the_width_beside_the_band_that_ignores_the_shape(pmf, size, most):
    counts = np.random.default_rng(0).multinomial(size, pmf / pmf.sum(), 5)
    band, (lower, upper) = km.confidence_band(counts, 2), clopper_pearson(counts, size, 0.05 / len(pmf))
    assert np.mean(band.upper - band.lower) <= most * np.mean(upper - lower)


def test_a_pmf_that_attains_a_limit_is_inside_the_band():
    """No convex pmf has more mass in the middle cell of a straight line than the line itself."""
    pmf = np.arange(30, 0, -1) / 465
    band = km.confidence_band([np.round(size * pmf) for size in range(4000, 4800, 100)], 2)
    assert np.all((band.lower <= pmf) & (pmf <= band.upper))
    assert (band.upper - pmf).min() < 1e-6


def test_a_shape_that_no_pmf_fits_is_rejected():
    with pytest.warns(km.KMonoWarning, match="rejected at the level 0.05"):
        band = km.confidence_band({"rising": [10, 200, 30], "falling": [200, 30, 10]}, 1)
    assert band.rejected.tolist() == [True, False]
    assert np.isnan(band.lower[0]).all()
    assert band.to_frame()["sample"].tolist() == ["rising"] * 3 + ["falling"] * 3


def test_a_lumped_cell_may_hold_more_than_the_one_before():
    band = km.confidence_band([500, 300, 200, 1000], 1, lumped=True)
    assert band.upper[2] < band.lower[3] < 0.5 < band.upper[3]


def test_a_long_tail_is_cut_at_a_stated_cell():
    counts = np.bincount(np.minimum(np.random.default_rng(0).zipf(1.8, 2000), 10**4) - 1)
    with pytest.warns(km.KMonoWarning, match="first 128 of"):
        band = km.confidence_band(counts, 2)
    pmf = stats.zipf.pmf(1 + np.arange(128), 1.8)
    assert np.all((band.lower <= pmf) & (pmf <= band.upper))


def test_clusters_widen_the_band_and_make_it_approximate():
    rng, pmf = np.random.default_rng(0), np.arange(6, 0, -1) / 21
    totals = rng.multinomial(20, rng.dirichlet(4 * pmf, 80))
    with pytest.warns(km.KMonoWarning, match="approximate"):
        band = km.confidence_band(km.Histogram.from_clusters(totals), 1)
    naive = km.confidence_band(totals.sum(axis=0), 1)
    assert (band.exact, naive.exact) == (False, True)
    assert np.mean(band.upper - band.lower) > 1.6 * np.mean(naive.upper - naive.lower)


@pytest.mark.parametrize(
    ("counts", "shape", "options", "message"),
    [
        ([5, 3], shapes.PoissonMixture(), {}, "has rows"),
        ([5.5, 3], 1, {}, "whole"),
        ([5, 3], 1, {"confidence": 95}, "confidence must lie"),
        ([5, 3], shapes.Linear(np.eye(2), 0.6), {}, "No pmf has this shape"),
    ],
)
def test_bad_input_is_refused(counts, shape, options, message):
    with pytest.raises(ValueError, match=message):
        km.confidence_band(counts, shape, **options)
