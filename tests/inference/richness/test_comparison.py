"""Two samples compared."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

from kmono_jax import Abundances, compare_richness, estimate_richness, example, plot, rarefy

TAXICABS, RABBITS = example("taxicabs"), example("cottontails")


def community(classes):
    rates = stats.lognorm.ppf(np.linspace(0.002, 0.998, classes), 0.9)
    return rates / rates.sum()


def share_called_different(first, second, sizes, runs, **options):
    generator = np.random.default_rng(0)
    pairs = ([generator.multinomial(*draw) for draw in zip(sizes, (first, second), strict=True)] for _ in range(runs))
    return np.mean([compare_richness(*pair, **options).at_coverage.differ for pair in pairs])


def test_both_samples_are_read_off_their_curves_at_the_lower_coverage():
    result = compare_richness(TAXICABS, RABBITS)
    equal, size = result.at_coverage, result.sizes[0]
    assert result.coverage == estimate_richness(RABBITS).sample_coverage
    assert (equal.second, result.sizes[1]) == pytest.approx((RABBITS.observed, RABBITS.individuals))
    curve = rarefy(TAXICABS, [int(size), int(size) + 1])
    assert np.interp(size, curve.sizes, curve.coverage) == pytest.approx(result.coverage)
    assert np.interp(size, curve.sizes, curve.classes) == pytest.approx(equal.first)
    assert (equal.difference, equal.ratio) == pytest.approx((equal.first - equal.second, equal.first / equal.second))
    assert result.totals.first == estimate_richness(TAXICABS).averaged


def test_swapping_the_samples_mirrors_the_result():
    there, back = compare_richness(TAXICABS, RABBITS), compare_richness(RABBITS, TAXICABS)
    for one, other in ((there.at_coverage, back.at_coverage), (there.totals, back.totals)):
        np.testing.assert_allclose(one.difference_interval, -np.array(other.difference_interval[::-1]))
        np.testing.assert_allclose(one.ratio_interval, 1 / np.array(other.ratio_interval[::-1]))
    assert "first is richer" in there.headline
    assert "first is poorer" in back.headline


def test_a_higher_coverage_is_extrapolated():
    result = compare_richness(TAXICABS, RABBITS, coverage=0.95)
    assert np.ceil(result.sizes[0]) == 500 + rarefy(TAXICABS).further_effort
    assert "times its size" in result.warnings[0]


@pytest.mark.slow
def test_the_level_holds_at_unequal_depths_and_a_real_difference_is_found():
    runs = 40
    assert runs * share_called_different(community(200), community(200), (1200, 300), runs) <= stats.binom.isf(
        0.001, runs, 0.05
    )
    assert share_called_different(community(200), community(100), (300, 1200), 10) >= 0.8


@pytest.mark.slow
def test_two_censuses_differ_by_exactly_their_classes():
    result = compare_richness(TAXICABS, RABBITS, population=(500, 142))
    assert result.totals.difference_interval == result.at_coverage.difference_interval == pytest.approx((207, 207))


def test_the_result_is_stored_and_drawn():
    result = pickle.loads(pickle.dumps(compare_richness(TAXICABS, RABBITS, names=["taxis", r"_$\frac{$"])))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
    assert result.to_frame()["ratio"].tolist() == [result.at_coverage.ratio, result.totals.ratio]
    figure = plot.curve(result)
    figure.draw_without_rendering()
    assert tuple(text.get_text() for text in figure.axes[0].get_legend().get_texts())[:2] == result.names


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ([[1, 2], [3, 4]], {}, "holds 2 samples"),
        ([0, 0], {}, "No class was observed"),
        (example("gut_microbiome"), {}, "size is unknown"),
        (Abundances.from_counts([1, 2, 3], occasions=4), {}, "presences"),
        (RABBITS, {"coverage": 95}, "coverage must"),
        (RABBITS, {"fraction": [0.1, 0.2, 0.3]}, "one for each of the two"),
        (RABBITS, {"names": ["a", "a"]}, "two different names"),
    ],
)
def test_bad_input_is_named(second, options, message):
    with pytest.raises(ValueError, match=message):
        compare_richness(TAXICABS, second, **options)
