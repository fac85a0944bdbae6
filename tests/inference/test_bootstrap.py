"""`km.bootstrap` against SciPy, the literal reference, and laws that are known exactly."""

import pickle
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax.inference.resampling import intervals
from kmono_jax.kernels.support.device import Device
from kmono_jax.reference import bootstrap as reference
from kmono_jax.runtime.devices import using

METHODS = ("percentile", "basic", "bca")
COUNTS = np.array([44, 20, 9, 4, 0, 2, 0, 1])  # skewed, so that the three intervals differ
VALUES = np.arange(8.0) ** 1.3
OBSERVATIONS = np.repeat(VALUES, COUNTS)


def moments(counts):
    """The one statistic of most tests, so that it compiles once. NumPy can run it too."""
    mean = counts @ VALUES / counts.sum()
    return {"mean": mean, "others": [counts @ (VALUES - mean) ** 2 / counts.sum(), counts[:2]]}


def variance(counts):
    return moments(counts)["others"][0]


def ends(result, pick=lambda tree: tree["others"][0]):
    return np.array([pick(end) for end in result.interval])


@pytest.mark.parametrize("method", METHODS)
def test_scipy_gives_the_same_interval_from_the_same_resamples(method):
    ours = km.bootstrap(COUNTS, moments, method=method, confidence=0.9)
    values = km.resample(COUNTS, moments, resamples=9999)["others"][0]
    given = stats.bootstrap((OBSERVATIONS,), np.var, n_resamples=2, method="basic", rng=0)
    # A resample that equals the data must tie with SciPy's estimate too, which is rounded in another way.
    given.bootstrap_distribution = np.where(values == ours.estimate["others"][0], OBSERVATIONS.var(), values)
    options = {"method": method, "confidence_level": 0.9, "bootstrap_result": given}
    theirs = stats.bootstrap((OBSERVATIONS,), np.var, n_resamples=0, **options)
    np.testing.assert_allclose(ends(ours), theirs.confidence_interval, rtol=1e-9)
    assert ours.standard_error["others"][0] == pytest.approx(theirs.standard_error, rel=1e-9)
    assert ours.estimate["others"][0] == pytest.approx(OBSERVATIONS.var())
    assert ours.bias["others"][0] == pytest.approx(values.mean() - OBSERVATIONS.var())


def test_scipy_with_its_own_resamples_agrees_within_the_monte_carlo_error():
    ours = km.bootstrap([COUNTS] * 20, moments)
    theirs = stats.bootstrap((OBSERVATIONS,), np.var, rng=0)
    found = np.array([*ends(ours), ours.standard_error["others"][0]])
    scores = (found.mean(axis=1) - [*theirs.confidence_interval, theirs.standard_error]) / found.std(axis=1, ddof=1)
    assert abs(scores).max() < 4


def test_a_count_has_the_binomial_law_at_any_size():
    error = np.sqrt(COUNTS[:2] * (1 - COUNTS[:2] / 80))
    for size in (None, 20, 400):
        result = km.bootstrap(COUNTS, moments, size=size, method="basic")
        np.testing.assert_allclose(result.standard_error["others"][1], error, rtol=4 / np.sqrt(2 * 9999))
        np.testing.assert_array_equal(result.estimate["others"][1], COUNTS[:2])
    firsts = km.resample(COUNTS, moments, size=20, resamples=9999)["others"][1][:, 0]
    assert stats.binomtest(int(firsts.sum()), 20 * 9999, 44 / 80).pvalue > 1e-4


def test_resamples_from_a_fit_follow_the_fit():
    counts = np.array([20, 30, 9, 4, 0, 2, 0, 1])
    fit = km.fit_monotone(counts, 1)
    expected = 66 * fit.pmf[:2]
    np.testing.assert_allclose(expected, 25)
    results = {method: km.bootstrap(counts, moments, fit=fit, method=method) for method in METHODS}
    firsts = {method: ends(result, lambda tree: tree["others"][1][0]) for method, result in results.items()}
    quantiles = stats.binom(66, 25 / 66).ppf([0.025, 0.975])
    np.testing.assert_allclose(firsts["percentile"], quantiles, atol=1)
    np.testing.assert_allclose(firsts["basic"], 20 - (quantiles[::-1] - 25), atol=1)
    np.testing.assert_allclose(results["bca"].bias["others"][1], 0, atol=4 * 4 / 100)

    # The mean is linear, so its acceleration is a sixth of the fitted pmf's skewness, over the root of the size.
    values, mean = km.resample(counts, moments, fit=fit, resamples=9999)["mean"], fit.pmf @ VALUES
    skewness = fit.pmf @ (VALUES - mean) ** 3 / (fit.pmf @ (VALUES - mean) ** 2) ** 1.5
    literal = reference.interval(values, mean, "bca", acceleration=skewness / (6 * np.sqrt(66)))
    np.testing.assert_allclose(ends(results["bca"], lambda tree: tree["mean"]), literal, rtol=1e-9)


@pytest.fixture(scope="module")
def survey():
    """A histogram of 20 strata of 2 or 3 clusters, whose labels are shuffled; and each stratum's totals."""
    rng = np.random.default_rng(0)
    stratum_of = rng.permutation(np.append(np.arange(40) // 2, np.arange(10)))
    clusters = np.repeat(np.arange(50), 30)
    values = np.minimum(rng.poisson(rng.gamma(3, 0.7, 50)[clusters]), 7)
    weights = rng.uniform(0.5, 1.5, len(values))
    totals = np.zeros((50, 8))
    np.add.at(totals, (clusters, values), weights)
    histogram = km.histogram(values, clusters=clusters, strata=stratum_of[clusters], weights=weights)
    return histogram, [totals[stratum_of == stratum] for stratum in range(20)]


@pytest.mark.filterwarnings("ignore:A sample has only")
def test_clusters_within_strata_give_the_designs_variance_and_the_literal_interval(survey):
    histogram, strata = survey
    result = km.bootstrap(histogram, moments)
    exact = np.sqrt(sum(len(totals) * totals[:, :2].var(axis=0, ddof=1) for totals in strata))
    np.testing.assert_allclose(result.standard_error["others"][1], exact, rtol=4 / np.sqrt(2 * 9999))

    values, rng = km.resample(histogram, moments, resamples=9999)["others"][0], np.random.default_rng(1)
    literal = [variance(reference.resampled_clusters(strata, rng)) for _ in range(1000)]
    assert stats.ks_2samp(values, literal).pvalue > 1e-3
    acceleration = reference.acceleration(strata, variance)
    expected = reference.interval(values, variance(histogram.counts), "bca", acceleration=acceleration)
    np.testing.assert_allclose(ends(result), expected, rtol=1e-9)


def test_every_kind_of_input_gives_the_answer_of_its_counts():
    padded = np.array([COUNTS, [5, 3, 1, 1, 0, 0, 0, 0]])
    expected = km.bootstrap(padded, moments)
    first = km.Abundances.from_frequencies(dict(enumerate(COUNTS.tolist(), 1)))
    for samples in (
        [COUNTS, [5, 3, 1, 1]],
        {"a": first, "b": km.histogram(np.repeat([0, 1, 2, 3], [5, 3, 1, 1]))},
    ):
        np.testing.assert_array_equal(ends(found := km.bootstrap(samples, moments)), ends(expected))
    frame = pickle.loads(pickle.dumps(found)).to_frame().set_index(["sample", "statistic"])
    assert frame.loc[("b", "others.1[1]"), "estimate"] == 3
    assert frame.loc[("a", "others.0"), "upper"] == ends(expected)[1, 0]
    np.testing.assert_array_equal(ends(km.bootstrap(padded[:, None], moments)), ends(expected)[..., None])


def test_a_bad_sample_gets_a_status_and_does_not_stop_the_others():
    with pytest.warns(km.SampleWarning, match="1 of 2 samples"):
        result = km.bootstrap([COUNTS, 0 * COUNTS], moments)
    assert result.status.tolist() == [0, km.kernels.Status.INVALID_INPUT]
    np.testing.assert_array_equal(ends(result).T, [ends(km.bootstrap(COUNTS, moments)), [np.nan] * 2])


def test_undefined_constant_and_one_sided_resamples_are_counted_and_explained():
    def awkward(counts):
        rare = jnp.where(counts[7] > 0, counts[0], jnp.nan)
        return {"rare": rare, "constant": counts.sum(), "distance": jnp.sum(abs(counts - COUNTS.astype(float)))}

    with pytest.warns(km.KMonoWarning) as caught:
        result = km.bootstrap(COUNTS, awkward, resamples=999)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("gave NaN", "all resamples agree", "BCa has no interval for 2 of the 3"))
    values = km.resample(COUNTS, awkward)["rare"]
    assert result.undefined == {"rare": np.isnan(values).sum(), "constant": 0, "distance": 0}
    assert result.standard_error["rare"] == pytest.approx(np.nanstd(values, ddof=1))
    assert ends(result, lambda tree: tree["constant"]).tolist() == [80, 80]
    assert np.isnan(result.interval.lower["distance"])


def test_too_few_resamples_or_clusters_are_pointed_out(survey):
    with pytest.warns(km.KMonoWarning, match="most extreme resample"):
        km.bootstrap(COUNTS, moments, confidence=0.99999)
    with pytest.warns(km.KMonoWarning, match="only 2. effective clusters"):
        km.bootstrap(km.Histogram.from_clusters(np.concatenate(survey[1])[:24]), moments)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (COUNTS, {"method": "student"}, "method must be one of"),
        (COUNTS, {"confidence": 95}, "confidence must lie"),
        (COUNTS, {"size": 0}, "size must be a whole number"),
        (COUNTS, {"fit": 2}, "fit must be a result of fit_shape"),
        (COUNTS, {"statistic": np.median}, "cannot be traced.*use jax.numpy"),
        (km.Histogram.from_clusters([[3, 1], [1, 3]]), {"size": 4}, "size is for independent observations"),
        (km.Histogram.from_covariance([5, 5], [[2, -2], [-2, 2]]), {}, "only a covariance"),
        ([km.Histogram.from_clusters([[3, 1], [1, 3]]), [4, 4]], {}, "pass the two kinds apart"),
    ],
)
def test_what_cannot_work_is_refused_by_name(counts, options, message):
    with pytest.raises(ValueError, match=message):
        km.bootstrap(counts, **{"statistic": moments} | options)


def test_the_hosts_memory_does_not_grow_with_the_batch(monkeypatch):
    whole = km.bootstrap([COUNTS] * 40, moments)
    monkeypatch.setattr(intervals, "_VALUES_FOR_A_CPU", 1)
    tracemalloc.start()
    in_slabs = km.bootstrap([COUNTS] * 40, moments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 9999 * 4 * 8 / 3, "a third of all the values"
    np.testing.assert_allclose(ends(in_slabs), ends(whole), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A sample has only")
def test_an_accelerators_plan_and_float32_give_the_same_answer(survey):
    for samples in ([COUNTS] * 3, [survey[0]] * 3):
        expected = ends(km.bootstrap(samples, moments))
        with using(Device(True, 2**25)):
            np.testing.assert_allclose(ends(km.bootstrap(samples, moments)), expected, rtol=1e-9)
        np.testing.assert_allclose(ends(km.bootstrap(samples, moments, dtype="float32")), expected, rtol=1e-2)


@pytest.mark.slow
def test_the_kernel_under_vmap_is_the_literal_interval_of_its_resamples(x64):
    def both(key, counts):
        found = km.kernels.bootstrap_interval(key, counts, moments, 999)
        return found, km.kernels.resample(key, counts, variance, 999).values

    batch = np.array([COUNTS, 0 * COUNTS], float)
    found, values = jax.jit(jax.vmap(both))(jax.random.split(jax.random.key(0)), batch)
    one_each = np.eye(8)[np.repeat(np.arange(8), COUNTS)]
    acceleration = reference.acceleration([one_each], variance)
    expected = reference.interval(values[0], variance(COUNTS), "bca", acceleration=acceleration)
    np.testing.assert_allclose([found.lower["others"][0][0], found.upper["others"][0][0]], expected, rtol=1e-9)
    assert found.status.tolist() == [0, km.kernels.Status.INVALID_INPUT]
    assert np.isnan(found.lower["mean"][1])
