import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax.reference import monotonicity as reference
from tests.study.own import compilations

OPTIONS = {"sizes": [200, 1000], "ks": range(1, 7), "methods": ["p1", "p2"], "replicates": 5000}
MODELS = {"poisson": "poisson:h=3", "spline": "spline2:h=2"}


@pytest.fixture(scope="module")
def study():
    return km.power_study(MODELS, **OPTIONS)


def test_rates_match_the_reference(study):
    rng, runs = np.random.default_rng(0), 400
    data = rng.multinomial(1000, km.model("spline2:h=2"), runs)
    for index, test in enumerate([reference.p1, reference.p2]):
        hits = sum(test(counts, 3, draws=2000, seed=rng).reject for counts in data)
        ours = study.rejections[1, 1, index, 2]
        assert stats.fisher_exact([[hits, runs - hits], [ours, 5000 - ours]]).pvalue > 1e-3


def test_the_exact_power_of_two_cells():
    # One row and no simulation: the test rejects when z is at most the normal quantile.
    first = np.arange(201)
    mean = (2 * first - 200) / 200
    rejected = 200**0.5 * mean <= stats.norm.ppf(0.05) * np.sqrt(1 - mean**2)
    exact = stats.binom(200, 0.45).pmf(first)[rejected].sum()
    found = km.power_study({"two": [0.45, 0.55]}, **OPTIONS | {"sizes": 200, "replicates": 100_000})
    assert (abs(found.rejection_rate[..., 0] - exact) < 4 * found.standard_error[..., 0]).all()
    assert found.standard_error[0, 0, 0, 0] == pytest.approx(np.sqrt(exact * (1 - exact) / 100_000), rel=0.01)


@pytest.mark.parametrize("block_size", [777, 10**6])
def test_block_size_changes_nothing(study, block_size):
    np.testing.assert_array_equal(km.power_study(MODELS, **OPTIONS, block_size=block_size).rejections, study.rejections)


@pytest.mark.slow
def test_longer_models_beside_it_change_nothing(study):
    longer = {f"{cells} cells": km.spline(6, cells - 1) for cells in (17, 33, 65, 129)}  # all get more padding
    found = km.power_study(MODELS | longer, **OPTIONS | {"sizes": 1000})
    np.testing.assert_array_equal(found.rejections[:2, 0], study.rejections[:, 1])


def test_a_cell_ignores_the_rest_of_the_grid_but_not_the_seed(study):
    options = {"sizes": 1000, "ks": [6, 4], "methods": ["p2", "p1"], "replicates": 5000}
    part = km.power_study({"poisson": km.model("poisson:h=3")}, **options)
    np.testing.assert_array_equal(part.rejections[0, 0], study.rejections[0, 1, ::-1][:, [5, 3]])
    np.testing.assert_array_equal(part.sequential_rate[0, 0], study.sequential_rate[0, 1, ::-1][:, [5, 3]])
    other = km.power_study({"poisson": "poisson:h=3"}, **options, seed=jax.random.key(1))
    assert (other.rejections != part.rejections).any()


@pytest.mark.slow
def test_degrees_are_the_steps_of_the_sequential_rates(study):
    options = {name: value for name, value in OPTIONS.items() if name != "ks"}
    degrees = km.degree_study(MODELS, **options)
    np.testing.assert_allclose(degrees.histogram.cumsum(axis=-1)[..., :-1], study.sequential_rate)
    assert (study.sequential_rate >= study.rejection_rate).all()
    sample = np.repeat(np.arange(7), degrees.counts[0, 1, 0])
    assert degrees.mean[0, 1, 0] == pytest.approx(sample.mean())
    assert degrees.median[0, 1, 0] == np.median(sample)
    assert degrees.mean_standard_error[0, 1, 0] == pytest.approx(stats.sem(sample, ddof=0))
    assert len(degrees.to_frame()) == degrees.histogram.size


def test_the_table_is_tidy(study):
    row = study.to_frame().set_index(["model", "size", "method", "k"]).loc["spline", 200, "p2", 3]
    assert (row.rejection_rate, row.replicates, row.failures) == (study.rejection_rate[1, 0, 1, 2], 5000, 0)
    assert "rejection_rate" in repr(study)


def test_precision_stops_each_setting_when_it_is_known_well_enough():
    options = OPTIONS | {"sizes": 1000, "replicates": None, "precision": 0.004}
    models = {"unsure": "poisson:h=3", "sure": "poisson:rate=0.01"}
    found = km.power_study(models, **options)
    assert found.standard_error.max() <= 0.004
    assert found.replicates[1, 0] == 1000
    assert 0.25 / 0.004**2 * 0.9 < found.replicates[0, 0] < 0.25 / 0.004**2 * 1.25
    np.testing.assert_array_equal(km.power_study(models, **options, block_size=900).rejections, found.rejections)
    with pytest.warns(km.KMonoWarning, match="1 of 2 settings stopped short"):
        km.power_study(models, **options | {"replicates": 2000})


def test_a_window_hides_the_end_of_a_truncated_tail():
    model = {"cliff": np.append(km.spline(6, 200)[:40], 0) / km.spline(6, 200)[:40].sum()}
    options = OPTIONS | {"sizes": 10**6, "replicates": 2000}
    assert km.power_study(model, **options, window=9).rejection_rate.max() < 0.05 + 4 * 0.005


def test_failed_replicates_are_counted_and_shown():
    def rising_or_faulty(key, size):
        return jnp.where(jax.random.uniform(key) < 0.25, jnp.nan, jnp.array([20.0, 180]))

    with pytest.warns(km.KMonoWarning, match="tests failed"):
        found = km.power_study(rising_or_faulty, **OPTIONS | {"sizes": 200})
    assert stats.binomtest(found.failures.max(), 5000, 0.25).pvalue > 1e-3
    assert (found.failures == 5000 - found.rejections[0, 0, 0, 0]).all()
    assert "failed" in repr(found)


def test_a_sweep_compiles_nothing_new(study):
    models = {f"m{cells}": np.full(cells, 1 / cells) for cells in range(2, 17)}
    km.power_study("poisson:h=3", **OPTIONS | {"sizes": 10**9, "replicates": 10})  # too large for the tables
    with compilations() as compiled:
        km.power_study(models, **OPTIONS | {"sizes": [77, 10**10], "replicates": 10}, alpha=0.01, window=5)
        assert not compiled
        jax.jit(lambda: 1)()
        assert compiled


def test_the_progress_bar_goes_to_stderr(study, capsys):
    km.power_study(MODELS, **OPTIONS, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err


def test_named_models_are_the_papers():
    np.testing.assert_allclose(km.model("poisson:rate=1.5"), stats.poisson.pmf(range(18), 1.5), atol=1e-12)
    np.testing.assert_allclose(km.spline_weights(km.model("spline3", h=4), 4)[[1, 15]], [0.7, 0.3])
    np.testing.assert_array_equal(km.model("mixture:h=4,1=0.7,15=0.3"), km.model("spline3:4"))
    np.testing.assert_allclose(km.model("convex_alt_2")[:3], np.array([6, 5, 4]) / 21 + [0.008, -0.008, 0])
    np.testing.assert_allclose(km.model("zipf:exponent=1,cells=3"), np.array([6, 3, 2]) / 11)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ({"a": [0.5, 0.4]}, {}, "model 'a' sums to 0.9"),
        ({"a": [1.5, -0.5]}, {}, "is -0.5"),
        ([0.5, 0.5], {}, "needs names"),
        ({}, {}, "at least one"),
        ("poison:h=3", {}, "no model 'poison'"),
        ("poisson:k=3", {}, "takes h, rate"),
        ("poisson:h=x", {}, "'x' is not a number"),
        ("spline1", {}, "takes h"),
        ("poisson:3", {"sizes": [10.5]}, "got 10.5"),
        ("poisson:3", {"ks": [1, 1]}, "each once"),
        ("poisson:3", {"replicates": 0}, "replicates.*got 0"),
        ("poisson:3", {"methods": ["P1"]}, "got 'P1'"),
        ("poisson:3", {"client": 3}, "client"),
    ],
)
def test_bad_input_is_named(models, options, message):
    with pytest.raises(ValueError, match=message):
        km.power_study(models, **options)
