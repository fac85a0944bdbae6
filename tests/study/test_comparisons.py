"""Several levels, p-values, paired differences and single replicates, on tests whose laws are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr
from scipy import stats

import kmono_jax as km
from kmono_jax.study.decisions.scores import EDGES
from kmono_jax.study.power.comparisons import adjusted_power
from tests.study.own import CHEAP

RUNS, SHIFT = 20_000, 1.5


def z_test(key, counts, k):
    """Normal with mean -SHIFT under the alternative, whose first cell is empty."""
    return ndtr(jax.random.normal(key) - jnp.where(counts[0] == 0, SHIFT, 0))


def liberal(key, counts, k):
    return z_test(key, counts, k) ** 2


OPTIONS = {"models": {"null": [1, 0], "shifted": [0, 1]}, "methods": [z_test, liberal], "ks": 1, "replicates": RUNS}


def power_at(level):
    return stats.norm.cdf(stats.norm.ppf(level) + SHIFT)


@pytest.fixture(scope="module")
def study():
    return km.power_study(**OPTIONS, levels=[0.1, 0.01], pvalues=True, paired=True)


def test_each_level_is_the_study_at_that_level_alone(study, tmp_path):
    study.save(tmp_path / "saved.json")
    table = km.load_study(tmp_path / "saved.json").to_frame()
    for level in study.levels:
        alone = km.power_study(**OPTIONS, alpha=level, paired=True)
        assert study.at_level(level).differences().equals(alone.differences())
        assert table[table.alpha == level].drop(columns="alpha").reset_index(drop=True).equals(alone.to_frame())


def test_our_methods_at_a_further_level():
    options = {"models": "poisson:h=3", "ks": range(1, 7), "methods": ["p1", "p2"], "replicates": 2000}
    both, alone = km.power_study(**options, levels=0.01), km.power_study(**options, alpha=0.01)
    assert both.at_level(0.01).to_frame().equals(alone.to_frame())
    assert both.rejections.sum() > alone.rejections.sum()


def test_the_pvalues_have_their_law(study):
    edges = np.linspace(0, 1, 21)
    laws = [[edges, edges**0.5], [power_at(edges), power_at(edges**0.5)]]
    for model, method in np.ndindex(2, 2):
        counts = study.pvalue_histogram()[model, 0, method, 0] * RUNS
        assert stats.chisquare(counts, RUNS * np.diff(laws[model][method])).pvalue > 1e-4
    levels, rates = study.rejection_curve()
    for level in study.levels:
        np.testing.assert_array_equal(rates[..., levels == level][..., 0], study.at_level(level).rejection_rate)


def test_size_adjusting_removes_what_a_liberal_test_gains(study):
    levels = np.array([0.01, 0.05, 0.1])
    power, error = study.size_adjusted_power("null", levels)
    assert study.rejection_rate[1, 0, 1, 0] > study.rejection_rate[1, 0, 0, 0] + 0.3
    assert (abs(power[1] - power_at(levels)) < 4 * error[1]).all()
    np.testing.assert_allclose(power[0, 0, :, 0], [levels] * 2)
    assert np.isnan(study.size_adjusted_power({"shifted": "null"}).power[0]).all()


def test_the_error_of_adjusted_power_is_its_spread():
    rng, level = np.random.default_rng(0), np.array([0.05])
    null, shifted = (rng.multinomial(5000, np.diff(law, prepend=0), 1000) for law in (EDGES, power_at(EDGES)))
    pairs = zip(null.cumsum(axis=1) / 5000, shifted.cumsum(axis=1) / 5000, strict=True)
    power, error = np.array([adjusted_power(*pair, level, (5000, 5000)) for pair in pairs]).T[0]
    assert error.mean() == pytest.approx(power.std(), rel=4 / 2000**0.5)


def test_a_paired_difference_has_the_error_of_its_replicates():
    found = km.power_study(**OPTIONS | {"replicates": 12}, levels=[0.1, 0.01], pvalues=True, paired=True)
    replicates = [found.replicate("shifted", 1000, number) for number in range(12)]
    rejected = np.array([one.rejected[:, 0] for one in replicates], int)
    np.testing.assert_array_equal(rejected, [one.pvalues[:, 0] <= 0.05 for one in replicates])
    np.testing.assert_array_equal(rejected.sum(axis=0), found.rejections[1, 0, :, 0])
    assert replicates[0].counts.tolist() == [0, 1000]
    gains, (difference, error, _) = rejected[:, 1] - rejected[:, 0], found.difference("liberal", "z_test")
    assert (difference[1].item(), error[1].item()) == pytest.approx((gains.mean(), stats.sem(gains, ddof=0)))
    assert 0 < gains.sum() < 12


@pytest.mark.slow
def test_our_pvalues_and_replicates_are_those_of_the_single_test():
    options = {"sizes": 300, "ks": [3, 2], "methods": "cone", "replicates": 40, "pvalues": True}
    found = km.power_study("poisson:rate=0.7", **options)
    replicates = [found.replicate("poisson:rate=0.7", 300, number) for number in range(40)]
    single = [km.monotonicity_test([one.counts for one in replicates], k, method="cone").pvalue for k in (3, 2)]
    np.testing.assert_allclose([one.pvalues[0, [2, 1]] for one in replicates], np.transpose(single), rtol=1e-7)
    levels, rates = found.rejection_curve()
    np.testing.assert_array_equal(rates[0, 0, 0], (np.array(single)[..., None] <= levels).mean(axis=1))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda study: study.difference("coin", "coin"), "paired=True"),
        (lambda study: study.pvalue_histogram(), "pvalues=True"),
        (lambda study: study.at_level(0.2), r"levels=\[0.2\]"),
        (lambda study: study.replicate("die", 1000, 10), "from 0 to 9; got 10"),
        (lambda study: study.replicate("die", 7, 0), r"\[1000\]; got 7"),
        (lambda study: km.power_study(**CHEAP, alpha=[0.05, 0.01]), "list the others in levels"),
        (lambda study: km.power_study(**CHEAP, levels=[5]), "levels must lie"),
    ],
)
def test_what_a_study_cannot_give_is_named(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(km.power_study(**CHEAP, replicates=10))
