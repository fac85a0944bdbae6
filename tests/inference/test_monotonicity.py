import warnings

import jax
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax.reference import monotonicity as reference

pytestmark = pytest.mark.filterwarnings("ignore:A sample has only")

DRUG_USERS = [11982, 3893, 1959, 1002, 575, 340, 214, 90, 72, 36, 21, 14]
GAUSSIAN = [("p1", "tuned"), ("p2", "tuned"), ("p1", "plain"), ("p2", "plain")]


def awkward_cases(seed, count):
    """Counts with gaps and short supports, with an order and a scope for each."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        cells = rng.integers(2, 15)
        pmf = km.spline(rng.integers(1, 5), cells - 1) * rng.choice([0, 1], cells, p=[0.1, 0.9]) + 1e-9
        counts = rng.multinomial(rng.choice([20, 200, 3000]), pmf / pmf.sum())
        yield counts, int(rng.integers(1, 7)), rng.choice([None, None, 3]), bool(rng.random() < 0.2)


@pytest.mark.parametrize(("method", "calibration"), GAUSSIAN)
def test_gaussian_tests_match_the_reference(method, calibration):
    draws, literal = 20_000, getattr(reference, method)
    for seed, (counts, k, window, lumped) in enumerate(awkward_cases(0, 80)):
        ours = km.monotonicity_test(
            counts, k, method=method, window=window, lumped=lumped, calibration=calibration, seed=seed
        )
        scope = {"window": window, "lumped": len(counts) - 1 if lumped else None, "draws": draws, "seed": seed}
        theirs = literal(counts, k, **scope)
        assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-9)
        error = np.hypot(ours.pvalue_error, np.sqrt(theirs.pvalue * (1 - theirs.pvalue) / draws))
        assert abs(ours.pvalue - theirs.pvalue) <= 4.5 * error + 2 / draws
        if np.isfinite(theirs.critical_value) and theirs.critical_value < 0:
            slack = 4.5 * np.hypot(0.0022, np.sqrt(0.05 * 0.95 / draws))
            low, high = (literal(counts, k, alpha=0.05 + shift, **scope).critical_value for shift in (-slack, slack))
            assert low <= ours.critical_value <= high


@pytest.mark.slow
@pytest.mark.parametrize("method", ["p1boot", "p2boot"])
def test_bootstrap_tests_match_the_reference(method):
    repeats, literal = 24, getattr(reference, method)
    for counts, k, window, lumped in awkward_cases(1, 12):
        ours = km.monotonicity_test([counts] * repeats, k, method=method, window=window, lumped=lumped)
        scope = {"window": window, "lumped": len(counts) - 1 if lumped else None}
        theirs = np.array([literal(counts, k, seed=seed, **scope).pvalue for seed in range(repeats)])
        error = np.sqrt((ours.pvalue.var(ddof=1) + theirs.var(ddof=1)) / repeats)
        assert abs(ours.pvalue.mean() - theirs.mean()) <= 4.5 * error + 1e-4


@pytest.mark.slow
def test_bootstrap_ties_count_against_rejecting():
    # With two cells, the resampled first count is binomial, and ties with the observed difference have mass 0.06.
    found = km.monotonicity_test([[4, 6]] * 64, 1, method="p1boot").pvalue
    exact = stats.binom(10, 0.4).cdf(3)
    assert abs(found.mean() - exact) < 4 * np.sqrt(exact * (1 - exact) / (64 * 999)) + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("method", "calibration"), [*GAUSSIAN, ("p1boot", "tuned"), ("p2boot", "tuned")])
def test_decision_pvalue_and_critical_value_agree_on_the_boundary(method, calibration):
    counts = [1000, 600, 420, 170, 90, 20, 9, 1]
    options = {"method": method, "calibration": calibration}
    alpha = float(np.median(km.monotonicity_test([counts] * 8, 3, **options).pvalue))
    result = km.monotonicity_test([counts] * 64, 3, alpha=alpha, seed=1, **options)
    np.testing.assert_array_equal(result.reject, result.pvalue <= alpha)
    np.testing.assert_array_equal(result.reject, result.statistic <= result.critical_value)
    assert method == "p1" or 0 < result.reject.sum() < 64


def test_drug_users_give_the_papers_decisions():
    result = km.estimate_degree(DRUG_USERS, method="p2")
    assert (result.degree, result.at_limit) == (4, False)
    np.testing.assert_allclose(result.pvalues[3:], [0.060, 0.048, 0.029], atol=0.002)
    assert km.estimate_degree(km.example("drug_users"), method="p1").at_limit
    assert result.pvalues[4] == km.monotonicity_test(DRUG_USERS, 5, method="p2").pvalue
    assert "Degree of monotonicity 4" in repr(result)


def test_degree_matches_the_reference_away_from_alpha():
    counts = km.sample_counts(km.model("poisson:h=2"), 1000, replicates=40)
    ours = km.estimate_degree(counts.reshape(2, 20, -1), method="p1")
    clear = (abs(ours.pvalues - 0.05) > 0.01).all(axis=-1).ravel()
    assert ours.degree.shape == (2, 20)
    assert ours.degree.ravel()[clear].tolist() == [reference.degree(row) for row in counts[clear]]
    assert len(set(ours.degree.ravel()[clear])) > 1


def test_ragged_lists_batches_and_padding_give_the_same_results():
    long = np.arange(40, 0, -1) ** 2
    ragged = km.monotonicity_test([DRUG_USERS, long, [5, 9]], 3, method="p2")
    batch = km.monotonicity_test([np.pad(c, (0, 100 - len(c))) for c in (DRUG_USERS, long, [5, 9])], 3, method="p2")
    alone = km.monotonicity_test(DRUG_USERS, 3, method="p2")
    for name in ("statistic", "critical_value", "pvalue", "worst_cell", "size"):
        np.testing.assert_array_equal(getattr(ragged, name), getattr(batch, name))
        assert getattr(ragged, name)[0] == getattr(alone, name)
    assert ragged.statistic[1] == pytest.approx(reference.p2(long, 3).statistic)


def test_a_window_makes_a_long_tail_free():
    near, far = (km.Abundances.from_frequencies({1: 500, 2: 300, 3: 250, 4: 20, last: 7}) for last in (60, 10**12))
    results = [km.monotonicity_test(sample, 2, window=5) for sample in (near, far)]
    assert results[0].pvalue == results[1].pvalue
    assert results[0].statistic == pytest.approx(reference.p1(near.cells(), 2, window=5).statistic)
    with pytest.raises(ValueError, match="window"):
        km.monotonicity_test(far, 2)


def test_a_lumped_row_is_not_read_as_a_rise():
    table = {1: 400, 2: 200, 3: 100, 4: 300}
    assert km.monotonicity_test(km.Abundances.from_frequencies(table), 1).reject
    assert not km.monotonicity_test(km.Abundances.from_frequencies(table, lumped=True), 1).reject


@pytest.mark.parametrize("method", ["p1", "p2"])
def test_rows_that_cannot_vary(method):
    assert km.monotonicity_test([500], 2, method=method).pvalue == 1
    assert km.monotonicity_test([0, 500], 1, method=method).pvalue == 0
    assert not km.monotonicity_test([900, 90, 9, 0, 0, 0, 0, 1], 1, method=method).reject


def test_totals_past_32_bits_are_exact():
    result = km.monotonicity_test([2**40, 2**40 + 3_000_001], 1)
    assert result.size == 2**41 + 3_000_001
    assert result.statistic == pytest.approx(-3_000_001 / np.sqrt(2**41 + 3_000_001), rel=1e-13)
    assert result.pvalue == pytest.approx(stats.norm.cdf(result.statistic), rel=1e-9)


def test_tiny_pvalues_keep_their_relative_accuracy():
    result = km.monotonicity_test([1000, 1600, 10], 1, method="p2")
    assert result.pvalue == pytest.approx(2 * stats.norm.cdf(result.statistic), rel=1e-6, abs=0)
    assert result.pvalue < 1e-30


def test_an_int_seed_is_its_jax_key():
    pvalue = km.monotonicity_test(DRUG_USERS, 3, seed=7).pvalue
    for key in jax.random.key(7), jax.random.PRNGKey(7):
        assert km.monotonicity_test(DRUG_USERS, 3, seed=key).pvalue == pvalue
    assert km.monotonicity_test(DRUG_USERS, 3, seed=8).pvalue != pvalue


def test_only_small_samples_are_warned_of():
    with pytest.warns(km.KMonoWarning, match="only 9 observations.*asymptotic") as caught:
        km.monotonicity_test([5, 3, 1], 1)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        km.monotonicity_test(DRUG_USERS, 1)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([5, -3], {}, r"counts\[1\] is -3"),
        ([5, 2.5], {}, r"counts\[1\] is 2.5.*whole"),
        ([[5, np.nan], [np.nan, 1]], {}, r"counts\[0, 1\] is nan"),
        ([[3, 1, -1], [0, 0]], {}, r"counts\[0\]\[2\] is -1"),
        ([], {}, "empty"),
        ([0, 0], {}, "total of counts is 0"),
        (7, {}, "single number 7"),
        (["a"], {}, "numbers"),
        ({1: 5}, {}, "mapping"),
        ([0.5, 0.3, 0.2], {}, "frequencies"),
        ([2**53, 5], {}, r"2\^53"),
        ([5, 2], {"k": 0}, "k must.*got 0"),
        ([5, 2], {"k": 1.5}, "got 1.5"),
        ([5, 2], {"alpha": 0.5}, "alpha.*got 0.5"),
        ([5, 2], {"alpha": np.nan}, "alpha.*got nan"),
        ([5, 2], {"method": "p3"}, "'p1'.*got 'p3'"),
        ([5, 2], {"window": 0}, "window.*got 0"),
        ([5, 2], {"seed": -1}, "seed.*got -1"),
        ([5, 2], {"method": "p1boot", "alpha": 1e-4}, "set draws"),
        (np.ones(5000), {"method": "p1boot"}, "at most 4,096 cells"),
    ],
)
def test_bad_input_is_named(counts, options, message):
    with pytest.raises(ValueError, match=message):
        km.monotonicity_test(counts, **{"k": 1} | options)
