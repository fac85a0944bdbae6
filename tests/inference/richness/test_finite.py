"""Samples without replacement."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

from kmono_jax import Abundances, estimate_richness, example, rarefy
from kmono_jax.reference import curve as reference

table_of = Abundances.from_frequencies
TAXICABS = example("taxicabs")
QUANTILES = np.linspace(0.001, 0.999, 2000)
POPULATIONS = {
    "lognormal": np.ceil(stats.lognorm.ppf(QUANTILES, 1.5, scale=4)).astype(int),
    "every record twice": np.full(2000, 2),
    "unique keys and a few common values": np.where(QUANTILES < 0.9, 1, 30),
}


def test_the_estimate_matches_the_reference_by_fraction_or_by_population():
    result = estimate_richness(TAXICABS, fraction=0.25)
    assert result == estimate_richness(TAXICABS, population=2000)
    assert result.reported == pytest.approx(reference.finite_richness(TAXICABS.frequencies, 0.25))
    assert result.others == {"chao_lin": pytest.approx(reference.chao_lin(TAXICABS.frequencies, 0.25))}
    assert (result.estimate, result.table, result.warnings) == (None, (), ())
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()


def test_for_presence_data_the_population_counts_sites():
    frequencies = {1: 30, 2: 14, 3: 8, 7: 5}
    result = estimate_richness(table_of(frequencies, occasions=10), population=40)
    assert result.reported == pytest.approx(reference.finite_richness(frequencies, 0.25, 10))


@pytest.mark.parametrize("name", POPULATIONS)
@pytest.mark.parametrize(("fraction", "largest_error"), [(0.2, 0.12), (0.5, 0.03), (0.8, 0.012)])
def test_the_limits_hold_and_the_error_is_small(name, fraction, largest_error):
    population, runs, generator = POPULATIONS[name], 100, np.random.default_rng(0)
    drawn = generator.multivariate_hypergeometric(population, round(fraction * population.sum()), size=runs)
    frame = estimate_richness(list(map(Abundances.from_counts, drawn)), fraction=fraction).to_frame()
    fewest = stats.binom.ppf(0.001, runs, 0.95)
    assert np.sum(frame["lower_bound"] <= 2000) >= fewest
    assert np.sum((frame["lower"] <= 2000) & (frame["upper"] >= 2000)) >= fewest
    if name == "lognormal":
        assert np.mean(abs(np.log(frame["classes"] / 2000))) < largest_error


@pytest.mark.slow
def test_a_census_closes_on_the_observed_number():
    result, curve = estimate_richness(TAXICABS, fraction=1), rarefy(TAXICABS, fraction=1)
    assert (result.reported, *result.interval, result.lower_bound) == (283,) * 4
    assert (result.averaged_standard_error, result.sample_coverage, curve.sizes[-1]) == (0, 1, 500)
    np.testing.assert_allclose([curve.lower, curve.upper], [curve.classes] * 2)


@pytest.mark.slow
def test_the_curve_ends_on_the_estimate_for_the_population():
    curve = rarefy(TAXICABS, population=1500)
    result = curve.richness
    assert (curve.sizes[-1], curve.coverage[-1]) == (1500, pytest.approx(1))
    assert [curve.classes[-1], curve.lower[-1], curve.upper[-1]] == pytest.approx([result.reported, *result.interval])
    short, enough, past = rarefy(
        TAXICABS, [499 + curve.further_effort, 500 + curve.further_effort, 1501], population=1500
    ).coverage
    assert short < 0.95 <= enough
    assert np.isnan(past)


def test_each_sample_of_a_collection_may_have_its_own_fraction():
    samples = {"taxis": TAXICABS, "lumped": table_of({1: 50, 2: 30}, lumped=True), "few": [1, 1, 2, 9]}
    results = estimate_richness(samples, fraction={"taxis": 0.5, "lumped": 0.5, "few": 0.02})
    assert results["taxis"] == estimate_richness(TAXICABS, fraction=0.5)
    assert results.to_frame()["fraction"].tolist() == [0.5, 0.5, 0.02]
    assert list(results.problems) == ["lumped"]
    assert "rough guide" in results["few"].warnings[0]
    assert pickle.loads(pickle.dumps(results)) == results


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_standard_error():
    result = estimate_richness(TAXICABS, fraction=0.5, bootstrap=512)
    assert result.averaged_bootstrap.standard_error == pytest.approx(result.averaged_standard_error, rel=4 / 1024**0.5)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        *((TAXICABS, {"fraction": bad}, "above 0 and at most 1") for bad in (0, 1.5, np.nan, "half", True)),
        (TAXICABS, {"population": 499}, "500 individuals, more than the population of 499"),
        (TAXICABS, {"population": 1000.5}, "population, the number of individuals"),
        (TAXICABS, {"population": 1000, "fraction": 0.5}, "not both"),
        (TAXICABS, {"fraction": 0.5, "k": 2}, "Leave out k"),
        (TAXICABS, {"fraction": 0.5, "assume": "k_monotone"}, "Leave out assume"),
        (example("gut_microbiome"), {"population": 10**6}, "size is unknown"),
        ({"a": TAXICABS, "b": [1, 2]}, {"fraction": {"a": 0.5}}, "no entry for sample 'b'"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        estimate_richness(data, **options)
