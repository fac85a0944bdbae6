import json
import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from kmono_jax import Abundances, estimate_degree, estimate_richness, example, kernels
from kmono_jax.data import EXAMPLES, SampleWarning
from kmono_jax.kernels.support.device import Device
from kmono_jax.reference import mixtures
from kmono_jax.reference import richness as reference
from kmono_jax.runtime.devices import using

table_of = Abundances.from_frequencies
TAXICABS = example("taxicabs")


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "estimates", "errors", "degree"),
    [
        ("drug_users", [32180, 40269, 46424, 51602, 56333, 60955], [154, 268, 414, 629, 973, 1542], 4),
        # The paper prints 298 at k = 2, where its formula gives 293.7.
        ("shakespeare", [45085, 55118, 63100, 69860, 75807, 81136], [170, 294, 451, 681, 1051, 1682], 6),
        ("gut_microbiome", [5471, 7375, 9040, 10538, 11915, 13207], [68, 117, 173, 245, 348, 508], 6),
    ],
)
def test_the_papers_real_data(name, estimates, errors, degree):
    result = estimate_richness(example(name), selection="paper", method="p2")
    assert [row.estimate for row in result.table] == estimates
    np.testing.assert_allclose([row.standard_error for row in result.table], errors, atol=1)
    assert (result.degree, result.estimate) == (degree, estimates[degree - 1])
    assert (result.paper["p1"].degree, result.paper["p2"].degree) == (6, degree)
    assert result.at_limit == warned(result, "stopped at k_max") == (degree == 6)


def test_totals_that_are_known():
    known = {name: entry for name, entry in EXAMPLES.items() if entry.true_total}
    results = estimate_richness({name: entry.abundances for name, entry in known.items()})
    totals = np.array([entry.true_total for entry in known.values()])
    assert [result.paper["p1"].estimate for result in results.values()] == [162, 812, 367, 6588]
    assert np.mean(abs(results.to_frame()["estimate"] / totals - 1)) < 0.2
    frame = results.to_frame()
    assert np.all((frame["lower_bound"] <= totals) & (totals <= frame["upper"]))


def test_pvalues_are_those_of_estimate_degree():
    result = estimate_richness(TAXICABS, seed=3)
    assert [row.pvalue for row in result.table] == estimate_degree(
        TAXICABS, method="p1", window=20, seed=3
    ).pvalues.tolist()


def test_a_method_may_be_given_as_its_object():
    assert estimate_richness(TAXICABS, method=kernels.P2()) == estimate_richness(TAXICABS, method="p2")


def test_tables_lead_with_the_figure_to_quote_and_name_the_k_monotone_columns():
    results = estimate_richness({"taxis": TAXICABS})
    row, result = results.to_frame().iloc[0], results["taxis"]
    assert row.iloc[:6].to_dict() == {
        "sample": "taxis",
        "observed": 283,
        "classes": result.averaged,
        "lower": result.interval[0],
        "upper": result.interval[1],
        "lower_bound": result.lower_bound,
    }
    assert (row["k_monotone_estimate"], row["estimate"]) == (486, 486)
    assert (row["k_monotone_lower"], row["k_monotone_upper"]) == result.k_monotone.interval
    assert result.to_frame().iloc[0, :3].tolist() == [result.averaged, *result.interval]
    assert estimate_richness(TAXICABS, assume="k_monotone").to_row()["classes"] == 486


def test_the_standard_error_of_the_averaged_estimate_matches_its_spread():
    runs, generator = 200, np.random.default_rng(0)
    samples = [Abundances.from_counts(generator.negative_binomial(1, 1 / 3, 1000)) for _ in range(runs)]
    frame = estimate_richness(samples).to_frame()
    stated = np.sqrt(np.mean(frame["averaged_standard_error"] ** 2))
    assert stated == pytest.approx(frame["averaged"].std(), rel=4 / np.sqrt(2 * runs))


def test_confidence_sets_the_limits():
    result, counts = estimate_richness(TAXICABS, confidence=0.8, assume="k_monotone"), TAXICABS.cells().tolist()
    assert result.lower_bound == pytest.approx(reference.lower_limit(counts, 2, 6, 0.2))
    assert result.interval[1] == pytest.approx(reference.upper_limit(counts, 2, 0.1))
    result = estimate_richness(TAXICABS, confidence=0.8, assume="poisson_mixture")
    assert result.lower_bound == pytest.approx(mixtures.lower_limit(counts, 0.2))
    assert result.interval == pytest.approx((mixtures.lower_limit(counts, 0.1), mixtures.upper_limit(counts, 0.1)))


def test_the_default_limits_are_the_outer_ones_and_the_assumption_changes_no_estimate():
    either, monotone, mixture = (
        estimate_richness(TAXICABS, assume=name) for name in ("either", "k_monotone", "poisson_mixture")
    )
    assert [round(x) for x in (*monotone.interval, monotone.lower_bound)] == [416, 662, 424]
    assert (either.interval, either.lower_bound) == ((mixture.interval[0], monotone.interval[1]), mixture.lower_bound)
    assert either.averaged == pytest.approx(mixtures.averaged(TAXICABS.cells().tolist(), 486))
    others = monotone, mixture, estimate_richness(TAXICABS, k=2)
    assert {(one.averaged, one.estimate, one.degree) for one in others} == {(either.averaged, 486, 2)}
    assert "disagree" in repr(either)
    assert estimate_richness(example("cottontails")).disagreement is None


def test_frequencies_that_do_not_decrease_still_get_an_estimate_and_limits():
    counts = np.round(1000 * stats.poisson.pmf(np.arange(1, 12), 3))
    result = estimate_richness(table_of(enumerate(counts, 1)))
    assert (result.estimate, result.degree) == (None, 0)
    assert result.averaged == pytest.approx(1000, rel=0.01)
    assert result.observed < result.interval[0] < result.lower_bound < 1000 < result.interval[1]
    assert result.headline.startswith("About ")


def test_filtered_singletons_are_told_from_a_deep_sample_of_even_classes():
    long_tail = dict(example("shakespeare").frequencies)
    for singletons in (0, 300):
        assert warned(estimate_richness(table_of(long_tail | {1: singletons})), "look filtered")
    even = np.round(1000 * stats.poisson.pmf(np.arange(1, 25), 7))
    for sample in (table_of(long_tail), table_of(enumerate(even, 1))):
        assert not warned(estimate_richness(sample), "look filtered")


@pytest.mark.slow
def test_occasions_reach_the_estimators_and_the_limits():
    counts = [43, 16, 8, 6, 0, 2, 1]
    samples = [table_of(enumerate(counts, 1), occasions=occasions) for occasions in (18, None, 7)]
    results = list(estimate_richness([*samples, table_of({1: 9}, occasions=1)]).values())
    for sample, result in zip(samples, results, strict=False):
        assert result.averaged == pytest.approx(
            mixtures.averaged(counts, result.estimate, sample.occasions, result.lower_bound)
        )
        assert result.poisson_mixture.lower_bound == pytest.approx(mixtures.lower_limit(counts, 0.05, sample.occasions))
    assert results[0].others["chao2"] == pytest.approx(76 + 17 / 18 * 43**2 / 32)
    assert results[0].others["jackknife1"] == pytest.approx(76 + 17 / 18 * 43)
    assert ["Chao2" in repr(result) for result in results[:2]] == [True, False]
    assert (results[3].averaged, results[3].lower_bound, warned(results[3], "One occasion")) == (None, 9, True)


@pytest.mark.slow
def test_a_large_collection_gives_each_sample_the_decisions_and_pvalues_that_it_has_alone():
    generator = np.random.default_rng(0)
    samples = [Abundances.from_counts(generator.poisson(generator.gamma(2, 1, 400))) for _ in range(400)]
    results, unread = estimate_richness(samples, seed=4), estimate_richness(samples, seed=4)
    alone = [estimate_richness(sample, seed=4) for sample in samples[::5]]
    assert list(results.values())[::5][::-1] == alone[::-1]
    assert pickle.loads(pickle.dumps(unread)) == results
    rows = [row for result in alone for row in result.table]
    assert {(row.reject, row.pvalue <= 0.05) for row in rows} == {(True, True), (False, False)}


@pytest.mark.slow
def test_a_cards_plan_gives_each_sample_of_a_collection_its_own_tests():
    generator = np.random.default_rng(1)
    samples = [Abundances.from_counts(generator.poisson(generator.gamma(2, 1, 400))) for _ in range(40)]
    usual = estimate_richness(samples, method="cone")
    with using(Device(True, 2**27)):
        on_a_card = estimate_richness(samples, method="cone")
    pvalues = [[[row.pvalue for row in result.table] for result in results.values()] for results in (usual, on_a_card)]
    np.testing.assert_allclose(*pvalues, rtol=1e-8)
    assert [result.degree for result in usual.values()] == [result.degree for result in on_a_card.values()]


@pytest.mark.slow
def test_a_thorough_survey_of_sites_gets_a_figure_among_the_classical_ones():
    """A long even spread of occupancies, as in a census of forest plots, takes the mixtures far too high."""
    survey = table_of({1: 21, 2: 19, 3: 13, 4: 10} | dict.fromkeys(range(5, 50, 2), 7), occasions=50)
    result = estimate_richness(survey)
    assert (
        result.others["chao2"] < result.averaged < result.others["jackknife2"] < 0.9 * result.poisson_mixture.estimate
    )


def test_a_fixed_order_has_the_normal_interval_and_says_when_it_is_unfit():
    assert estimate_richness(TAXICABS, k=1).interval == pytest.approx(stats.norm.interval(0.95, 425, 284**0.5))
    assert warned(estimate_richness(TAXICABS, k=6), "useless")
    assert not estimate_richness(TAXICABS, k=6).at_limit
    assert warned(estimate_richness(table_of({1: 700, 2: 600, 3: 100}), k=2), "not 2-monotone")
    undefined = estimate_richness(table_of({1: 700, 2: 600, 3: 100}), k=4)
    assert (undefined.estimate, undefined.interval, undefined.table[3].estimate) == (None, None, None)
    assert warned(undefined, "undefined at order 4")


def test_a_lumped_tail_is_never_read_as_a_count():
    sample = table_of({1: 5000, 2: 1500, 3: 700, 4: 2000}, lumped=True)
    result = estimate_richness(sample)
    assert (result.degree, result.paper["p1"].degree, result.estimate) == (3, 3, 9200 + 15000 - 4500 + 700)
    assert [row.estimate for row in result.table[3:]] == [None] * 3
    assert (result.others["ichao1"], result.others["ace"]) == (None, None)
    assert warned(result, "lumped tail")
    assert warned(estimate_richness(sample, k=4), "'4 or more'")
    assert estimate_richness(table_of({1: 9}, lumped=True)).estimate is None


@pytest.mark.parametrize(
    ("data", "estimate", "words"),
    [
        ([2, 2, 3, 9], 4, "no singletons"),
        ([40, 75, 300], 3, "no singletons"),
        ([1, 1, 0, 50, 900, 20000], 7, "exactly 2 times"),
        ([1, 1, 1, 50], 7, "Only 4 classes"),
        ([25], 1, "Only 1 class was"),
        ([0, 0], None, "No class was observed"),
        (table_of({1: 30, 2: 9, 3: 4, 6: 2, 7: 1}), 113, "exactly 4 times"),
        (table_of({1: 50000, 2: 1}), 349986, "seen only once"),
        (table_of({1: 10, 2: 40, 3: 25}), None, "not decreasing"),
        (table_of({1: 20, 2: 24, 3: 10}), 74, "not decreasing"),
        (table_of({1: 70000, 2: 50000, 3: 9000}), 199000, "Chao1 (178,000) is closer"),
        (table_of({0: 99, 1: 20, 2: 5}), 60, "Abundance 0"),
        (table_of([(1, 15), (2, 5), (1, 5)]), 60, "repeated"),
        (table_of({1: 90, 2: 70, 3: 50, 4: 30, 5: 9, 6: 5, 7: 40}), None, "lumped=True"),
    ],
)
def test_awkward_samples_get_a_result_and_a_warning(data, estimate, words):
    result = estimate_richness(data)
    assert result.estimate == estimate
    assert warned(result, words)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
    assert "nan" not in repr(result).lower()
    if estimate:
        assert result.observed <= result.interval[0] <= result.lower_bound <= estimate < result.interval[1]
    if result.observed:
        assert result.observed <= result.interval[0] <= result.lower_bound <= result.averaged < result.interval[1]


def test_counts_past_32_bits_are_exact():
    result = estimate_richness(table_of({1: 2**40 + 1, 2: 2**39, 3: 2**38}), k=2)
    assert result.estimate == (2**40 + 1) * 3 + 2**38
    assert result.others["chao1"] == pytest.approx(result.observed + 2**40)


def test_a_huge_abundance_changes_nothing_but_the_coverage():
    near, far = (table_of({**TAXICABS.frequencies, last: 1}) for last in (100, 10**12))
    assert replace(estimate_richness(far), sample_coverage=None) == replace(
        estimate_richness(near), sample_coverage=None
    )
    with pytest.raises(ValueError, match="1,000,000,000,000 abundances"):
        estimate_richness(far, window=None)
    results = estimate_richness([far, TAXICABS], window=None)
    assert (list(results.problems), results["1"].estimate) == (["0"], 486)


def test_a_sample_has_the_same_result_wherever_it_stands():
    samples = {"long": example("shakespeare"), "bad": [0.5, 0.25, 0.25], "empty": [0, 0], "taxis": TAXICABS}
    with pytest.warns(SampleWarning):
        results = estimate_richness(samples)
    assert list(results) == list(results.to_dict()) == results.to_frame()["sample"].tolist() == list(samples)
    assert results["taxis"] == estimate_richness(TAXICABS)
    assert results["long"] == estimate_richness(samples["long"])
    assert "relative abundances" in results.problems["bad"]
    assert "'taxis'" in repr(results)


def test_python_objects_and_reading_options():
    expected = estimate_richness(table_of({1: 2, 2: 1, 5: 1}))
    assert estimate_richness([5, 1, 1, 2]) == estimate_richness(Counter("aaaaabcdd")) == expected
    assert estimate_richness({1: 2, 2: 1, 5: 1}, layout="frequencies") == expected
    assert expected.to_frame().query("chosen")["estimate"].tolist() == [expected.estimate]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assume": "poisson"}, "assume must .* got 'poisson'"),
        ({"k": 0}, "k must .* got 0"),
        ({"k_max": 2.5}, "k_max must .* got 2.5"),
        ({"estimator": "chao1"}, "estimator must .* got 'chao1'"),
        ({"selection": "best"}, "selection must .* got 'best'"),
        ({"method": "p3"}, "method must .* got 'p3'"),
        ({"alpha": 0.5}, "alpha must .* got 0.5"),
        ({"confidence": 95}, "confidence must .* got 95"),
        ({"bootstrap": True}, "number of resamples"),
        ({"window": 0}, "window must .* got 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        estimate_richness(TAXICABS, **options)


def test_relative_abundances_are_refused():
    with pytest.raises(ValueError, match="relative abundances"):
        estimate_richness([0.5, 0.25, 0.25])


def test_bootstrap_at_a_fixed_order_matches_the_formula_which_includes_the_variance_of_d():
    result = estimate_richness(TAXICABS, k=1, bootstrap=512)
    # With D held fixed, it would be half as large.
    assert result.bootstrap.standard_error == pytest.approx(284**0.5, rel=4 / np.sqrt(2 * 512))
    assert result.bootstrap.interval == pytest.approx(result.interval, abs=8)


@pytest.mark.slow
def test_bootstrap_chooses_the_degree_afresh_and_counts_what_is_undefined():
    result = estimate_richness(table_of({1: 100, 2: 115, 3: 40}), bootstrap=512)
    spread = result.bootstrap
    assert sum(spread.degrees) == 512
    assert spread.undefined == spread.degrees[0] > 20
    spread = estimate_richness(TAXICABS, bootstrap=512).bootstrap
    assert np.count_nonzero(spread.degrees) >= 3
    assert spread.standard_error > (1 + 4 / np.sqrt(2 * 512)) * spread.order_standard_errors[1]
    assert spread != estimate_richness(TAXICABS, bootstrap=512, seed=1).bootstrap


@pytest.mark.slow
def test_the_averaged_estimate_has_a_bootstrap_of_its_own():
    result = estimate_richness(TAXICABS, bootstrap=512)
    spread = result.averaged_bootstrap
    assert spread.interval[0] < result.averaged < spread.interval[1] < result.estimate
    assert spread.standard_error == pytest.approx(result.averaged_standard_error, rel=0.3)
    assert pickle.loads(pickle.dumps(result)) == result
    assert result.to_row()["averaged_bootstrap_standard_error"] == spread.standard_error


@pytest.mark.slow
def test_least_squares_matches_scipy_and_has_a_bootstrap():
    from scipy import optimize, special

    result = estimate_richness(TAXICABS, estimator="least_squares", bootstrap=64)
    cell, knot = np.ogrid[:80, :80]
    target = np.append(TAXICABS.cells(80) / 283, 1e4)
    for row in result.table:
        basis = special.comb(row.k - 1 + knot - cell, row.k - 1) * (cell <= knot) / special.comb(row.k + knot, row.k)
        weights = optimize.nnls(np.vstack([basis, np.full(80, 1e4)]), target)[0]
        assert row.estimate == pytest.approx(reference.fitted_estimate(283, basis @ weights, row.k), rel=1e-6)
    assert result.estimate == result.table[1].estimate != 486
    # The constraint takes most of the noise out of a high order.
    assert result.bootstrap.order_standard_errors[5] < reference.standard_error(TAXICABS.cells(), 6) / 2
