import json
import pickle

import numpy as np
import pytest
from hypothesis import example as given_example
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kmono_jax import Abundances, estimate_richness, example, plot, rarefy
from kmono_jax.reference import curve as reference

table_of = Abundances.from_frequencies
TAXICABS = example("taxicabs")


@given(st.dictionaries(st.integers(1, 40), st.integers(1, 30), min_size=2, max_size=10), st.floats(0, 1))
def test_rarefaction_matches_exact_hypergeometric_means(frequencies, share):
    sample = table_of(frequencies)
    sizes = [0, 1, round(share * sample.individuals), sample.individuals]
    curve = rarefy(sample, sizes)
    np.testing.assert_allclose(curve, [float(reference.rarefied(frequencies, at)) for at in sizes], rtol=1e-11)
    assert np.all((curve.lower <= curve.classes) & (curve.classes <= curve.upper))


def test_rarefaction_keeps_its_digits_in_a_huge_sample():
    frequencies = {1: 10**9, 2: 10**8, 7: 10**7, 1000: 10**9}
    sizes = [2, 10**6, 10**11]
    exact = [float(reference.rarefied(frequencies, at)) for at in sizes]
    np.testing.assert_allclose(rarefy(table_of(frequencies), sizes), exact, rtol=1e-11)


@pytest.mark.parametrize("occasions", [None, pytest.param(8, marks=pytest.mark.slow)])
def test_extrapolation_matches_the_reference_and_tends_to_the_estimate(occasions):
    frequencies = {1: 230, 2: 60, 3: 30, 4: 15, 6: 9}
    sample = table_of(frequencies, occasions=occasions)
    size, result = occasions or sample.individuals, estimate_richness(sample)
    curve = rarefy(sample, [size // 2, size, 2 * size, 10**15])
    assert curve.classes[0] == pytest.approx(float(reference.rarefied(frequencies, size // 2, occasions)))
    assert curve.classes[2] == pytest.approx(
        reference.extrapolated(frequencies, 2 * size, result.averaged - 344, occasions)
    )
    assert curve.classes[[1, 3]] == pytest.approx([344, result.averaged], rel=1e-3)
    assert [curve.coverage[1], result.sample_coverage] == pytest.approx(
        [reference.sample_coverage(frequencies, occasions)] * 2
    )
    assert "only a guide" in curve.warnings[0]
    short, enough = rarefy(sample, size + curve.further_effort + np.array([-1, 0])).coverage
    assert short < 0.95 <= enough


def test_coverage_within_the_sample_is_the_chance_that_the_next_individual_is_not_new():
    curve = rarefy(TAXICABS, [100, 101])
    assert 1 - curve.coverage[0] == pytest.approx(curve.classes[1] - curve.classes[0])


@pytest.mark.parametrize(
    "population",
    [stats.expon.ppf(np.linspace(0.001, 0.999, 1000)), np.array([3100, 900, 40, 2, 1, 1])],
    ids=["gamma rates", "a few classes dominate"],
)
def test_the_band_holds_the_mean_curve_and_then_the_grown_sample(population):
    runs, size, generator = 60, 1000, np.random.default_rng(0)
    sizes, shares = np.array([20, 300, 1000, 2000, 4000]), population / population.sum()
    drawn = generator.choice(len(shares), (runs, sizes[-1]), p=shares)
    means = np.sum(1 - (1 - shares) ** sizes[:, None], axis=1)
    true = np.array([np.where(sizes <= size, means, [len(set(row[:at])) for at in sizes]) for row in drawn])
    curves = rarefy([Abundances.from_counts(np.bincount(row[:size])) for row in drawn], sizes).values()
    lower, classes, upper = (np.array([getattr(one, name) for one in curves]) for name in ("lower", "classes", "upper"))
    assert np.sum((lower <= true) & (true <= upper), axis=0).min() >= stats.binom.ppf(0.001, runs, 0.95)
    assert classes[:, 1].mean() == pytest.approx(means[1], abs=4 * stats.sem(classes[:, 1]))


def test_the_band_is_the_jackknifes_with_room_for_one_more_singleton():
    curve = rarefy(TAXICABS, [100, 250])
    variances = [float(reference.jackknife_variance(TAXICABS.frequencies, at)) + (at / 500) ** 2 for at in (100, 250)]
    np.testing.assert_allclose(curve.upper - curve.classes, stats.norm.ppf(0.975) * np.sqrt(variances))


@pytest.mark.parametrize("fraction", [None, *(pytest.param(share, marks=pytest.mark.slow) for share in (0.1, 0.9))])
@given(counts=st.lists(st.integers(1, 4) | st.integers(1, 5000), min_size=2, max_size=40))
@given_example(counts=[3100, 900, 40, 2, 1, 1])
@given_example(counts=[1, 3, 219, 235, 264])
def test_the_band_stays_within_what_can_happen_and_never_falls(counts, fraction):
    size = sum(counts)
    largest = 50 * size if fraction is None else round(size / fraction)
    sizes = np.unique(np.round([*np.geomspace(1, largest, 150), *np.linspace(1, size, 50), min(size + 1, largest)]))
    curve = rarefy(counts, sizes.astype(int), fraction=fraction)
    assert np.all(np.diff([curve.lower, curve.classes, curve.upper]) >= -1e-9)
    assert np.all(np.diff([np.ones_like(sizes), curve.lower, curve.classes, curve.upper, sizes], axis=0) >= -1e-9)
    assert np.all(curve.lower[sizes > size] >= len(counts) - 1e-9)


def test_a_collection_keeps_its_order_and_names_what_has_no_curve():
    samples = {
        "taxis": TAXICABS,
        "lumped": example("gut_microbiome"),
        "empty": [0, 0],
        r"_$\frac{$": [3, 4, 9],
        "one": [1],
    }
    curves = pickle.loads(pickle.dumps(rarefy(samples)))
    assert (list(curves), list(curves.problems)) == (["taxis", r"_$\frac{$"], ["lumped", "empty", "one"])
    assert curves["taxis"].to_dict() == rarefy(TAXICABS).to_dict()
    assert json.loads(json.dumps(curves.to_dict(), allow_nan=False)) == curves.to_dict()
    assert curves.to_frame().query("sample == 'taxis'")["size"].tolist() == list(range(25, 1001, 25))
    assert curves[r"_$\frac{$"].further_effort == 0
    assert "size is unknown" in repr(curves)
    figure = plot.curve(curves)
    figure.draw_without_rendering()
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()][:2] == list(curves)


def test_without_an_estimate_the_curve_stops_at_the_sample():
    curve = rarefy(table_of({1: 10, 2: 40, 3: 25}), [165, 166], assume="k_monotone")
    assert ([row["classes"] for row in curve.to_rows()], curve.further_effort) == ([75, None], None)
    assert "not extrapolated" in repr(curve)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TAXICABS, {"sizes": [10, -1]}, "each of sizes .* got -1"),
        (TAXICABS, {"sizes": 0.5}, "each of sizes .* got 0.5"),
        (TAXICABS, {"sizes": []}, "sizes is empty"),
        (TAXICABS, {"coverage": 95}, "coverage must .* got 95"),
        (TAXICABS, {"assume": "none"}, "assume must"),
        (example("gut_microbiome"), {}, "size is unknown"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        rarefy(data, **options)
